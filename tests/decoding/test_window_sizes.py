"""Default windows come from the model: not from its labels, nor from the order of its detectors."""

import itertools
import re

import numpy as np
import pymatching
import pytest
import stim
from decoding_reference import surface_circuit

from qec_mite import Decoder, WindowDecoder
from qec_mite.decoding.windows.layers import layer_starts
from qec_mite.decoding.windows.reach import _logical_span
from qec_mite.decoding.windows.timeline import Timeline
from qec_mite.formats.dem import dem_matrices

pytestmark = pytest.mark.filterwarnings("error")


def shots(dem, count):
    return dem.compile_sampler(seed=1).sample(count)[:2]


def failures(predictions, flips):
    return int((predictions != flips).any(axis=1).sum())


def relabelled(dem, label):
    """`label` maps a detector's number and its round to its coordinates."""
    errors = [str(item) for item in dem.flattened() if item.type == "error"]
    places = {index: label(index, place[-1]) for index, place in dem.get_detector_coordinates().items()}
    lines = [f"detector({', '.join(map(str, place))}) D{index}".replace("()", "") for index, place in places.items()]
    return stim.DetectorErrorModel("\n".join(errors + lines))


def repetition(distance, rounds, data, measurement, late=1):
    """A wrong measurement is seen again `late` rounds on."""
    width = distance - 1
    space = [f"error({data}) D0 L0", f"error({data}) D{width - 1}"]
    space += [f"error({data}) D{check} D{check + 1}" for check in range(width - 1)]
    space += [f"detector({check}, 0) D{check}" for check in range(width)]
    time = [f"error({measurement}) D{check} D{check + late * width}" for check in range(width)]
    shift = f"shift_detectors(0, 1) {width}"
    lines = [f"repeat {rounds} {{", *space, *time, shift, "}", f"repeat {late} {{", *space, shift, "}"]
    return stim.DetectorErrorModel("\n".join(lines))


def stability(rounds, p=0.12, width=3):
    """A ring of checks, whose first and last results are random: the only logical error runs along time."""
    ring = [f"error(0.02) D{check} D{(check + 1) % width}\ndetector({check}, 0) D{check}" for check in range(width)]
    first, time, last = (
        [f"error({p}) D{check} {rest.format(check + width)}" for check in range(width)] for rest in ("L0", "D{}", "")
    )
    lines = [*first, f"repeat {rounds - 1} {{", *ring, *time, f"shift_detectors(0, 1) {width}", "}", *ring, *last]
    return stim.DetectorErrorModel("\n".join(lines))


LABELS = {
    "thirds": lambda index, time: (0, time + index % 8 // 3 / 3),
    "sub-rounds": lambda index, time: (0, (index + 4) // 2),
    "nanoseconds": lambda index, time: (921 * time, index % 8),
    "every third round": lambda index, time: (0, time // 3),
    "backwards": lambda index, time: (0, -time),
    "numbers": lambda index, time: (index,),
    "none": lambda index, time: (),
}


@pytest.mark.parametrize("seed", range(2))
def test_any_labelling_of_time_gives_the_same_answers(seed):
    rng = np.random.default_rng(seed)
    rounds = int(rng.integers(25, 40))
    dem = [surface_circuit(3, 0.006, rounds=rounds).detector_error_model(), repetition(4, rounds, 0.08, 0.08, 2)][seed]
    syndromes, times = shots(dem, 40)[0], rng.exponential(size=dem.num_detectors).cumsum() // 5
    windows = WindowDecoder(dem)
    expected = windows.predict(syndromes)
    assert windows.window < rounds and (expected != WindowDecoder(dem, window=3, commit=1).predict(syndromes)).any()
    for name, label in (LABELS | {"uneven": lambda index, time: (times[index],)}).items():
        np.testing.assert_array_equal(WindowDecoder(relabelled(dem, label)).predict(syndromes), expected, name)


@pytest.mark.parametrize(
    "dem",
    [repetition(5, 200, 0.015, 0.06, late=5), repetition(5, 300, 0.003, 0.27)],
    ids=["late", "noisy measurements"],
)
def test_windows_reach_as_far_as_the_errors_do(dem):
    syndromes, flips = shots(dem, 200)
    windows, whole = (
        WindowDecoder(dem, effort="fast"),
        failures(pymatching.Matching(dem).decode_batch(syndromes), flips),
    )
    assert windows.window < windows.num_rounds / 2 and failures(windows.predict(syndromes), flips) <= 1.1 * whole + 3
    assert failures(WindowDecoder(dem, window=10, commit=5).predict(syndromes), flips) > 1.3 * whole + 3


def test_default_sizes_of_a_memory_are_whole_rounds():
    dem = surface_circuit(3, 0.006, rounds=30).detector_error_model()
    windows, syndromes = WindowDecoder(dem), shots(dem, 100)[0]
    assert windows.detectors_per_round.tolist() == [4, *[8] * 29, 4]
    again = WindowDecoder(dem, window=windows.window, commit=windows.commit)
    np.testing.assert_array_equal(again.predict(syndromes), windows.predict(syndromes))


def test_a_stability_experiment_is_decoded_whole_and_says_so():
    dem = stability(30)
    syndromes, flips = shots(dem, 1000)
    with pytest.warns(UserWarning, match="runs along time, over about 30 rounds, so no window can match"):
        windows = WindowDecoder(dem)
    with pytest.warns(UserWarning, match="look 4 ahead: they will fail more often"):
        short = WindowDecoder(dem, window=8)
    whole = failures(Decoder.from_dem(dem).predict(syndromes), flips)
    assert failures(windows.predict(syndromes), flips) == whole < failures(short.predict(syndromes), flips) / 3


def test_a_stability_experiment_too_long_for_one_window_is_warned_of():
    with pytest.warns(UserWarning, match="over about 500,000 rounds, and these windows look 64 ahead"):
        windows = WindowDecoder(stability(500_000))
    with pytest.raises(ValueError, match="no confidence"):
        windows.stream(confidence=True)


def test_a_very_rare_short_logical_error_hides_no_long_one():
    with pytest.warns(UserWarning, match="runs along time"):
        WindowDecoder(stim.DetectorErrorModel("error(1e-15) D3\nerror(1e-15) D3 L0") + stability(30))


def test_a_long_chain_that_flips_no_observable_needs_no_long_window():
    text = str(stability(60).flattened()).replace(" L0", "") + "\nerror(0.1) D0 D1 L0\nerror(0.1) D0 D1"
    assert WindowDecoder(text).window < 30


@pytest.mark.parametrize("seed", range(40))
def test_the_span_of_logical_operators_is_that_of_brute_force(seed):
    rng, lines = np.random.default_rng(seed), []
    for first in rng.integers(0, 7, 12):
        targets = [f"D{first}", *(f"D{first + step}" for step in (1, 2) if rng.random() < 0.5)]
        lines.append(" ".join(["error(0.1)", *targets, *(f"L{k}" for k in range(2) if rng.random() < 0.2)]))
    dem = stim.DetectorErrorModel("\n".join([*lines, "logical_observable L1"]))
    timeline = Timeline.of_dem(dem)
    layers, (H, L, _, _) = layer_starts(timeline), dem_matrices(dem)
    layer = np.searchsorted(layers, np.arange(H.shape[0]), "right")
    assert all(np.ptp(layer[column > 0]) <= 1 for column in H.T.toarray())

    errors, shortest = np.array(list(itertools.product((0, 1), repeat=H.shape[1]))), {}
    for error in errors[~(errors @ H.T % 2).any(axis=1) & (errors @ L.T % 2).any(axis=1)]:
        key, span = tuple(L @ error % 2), np.ptp(layer[H @ error > 0]) + 1
        shortest[key] = min(shortest.get(key, span), span)
    # Any two of the three classes give the third.
    assert _logical_span(timeline, layers, np.inf, enough=0) == max(sorted(shortest.values())[:2], default=0)


def heralded(rounds, at_the_end, coordinates):
    """A repetition code with erasures, and each detector's name in the order of their declaration."""
    lines, late, names, measured = ["R 0 1 2 3 4"], [], [], 0

    def declare(name, place, *records):
        names.append(name)
        lines.append(f"DETECTOR{place if coordinates else ''} " + " ".join(f"rec[{at - measured}]" for at in records))

    for time in range(rounds + 1):
        noise = f"HERALDED_ERASE({0.1 * (time < rounds)}) 0 1 2 3 4\nX_ERROR(0.02) 0 1 2 3 4"
        lines.append(f"{noise}\nMZZ({0.02 * (time < rounds)}) 0 1 1 2 2 3 3 4")
        measured += 9
        for check, at in enumerate(range(measured - 4, measured)):
            declare(("check", check, time), (check, time), at, *[at - 9] * bool(time))
        late += [(("herald", qubit, time), (qubit, time), measured - 9 + qubit) for qubit in range(5 * (time < rounds))]
        while late and (time == rounds or not at_the_end):
            declare(*late.pop(0))
    return stim.Circuit("\n".join([*lines, "M 0", "OBSERVABLE_INCLUDE(0) rec[-1]"])), names


@pytest.mark.parametrize("rounds", [5, 40])
def test_heralds_declared_at_the_end_are_decoded_but_not_streamed(rounds):
    (late, names), (prompt, in_time) = heralded(rounds, True, True), heralded(rounds, False, True)
    syndromes, flips = late.compile_detector_sampler(seed=1).sample(600, separate_observables=True)
    windows = WindowDecoder(late)
    found = windows.predict(syndromes)
    expected = WindowDecoder(prompt).predict(syndromes[:, [names.index(name) for name in in_time]])
    assert failures(found, expected) <= 20  # erasures leave ties
    assert failures(found, flips) <= 1.2 * failures(expected, flips) + 4
    packed = np.packbits(syndromes, 1, "little")
    np.testing.assert_array_equal(windows.predict(packed, bit_packed=True), found)
    with pytest.raises(ValueError, match=r"in order of time.*heralds too.*predict"):
        windows.stream()
    if rounds == 40:
        assert windows.window < 25
        np.testing.assert_array_equal(WindowDecoder(heralded(rounds, True, False)[0]).predict(syndromes), found)


def test_detectors_in_any_order_are_decoded_in_windows():
    dem = repetition(5, 60, 0.05, 0.05).flattened()
    number = np.random.default_rng(0).permutation(dem.num_detectors)
    shuffled = stim.DetectorErrorModel(re.sub(r"D(\d+)", lambda found: f"D{number[int(found[1])]}", str(dem)))
    syndromes, flips = shots(shuffled, 400)
    windows, whole = WindowDecoder(shuffled), failures(pymatching.Matching(shuffled).decode_batch(syndromes), flips)
    assert windows.window < 30 and failures(windows.predict(syndromes), flips) <= 1.1 * whole + 3


@pytest.mark.parametrize("coordinates", [True, False])
def test_two_rounds_of_a_wide_code_still_stream(coordinates):
    dem = surface_circuit(7, 0.001, rounds=2).detector_error_model()
    stream = WindowDecoder(dem if coordinates else relabelled(dem, LABELS["none"])).stream()
    assert stream.finish(np.zeros(dem.num_detectors)).tolist() == [0]


@pytest.mark.parametrize(
    ("sizes", "message"),
    [
        ({"window": 10**6}, "too large: the limits are 500,000 detectors"),
        ({"commit": 10**6}, "too large"),
        ({"window": 400_000, "commit": 1}, "too large"),
        ({"commit": 10**30}, "commit must be at most"),
        ({"window": 10**30}, "window must be at most"),
    ],
)
def test_huge_windows_are_refused(sizes, message):
    with pytest.raises(ValueError, match=message):
        WindowDecoder(repetition(3, 10**6, 0.01, 0.01), **sizes)


def test_huge_sizes_of_a_short_model_mean_one_window():
    dem = repetition(3, 20, 0.1, 0.1)
    syndromes = shots(dem, 50)[0]
    for sizes in ({"window": 2**63 - 1}, {"commit": 2**63 - 1}):
        found = WindowDecoder(dem, **sizes).predict(syndromes)
        np.testing.assert_array_equal(found, Decoder.from_dem(dem).predict(syndromes))


@pytest.mark.parametrize("text", ["error(0.1) L0", "detector D5\nlogical_observable L0", "error(0) D0 D1 L0\n"])
def test_models_with_nothing_to_decode(text):
    windows = WindowDecoder(stim.DetectorErrorModel(text))
    result = windows.decode_detailed(np.zeros((1, windows.num_checks)))
    assert result.observables.tolist() == [[0]] and result.confidence == pytest.approx(
        0.9 if "0.1" in text else 1, 1e-4
    )
