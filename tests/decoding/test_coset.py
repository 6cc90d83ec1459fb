"""The coset readout against brute force, quimb and PyMatching."""

import numpy as np
import pymatching
import pytest
import scipy.sparse
import stim
from decoding_reference import class_probabilities, consistent_errors, random_model, sample, syndromes_of

from qec_mite import Decoder, codes
from qec_mite.decoding import tuning
from qec_mite.decoding.ladder import engine, spots
from qec_mite.decoding.planning import orders

EFFORTS = ["fast", "balanced", "best"]


def assert_classes_match(result, H, priors, L, syndromes, tolerance):
    for shot, syndrome in enumerate(syndromes):
        exact = class_probabilities(H, priors, L, syndrome)
        found = result.class_probabilities[shot]
        np.testing.assert_allclose(found[: len(exact)], sorted(exact.values())[::-1][:16], atol=tolerance)
        listed = [exact[tuple(flips)] for flips in result.classes[shot][found > 0]]
        np.testing.assert_allclose(found[found > 0], listed, atol=tolerance)
    np.testing.assert_array_equal(result.classes[:, 0], result.observables)
    np.testing.assert_array_equal(result.class_probabilities[:, 0], result.confidence)
    np.testing.assert_array_equal(syndromes_of(H, result.correction), syndromes)
    np.testing.assert_array_equal(syndromes_of(L, result.correction), result.observables)


@pytest.mark.parametrize("seed", range(30))
def test_class_probabilities_equal_brute_force(seed):
    rng = np.random.default_rng(seed)
    H, priors, L = random_model(rng, rng.integers(1, 9), 13, observables=rng.integers(1, 7))
    priors[rng.integers(13, size=3)] = rng.choice([0, 1, 0.5, 0.9, 1e-9], 3)
    syndromes = sample(rng, H, priors, 5)[1]
    decoder = Decoder(H, priors, observables=L, effort=EFFORTS[seed % 3])
    assert decoder.plan.exact
    assert_classes_match(decoder.decode_detailed(syndromes), H, priors, L, syndromes, 3e-6)


@pytest.mark.parametrize("loop_parameter", [0, 2])
@pytest.mark.parametrize("seed", range(5))
def test_the_look_ahead_cancels_out_of_the_weights(monkeypatch, seed, loop_parameter):
    wide = tuning.Scans(1, False, width=2048, depth=200, cutoff=0, enough=0)
    monkeypatch.setitem(tuning.EFFORTS, "best", tuning.EFFORTS["best"]._replace(ladder=(wide,)))
    monkeypatch.setattr(tuning, "MAX_EXACT_WIDTH", 0)
    rng = np.random.default_rng(seed)
    H, priors, L = random_model(rng, 6, 14, observables=2)
    syndromes = sample(rng, H, priors, 5)[1]
    decoder = Decoder(H, priors, observables=L, effort="best", loop_parameter=loop_parameter)
    assert not decoder.plan.exact
    assert_classes_match(decoder.decode_detailed(syndromes), H, priors, L, syndromes, 0.02)


@pytest.mark.parametrize("seed", range(10))
def test_without_observables_it_finds_the_likeliest_error(seed):
    rng = np.random.default_rng(seed)
    H, priors, _ = random_model(rng, 6, 13)
    syndromes = sample(rng, H, priors, 5)[1]
    for syndrome, correction in zip(syndromes, Decoder(H, priors).decode_batch(syndromes), strict=True):
        errors, weights = consistent_errors(H, priors, syndrome)
        np.testing.assert_array_equal(correction, errors[weights.argmax()])


def test_corrections_are_as_light_as_a_minimum_matching():
    rng = np.random.default_rng(0)
    H = codes.surface(11).hz
    priors = rng.uniform(0.03, 0.12, H.shape[1])
    weights, syndromes = np.log((1 - priors) / priors), sample(rng, H, priors, 500)[1]
    matched = pymatching.Matching(H, weights=weights).decode_batch(syndromes) @ weights
    assert (Decoder(H, priors).decode_batch(syndromes) @ weights > matched + 1e-3).sum() <= 2


def test_confidence_equals_the_ratio_of_exact_contractions():
    H, L, priors = codes.bit_flip(0.1).matrices(codes.surface(7))
    syndromes = sample(np.random.default_rng(1), H, priors, 4)[1]
    result = Decoder(H, priors, observables=L, effort="best").decode_detailed(syndromes)
    with_logical = Decoder(scipy.sparse.vstack([H, L]), priors)
    for syndrome, flips, confidence in zip(syndromes, result.observables, result.confidence, strict=True):
        networks = [with_logical.network([*syndrome, flip]).to_quimb() for flip in (flips[0], 1 - flips[0])]
        right, wrong = (network.contract(optimize="greedy") for network in networks)
        assert confidence == pytest.approx(right / (right + wrong), abs=1e-5)


def test_shuffled_rows_and_columns_decode_as_well():
    circuit = stim.Circuit.generated(
        "surface_code:rotated_memory_z", distance=5, rounds=15, after_clifford_depolarization=0.01
    )
    plain = Decoder.from_dem(circuit)
    H, priors, L = plain.check_matrix, plain.priors, plain.observables
    rng = np.random.default_rng(2)
    rows, columns = rng.permutation(H.shape[0]), rng.permutation(H.shape[1])
    shuffled = Decoder(H[rows][:, columns], priors[columns], observables=L[:, columns])
    assert shuffled.plan.open_checks <= 1.3 * plain.plan.open_checks
    syndromes = sample(rng, H, priors, 500)[1]
    assert (shuffled.predict(syndromes[:, rows]) != plain.predict(syndromes)).sum() <= 4


@pytest.mark.parametrize("effort", ["fast", "balanced"])
def test_it_never_gives_up_even_with_hundreds_of_open_checks(effort):
    rng = np.random.default_rng(3)
    H, priors, L = random_model(rng, 200, 400, observables=70, density=0.03)
    syndromes = sample(rng, H, priors, 12)[1]
    decoder = Decoder(H, priors, observables=L, effort=effort)
    result = decoder.decode_detailed(syndromes)
    assert decoder.plan.open_checks > 128
    np.testing.assert_array_equal(syndromes_of(H, result.correction), syndromes)
    np.testing.assert_array_equal(syndromes_of(L, result.correction), result.observables)
    assert result.confidence.max() < 0.5  # far above threshold, these are guesses


def test_collecting_the_trail_changes_no_answer(monkeypatch):
    H, L, priors = codes.depolarizing(0.12).matrices(codes.surface(13))
    syndromes = sample(np.random.default_rng(4), H, priors, 30)[1]
    expected = Decoder(H, priors, observables=L).decode_batch(syndromes)
    monkeypatch.setattr(engine, "_TRAIL_NODES_PER_ENTRY", 8)
    np.testing.assert_array_equal(Decoder(H, priors, observables=L).decode_batch(syndromes), expected)


@pytest.mark.parametrize("effort", EFFORTS)
@pytest.mark.parametrize(
    ("code", "noise", "shots"),
    [(codes.surface(9), codes.depolarizing(0.15), 2500), (codes.named("[[90,8,10]]"), codes.bit_flip(0.06), 1500)],
)
def test_confidence_is_calibrated(code, noise, shots, effort):
    H, L, priors = noise.matrices(code)
    errors, syndromes = sample(np.random.default_rng(5), H, priors, shots)
    result = Decoder(H, priors, observables=L, effort=effort).decode_detailed(syndromes)
    failed = (result.observables != syndromes_of(L, errors)).any(axis=1)
    assert failed.sum() >= 100
    assert 1 / 1.5 < (1 - result.confidence).sum() / failed.sum() < 1.5
    assert failed[result.confidence > 0.99].mean() < 0.015


def test_erasures_are_corrected_through_per_shot_priors():
    rng = np.random.default_rng(6)
    code = codes.named("gross")
    erased = rng.random((100, code.n)) < 0.2
    errors, syndromes = sample(rng, code.hz, erased / 2, 100)
    corrections = Decoder(code.hz, 0.01, observables=code.lz).decode_batch(syndromes, priors=erased / 2)
    assert not corrections[~erased].any()
    assert not syndromes_of(scipy.sparse.vstack([code.hz, code.lz]), corrections ^ errors).any()


@pytest.mark.parametrize("with_observables", [True, False])
def test_repairing_stretches_of_a_long_model_is_as_good_as_searching_it_whole(monkeypatch, with_observables):
    by_stretches = Decoder.from_dem(codes.memory_circuit(codes.named("bb72"), 0.004, rounds=60))
    H, priors, L = by_stretches.check_matrix, by_stretches.priors, by_stretches.observables
    errors, syndromes = sample(np.random.default_rng(7), H, priors, 97)
    observables = L if with_observables else None
    by_stretches = Decoder(H, priors, observables=observables)
    monkeypatch.setattr(orders, "_LEAST_SLICES", 10**6)
    whole = Decoder(H, priors, observables=observables)
    assert by_stretches._plan.whole.stretches and not whole._plan.whole.stretches

    result = by_stretches.decode_detailed(syndromes)
    np.testing.assert_array_equal(syndromes_of(H, result.correction), syndromes)
    np.testing.assert_array_equal([by_stretches.decode(s) for s in syndromes[:20]], result.correction[:20])
    failures, whole_failures = (
        syndromes_of(L, found ^ errors).any(axis=1).sum()
        for found in (result.correction, whole.decode_batch(syndromes))
    )
    assert 10 < failures <= whole_failures + 3
    if with_observables:
        np.testing.assert_array_equal(syndromes_of(L, result.correction), result.observables)
        np.testing.assert_array_equal(result.classes[:, 0], result.observables)
        assert 1 / 1.5 < (1 - result.confidence).sum() / failures < 1.5


def test_a_stretch_is_scanned_with_no_more_open_checks_than_its_model(monkeypatch):
    # Wider orders fail a quarter more often on this circuit, which would take thousands of shots to see.
    decoder = Decoder.from_dem(codes.memory_circuit(codes.named("gross"), 0.0045, rounds=60))
    H, scan, widths = decoder.check_matrix, spots.Spots._scan, []

    def measured_scan(self):
        changed, size = scan(self), self._cut.tanner.size[1]
        own = H[:, self._cut.columns[:size]]
        widths.extend(orders.open_checks(own, order[:size]).max() for order in self._strategy.orders)
        return changed

    monkeypatch.setattr(spots.Spots, "_scan", measured_scan)
    decoder.predict(sample(np.random.default_rng(7), H, decoder.priors, 4)[1])
    assert widths and max(widths) <= max(
        orders.open_checks(H, own).max() for own in decoder._plan.whole.strategy.orders
    )


def test_a_large_square_patch_is_not_cut_into_stretches():
    # Its logical operator can run the whole length, so holding the rest fixed would lock in a wrong class.
    assert not Decoder.from_code(codes.surface(41), codes.bit_flip(0.09))._plan.whole.stretches


def test_a_long_model_refuses_an_unreachable_syndrome():
    ring = np.eye(2000, dtype=np.uint8) ^ np.roll(np.eye(2000, dtype=np.uint8), 1, axis=1)
    syndromes = sample(np.random.default_rng(8), ring, 0.05, 2)[1]
    syndromes[1, 700] ^= 1
    assert Decoder(ring, 0.05).decode_detailed(syndromes).valid.tolist() == [True, False]


@pytest.mark.parametrize("seed", range(24))
def test_truncated_searches_respect_syndromes_and_certain_priors(seed):
    rng = np.random.default_rng(seed)
    H, _, L = random_model(rng, rng.integers(40, 120), 250, rng.choice([1, 3, 70]), rng.choice([0.01, 0.03, 0.2]))
    priors = rng.choice([0, 1, 0.5, 0.9, 1e-300, 0.01, 0.05], 250)
    syndromes = sample(rng, H, np.where(priors == 1e-300, 0.03, priors), 4)[1]
    result = Decoder(H, priors, observables=L, effort=EFFORTS[seed % 2]).decode_detailed(syndromes)
    np.testing.assert_array_equal(syndromes_of(H, result.correction), syndromes)
    np.testing.assert_array_equal(syndromes_of(L, result.correction), result.classes[:, 0])
    assert not result.correction[:, priors == 0].any() and result.correction[:, priors == 1].all()
    assert (result.confidence > 0).all() and (result.class_probabilities.sum(axis=1) < 1 + 1e-9).all()
