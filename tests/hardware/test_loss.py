import warnings

import ldpc.mod2
import numpy as np
import pytest
import stim
from hardware.lossy_circuits import parsed, random_mirror, stim_memory, transversal_cx

from qec_mite import Decoder, WindowDecoder
from qec_mite.hardware import MeasurementDecoder, sample_with_loss


def shot_priors(decoder, bits, lost):
    """Return each shot's events and flips, and its priors in full."""
    shots = decoder._shots(bits, lost=lost)
    events, flips = decoder._convert(shots)
    stored, priors = decoder._priors(shots, events), np.tile(decoder._model.priors, (len(bits), 1))
    assert stored.has_canonical_format
    priors[stored.tocoo().row, stored.indices] = stored.data
    return np.hstack([events, flips]), priors


@pytest.mark.parametrize("seed", range(12))
def test_whatever_lost_atoms_do_is_an_error_of_their_envelopes(seed):
    circuit = random_mirror(seed, 0.015)
    decoder = MeasurementDecoder(circuit)
    effects = np.vstack([decoder._model.checks.toarray(), decoder._model.observables.toarray()])
    outcomes, priors = shot_priors(decoder, *sample_with_loss(circuit, 80, seed))
    ranks = []
    for outcome, shot in zip(outcomes, priors, strict=True):
        allowed = np.column_stack([0 * outcome, effects[:, shot > 0]])
        ranks.append(ldpc.mod2.rank(allowed))
        assert ldpc.mod2.rank(np.column_stack([allowed, outcome])) == ranks[-1]
    assert outcomes.any() and min(ranks) < len(effects)


def single_losses(circuit, shots):
    """Sample each atom's leaving at each place, with no other loss, by leaving its gates out of the circuit."""
    lines = [line.split() for line in str(circuit).splitlines() if not line.startswith(("DET", "OBS", "QUB", "TICK"))]
    texts = [" ".join(line) for line in lines]
    for start, atom in ((i, atom) for i, line in enumerate(lines) if "[loss]" in line[0] for atom in line[1:]):
        changed, lost, measured = list(texts), np.zeros(circuit.num_measurements, bool), 0
        for index, (name, *targets) in enumerate(lines):
            if index > start and atom in targets:
                at = targets.index(atom)
                if name == "CX":
                    changed[index] = " ".join([name, *targets[: at & ~1], *targets[(at | 1) + 1 :]])
                if name.startswith("M"):
                    lost[measured + at] = True
                if "R" in name.partition("(")[0][:2]:
                    break
            measured += len(targets) * name.startswith("M")
        yield (
            stim.Circuit("\n".join(changed)).compile_sampler(seed=start).sample(shots) & ~lost,
            np.tile(lost, (shots, 1)),
        )


@pytest.mark.parametrize(
    "circuit",
    [stim_memory(5, 0, 0.001, "z"), stim_memory(5, 0, 0.001, "x", rounds=2), transversal_cx(3, 0, 0.001)],
    ids=["z", "x", "transversal"],
)
def test_no_single_lost_atom_is_fatal(circuit):
    bits, lost = map(np.vstack, zip(*single_losses(circuit, 4), strict=True))
    assert lost.any(axis=1).all()
    assert not MeasurementDecoder(circuit).correct(bits, lost=lost).any()


@pytest.mark.parametrize("circuit", [stim_memory(5, 0.002, 0.007, rounds=3), transversal_cx(3, 0.001, 0.005)])
def test_flags_prevent_most_failures(circuit):
    bits, lost = sample_with_loss(circuit, 1500, 1)
    decoder = MeasurementDecoder(circuit)
    with pytest.warns(UserWarning, match="no flags were given"):
        blind = decoder.correct(bits)
    events, flips = circuit.compile_m2d_converter().convert(measurements=bits, separate_observables=True)
    assert np.array_equal(blind, Decoder.from_dem(circuit.detector_error_model()).predict(events) ^ flips)
    assert 2 * decoder.correct(bits, lost=lost).any(axis=1).sum() < blind.any(axis=1).sum()


def test_an_atom_leaves_at_one_place():
    """Atom 0 is gone, and its six partners show since when: each has a coin toss only if it had left by their turn."""
    turns = ";".join(map(turn, range(1, 7)))
    circuit = parsed(f"{turns};M 0;OBSERVABLE_INCLUDE(0) rec[-1]")
    decoder = MeasurementDecoder(circuit)
    early, late = np.zeros((2, circuit.num_measurements), bool)
    early[0] = late[5] = True
    _, priors = shot_priors(decoder, [early, late], [[0] * 6 + [1]] * 2)
    checks = decoder._model.checks.toarray()
    [third] = np.flatnonzero(
        ((np.arange(6) == 2) == checks.T).all(axis=1) & (decoder._model.observables.getnnz(0) == 0)
    )
    assert priors[0, third] > 0.45 and priors[1, third] < 0.15


def turn(partner):
    """Two gates that cancel, unless the atom leaves before the second."""
    gates = f"RX {partner};I_ERROR[loss](0.01) 0;CX {partner} 0;CZ 0 7;CX {partner} 0;CZ 0 7;CZ {partner} 7"
    return f"{gates};MX(0.001) {partner};DETECTOR rec[-1]"


def test_doubts_and_flags_work_together():
    text = "I_ERROR[loss](0.1) 0 1 2;M(0.1) 0 1 2;DETECTOR rec[-3] rec[-2];DETECTOR rec[-2] rec[-1]"
    decoder = MeasurementDecoder(parsed(f"{text};OBSERVABLE_INCLUDE(0) rec[-1]"))
    doubts = [[0.3, 0.1, 0.0], [0.1, 0.3, 0.0], [0.1, 0.3, 0.0]]
    lost = [[0, 0, 1], [0, 0, 1], [0, 1, 1]]
    corrected, confidence = decoder.correct_with_confidence([[0, 1, 0], [0, 1, 0], [1, 0, 0]], doubts=doubts, lost=lost)
    assert corrected.ravel().tolist() == [1, 0, 1]
    assert confidence == pytest.approx([27 / 34, 27 / 34, 0.9], abs=1e-4)


def test_a_loss_that_no_measurement_shows_is_still_modelled():
    text = "X 0;I_ERROR[loss](0.2) 0;CX 0 1;R 0;M 1;DETECTOR rec[-1];OBSERVABLE_INCLUDE(0) rec[-1]"
    bits, lost = sample_with_loss(parsed(text), 50, 1)
    assert not bits.all() and not lost.any() and not MeasurementDecoder(parsed(text)).correct(bits, lost=lost).any()


def test_the_confidence_foretells_the_failures():
    circuit = stim_memory(3, 0.003, 0.02)
    bits, lost = sample_with_loss(circuit, 4000, 2)
    corrected, confidence = MeasurementDecoder(circuit).correct_with_confidence(bits, lost=lost)
    for low, high in [(0, 0.01), (0.01, 0.2), (0.2, 1)]:
        shots = (low <= 1 - confidence) & (1 - confidence < high)
        foretold = (1 - confidence[shots]).sum()
        assert abs(corrected[shots].sum() - foretold) < 0.3 * foretold + 3 * foretold**0.5 + 1


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("M 4 5", r"measurement 1 \(M 5\) in shot 1, but the circuit never loses qubit 5"),
        ("I_ERROR[loss](0.1) 4;M 4 5", r"measurement 1 \(M 5\) in shot 1, but the circuit never loses qubit 5"),
        ("I_ERROR[loss](0.1) 5;MR 5;MX 5", r"measurement 1 \(MX 5\)"),
        ("I_ERROR[loss](0.1) 0;M 0;MPAD 0", "measurement 1 .* it measures no qubit"),
    ],
)
def test_an_impossible_flag_is_named(text, message):
    decoder = MeasurementDecoder(parsed(f"{text};OBSERVABLE_INCLUDE(0) rec[-2]"))
    with pytest.raises(ValueError, match=message):
        decoder.correct([[0, 0]] * 2, lost=[[0, 0], [0, 1]])


@pytest.mark.parametrize("build", [Decoder.from_dem, WindowDecoder])
def test_a_model_says_that_it_leaves_loss_out(build):
    circuit = stim_memory(3, 0.001, 0.01)
    with pytest.warns(UserWarning, match="loses atoms"):
        build(circuit)
    with warnings.catch_warnings(action="error"):
        MeasurementDecoder(circuit)
