"""Heralds and erased columns: what they rule out, and the coin tosses that they make."""

import pickle

import ldpc.mod2
import numpy as np
import pytest
import scipy.sparse
import stim
from decoding_reference import class_probabilities, sample, syndromes_of

from qec_mite import Decoder, codes
from qec_mite.cli import main
from qec_mite.decoding import tuning
from qec_mite.experiments import sweep
from qec_mite.formats.dem import dem_matrices
from qec_mite.hardware import MeasurementDecoder


def erasing_memory(distance, rate):
    """The only noise is a heralded erasure after each CNOT. Returns the circuit, and its heralds' detectors."""
    circuit, records, heralds = stim.Circuit(), [], []
    for step in stim.Circuit.generated("surface_code:rotated_memory_x", distance=distance, rounds=3).flattened():
        targets, before = step.targets_copy(), circuit.num_measurements
        if step.name in ("DETECTOR", "OBSERVABLE_INCLUDE"):
            targets = [stim.target_rec(records[target.value] - before) for target in targets]
        circuit.append(step.name, targets, step.gate_args_copy())
        records += range(before, circuit.num_measurements)
        for target in targets if step.name == "CX" else ():
            heralds.append(circuit.num_detectors)
            circuit += stim.Circuit(f"HERALDED_ERASE({rate}) {target.value}\nDETECTOR rec[-1]")
    return circuit, heralds


def erased_observables(H, L, erased):
    """For each shot, how many independent logical operators its erased columns hold."""
    both = scipy.sparse.vstack([H, L], "csr")
    return np.array([ldpc.mod2.rank(both[:, own]) - ldpc.mod2.rank(H[:, own]) for own in erased])


def test_erasures_fail_only_at_coin_tosses_whose_confidence_is_a_half():
    circuit, heralds = erasing_memory(5, 0.05)
    syndromes, flips = circuit.compile_detector_sampler(seed=4).sample(600, separate_observables=True)
    decoder = pickle.loads(pickle.dumps(Decoder.from_dem(circuit)))
    H, L = decoder.check_matrix, decoder.observables
    possible = syndromes[:, heralds] @ H[heralds] > 0
    is_toss = erased_observables(H, L, possible) > 0
    result = decoder.decode_detailed(syndromes)
    assert is_toss.sum() > 15 and not result.correction[~possible].any()
    assert not (result.observables != flips)[~is_toss].any() and result.confidence[~is_toss].min() > 0.9
    np.testing.assert_allclose(result.class_probabilities[is_toss], 0.5)
    np.testing.assert_array_equal(decoder.priors, dem_matrices(circuit).priors)
    np.testing.assert_array_equal(decoder.decode(syndromes[0], priors=decoder.priors), result.correction[0])
    of_model = Decoder.from_dem(circuit.detector_error_model(approximate_disjoint_errors=True))
    np.testing.assert_allclose(of_model.decode_detailed(syndromes[is_toss]).confidence, 0.5)


@pytest.mark.parametrize(("code", "share"), [(codes.toric(8), 0.45), (codes.named("bb72"), 0.42)])
def test_erased_operators_share_the_confidence_equally(code, share):
    H, L, _ = codes.bit_flip(0.01).matrices(code)
    rng = np.random.default_rng(0)
    priors = np.where(rng.random((80, H.shape[1])) < share, 0.5, 1e-9)
    syndromes = sample(rng, H, priors, 80)[1]
    ranks = erased_observables(H, L, priors == 0.5)
    result = Decoder(H, 0.01, observables=L).decode_detailed(syndromes, priors=priors)
    assert set(ranks) >= {0, 1, 2}
    np.testing.assert_array_equal(result.classes[:, 0], syndromes_of(L, result.correction))
    for rank, classes, probabilities in zip(ranks, result.classes, result.class_probabilities, strict=True):
        assert len(np.unique(classes, axis=0)) == len(classes) and probabilities.sum() <= 1 + 1e-9
        assert probabilities[0] <= 0.5**rank and (probabilities[: 2**rank] == probabilities[0]).all()
    shot = ranks.argmax()
    alone = Decoder(H, priors[shot], observables=L).decode_detailed(syndromes[[shot, shot]])
    np.testing.assert_allclose(alone.confidence, result.confidence[shot])


@pytest.mark.parametrize("seed", range(4))
def test_ties_are_those_of_brute_force(monkeypatch, seed):
    monkeypatch.setattr(tuning, "MAX_EXACT_WIDTH", 0)
    H, L, _ = codes.bit_flip(0.1).matrices(codes.toric(3))
    rng = np.random.default_rng(seed)
    priors = rng.uniform(0.05, 0.2, H.shape[1])
    priors[codes.toric(3).lx[0].indices] = 0.5
    syndromes = sample(rng, H, priors, 4)[1]
    result = Decoder(H, priors, observables=L).decode_detailed(syndromes)
    for syndrome, found in zip(syndromes, result.class_probabilities, strict=True):
        exact = sorted(class_probabilities(H.toarray(), priors, L.toarray(), syndrome).values(), reverse=True)
        assert found[0] == found[1] and exact[0] == pytest.approx(exact[1])
        np.testing.assert_allclose(found, exact, atol=0.05)


# With its herald quiet, qubit 0 is sound. As independent errors, two of its cases would outweigh the other two flips.
QUIET_HERALD = """
    HERALDED_ERASE(0.4) 0
    DETECTOR rec[-1]
    X_ERROR(0.1) 1 2
    M 0 1 2
    DETECTOR rec[-3] rec[-2]
    DETECTOR rec[-2] rec[-1]
    OBSERVABLE_INCLUDE(0) rec[-1]
"""


def test_whatever_has_the_circuit_rules_out_a_quiet_heralds_errors(tmp_path, capsys):
    circuit = stim.Circuit(QUIET_HERALD)
    assert Decoder.from_dem(circuit.detector_error_model(approximate_disjoint_errors=True)).predict([[0, 1, 0]]) == 0
    assert Decoder.from_dem(circuit).predict([[0, 1, 0]]) == 1
    assert MeasurementDecoder(circuit).correct([[0, 0, 1, 1]]) == 0
    assert MeasurementDecoder(circuit).correct([[0, 0, 1, 1]], doubts=[[0.4, 0, 0, 0]]) == 1
    circuit.to_file(tmp_path / "c.stim")
    (tmp_path / "in.01").write_text("010\n")
    assert not main(["decode", "--circuit", f"{tmp_path}/c.stim", "--in", f"{tmp_path}/in.01", "--in_format", "01"])
    assert capsys.readouterr().out == "1\n"
    # Only shots whose herald fires can fail, and a tenth of them do. The bare model would give 0.046.
    (point,) = sweep([circuit], "mite", max_shots=200_000, max_errors=200_000, seed=1, workers=1)
    assert point.errors / point.shots == pytest.approx(0.04, abs=0.002)
