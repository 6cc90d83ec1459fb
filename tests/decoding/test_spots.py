"""Parts without sectors, spots, and priors that change in a few columns."""

import os
import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse
from decoding_reference import class_probabilities, random_model, sample, surface_circuit, syndromes_of

from qec_mite import Decoder, UnreachableSyndromeError, codes
from qec_mite.decoding import tuning
from qec_mite.decoding.ladder.scanning import Scanning
from qec_mite.decoding.ladder.sectors import SectorRung
from qec_mite.decoding.ladder.spots import Spots
from qec_mite.decoding.planning.parts import find_parts
from qec_mite.decoding.shot_priors import ChangedPriors
from qec_mite.formats.dem import dem_matrices


def force_spots(monkeypatch, least_nearness, **changes):
    monkeypatch.setattr(tuning, "FEWEST_CHECKS_FOR_SPOTS", 0)
    monkeypatch.setattr(tuning, "LARGEST_SPOT", 10)
    monkeypatch.setattr(tuning, "DENSEST", 1)
    effort = tuning.EFFORTS["balanced"]._replace(
        least_nearness=least_nearness, work_per_edge=10_000, most_rare_work=0, **changes
    )
    monkeypatch.setitem(tuning.EFFORTS, "balanced", effort)


@pytest.fixture
def calls(monkeypatch):
    """How many shots were mended by spots, and how many were read out whole."""
    counts = {"spots": 0, "whole": 0}

    def count(owner, name, kind, shots):
        method = getattr(owner, name)

        def counted(self, *args):
            counts[kind] += shots(*args)
            return method(self, *args)

        monkeypatch.setattr(owner, name, counted)

    count(Spots, "mend", "spots", lambda *args: 1)
    count(Scanning, "__call__", "whole", lambda chunk, doubts: len(doubts.whole))
    count(SectorRung, "_read", "whole", lambda syndromes, *args: len(syndromes))
    return counts


def with_joined_bases(distance, p):
    """A memory, with a few more errors that tie an X check to a Z check, as an S gate's do."""
    H, L, priors, _ = dem_matrices(surface_circuit(distance, p))
    sector, rng = find_parts(H, L).sector_of_check, np.random.default_rng(0)
    ties = np.zeros((H.shape[0], 30), np.uint8)
    for own in (0, 1):
        ties[rng.choice(np.flatnonzero(sector == own), 30), np.arange(30)] = 1
    L = scipy.sparse.hstack([L, np.zeros((1, 30), np.uint8)], "csr")
    return scipy.sparse.hstack([H, ties], "csr"), L, np.append(priors, np.full(30, p / 10))


@pytest.mark.parametrize("seed", range(3))
def test_parts_need_no_colouring_and_no_order(seed):
    H, L, _ = with_joined_bases(7, 0.001)
    rng = np.random.default_rng(seed)
    rows, columns = rng.permutation(H.shape[0]), rng.permutation(H.shape[1])
    H, L = H[rows][:, columns].sorted_indices(), L[:, columns]
    parts = find_parts(H, L)
    assert len(set(parts.sector_of_part)) == 1 and len(parts.columns) < 0.4 * H.shape[1]
    np.testing.assert_array_equal((H[:, parts.columns] @ parts.members).toarray(), H.toarray())
    np.testing.assert_array_equal((L[:, parts.columns] @ parts.members).toarray() % 2, L.toarray())


def test_only_an_observed_sector_counts_as_mixed():
    H, L, _ = with_joined_bases(5, 0.001)
    assert find_parts(H, L).is_mixed
    small, observed, _ = codes.bit_flip(0.1).matrices(codes.surface(3))
    both = scipy.sparse.block_diag([H, small], "csr"), scipy.sparse.block_diag([L, observed], "csr")[1:]
    assert not find_parts(*both).is_mixed


@pytest.mark.parametrize("seed", range(12))
def test_the_smallest_spots_still_meet_the_syndrome(monkeypatch, calls, seed):
    force_spots(monkeypatch, [0.9, 0.2][seed % 2], margin=8)
    monkeypatch.setattr(tuning, "PATIENCE", [10_000, 3, 12][seed % 3])
    rng = np.random.default_rng(seed)
    if seed % 4 == 0:
        H, priors, L = random_model(rng, 100, 200, observables=3, density=0.02)
        priors = np.full(200, 0.02)
    else:
        H, L, priors = (
            with_joined_bases(5, 0.004),
            dem_matrices(surface_circuit(5, 0.005))[:3],
            codes.bit_flip(0.06).matrices(codes.toric(12)),
        )[seed % 4 - 1]
    syndromes = sample(rng, H, priors, 60)[1]
    decoder = Decoder(H, priors, observables=L)
    result = decoder.decode_detailed(syndromes)
    assert calls["spots"]
    np.testing.assert_array_equal(syndromes_of(H, result.correction), syndromes)
    np.testing.assert_array_equal(syndromes_of(L, result.correction), decoder.predict(syndromes))
    np.testing.assert_array_equal(result.classes[:, 0], result.observables)
    np.testing.assert_array_equal([decoder.decode(syndrome) for syndrome in syndromes[::-1]], result.correction[::-1])


@pytest.mark.parametrize("seed", range(10))
def test_small_spots_leave_the_probabilities_of_small_models_exact(monkeypatch, seed):
    force_spots(monkeypatch, 0.9)
    rng = np.random.default_rng(seed)
    H, priors, L = random_model(rng, 7, 14, observables=2)
    syndromes = sample(rng, H, priors, 5)[1]
    confidence = Decoder(H, priors, observables=L).decode_detailed(syndromes).confidence
    exact = [max(class_probabilities(H, priors, L, syndrome).values()) for syndrome in syndromes]
    np.testing.assert_allclose(confidence, exact, atol=1e-5)


def test_an_untruncated_spot_weighs_its_classes_as_brute_force_does(monkeypatch, calls):
    force_spots(monkeypatch, 1e-9, margin=20, spot=(tuning.Scans(1, False, 2048, 200, 0, 0),))
    monkeypatch.setattr(tuning, "MAX_EXACT_WIDTH", 0)
    H, L, _ = codes.bit_flip(0.1).matrices(codes.surface(4))
    priors = np.random.default_rng(0).uniform(0.15, 0.3, H.shape[1])
    syndromes = sample(np.random.default_rng(1), H, priors, 20)[1]
    syndromes = syndromes[syndromes.any(axis=1)]
    confidence = Decoder(H, priors, observables=L).decode_detailed(syndromes).confidence
    exact = [max(class_probabilities(H.toarray(), priors, L.toarray(), own).values()) for own in syndromes]
    assert calls["spots"] > len(syndromes) / 2
    np.testing.assert_allclose(confidence, exact, atol=0.01)


def test_spots_fail_as_seldom_as_the_whole_model(monkeypatch, calls):
    H, L, priors, _ = dem_matrices(surface_circuit(5, 0.004, rounds=20))
    errors, syndromes = sample(np.random.default_rng(2), H, priors, 2500)
    by_spots = (Decoder(H, priors, observables=L).predict(syndromes) != syndromes_of(L, errors)).sum()
    assert calls["spots"] > 3 * calls["whole"]
    monkeypatch.setattr(tuning, "FEWEST_CHECKS_FOR_SPOTS", 10**6)
    whole = (Decoder(H, priors, observables=L).predict(syndromes) != syndromes_of(L, errors)).sum()
    assert 20 < by_spots <= 1.1 * whole + 2


def test_a_few_priors_that_rise_from_zero_take_the_quick_path(calls):
    H, L, usual, _ = dem_matrices(surface_circuit(7, 0.001))
    rng = np.random.default_rng(3)
    lost = rng.choice(np.flatnonzero(H.getnnz(axis=0) == 4), 300, replace=False)
    model, rows = usual.copy(), np.tile(usual, (100, 1))
    model[lost] = rows[:, lost] = 0
    rows[np.arange(100)[:, None], rng.choice(lost, (100, 4))] = 0.5
    syndromes = sample(rng, H, rows, 100)[1]
    decoder = Decoder(H, model, observables=L)
    decoder.predict(syndromes, priors=rows)
    assert calls["whole"] <= 10
    result = decoder.decode_detailed(syndromes, priors=rows)
    assert not result.correction[rows == 0].any()
    np.testing.assert_array_equal(syndromes_of(H, result.correction), syndromes)
    changes = ChangedPriors(scipy.sparse.csr_matrix(rows - model), model)
    np.testing.assert_array_equal(decoder.decode_detailed(syndromes, priors=changes).confidence, result.confidence)
    for shot in (0, 57):
        fresh = Decoder(H, rows[shot], observables=L).decode_detailed(syndromes[shot : shot + 1])
        np.testing.assert_array_equal(fresh.correction[0], result.correction[shot])
        assert fresh.confidence[0] == result.confidence[shot]


def test_parts_that_no_possible_column_makes_are_unreachable():
    H, L, priors = codes.depolarizing(0.01).matrices(codes.toric(14))
    is_y = H.getnnz(axis=0) == 4
    decoder = Decoder(H, priors * is_y, observables=L[:2])
    lone_x, one_y = (H[:, [np.flatnonzero(kind)[0]]].toarray().T for kind in (~is_y, is_y))
    assert decoder.decode_batch(one_y)[0].tolist() == (np.arange(len(priors)) == np.flatnonzero(is_y)[0]).tolist()
    with pytest.raises(UnreachableSyndromeError):
        decoder.predict(lone_x)


def test_the_orders_of_the_scans_do_not_depend_on_the_processor():
    code = (
        "import numpy as np; from qec_mite import codes; from qec_mite.formats.dem import dem_matrices\n"
        "from qec_mite.decoding.planning.orders import scan_orders\n"
        "H = dem_matrices(codes.memory_circuit(codes.surface(7), 0.001, detectors='all')).checks\n"
        "print([order.tolist() for order in scan_orders(H, 10, np.random.default_rng(0))])"
    )
    extensions = " ".join(np.show_config("dicts")["SIMD Extensions"].get("found", []))
    with_all, with_none = (
        subprocess.run([sys.executable, "-c", code], capture_output=True, check=True, env=os.environ | own).stdout
        for own in ({}, {"NPY_DISABLE_CPU_FEATURES": extensions})
    )
    assert with_all == with_none
