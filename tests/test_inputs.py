"""Inputs that have broken other decoders, each run over every readout and effort to which it applies."""

import copy
import gc
import os
import pickle
from concurrent.futures import ThreadPoolExecutor
from itertools import cycle
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse
import stim

from qec_mite import Decoder, UnreachableSyndromeError, codes
from qec_mite.decoding.sinter_adapter import SinterDecoder

H = [[1, 1, 0], [0, 1, 1]]
SYNDROMES = np.array([[0, 0], [1, 0], [1, 1], [0, 1]], np.uint8)
LIGHTEST = [[0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1]]
SETTINGS = {
    "marginal": {"readout": "marginal"},
    "osd-0": {"readout": "osd"},
    "osd-cs": {"readout": "osd", "osd_order": 4},
    "osd-e-loops": {"readout": "osd", "osd_order": 4, "osd_method": "exhaustive", "loop_parameter": 2},
    **{f"coset-{effort}": {"readout": "coset", "effort": effort} for effort in ("fast", "balanced", "best")},
}


@pytest.fixture(params=SETTINGS)
def options(request):
    return SETTINGS[request.param]


def syndromes_of(checks, errors):
    return (scipy.sparse.csr_matrix(checks) @ np.asarray(errors, np.int64).T).T % 2


def from_lines(lines, options):
    return Decoder.from_dem(stim.DetectorErrorModel(lines.replace(";", "\n")), **options)


def surface_problem(shots):
    code = codes.surface(5)
    errors = np.random.default_rng(3).random((shots, code.n)) < 0.12
    return code, syndromes_of(code.hz, errors)


class FieldArray(np.ndarray):
    """Like an array of the galois package, which refuses ordinary arithmetic and other dtypes."""

    def __array_ufunc__(self, *args, **kwargs):
        raise TypeError("not defined over GF(2)")

    def astype(self, *args, **kwargs):
        raise TypeError("GF(2) arrays must keep an integer dtype")


def forms_of_h():
    dense = np.array(H)
    yield from (H, tuple(map(tuple, H)), np.asfortranarray(dense), np.repeat(dense, 2, axis=1)[:, ::2])
    yield from (dense.view(np.matrix), dense.astype(np.uint8).view(FieldArray))
    yield from (dense.astype(dtype) for dtype in ["?", "i1", "u1", "i2", ">u2", "i4", "u8", "f2", "f4", "f8"])
    for layout in ("csr", "csc", "coo", "bsr", "dia", "dok", "lil"):
        for kind in ("matrix", "array"):
            yield from (getattr(scipy.sparse, f"{layout}_{kind}")(dense.astype(dtype)) for dtype in (bool, "i1", float))


def test_every_form_of_a_matrix_gives_the_same_answer(options):
    for checks in forms_of_h():
        corrections = Decoder(checks, 0.1, **options).decode_batch(SYNDROMES)
        assert corrections.tolist() == LIGHTEST and corrections.dtype == np.uint8, repr(checks)


def test_every_form_of_a_syndrome_gives_the_same_answer(options):
    decoder = Decoder(H, 0.1, **options)
    frozen = SYNDROMES.copy()
    frozen.flags.writeable = False
    forms = [SYNDROMES.tolist(), frozen, np.asfortranarray(SYNDROMES), np.repeat(SYNDROMES, 2, axis=1)[:, ::2]]
    for syndromes in [*forms, *(SYNDROMES.astype(dtype) for dtype in (bool, int, float))]:
        assert decoder.decode_batch(syndromes).tolist() == LIGHTEST
        assert [decoder.decode(syndrome).tolist() for syndrome in syndromes] == LIGHTEST


def test_stored_zeros_are_zeros_and_the_matrix_is_unchanged(options):
    checks = scipy.sparse.csr_matrix((np.array([0, 1, 1, 1, 1], np.uint8), [2, 1, 0, 1, 2], [0, 3, 5]))
    assert Decoder(checks, 0.1, **options).decode_batch(SYNDROMES).tolist() == LIGHTEST
    assert checks.data.tolist() == [0, 1, 1, 1, 1] and checks.indices.tolist() == [2, 1, 0, 1, 2]


@pytest.mark.parametrize("value", [2, 256, 0.5])
@pytest.mark.parametrize("form", [np.array, scipy.sparse.csr_matrix])
def test_a_matrix_that_is_not_binary_is_refused(options, value, form):
    with pytest.raises(ValueError, match=rf"{value} at \[1, 2\].*0 or 1"):
        Decoder(form([[1, 1, 0], [0, 1, value]]), 0.1, **options)


@pytest.mark.parametrize(
    ("syndrome", "message"),
    [([2, 0], r"2 at \[0.*0 or 1"), ([0, 256], r"256 at \[.*1\]"), ([0.5, 0], "0.5"), ([1, 0, 0], "3.*2|2.*3")],
)
def test_a_bad_syndrome_is_refused(options, syndrome, message):
    decoder = Decoder(H, 0.1, observables=[[1, 0, 0]], **options)
    for form in list, np.array:
        with pytest.raises(ValueError, match=message):
            decoder.decode(form(syndrome))
        for method in decoder.decode_batch, decoder.predict, decoder.decode_detailed:
            with pytest.raises(ValueError, match=message):
                method(form([syndrome]))


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ([0.1, np.nan, 0.1], r"(?i)nan.*\[1\]"),
        ([0.1, 0.1, -0.1], r"-0.1.*\[2\]"),
        (1.5, "1.5"),
        ([0.1, 0.1], "3.*2|2.*3"),
    ],
)
def test_bad_priors_are_refused(options, priors, message):
    with pytest.raises(ValueError, match=message):
        Decoder(H, priors, **options)
    with pytest.raises(ValueError, match=message):
        Decoder(H, 0.1, **options).decode([1, 0], priors=priors)


@pytest.mark.parametrize(("first", "syndrome", "expected"), [(0, [1, 0], [0, 1, 1]), (1, [0, 0], [1, 1, 1])])
def test_priors_of_0_and_1_are_certain(options, first, syndrome, expected):
    priors = [first, 0.1, 0.1]
    assert Decoder(H, priors, **options).decode(syndrome).tolist() == expected
    assert Decoder(H, 0.1, **options).decode(syndrome, priors=priors).tolist() == expected


@pytest.mark.parametrize("prior", [0.5, 1e-300])
def test_extreme_priors(options, prior):
    code, syndromes = surface_problem(20)
    for checks, observables, batch in (H, None, SYNDROMES), (code.hz, code.lz, syndromes):
        result = Decoder(checks, prior, observables=observables, **options).decode_detailed(batch)
        assert np.isfinite(result.marginals).all()
        assert np.array_equal(result.valid, (syndromes_of(checks, result.correction) == batch).all(axis=1))
        assert result.valid.all() or options["readout"] == "marginal"
        if options["readout"] == "coset" and observables is not None:
            assert np.isfinite(result.confidence).all()


def test_a_trapping_set_of_the_gross_code(options):
    checks = codes.named("gross").hz
    syndromes = syndromes_of(checks, [np.isin(np.arange(144), [0, 3, 6, 12])])
    result = Decoder(checks, 0.001, max_iterations=100, **options).decode_detailed(syndromes)
    assert np.isfinite(result.marginals).all()
    assert np.array_equal(syndromes_of(checks, result.correction), syndromes) or options["readout"] == "marginal"


def test_an_unreachable_syndrome_is_refused(options):
    decoder = Decoder([[1, 1, 0], [0, 1, 1], [1, 0, 1]], 0.1, observables=[[1, 0, 0]], **options)
    batch = [[1, 1, 0], [0, 0, 0], [1, 0, 0]]
    with pytest.raises(UnreachableSyndromeError):
        decoder.decode([1, 0, 0])
    for method in decoder.decode_batch, decoder.predict:
        with pytest.raises(UnreachableSyndromeError, match="shot 2") as caught:
            method(batch)
        assert caught.value.shot == 2 and isinstance(caught.value, ValueError)
    assert decoder.decode_detailed(batch).valid.tolist() == [True, True, False]


@pytest.mark.parametrize("method", ["combination_sweep", "exhaustive"])
def test_the_osd_order_is_clamped(options, method):
    options = options | {"osd_order": 60, "osd_method": method}
    assert Decoder(np.eye(2), 0.1, **options).decode_batch(SYNDROMES).tolist() == SYNDROMES.tolist()
    assert Decoder(H, 0.1, **options).decode_batch(SYNDROMES).tolist() == LIGHTEST


@pytest.mark.parametrize(
    ("checks", "syndrome", "expected"),
    [
        ([[1, 1, 0], [0, 0, 0], [0, 1, 1]], [1, 0, 0], [1, 0, 0]),
        ([[1, 0, 1, 0], [0, 0, 1, 1]], [1, 1], [0, 0, 1, 0]),
        ([[1, 1, 0], [0, 1, 1], [1, 0, 1], [1, 1, 0]], [1, 1, 0, 1], [0, 1, 0]),
        (np.zeros((2, 3)), [0, 0], [0, 0, 0]),
        (np.zeros((0, 3)), [], [0, 0, 0]),
        (np.zeros((2, 0)), [0, 0], []),
    ],
    ids=["empty row", "empty column", "dependent rows", "all zero", "no rows", "no columns"],
)
def test_degenerate_matrices(options, checks, syndrome, expected):
    assert Decoder(checks, 0.1, **options).decode(syndrome).tolist() == expected
    decoder = Decoder(checks, 0.1, observables=np.ones((1, len(expected))), **options)
    assert decoder.predict([syndrome]).tolist() == [[sum(expected) % 2]]


def test_a_batch_of_no_shots(options):
    decoder, empty = Decoder(H, 0.1, observables=[[1, 0, 0]], **options), np.zeros((0, 2), np.uint8)
    assert decoder.decode_batch(empty).shape == decoder.decode_detailed(empty).marginals.shape == (0, 3)
    assert decoder.predict(empty).shape == (0, 1)


@pytest.mark.parametrize(
    ("lines", "syndrome", "flip"),
    [
        ("error(.9) D0 L0; error(.9) D0 D1; error(.9) D1", [0, 0], 1),
        ("error(.01) D0; error(.001) D0 L0", [1], 0),
        ("error(.001) D0 L0; error(.01) D0", [1], 0),
        ("error(.1) D0 L0 ^ D1 L0; error(.001) D0 L0; error(.001) D1", [1, 1], 0),
        ("error(.1) D0 D1 D2 L0", [1, 1, 1], 1),
        ("error(.1) D0 L0; repeat 3 {; error(.1) D0 D1; shift_detectors 1; }; detector D2", [0, 0, 0, 1, 0, 0], 1),
        ("error(.1) L0; error(.1) D0", [1], 0),
        ("error(.9) L0; error(.1) D0", [1], 1),
    ],
)
def test_detector_error_models(options, lines, syndrome, flip):
    assert from_lines(lines, options).predict([syndrome]).tolist() == [[flip]]


@pytest.mark.parametrize("k", [31, 32, 63, 64, 70])
def test_observables_past_a_machine_word(options, k):
    flips = from_lines(f"error(.01) D0 L{k}", options).predict([[1], [0]])
    assert flips.tolist() == [[0] * k + [1], [0] * (k + 1)]


def test_bit_packed_shots_ignore_padding_and_write_it_as_zero(options):
    dem = stim.DetectorErrorModel("\n".join(f"error(.1) D{i} L{i} L{i + 3}" for i in range(9)))
    syndromes = np.random.default_rng(0).integers(0, 2, (30, 9), np.uint8)
    flips = np.pad(syndromes, ((0, 0), (0, 3))) ^ np.pad(syndromes, ((0, 0), (3, 0)))
    packed = np.packbits(np.pad(syndromes, ((0, 0), (0, 7)), constant_values=1), axis=1, bitorder="little")
    compiled = SinterDecoder(**options).compile_decoder_for_dem(dem=dem)
    result = compiled.decode_shots_bit_packed(bit_packed_detection_event_data=packed)
    assert result.dtype == np.uint8
    assert np.array_equal(result, np.packbits(flips, axis=1, bitorder="little"))
    assert np.array_equal(Decoder.from_dem(dem, **options).predict(syndromes), flips)


def test_copies_give_the_same_answers(options):
    code, syndromes = surface_problem(60)
    decoder = Decoder(code.hz, 0.1, observables=code.lz, **options)
    fresh = pickle.dumps(decoder)
    expected = decoder.decode_batch(syndromes)
    for twin in pickle.loads(fresh), pickle.loads(pickle.dumps(decoder)), copy.deepcopy(decoder):
        assert np.array_equal(twin.decode_batch(syndromes), expected)


def test_one_decoder_serves_two_threads(options):
    code, syndromes = surface_problem(600)
    decoder = Decoder(code.hz, 0.1, observables=code.lz, **options)
    expected = decoder.decode_batch(syndromes)
    with ThreadPoolExecutor(2) as pool:
        assert np.array_equal(list(pool.map(decoder.decode, syndromes)), expected)
        assert np.array_equal(np.vstack(list(pool.map(decoder.decode_batch, np.split(syndromes, 8)))), expected)


def test_priors_for_one_call_act_as_a_new_decoder_and_do_not_last(options):
    code, syndromes = surface_problem(40)
    priors = np.random.default_rng(4).uniform(0.01, 0.4, (40, code.n))

    def build(values):
        return Decoder(code.hz, values, observables=code.lz, **options)

    decoder = build(0.1)
    before = decoder.decode_batch(syndromes)
    shared = decoder.decode_batch(syndromes, priors=priors[0])
    assert np.array_equal(shared, build(priors[0]).decode_batch(syndromes)) and not np.array_equal(shared, before)
    each = [build(row).decode(syndrome) for row, syndrome in zip(priors, syndromes, strict=True)]
    assert np.array_equal(decoder.decode_batch(syndromes, priors=priors), each)
    assert np.array_equal(decoder.decode_batch(syndromes), before)


@pytest.mark.skipif(not Path("/proc/self/statm").exists(), reason="reads the resident size from /proc")
def test_memory_stays_flat_over_1500_decoders():
    def resident_after(count):
        for prior, options in zip(np.linspace(0.01, 0.2, count), cycle(SETTINGS.values())):
            Decoder(H, prior, observables=[[1, 0, 0]], **options).decode([1, 0])
        gc.collect()
        return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")

    warm = resident_after(70)
    assert resident_after(1500) - warm < 2**21  # a decoder that stayed alive would cost tens of kilobytes
