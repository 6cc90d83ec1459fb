"""Streams of any length, and confidences: against `predict`, exact sums and the failures that they foretell."""

import pickle

import numpy as np
import pytest
import sinter
import stim
from decoding_reference import surface_circuit

from qec_mite import Decoder, UnreachableSyndromeError, WindowDecoder, codes, sinter_decoders
from qec_mite.experiments import sweep
from qec_mite.formats.dem import dem_matrices

REPETITION = "repetition_code:memory"


def shots(circuit, count):
    return circuit.compile_detector_sampler(seed=1).sample(count, separate_observables=True)


@pytest.mark.parametrize(
    ("build", "sizes"),
    [
        (lambda rounds: surface_circuit(3, 0.003, rounds=rounds), {}),
        (lambda rounds: surface_circuit(3, 0.03, rounds=rounds, task=REPETITION), {"window": 5, "commit": 2}),
    ],
    ids=["default", "given"],
)
def test_a_stream_of_any_length_answers_as_a_decoder_for_that_length(build, sizes):
    endless, rng = WindowDecoder(build(1000), **sizes), np.random.default_rng(0)
    for rounds in (4, 49, 131):
        known, syndromes = WindowDecoder(build(rounds), **sizes), shots(build(rounds), 4)[0]
        expected = known.decode_detailed(syndromes)
        for syndrome, flips, confidence in zip(syndromes, expected.observables, expected.confidence, strict=True):
            stream, committed = endless.stream(any_length=True, confidence=True), [0]
            *pieces, last = np.split(syndrome, np.sort(rng.integers(len(syndrome), size=rng.choice([1, 200]))))
            for piece in pieces:
                stream.push(piece)
                committed.append(stream.committed_rounds)
            np.testing.assert_array_equal(stream.finish(last), flips)
            assert committed == sorted(committed) and stream.committed_rounds == rounds + 1
            assert stream.confidence == pytest.approx(confidence)


def test_a_stream_of_any_length_commits_as_it_goes_and_keeps_little():
    windows = WindowDecoder(surface_circuit(3, 0.001, rounds=6, task=REPETITION).detector_error_model().flattened())
    stream = windows.stream(any_length=True, confidence=True)
    stream.push(np.zeros(2 * 100, bool))
    size = len(pickle.dumps(stream))
    stream.push(np.zeros(2 * 1000, bool))
    assert 1100 - windows.window - 3 <= stream.committed_rounds < 1100 and len(pickle.dumps(stream)) < size + 500
    with pytest.raises(ValueError, match=r"cannot end after 2,201 detectors.*multiple of 2"):
        stream.finish([0])
    assert stream.finish([0, 0]).tolist() == [0] and stream.committed_rounds == 1101
    with pytest.raises(ValueError, match="too many detectors: the model has 2,202"):
        stream.push([0])


def test_a_stream_whose_rounds_repeat_only_in_threes_ends_only_so():
    def build(rounds):
        return surface_circuit(3, 0.002, rounds=rounds, task="color_code:memory_xyz")

    endless, syndromes = WindowDecoder(build(97)), shots(build(130), 3)[0]
    found = [endless.stream(any_length=True).finish(syndrome) for syndrome in syndromes]
    np.testing.assert_array_equal(found, WindowDecoder(build(130)).predict(syndromes))
    with pytest.raises(ValueError, match="multiple of 9"):
        endless.stream(any_length=True).finish(shots(build(131), 1)[0][0])


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("\n".join(f"error({0.01 + at / 1000}) D{at} D{at + 1}" for at in range(30)), "rounds repeat"),
        ("error(0.1) D0 L0\nrepeat 5 {\nerror(0.1) D0 D1\nshift_detectors 1\n}\nerror(0.1) D0", "through all its"),
        ("repeat 30 {\nerror(0.1) D0 D1\nerror(0.9) L0\nshift_detectors 1\n}", "no detector sees"),
    ],
    ids=["drifting", "stability", "unseen"],
)
@pytest.mark.filterwarnings("ignore:a light logical error")
def test_a_model_that_cannot_be_lengthened_says_why(source, message):
    with pytest.raises(ValueError, match=message):
        WindowDecoder(source).stream(any_length=True)


def exact_confidence(circuit, syndromes, flips):
    """Sum over all errors, detector by detector. A state holds the observable, and then the detectors that are open."""
    H, L, priors, _ = dem_matrices(circuit)
    rows = [np.flatnonzero(column).tolist() for column in H.T.toarray()]
    states = np.arange(4 << max(own[-1] - own[0] for own in rows))
    weights, every = np.tile(1.0 * (states == 0), (len(syndromes), 1)), np.arange(len(syndromes))
    for detector, fired in enumerate(syndromes.T.astype(int)):
        for own, flip, p in zip(rows, L.toarray()[0].tolist(), priors, strict=True):
            if own[0] == detector:
                weights = (1 - p) * weights + p * weights[:, states ^ (flip + sum(2 << row - detector for row in own))]
        kept = weights.reshape(len(every), -1, 2, 2)[every, :, fired].reshape(len(every), -1)
        weights = np.hstack([kept, 0 * kept]) / kept.sum(axis=1, keepdims=True)
    return weights[every, flips[:, 0]]


def log_odds(confidence):
    return np.log(confidence / (1 - confidence))


@pytest.mark.parametrize("sizes", [{}, {"window": 2, "commit": 1}], ids=["default", "too short"])
def test_confidences_are_those_of_an_exact_sum_over_the_whole_history(sizes):
    """The code is so narrow that a slab's sum is exact too."""
    circuit = surface_circuit(3, 0.01, rounds=40, task=REPETITION)
    syndromes = shots(circuit, 300)[0]
    result = WindowDecoder(circuit, **sizes).decode_detailed(syndromes)
    expected = exact_confidence(circuit, syndromes, result.observables)
    assert expected.min() < (0.3 if sizes else 0.6) and expected.max() > 0.99
    assert np.quantile(abs(log_odds(result.confidence) - log_odds(expected)), 0.9) < 0.05


def test_a_rival_in_an_overlap_counts_once():
    circuit = surface_circuit(3, 0.001, rounds=40, task=REPETITION)
    syndromes = np.eye(circuit.num_detectors, dtype=np.uint8)[::2]
    found = WindowDecoder(circuit).decode_detailed(syndromes)
    np.testing.assert_allclose(
        1 - found.confidence, 1 - exact_confidence(circuit, syndromes, found.observables), rtol=0.06
    )


def test_the_tail_of_an_ldpc_code_is_as_safe_as_the_whole_historys():
    circuit = codes.memory_circuit(codes.named("bb72"), 0.004, rounds=16)
    syndromes, flips = shots(circuit, 600)
    tails = []
    for decoder in (WindowDecoder(circuit), Decoder.from_dem(circuit)):
        result = decoder.decode_detailed(syndromes)
        failed, doubts = (result.observables != flips).any(axis=1), 1 - result.confidence
        assert failed.sum() / 2 < doubts.sum() < 2 * failed.sum()
        tails.append(np.array([(failed[doubts < bound].sum(), (doubts < bound).sum()) for bound in (0.1, 0.01, 1e-3)]))
    ours, theirs = tails
    assert (ours[:, 0] <= 1.5 * theirs[:, 0] + 3).all() and (ours[:2, 1] >= theirs[:2, 1] / 2).all()


def test_a_stream_has_the_confidence_of_its_stored_shot():
    circuit = surface_circuit(3, 0.005, rounds=30)
    windows, syndromes = WindowDecoder(circuit, window=7, commit=3), shots(circuit, 10)[0]
    result = pickle.loads(pickle.dumps(windows)).decode_detailed(np.packbits(syndromes, 1, "little"), bit_packed=True)
    np.testing.assert_array_equal(result.observables, windows.predict(syndromes))
    for syndrome, confidence in zip(syndromes, result.confidence, strict=True):
        stream = windows.stream(confidence=True)
        stream.push(syndrome[:200])
        assert 0 < stream.confidence < 1
        stream.finish(syndrome[200:])
        assert stream.confidence == pytest.approx(confidence)
    with pytest.raises(ValueError, match=r"stream\(confidence=True\)"):
        _ = windows.stream().confidence


def test_errors_that_no_detector_sees_count_in_every_round():
    windows = WindowDecoder("repeat 30 {\nerror(0.1) D0 D1\nerror(0.1) D0\nerror(0.01) L0\nshift_detectors 1\n}")
    assert windows.decode_detailed(np.zeros((1, 31))).confidence == pytest.approx((1 + 0.98**30) / 2, 1e-4)


def test_an_unreachable_shot_is_not_valid_and_spoils_no_other():
    text = "repeat 30 {\nerror(0.1) D0 D2\nerror(0.1) D0 L0\ndetector(0) D0\ndetector(0) D1\nshift_detectors(1) 2\n}"
    windows = WindowDecoder(text)
    syndromes = np.zeros((3, windows.num_checks), np.uint8)
    syndromes[:, 4] = syndromes[1, 41] = 1
    result = windows.decode_detailed(syndromes)
    assert result.valid.tolist() == [True, False, True] and result.observables[:, 0].tolist() == [1, 0, 1]
    assert result.confidence[1] == 0 and result.confidence[0] == result.confidence[2] > 0.5
    stream = windows.stream(confidence=True)
    for call in (lambda: stream.push(syndromes[1]), lambda: stream.push([]), stream.finish):
        with pytest.raises(UnreachableSyndromeError):
            call()
    assert stream.confidence == 0


def test_without_the_coset_readout_there_is_no_confidence():
    circuit = surface_circuit(3, 0.01, rounds=12, task=REPETITION)
    windows = WindowDecoder(circuit, readout="osd")
    assert np.isnan(windows.decode_detailed(shots(circuit, 2)[0]).confidence).all()
    with pytest.raises(ValueError, match="readout='coset'"):
        windows.stream(confidence=True)


def test_sinter_and_sweeps_discard_doubtful_shots_of_windows():
    circuit = surface_circuit(3, 0.02, rounds=20, task=REPETITION)
    dem, syndromes = circuit.detector_error_model(), shots(circuit, 200)[0]
    compiled = sinter_decoders(discard_below=0.8)["mite-window"].compile_decoder_for_dem(dem=dem)
    result = WindowDecoder(dem).decode_detailed(syndromes)
    found = compiled.decode_shots_bit_packed(bit_packed_detection_event_data=np.packbits(syndromes, 1, "little"))
    np.testing.assert_array_equal(found, np.column_stack([result.observables, result.confidence < 0.8]))

    (row,) = sweep([sinter.Task(circuit=circuit)], ["mite-window:discard_below=0.8"], max_shots=1000, workers=1, seed=1)
    assert 100 < row.discards < 900 and row.errors < 0.2 * (row.shots - row.discards)


def test_sinters_predictions_have_no_place_for_discards():
    call = {"dem": stim.DetectorErrorModel("error(0.1) D0 L0"), "dets": np.ones((1, 1), bool), "decoder": "mite"}
    assert sinter.predict_observables(**call, custom_decoders=sinter_decoders()).tolist() == [[True]]
    with pytest.raises(ValueError, match="discard_below does not work with sinter's predict_on_disk"):
        sinter.predict_observables(**call, custom_decoders=sinter_decoders(discard_below=0.9))
