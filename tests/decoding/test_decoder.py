"""Plans, batches, threads and errors."""

import os
import pickle
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
import stim
from decoding_reference import exact_marginals, random_model, sample, syndromes_of

from qec_mite import Decoder, UnreachableSyndromeError, codes, sinter_decoders

H3 = [[1, 1, 0], [0, 1, 1]]


@pytest.mark.parametrize(
    "options",
    [{}, {"effort": "fast"}, {"readout": "osd", "osd_order": 3}, {"readout": "marginal"}, {"loop_parameter": 2}],
    ids=str,
)
def test_an_answer_depends_on_neither_batch_nor_place_nor_threads(options):
    rng = np.random.default_rng(0)
    H, L, priors = codes.depolarizing(0.1).matrices(codes.named("[[72,12,6]]"))
    syndromes = sample(rng, H, priors, 49)[1]
    decoder = Decoder(H, priors, observables=L, **options)
    expected = decoder.decode_detailed(syndromes)
    np.testing.assert_array_equal([decoder.decode(syndrome) for syndrome in syndromes], expected.correction)
    np.testing.assert_array_equal(decoder.predict(syndromes), expected.observables)
    shuffle = rng.permutation(49)
    threaded = Decoder(H, 0.3, observables=L, threads=2, **options) if not options.get("loop_parameter") else decoder
    found = threaded.decode_detailed(syndromes[shuffle], priors=np.tile(priors, (49, 1)))
    for name in ("correction", "confidence", "marginals", "converged", "iterations"):
        np.testing.assert_array_equal(getattr(found, name), getattr(expected, name)[shuffle])


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("readout", ["coset", "osd", "marginal"])
def test_the_first_unreachable_shot_is_named(readout, threads):
    H = codes.toric(6).hz
    syndromes = sample(np.random.default_rng(1), H, 0.05, 300)[1]
    syndromes[[123, 140, 290], 0] ^= 1  # on a torus, checks fire in pairs
    decoder = Decoder(H, 0.05, readout=readout, threads=threads)
    with pytest.raises(UnreachableSyndromeError, match="shot 123"):
        decoder.decode_batch(syndromes)
    assert not decoder.decode_detailed(syndromes).valid[[123, 140, 290]].any()


def test_memory_does_not_grow_with_the_batch():
    code = codes.named("gross")
    decoder = Decoder(code.hz, 0.001, observables=code.lz)
    syndromes = np.zeros((300_000, 72), np.int64)
    decoder.predict(syndromes[:2])
    tracemalloc.start()
    flips = decoder.predict(syndromes)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < flips.nbytes + 2**24


@pytest.mark.parametrize("loop_parameter", [0, 2])
def test_the_gross_code_circuit_decodes(loop_parameter):
    circuit = codes.memory_circuit(codes.named("gross"), 0.003)
    decoder = Decoder.from_dem(circuit, loop_parameter=loop_parameter)
    syndromes, flips = circuit.compile_detector_sampler(seed=1).sample(16, separate_observables=True)
    result = decoder.decode_detailed(syndromes)
    assert (decoder.num_checks, decoder.num_columns) == (936, 8784)
    np.testing.assert_array_equal(syndromes_of(decoder.check_matrix, result.correction), syndromes)
    assert (result.observables != flips).any(axis=1).sum() <= 1
    assert np.isfinite(result.marginals).all()
    assert (decoder.plan.cycles_kept > 0) == (not decoder.plan.all_cycles_kept) == (loop_parameter > 0)


def test_the_plan_reports_its_cycles():
    plan = Decoder(codes.toric(5).hz, 0.1, loop_parameter=6).plan
    assert (plan.cycles_kept, plan.all_cycles_kept) == (25, True)  # the plaquettes
    assert "25 cycles" in str(plan)
    tight = Decoder(codes.toric(5).hz, 0.1, loop_parameter=6, neighbourhood_budget=8).plan
    assert 0 < tight.cycles_kept < 25 and not tight.all_cycles_kept
    assert tight.updates_per_iteration < plan.updates_per_iteration


def test_a_table_that_would_not_fit_is_refused():
    with pytest.raises(ValueError, match=r"table of .* entries.*Lower either"):
        Decoder(np.ones((20, 3)), 0.1, loop_parameter=2, neighbourhood_budget=1000)


def test_the_network_contracts_to_the_probability_of_the_syndrome():
    H, priors, _ = random_model(np.random.default_rng(2), 4, 8)
    errors = np.arange(256)[:, None] >> np.arange(8) & 1
    syndromes = syndromes_of(H, errors)
    expected = np.where(errors, priors, 1 - priors).prod(axis=1)[(syndromes == syndromes[77]).all(axis=1)].sum()
    assert Decoder(H, priors).network(syndromes[77]).to_quimb().contract() == pytest.approx(expected)
    with pytest.raises(ValueError, match="40 legs"):
        Decoder(np.ones((1, 40)), 0.1).network([1]).to_quimb()


def test_results_do_not_follow_later_changes_to_the_input():
    syndromes, priors = np.array([[1, 0]], np.uint8), np.full((1, 3), 0.1)
    result = Decoder(H3, 0.3).decode_detailed(syndromes, priors=priors)
    syndromes[:], priors[:] = 0, 0.4
    np.testing.assert_allclose(result.marginals[0], exact_marginals(np.array(H3), np.full(3, 0.1), [1, 0]), atol=1e-6)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("method", "bp"),
        ("readout", None),
        ("effort", "max"),
        ("loop_parameter", -1),
        ("loop_parameter", 1.5),
        ("osd_order", True),
        ("max_iterations", 0),
        ("damping", 1),
        ("threads", 0),
        ("seed", "x"),
    ],
)
def test_a_bad_option_is_named(name, value):
    with pytest.raises(ValueError, match=f"{name} (is|must be .*, got) {value!r}"):
        Decoder(H3, 0.1, **{name: value})


def test_wrong_shapes_are_named():
    decoder = Decoder(H3, 0.1)
    for call, message in [
        (lambda: Decoder(H3, 0.1, observables=[[1, 0]]), r"\(1, 2\), but H has 3 columns"),
        (lambda: Decoder(H3, [0.1, 0.1]), r"priors has shape \(2,\)"),
        (lambda: decoder.decode([[1, 0]]), "decode_batch takes several"),
        (lambda: decoder.decode(np.array([256, 0])), r"holds 256 at \[0\]"),
        (lambda: decoder.decode_batch([1, 0]), r"pass \[syndrome\]"),
        (lambda: decoder.decode_batch([[1, 0]], priors=np.full((2, 3), 0.1)), r"shape \(1, 3\)"),
        (lambda: decoder.predict([[1, 0]]), "needs observables"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


def test_packed_shots_give_packed_answers():
    decoder = Decoder.from_code(codes.named("bb90"), codes.bit_flip(0.05))
    syndromes = sample(np.random.default_rng(3), decoder.check_matrix, 0.05, 40)[1]
    packed = np.packbits(syndromes, axis=1, bitorder="little")
    for method in (decoder.predict, decoder.decode_batch):
        np.testing.assert_array_equal(method(packed, bit_packed=True), np.packbits(method(syndromes), 1, "little"))
    for wrong, is_packed, message in [
        (syndromes, True, "45 packed detectors need 6 bytes"),
        (packed, False, "pass bit_packed=True"),
        (packed + 0.5, True, "must be bytes"),
    ]:
        with pytest.raises(ValueError, match=message):
            decoder.predict(wrong, bit_packed=is_packed)


def test_a_fired_detector_that_no_error_touches_is_named():
    decoder = Decoder.from_dem("error(0.1) D0 L0\ndetector D2")
    with pytest.raises(UnreachableSyndromeError, match="shot 1: detector 2") as caught:
        decoder.predict([[1, 0, 0], [1, 0, 1]])
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)


def test_gauge_detectors_decode_when_allowed():
    circuit = stim.Circuit(
        "R 0 1 2 3\nMXX 0 1 2 3\nX_ERROR(0.1) 0\nMZZ 0 2 1 3\nDETECTOR rec[-1]\nDETECTOR rec[-2]\nM 0 1\n"
        "OBSERVABLE_INCLUDE(0) rec[-1] rec[-2]"
    )
    with pytest.raises(ValueError, match="allow_gauge_detectors"):
        Decoder.from_dem(circuit)
    syndromes, flips = circuit.compile_detector_sampler(seed=1).sample(200, separate_observables=True)
    np.testing.assert_array_equal(Decoder.from_dem(circuit, allow_gauge_detectors=True).predict(syndromes), flips)


def test_sinter_is_told_to_discard_shots_below_a_confidence():
    dem = codes.memory_circuit(codes.surface(5), 0.08, noise="bitflip").detector_error_model()
    packed = dem.compile_sampler(seed=2).sample(300, bit_packed=True)[0]
    found = sinter_decoders(discard_below=0.9)["mite"].compile_decoder_for_dem(dem).decode_shots_bit_packed(packed)
    result = Decoder.from_dem(dem).decode_detailed(np.unpackbits(packed, 1, dem.num_detectors, "little"))
    np.testing.assert_array_equal(found, np.column_stack([result.observables, result.confidence < 0.9]))
    assert 0 < found[:, 1].sum() < 300
    with pytest.raises(ValueError, match="discard_below is 99"):
        sinter_decoders(discard_below=99)


def run_python(code, **environment):
    command = [sys.executable, "-c", code]
    return subprocess.run(command, capture_output=True, text=True, check=True, env=os.environ | environment)


def test_importing_the_package_loads_no_heavy_library():
    code = "import sys, qec_mite; print({'numba', 'sinter', 'quimb', 'ldpc', 'matplotlib'} & sys.modules.keys())"
    assert run_python(code).stdout == "set()\n"


def test_a_later_process_loads_the_compiled_kernels():
    Decoder(H3, 0.1).decode([1, 0])
    process = run_python(
        f"from qec_mite import Decoder; print(Decoder({H3}, 0.1).decode([1, 0]))", NUMBA_DEBUG_CACHE="1"
    )
    assert "data loaded" in process.stdout and "data saved" not in process.stdout
    assert process.stdout.endswith("[1 0 0]\n") and "compiling" not in process.stderr


def test_columns_map_back_to_the_instructions_of_a_model():
    dem = stim.DetectorErrorModel("error(0.1) D1\ndetector D2\nerror(0.2) D0 L0\nerror(0.3) D1")
    decoder = pickle.loads(pickle.dumps(Decoder.from_dem(dem)))
    assert decoder.dem_instructions == [(0, 3), (2,)]
    np.testing.assert_allclose(decoder.priors, [0.34, 0.2])
    assert decoder.check_matrix.toarray().tolist() == [[0, 1], [1, 0], [0, 0]]


@pytest.mark.parametrize("p", [0.003, 0.04])
def test_a_single_call_matches_its_batch_on_either_side_of_the_local_search_limit(p):
    decoder = Decoder.from_code(codes.named("gross"), codes.bit_flip(p))
    errors = np.random.default_rng(3).random((300, decoder.num_columns)) < np.linspace(0, 0.15, 300)[:, None]
    syndromes = (decoder.check_matrix @ errors.T.astype(np.uint8)).T % 2
    for priors in (None, decoder.priors / 20):
        singles = [decoder.decode(syndrome, priors=priors) for syndrome in syndromes]
        assert np.array_equal(singles, decoder.decode_batch(syndromes, priors=priors))
