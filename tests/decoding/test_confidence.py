"""The confidence where it is most likely to be wrong: in its tail, at coin tosses, and where no rival was met."""

import numpy as np
import pytest
import scipy.sparse
import scipy.stats
import stim
from decoding_reference import sample, surface_circuit, syndromes_of

from qec_mite import Decoder, codes
from qec_mite.formats.dem import dem_matrices


@pytest.mark.parametrize(
    ("model", "shots"),
    [
        (lambda: codes.bit_flip(0.035).matrices(codes.named("bb90")), 100_000),
        (lambda: dem_matrices(codes.memory_circuit(codes.named("bb72"), 0.003, rounds=3))[:3], 70_000),
    ],
    ids=["bb90", "bb72 circuit"],
)
def test_sure_shots_of_an_ldpc_code_fail_no_more_than_foretold(model, shots):
    H, L, priors = model()
    decoder, rng, failed = Decoder(H, priors, observables=L), np.random.default_rng(0), []
    for _ in range(shots // 5000):
        errors, syndromes = sample(rng, H, priors, 5000)
        failed.append(syndromes[(decoder.predict(syndromes) != syndromes_of(L, errors)).any(axis=1)])
    of_failed, usual = (1 - decoder.decode_detailed(own).confidence for own in (np.vstack(failed), syndromes))
    assert len(of_failed) > 200
    for low, high in [(1e-3, 1e-2), (1e-4, 1e-3), (1e-5, 1e-4), (0, 1e-5)]:
        seen = ((low <= of_failed) & (of_failed < high)).sum()
        foretold = shots * (usual * ((low <= usual) & (usual < high))).mean()
        assert seen <= 1 or scipy.stats.poisson.sf(seen - 1, 3 * foretold) > 0.005, (high, seen, foretold)
    assert (of_failed <= np.quantile(usual, 0.9)).mean() < 0.06


@pytest.mark.parametrize("name", ["surface", "bb72"])
def test_a_gap_is_finite_and_agrees_with_the_confidence(name):
    circuit = surface_circuit(7, 0.0005) if name == "surface" else codes.memory_circuit(codes.named(name), 0.0005)
    H, L, priors, _ = dem_matrices(circuit)
    result = Decoder(H, priors, observables=L).decode_detailed(sample(np.random.default_rng(1), H, priors, 100)[1])
    assert (result.class_probabilities > 0).all()
    np.testing.assert_allclose(result.class_probabilities[:, 1:].sum(axis=1), 1 - result.confidence, 1e-3)
    assert all(len(np.unique(classes, axis=0)) == len(classes) for classes in result.classes)


@pytest.mark.parametrize(("code", "distance"), [(codes.surface(7), 7), (codes.named("bb72"), 6), (codes.color(5), 5)])
def test_the_distance_is_found(code, distance):
    assert Decoder.from_code(code, codes.bit_flip(0.01))._distance == distance


def test_an_error_that_no_detector_sees_is_a_doubt_in_every_shot():
    dem = surface_circuit(7, 0.0005).detector_error_model() + stim.DetectorErrorModel("error(0.03) L0")
    syndromes = dem.compile_sampler(seed=0).sample(50)[0]
    np.testing.assert_allclose(Decoder.from_dem(dem).decode_detailed(syndromes).confidence, 0.97, atol=0.002)
