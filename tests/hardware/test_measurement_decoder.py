import itertools
import pickle
import warnings

import numpy as np
import pytest
import stim
from hardware.lossy_circuits import parsed, stim_memory

from qec_mite import Decoder, UnreachableSyndromeError, codes
from qec_mite.hardware import MeasurementDecoder, sample_with_loss

# Every {} is the chance of misreading one measurement.
TINY = {
    "repetition": "X_ERROR(0.08) 0 2 4;CX 0 1 2 3 2 1 4 3;MR({}) 1;MR({}) 3;DETECTOR rec[-1];DETECTOR rec[-2];"
    "X_ERROR(0.05) 2;M({}) 0;M({}) !2;M({}) 4;DETECTOR rec[-3] rec[-2] rec[-5];DETECTOR rec[-1] rec[-2] rec[-4];"
    "OBSERVABLE_INCLUDE(0) rec[-1]",
    "products": "MPP({}) X0*X1;MZZ({}) 0 1;Y_ERROR(0.1) 0;Z_ERROR(0.15) 1;MXX({}) 0 1;MPP({}) Y0*Y1;MPAD({}) 1;"
    "DETECTOR rec[-3] rec[-5];DETECTOR rec[-2] rec[-3] rec[-4] rec[-1];OBSERVABLE_INCLUDE(0) rec[-2] rec[-4] rec[-5]",
    "feedback": "H 0;CX 0 1 0 2;M({}) 0;CX rec[-1] 1 rec[-1] 2;X_ERROR(0.1) 1 2;M({}) 1;M({}) 2;M({}) 0;"
    "DETECTOR rec[-2] rec[-3];DETECTOR rec[-1] rec[-4];OBSERVABLE_INCLUDE(0) rec[-2]",
}
REPETITION = parsed(TINY["repetition"].replace("{}", "0.1"))


def converted(circuit, bits, **more):
    return circuit.compile_m2d_converter().convert(measurements=bits, separate_observables=True, **more)


def chance_of_a_flip(dem, events):
    """Sum over every set of errors."""
    errors = [step for step in dem.flattened() if step.type == "error"]
    names = [f"D{i}" for i in range(len(events))] + ["L0"]
    effects = np.array([[name in map(str, error.targets_copy()) for name in names] for error in errors], int)
    sets, priors = np.array(list(itertools.product([0, 1], repeat=len(errors)))), [e.args_copy()[0] for e in errors]
    outcomes, weights = sets @ effects % 2, np.where(sets, priors, 1 - np.array(priors)).prod(axis=1)
    fits = (outcomes[:, :-1] == events).all(axis=1)
    return weights[fits] @ outcomes[fits, -1] / weights[fits].sum()


@pytest.mark.parametrize("name", TINY)
@pytest.mark.parametrize(("p", "as_model"), [(0.1, False), (0, False), (0.5, False), (0.1, True)])
def test_doubts_give_the_answers_of_brute_force(name, p, as_model):
    circuit, rng = parsed(TINY[name].replace("{}", str(p))), np.random.default_rng(1)
    bits, doubts = rng.random((40, circuit.num_measurements)) < 0.5, rng.random((40, circuit.num_measurements)) ** 2
    decoder = MeasurementDecoder(circuit, circuit.detector_error_model() if as_model else None)
    corrected, confidence = decoder.correct_with_confidence(bits, doubts=doubts)
    events, flips = converted(circuit, bits)
    models = (parsed(TINY[name].format(*row)).detector_error_model() for row in doubts)
    chances = np.array([chance_of_a_flip(dem, shot) for dem, shot in zip(models, events, strict=True)])
    assert np.array_equal(corrected, flips ^ (chances > 0.5)[:, None])
    assert np.array_equal(corrected, decoder.correct(bits, doubts=doubts))
    assert confidence == pytest.approx(np.maximum(chances, 1 - chances), abs=1e-4)


def test_plain_records_are_decoded_as_stim_converts_them():
    ideal = stim.Circuit.generated("surface_code:rotated_memory_z", distance=3, rounds=4)
    noisy = codes.add_noise(ideal, 0.003, "uniform")
    start = next(i for i, step in enumerate(noisy) if step.name == "TICK")
    circuit = noisy[:start] + parsed("CX sweep[0] 1 sweep[1] 10") + noisy[start:]
    patterns = np.array([[1, 1], [1, 0], [0, 1], [1, 1]], bool)
    runs = (noisy[:start] + parsed(f"X {'1' * int(a)} {'10' * int(b)}") + noisy[start:] for a, b in patterns)
    bits, sweep_bits = (
        np.vstack([run.compile_sampler(seed=1).sample(500) for run in runs]),
        patterns.repeat(500, axis=0),
    )
    events, flips = converted(circuit, bits, sweep_bits=sweep_bits)
    decoder = pickle.loads(pickle.dumps(MeasurementDecoder(circuit, effort="fast")))
    with warnings.catch_warnings(action="error"):
        corrected = decoder.correct(bits, sweep_bits)
    assert corrected.dtype == np.uint8 and 0 < corrected.sum() < 100
    assert np.array_equal(corrected, Decoder.from_dem(circuit, effort="fast").predict(events) ^ flips)
    assert np.array_equal(
        corrected, decoder.correct(np.asfortranarray(bits, float), sweep_bits.tolist(), lost=0 * bits)
    )
    with pytest.warns(UserWarning) as caught:
        decoder.correct(bits)
    assert ["sweep bits, but none" in str(caught[0].message), "far more often" in str(caught[1].message)] == [True] * 2


def test_analog_readout_prevents_failures_in_a_loop():
    ideal = stim.Circuit.generated("repetition_code:memory", distance=5, rounds=6, after_clifford_depolarization=0.01)
    bits = ideal.compile_sampler(seed=1).sample(2000)
    signal = 1 - 2.0 * bits + np.random.default_rng(1).normal(0, 0.8, bits.shape)
    decoder = MeasurementDecoder(parsed(str(ideal).replace("MR ", "MR(0.1) ").replace("\nM ", "\nM(0.1) ")))
    soft = decoder.correct(signal < 0, doubts=1 / (1 + np.exp(2 * abs(signal) / 0.8**2)))
    assert 2 * soft.sum() < decoder.correct(signal < 0).sum()


def test_a_learnt_model_keeps_what_it_learnt_beside_the_doubts():
    circuit = parsed("X_ERROR(0.01) 0 1;M(0.1) 0 1;DETECTOR rec[-1] rec[-2];OBSERVABLE_INCLUDE(0) rec[-1]")
    decoder = MeasurementDecoder(circuit, stim.DetectorErrorModel("error(0.34) D0 L0\nerror(0.054) D0"))
    corrected, [confidence] = decoder.correct_with_confidence([[0, 1]], doubts=[[0, 0]])
    more, less = 0.3, 0.005  # the excess over the readout, and half of the circuit's own
    assert corrected == 0 and confidence == pytest.approx(more * (1 - less) / (more + less - 2 * more * less))


def test_a_shots_answer_does_not_depend_on_its_batch(monkeypatch):
    circuit = stim_memory(3, 0.01, 0.02)
    bits, lost = sample_with_loss(circuit, 60, 1)
    doubts = np.random.default_rng(0).random(bits.shape, np.float32) / 20
    decoder = MeasurementDecoder(circuit)
    whole = decoder.correct_with_confidence(bits, doubts=doubts, lost=lost)
    monkeypatch.setattr("qec_mite.hardware.measurements.decoder._CHUNK_MEASUREMENTS", 7 * bits.shape[1])
    parts = pickle.loads(pickle.dumps(decoder)).correct_with_confidence(bits, doubts=doubts, lost=lost)
    assert np.array_equal(whole[0], parts[0]) and whole[1] == pytest.approx(parts[1])
    assert decoder.correct(bits[:0], doubts=doubts[:0], lost=lost[:0]).shape == (0, 1)


def test_a_shot_that_its_doubts_rule_out_is_named():
    decoder = MeasurementDecoder(parsed("M(0.1) 0;DETECTOR rec[-1];OBSERVABLE_INCLUDE(0) rec[-1]"))
    with pytest.raises(UnreachableSyndromeError, match="shot 1"):
        decoder.correct([[1], [1]], doubts=[[0.1], [0]])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"measurements": [0] * 5}, r"shape \(5,\).*\(shots, 5\).*\[row\]"),
        ({"measurements": np.zeros((2, 1), np.uint8)}, "unpackbits"),
        ({"measurements": [[0, 0, 0, 2, 0]]}, "holds 2 for measurement 3 of shot 0"),
        ({"doubts": np.zeros((3, 5))}, r"doubts has shape \(3, 5\); it must be \(2, 5\)"),
        ({"doubts": [[0] * 5, [0, 0, 1.5, 0, 0]]}, "1.5 for measurement 2 of shot 1"),
        ({"doubts": [[0] * 5, [0, np.nan, 0, 0, 0]]}, "nan for measurement 1 of shot 1"),
        ({"lost": [[0] * 5, [0.5] * 5]}, "lost holds 0.5 for measurement 0 of shot 1"),
        ({"sweep_bits": [[0], [0]]}, "the circuit's 0 sweep bits"),
    ],
)
def test_bad_shots_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        MeasurementDecoder(REPETITION).correct(**{"measurements": np.zeros((2, 5), bool), **arguments})


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((REPETITION.detector_error_model(),), {}, "need a stim.Circuit"),
        ((REPETITION, stim.DetectorErrorModel("error(0.1) D0 L0")), {}, "1 detectors .* the circuit has 4"),
        ((parsed("M 0;DETECTOR rec[-1]"),), {}, "no observable"),
        ((parsed("X_ERROR(0.1) 0;OBSERVABLE_INCLUDE(0) Z0"),), {}, "observable 0 includes a Pauli"),
        ((REPETITION,), {"effort": "most"}, "effort"),
    ],
)
def test_bad_circuits_and_options_are_named(arguments, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        MeasurementDecoder(*arguments, **options)


def test_doubts_beside_gauge_detectors_and_heralds():
    text = "H 2;HERALDED_ERASE(0.1) 3;M(0.1) 0 1 2 3;DETECTOR rec[-3] rec[-4];DETECTOR rec[-2];DETECTOR rec[-5]"
    circuit = parsed(f"{text};OBSERVABLE_INCLUDE(0) rec[-4]")
    decoder = MeasurementDecoder(circuit, allow_gauge_detectors=True)
    doubts = [[0.1, 0.3, 0.1, 0.1, 0.1], [0.1, 0.1, 0.3, 0.1, 0.1]]
    assert decoder.correct([[1, 1, 0, 1, 0]] * 2, doubts=doubts).tolist() == [[0], [1]]
