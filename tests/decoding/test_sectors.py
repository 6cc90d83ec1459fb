"""Sectors and regions, against brute force, stim's coordinates and PyMatching."""

import numpy as np
import pymatching
import pytest
import scipy.sparse
import stim
from decoding_reference import class_probabilities, exact_marginals, sample, surface_circuit, syndromes_of

from qec_mite import Decoder, UnreachableSyndromeError, codes
from qec_mite.decoding import tuning
from qec_mite.decoding.ladder.close_calls import Review, leads
from qec_mite.decoding.planning.parts import find_parts
from qec_mite.formats.dem import dem_matrices


def shuffled(rng, H, priors, L):
    rows, columns = rng.permutation(H.shape[0]), rng.permutation(H.shape[1])
    return H[rows][:, columns], priors[columns], L[:, columns], rows


def tree_of_parts(rng):
    """Three sectors, each a path of parts of two checks. Two shared columns tie them into a tree of regions."""
    parts = np.zeros((9, 6), np.uint8)
    for part in range(6):
        first = 3 * (part // 2) + part % 2
        parts[first : first + 2, part] = 1
    members = np.hstack([np.eye(6), np.zeros((6, 2)), np.eye(6)[:, rng.integers(6, size=3)]]).astype(np.uint8)
    members[[rng.integers(2), 2 + rng.integers(2)], 6] = members[[2 + rng.integers(2), 4 + rng.integers(2)], 7] = 1
    # With an end of each path left out, the syndrome no longer fixes the parts.
    H = (parts @ members % 2)[[0, 1, 3, 4, 6, 7]]
    L = (rng.integers(2, size=(2, 6)) @ members % 2).astype(np.uint8)
    return shuffled(rng, H, rng.uniform(0.05, 0.4, H.shape[1]), L)[:3]


def two_sectors(rng):
    """Depolarising noise on four qubits, with observables in the first sector."""
    x, z = np.array([[1, 1, 0, 1], [0, 1, 1, 1], [1, 0, 1, 1]]), np.array([[1, 1, 1, 0], [1, 0, 1, 1], [0, 1, 1, 1]])
    H, logical = np.block([[x, 0 * x, x], [0 * z, z, z]]), np.array([[1, 0, 0, 0]])
    return shuffled(rng, H, rng.uniform(0.02, 0.3, 12), np.hstack([logical, 0 * logical, logical]))[:3]


@pytest.mark.parametrize("seed", range(3))
def test_the_sectors_of_a_circuit_are_its_bases_in_any_order(seed):
    circuit = surface_circuit(5, 0.003)
    H, L, priors, _ = dem_matrices(circuit)
    H, _, L, rows = shuffled(np.random.default_rng(seed), H, priors, L)
    H.sort_indices()
    parts = find_parts(H, L)
    basis = np.array([(x + y) / 2 % 2 for x, y, _ in circuit.get_detector_coordinates().values()])[rows]
    assert len(set(zip(basis, parts.sector_of_check, strict=True))) == len(set(parts.sector_of_check)) == 2
    np.testing.assert_array_equal((H[:, parts.columns] @ parts.members).toarray(), H.toarray())


def test_a_model_of_one_basis_has_no_regions():
    plan = Decoder.from_dem(codes.memory_circuit(codes.named("bb72"), 0.003, rounds=2)).plan
    assert (plan.sectors, plan.regions, plan.sector_columns) == (1, 0, None)


def test_the_plan_tells_of_regions_unless_an_option_rules_them_out():
    plan = Decoder.from_dem(surface_circuit(5, 0.003)).plan
    assert (plan.sectors, plan.sector_columns) == (2, 301) and f"{plan.regions} regions" in str(plan)
    for options in ({"loop_parameter": 0}, {"damping": 0.2}):
        assert Decoder.from_dem(surface_circuit(3, 0.003), **options).plan.regions == 0


@pytest.mark.parametrize("seed", range(12))
def test_marginals_are_exact_where_the_regions_leave_a_tree(seed):
    rng = np.random.default_rng(seed)
    H, priors, L = tree_of_parts(rng)
    syndromes = sample(rng, H, priors, 6)[1]
    decoder = Decoder(H, priors, observables=L)
    exact = [exact_marginals(H, priors, syndrome) for syndrome in syndromes]
    assert decoder.plan.regions
    np.testing.assert_allclose(decoder.decode_detailed(syndromes).marginals, exact, atol=1e-5)
    plain = Decoder(H, priors, loop_parameter=0).decode_detailed(syndromes).marginals
    assert np.abs(plain - exact).max() > 1e-3


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("model", [tree_of_parts, two_sectors])
def test_the_untruncated_ladder_is_exact_with_shared_parts(model, seed):
    rng = np.random.default_rng(seed)
    H, priors, L = model(rng)
    syndromes = sample(rng, H, priors, 6)[1]
    result = Decoder(H, priors, observables=L).decode_detailed(syndromes)
    exact = [max(class_probabilities(H, priors, L, syndrome).values()) for syndrome in syndromes]
    np.testing.assert_allclose(result.confidence, exact, atol=1e-5)


@pytest.fixture(scope="module")
def circuit_model():
    H, L, priors, _ = dem_matrices(surface_circuit(7, 0.008, rounds=3))
    return shuffled(np.random.default_rng(0), H, priors, L)[:3]


def code_capacity_model():
    H, L, priors = codes.depolarizing(0.13).matrices(codes.surface(11))
    return H, priors, L


@pytest.mark.parametrize("kind", ["one observed", "both observed", "none observed", "osd"])
def test_every_method_keeps_its_contract(kind, circuit_model, monkeypatch):
    monkeypatch.setattr(tuning, "SMALL_MODEL_OPEN_CHECKS", 0)
    if kind in ("both observed", "none observed"):
        monkeypatch.setattr(tuning, "WIDE_MODEL_OPEN_CHECKS", 0)
    rng = np.random.default_rng(1)
    H, priors, L = code_capacity_model() if kind == "both observed" else circuit_model
    options = {"observables": None if kind == "none observed" else L, "readout": "osd" if kind == "osd" else "coset"}
    syndromes = np.vstack([sample(rng, H, priors / scale, 25)[1] for scale in (1, 8)])
    decoder = Decoder(H, priors, **options)
    assert decoder.plan.regions and (decoder.plan.sector_columns or kind == "osd")

    result = decoder.decode_detailed(syndromes)
    np.testing.assert_array_equal(syndromes_of(H, result.correction), syndromes)
    np.testing.assert_array_equal([decoder.decode(syndrome) for syndrome in syndromes], result.correction)
    if kind != "none observed":
        np.testing.assert_array_equal(syndromes_of(L, result.correction), decoder.predict(syndromes))
        np.testing.assert_array_equal(result.observables, decoder.predict(syndromes))
    order = rng.permutation(50)
    other = Decoder(H, 0.2, threads=2, **options).decode_detailed(syndromes[order], priors=np.tile(priors, (50, 1)))
    for name in ("correction", "confidence", "marginals"):
        np.testing.assert_array_equal(getattr(other, name), getattr(result, name)[order])


@pytest.mark.parametrize(
    ("code", "p", "rounds", "shots"), [(codes.named("bb72"), 0.007, 4, 300), (codes.surface(7), 0.006, 60, 16)]
)
def test_asking_for_the_confidence_sends_no_shot_another_way(code, p, rounds, shots, monkeypatch):
    # Another way changes only one answer in thousands, so compare what the review is handed.
    monkeypatch.setattr(tuning, "SMALL_MODEL_OPEN_CHECKS", 0)
    decoder = Decoder.from_dem(codes.memory_circuit(code, p, rounds=rounds, detectors="all"))
    syndromes, review, handed = (
        sample(np.random.default_rng(2), decoder.check_matrix, decoder.priors, shots)[1],
        Review.__call__,
        [],
    )

    def noted_review(self, chunk, doubts):
        for row in (*doubts.close, *doubts.whole):
            lead = leads(chunk.answers.reports[[row]])[0] if row in doubts.close else None
            handed[-1][chunk.batch.packed[row].tobytes()] = lead
        return review(self, chunk, doubts)

    monkeypatch.setattr(Review, "__call__", noted_review)
    for method in (decoder.predict, decoder.decode_detailed):
        handed.append({})
        method(syndromes)
    assert (rounds > 4) == bool(decoder._plan.split.observed.plan.stretches)
    assert handed[0] and handed[0] == handed[1]


def test_impossible_and_certain_columns_hold_in_a_model_with_sectors(circuit_model):
    rng = np.random.default_rng(2)
    H, priors, L = circuit_model
    rows = np.tile(priors, (6, 1))
    rows[::2, ::3], rows[2, 1] = 0, 1
    syndromes = sample(rng, H, rows, 6)[1]
    corrections = Decoder(H, priors, observables=L).decode_batch(syndromes, priors=rows)
    np.testing.assert_array_equal(syndromes_of(H, corrections), syndromes)
    assert not corrections[rows == 0].any() and corrections[2, 1]


def test_predict_notices_an_unreachable_syndrome_in_the_other_sector():
    code = codes.toric(8)
    H, L, priors = codes.depolarizing(0.03).matrices(code)
    decoder = Decoder(H, priors, observables=L[:2])
    assert decoder.plan.sector_columns == code.n
    for check in (0, H.shape[0] - 1):  # on a torus, the checks of each sector fire in pairs
        syndromes = np.zeros((3, H.shape[0]), np.uint8)
        syndromes[1, check] = 1
        with pytest.raises(UnreachableSyndromeError, match="shot 1"):
            decoder.predict(syndromes)


def test_a_part_without_a_column_of_its_own_is_put_together():
    H, L, priors, _ = dem_matrices(surface_circuit(5, 0.004))
    plain = find_parts(H, L).columns
    kept = np.setdiff1d(np.arange(len(priors)), plain[H.getnnz(axis=0)[plain] == 2][40::60])
    decoder = Decoder(H[:, kept], priors[kept], observables=L[:, kept])
    syndromes = scipy.sparse.csr_matrix(H.T)[np.setdiff1d(np.arange(len(priors)), kept)].toarray()
    assert decoder.plan.sector_columns
    np.testing.assert_array_equal(syndromes_of(H[:, kept], decoder.decode_batch(syndromes)), syndromes)


def test_by_sectors_it_fails_less_often_than_matching(monkeypatch):
    monkeypatch.setattr(tuning, "WIDE_MODEL_OPEN_CHECKS", 0)  # so that the whole model has no say
    monkeypatch.setattr(tuning, "SMALL_MODEL_OPEN_CHECKS", 0)
    circuit: stim.Circuit = surface_circuit(5, 0.01)
    H, L, priors, _ = dem_matrices(circuit)
    errors, syndromes = sample(np.random.default_rng(3), H, priors, 3000)
    matching = pymatching.Matching(circuit.detector_error_model(decompose_errors=True))
    ours, theirs = Decoder.from_dem(circuit).predict(syndromes), matching.decode_batch(syndromes)
    assert (ours != syndromes_of(L, errors)).sum() < 0.8 * (theirs != syndromes_of(L, errors)).sum()
