import numpy as np
import pytest
import scipy.stats
import sinter

from qec_mite.experiments.statistics import confidence_interval, paired_p_value, per_round_rate


@pytest.mark.parametrize(("failures", "shots"), [(0, 1), (0, 1000), (1, 10), (37, 5000), (10, 10), (3, 10**9)])
def test_interval_is_scipys_exact_one(failures, shots):
    expected = scipy.stats.binomtest(failures, shots).proportion_ci()
    assert confidence_interval(failures, shots) == pytest.approx(tuple(expected), rel=1e-6, abs=1e-11)


def test_no_shots_say_nothing():
    assert confidence_interval(0, 0) == (0, 1)


@pytest.mark.parametrize(("a", "b"), [(0, 1), (0, 12), (30, 12), (7, 7), (7, 8), (480, 530)])
def test_paired_test_is_the_binomial_test(a, b):
    assert paired_p_value(a, b) == pytest.approx(scipy.stats.binomtest(a, a + b).pvalue)


@pytest.mark.parametrize(("rate", "rounds", "observables"), [(1e-4, 5, 1), (0.3, 12, 1), (0.7, 12, 12), (0.01, 2, 2)])
def test_per_round_rate_agrees_with_sinter(rate, rounds, observables):
    expected = sinter.shot_error_rate_to_piece_error_rate(rate, pieces=rounds, values=observables)
    assert per_round_rate(rate, rounds, observables) == pytest.approx(expected)


def test_per_round_rate_recovers_simulated_rounds():
    flips = np.random.default_rng(1).random((100_000, 10, 3)) < 0.03
    failed_shots = (flips.sum(axis=1) % 2).any(axis=1).mean()
    assert per_round_rate(failed_shots, 10, 3) == pytest.approx(flips.any(axis=2).mean(), rel=0.02)


def test_per_round_rate_at_the_extremes():
    assert per_round_rate(0, 7) == 0
    assert per_round_rate(1e-18, 10, 12) == pytest.approx(1e-19, rel=1e-9, abs=0)
    assert per_round_rate(0.51, 7) == pytest.approx(0.5)
    assert per_round_rate(1, 7, 2) == pytest.approx(0.75)


@pytest.mark.parametrize(
    ("function", "arguments"),
    [
        (confidence_interval, (3, 2)),
        (confidence_interval, (1, 2, 95)),
        (paired_p_value, (-1, 2)),
        (per_round_rate, (0.1, 0)),
    ],
)
def test_impossible_arguments_are_refused(function, arguments):
    with pytest.raises(ValueError, match="got"):
        function(*arguments)
