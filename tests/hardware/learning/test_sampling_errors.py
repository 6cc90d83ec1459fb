"""The sampler and its kernels, against enumeration and plain NumPy."""

import itertools

import numpy as np
import pytest
import stim

from qec_mite import codes
from qec_mite.hardware.learning.sampling.chain import explain, likelihood_gains, quick_decoder, sweep
from qec_mite.hardware.learning.sampling.moves import list_moves, list_triples, trial_cycles
from qec_mite.hardware.learning.sampling.planes import Planes
from qec_mite.hardware.learning.source import Source

# A ring of five detectors with a chord and a boundary: cycles of three, four and five columns.
RING = stim.DetectorErrorModel(
    "\n".join(
        f"error({p}) {targets}"
        for p, targets in zip(
            [0.1, 0.3, 0.05, 0.2, 0.4, 0.15, 0.25, 0.08],
            ["D0 D1", "D1 D2", "D2 D3", "D3 D4", "D0 D4", "D0 D2", "D1", "D3"],
            strict=True,
        )
    )
)


def packed(bits):
    return np.packbits(np.asarray(bits, np.uint8), axis=1, bitorder="little")


def enumerated(columns, priors):
    errors = np.array(list(itertools.product([0, 1], repeat=len(priors))))
    return errors, errors @ columns.matrix.T % 2, np.where(errors, priors, 1 - priors).prod(axis=1)


def started(columns, syndromes, rng):
    decoder = quick_decoder(columns, columns.priors)
    moves = list_moves(columns, columns.priors, trial_cycles(columns, columns.priors, decoder.decode_batch, rng))
    return explain(decoder, packed(syndromes)), moves


@pytest.mark.parametrize("shots", [1, 64, 2048, 5001])
def test_planes_hold_the_bits(shots):
    bits = np.random.default_rng(shots).random((shots, 11)) < 0.3
    planes = Planes.of_packed(packed(bits), 11)
    first, second = np.triu_indices(11)
    assert (planes.sparse().toarray() == bits).all()
    assert (planes.together(first, second) == (bits[:, first] & bits[:, second]).sum(axis=0)).all()
    assert planes.take(np.array([7, 2]), 1).counts().tolist() == [bits[:, 7].sum(), bits[:, 2].sum(), 0]


@pytest.mark.parametrize("syndrome", [[0, 0, 0, 0, 0], [1, 0, 0, 1, 0], [1, 1, 1, 0, 1]])
def test_sampled_errors_follow_the_exact_posterior(syndrome):
    columns, rng, shots = Source(RING, False).columns, np.random.default_rng(1), 20_001
    state, moves = started(columns, np.tile(syndrome, (shots, 1)), rng)
    sweep([state], moves, columns.priors, rng, 40)
    errors, syndromes, chances = enumerated(columns, columns.priors)
    posterior = chances * (syndromes == syndrome).all(axis=1)
    expected = shots * posterior / posterior.sum()
    seen = np.bincount(state.sparse().toarray() @ 2 ** np.arange(8)[::-1], minlength=len(errors))
    assert not seen[expected == 0].any()
    assert (np.abs(seen - expected) <= 4.5 * np.sqrt(expected) + 1).all()


@pytest.mark.parametrize("lacking", [[], [5]])
def test_the_gain_in_likelihood_is_the_exact_one(lacking):
    columns, rng = Source(RING, False).columns, np.random.default_rng(2)
    syndromes = RING.compile_sampler(seed=2).sample(4000)[0]
    old = np.full(8, 0.1)
    old[lacking] = 0

    def likelihoods(priors):
        _, reached, chances = enumerated(columns, priors)
        return np.bincount(reached @ 2 ** np.arange(5), chances)[syndromes @ 2 ** np.arange(5)]

    exact = np.log(likelihoods(columns.priors) / likelihoods(old))
    gains = likelihood_gains(*started(columns, syndromes, rng), old, columns.priors, rng)
    assert exact.mean() > 0.3 and gains.mean() == pytest.approx(exact.mean(), abs=0.03)
    assert np.corrcoef(gains, exact)[0, 1] > 0.9


def test_every_triple_is_found_once():
    circuit = codes.memory_circuit(codes.surface(3), 0.01, rounds=2, detectors="all")
    columns = Source(circuit.detector_error_model(), True).columns
    index = {frozenset(entry.rows): j for j, entry in enumerate(columns.entries)}
    triples = {frozenset([index[a], index[b], index[a ^ b]]) for a in index for b in index if a ^ b in index}
    found = list_triples(columns)
    assert len(found) == len(triples) > 100 and set(map(frozenset, found.tolist())) == triples


def test_a_code_without_triples_gets_its_stabilisers_as_moves():
    code = codes.toric(6)
    columns = Source(codes.memory_circuit(code, 0.05, noise="bitflip").detector_error_model(), False).columns
    starts, members = started(columns, np.zeros((1, columns.num_rows)), np.random.default_rng(3))[1]
    assert not len(list_triples(columns)) and (np.diff(starts) == 4).sum() == code.hx.shape[0]
    assert not any(
        (columns.matrix[:, cycle].toarray().sum(axis=1) % 2).any() for cycle in np.split(members, starts[1:-1])
    )
