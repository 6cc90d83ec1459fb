"""Marginals against brute force, a dense T-MITE, and ldpc."""

import ldpc
import numpy as np
import pytest
from decoding_reference import DenseMite, exact_marginals, layered_bp, random_model, sample, syndromes_of

from qec_mite import Decoder, codes


def marginals(H, priors, syndromes, **options):
    return Decoder(H, priors, readout="marginal", **options).decode_detailed(syndromes).marginals


def loopy_model(seed):
    """Every check has three or four columns, and every column a check."""
    rng = np.random.default_rng(seed)
    while True:
        H, priors, _ = random_model(rng, 6, 9)
        if set(H.sum(axis=1)) <= {3, 4} and H.any(axis=0).all():
            return H, priors, sample(rng, H, priors, 3)[1]


@pytest.mark.parametrize("method", ["mite", "te"])
@pytest.mark.parametrize("schedule", ["serial", "flooding"])
@pytest.mark.parametrize("seed", range(8))
def test_marginals_are_exact_when_every_loop_is_within_the_bound(method, schedule, seed):
    rng = np.random.default_rng(seed)
    H, priors, _ = random_model(rng, 5, 9, density=0.3)
    syndromes = sample(rng, H, priors, 5)[1]
    found = marginals(H, priors, syndromes, loop_parameter=10, method=method, schedule=schedule)
    np.testing.assert_allclose(found, [exact_marginals(H, priors, s) for s in syndromes], atol=2e-6)


@pytest.mark.parametrize("options", [{}, {"method": "te"}, {"damping": 0.3}, {"schedule": "flooding", "damping": 0.5}])
def test_a_chain_of_short_loops_needs_only_a_small_loop_parameter(options):
    H = np.zeros((6, 13), np.uint8)
    for link in range(3):  # two checks that share two columns, then a bridge to the next pair
        H[2 * link, 4 * link : 4 * link + 3] = H[2 * link + 1, 4 * link + 1 : 4 * link + 5] = 1
    rng = np.random.default_rng(1)
    priors = rng.uniform(0.05, 0.3, 13)
    syndromes = sample(rng, H, priors, 20)[1]
    exact = [exact_marginals(H, priors, s) for s in syndromes]
    options = {"max_iterations": 200, **options}
    np.testing.assert_allclose(marginals(H, priors, syndromes, loop_parameter=2, **options), exact, atol=1e-5)
    assert np.abs(marginals(H, priors, syndromes, loop_parameter=0, **options) - exact).max() > 0.02


@pytest.mark.parametrize("schedule", ["serial", "flooding"])
@pytest.mark.parametrize(("seed", "loop_parameter"), [(0, 2), (1, 2), (2, 2), (3, 4), (4, 4)])
def test_every_iteration_equals_the_dense_rules(schedule, seed, loop_parameter):
    H, priors, syndromes = loopy_model(seed)
    dense = DenseMite(H, priors, syndromes[0], loop_parameter)
    for iteration in range(1, 4):
        dense.iterate(schedule)
        found = marginals(
            H, priors, syndromes, loop_parameter=loop_parameter, schedule=schedule, max_iterations=iteration
        )
        np.testing.assert_allclose(found[0], dense.marginals(), atol=3e-6)
    assert np.abs(found[0] - exact_marginals(H, priors, syndromes[0])).max() > 1e-5, "the loops must exceed the bound"


@pytest.mark.parametrize("iterations", [1, 2, 5])
def test_loop_parameter_zero_is_sum_product_bp(iterations):
    H, priors, syndromes = loopy_model(0)
    found = marginals(H, priors, syndromes, loop_parameter=0, max_iterations=iterations)
    np.testing.assert_allclose(found, [layered_bp(H, priors, s, iterations) for s in syndromes], atol=3e-6)


def test_flooding_equals_ldpc():
    H = codes.surface(5).hz
    rng = np.random.default_rng(2)
    priors = rng.uniform(0.05, 0.15, 25)
    peer = ldpc.BpDecoder(H, error_channel=list(priors), bp_method="product_sum", schedule="parallel", max_iter=6)
    syndromes = sample(rng, H, priors, 15)[1]
    for syndrome in syndromes[syndromes.any(axis=1)]:
        peer.decode(syndrome)
        found = marginals(H, priors, [syndrome], loop_parameter=0, schedule="flooding", max_iterations=peer.iter)
        np.testing.assert_allclose(found[0], 1 / (1 + np.exp(peer.log_prob_ratios)), atol=3e-6)


def test_damping_mixes_the_old_message_in():
    # One check on two columns: it starts uniform, and then says what the other column's prior says.
    found = marginals([[1, 1]], [0.1, 0.2], [[0]], damping=0.25, max_iterations=1)
    message = 0.75 * 0.2 + 0.25 * 0.5
    assert found[0, 0] == pytest.approx(0.1 * message / (0.1 * message + 0.9 * (1 - message)), abs=1e-6)


@pytest.mark.parametrize("loop_parameter", [0, 4])
@pytest.mark.parametrize("prior", [1e-300, 1e-3, 0.5, 1 - 1e-12])
def test_odds_never_overflow(loop_parameter, prior):
    H = codes.named("[[72,12,6]]").hz
    syndromes = sample(np.random.default_rng(0), H, 0.05, 16)[1]
    found = marginals(H, prior, syndromes, loop_parameter=loop_parameter, max_iterations=20 if loop_parameter else 500)
    assert ((found >= 0) & (found <= 1)).all()


def test_the_marginal_readout_is_the_hard_decision_and_says_when_it_misses():
    H = codes.surface(5).hz
    syndromes = sample(np.random.default_rng(3), H, 0.1, 200)[1]
    result = Decoder(H, 0.1, readout="marginal").decode_detailed(syndromes)
    clear = np.abs(result.marginals - 0.5) > 1e-6
    np.testing.assert_array_equal(result.correction[clear], (result.marginals > 0.5)[clear])
    np.testing.assert_array_equal(result.valid, (syndromes_of(H, result.correction) == syndromes).all(axis=1))
    assert 0 < result.valid.sum() < 200


def test_the_loop_parameter_pays_under_depolarising_noise():
    H, L, priors = codes.depolarizing(0.12).matrices(codes.surface(9))
    errors, syndromes = sample(np.random.default_rng(4), H, priors, 10_000)
    failures = [
        (
            Decoder(H, priors, observables=L, readout="osd", loop_parameter=l0).predict(syndromes)
            != syndromes_of(L, errors)
        )
        .any(axis=1)
        .sum()
        for l0 in (0, 2)
    ]
    assert failures[1] <= 0.85 * failures[0]
