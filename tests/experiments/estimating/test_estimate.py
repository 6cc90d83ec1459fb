"""Verdicts on made-up runs, and the order in which runs count."""

import random

import numpy as np
import pytest

from qec_mite.experiments.estimating.estimate import combine
from qec_mite.experiments.estimating.jobs import EstimateJob, Goals
from qec_mite.experiments.running.tasks import Task
from qec_mite.experiments.storing.runs import Check, FailingError, Run

STEADY = [1e-9, 1.2e-9, 0.8e-9] * 3
TASK = Task("id", "title", "", 0, b"", {})


def runs(rates, ancestors=20.0, check=(0, 0, 0), **probe):
    check = check and Check(*check)
    annealed = [Run(number=index + 1, rate=rate, ancestors=ancestors, check=check) for index, rate in enumerate(rates)]
    return [Run(**{"shots": 1000} | probe), *annealed]


@pytest.mark.parametrize(
    ("given", "reason"),
    [
        (runs([]), "no failure was found in 1000 shots, and time ran out"),
        (runs([0.0] * 9), "nor at higher noise"),
        (runs([], errors=2), "only 2 failures"),
        (runs([], discards=1000), "all 1000 shots were discarded"),
        (runs(STEADY[:1]), "after 1 of the 6 runs"),
        (runs([*STEADY, 0.0]), "1 of 10 runs found no failure"),
        (runs([*STEADY, 2e-8]), "the runs disagree, from 8e-10 to 2e-08"),
        (runs(STEADY, ancestors=1.0), "collapsed"),
        (runs(STEADY, errors=1), "disagree with the 1 failures in 1000 direct shots"),
        (runs(STEADY, lightest=(FailingError((3,), ("error(1e-7) L0",), 1e-7),)), "missed a kind of failure"),
        (runs(STEADY, check=(2e-10, 0, 1e-9)), "too many light logical operators to list; the rate may be 2 times"),
        (runs(STEADY, discards=999), "only 1 of 1000 shots were kept"),
    ],
)
def test_doubts_are_named(given, reason):
    estimate = combine(given)
    assert not estimate.converged and reason in estimate.reason and "not converged" in str(estimate)


def test_blindness_counts_only_if_it_is_significant_and_leaves_something_out():
    plain = combine(runs(STEADY))
    for check in ((2e-10, 2e-10, 1e-8), (1e-12, 0, 1e-8), (2e-10, 0, 0)):
        assert combine(runs(STEADY, check=check)) == plain
    slight = combine(runs(STEADY, check=(2e-10, 0, 1e-10)))
    assert slight.converged and slight.interval[1] == pytest.approx(plain.interval[1] + 1e-10, abs=0)


def test_the_floor_of_the_lightest_errors_is_per_kept_shot():
    assert combine(runs(STEADY, discards=950, lightest=(FailingError((3,), ("error(2e-8) L0",), 2e-8),))).converged


def test_runs_with_seeds_replace_those_without_in_any_order():
    old, new = runs([1e-12] * 20, check=None), runs(STEADY)
    assert combine(old + new) == combine(new + old) == combine(new) != combine(old)


def test_rates_are_per_kept_shot_and_a_repeated_run_counts_once():
    whole, halved = combine(runs(STEADY)), combine(runs(STEADY, discards=500))
    assert whole.converged and (whole.rate, halved.rate) == pytest.approx((1e-9, 2e-9), rel=1e-9, abs=0)
    assert halved.relative_error > whole.relative_error
    assert combine(runs(STEADY) * 2) == whole


@pytest.mark.parametrize(("count", "spread"), [(6, 0.3), (12, 0.7), (30, 1.0)])
def test_intervals_cover_the_mean_of_skewed_runs(count, spread):
    samples = 1e-9 * np.random.default_rng(0).lognormal(-(spread**2) / 2, spread, (500, count))
    intervals = [estimate.interval for rates in samples if (estimate := combine(runs(rates))).converged]
    assert np.mean([low <= 1e-9 <= high for low, high in intervals]) > 0.87


def test_the_runs_counted_depend_on_neither_their_order_nor_restarts():
    every = runs(1e-9 * np.random.default_rng(0).lognormal(0, 0.4, 500), shots=10_000)
    counts = set()
    for seed in range(10):
        rng, saved, job = random.Random(seed), [], None
        while job is None or not job.finished:
            event = rng.random()
            if job is None or (event < 0.02 and job.waiting):
                job, running = EstimateJob(TASK, "x", {}, Goals(np.inf, 0.1, None), saved), []
            elif job.waiting and len(running) < 8 and (event < 0.55 or not running):
                running.append(job.take(1).span)
            elif event < 0.6:
                job.give_back(running.pop())
            else:
                span = running.pop(rng.randrange(len(running)))
                saved += job.record(span, every[span.start])
        assert [run.number for run in saved] == list(range(len(saved)))
        assert combine(saved).relative_error <= 0.1
        counts.add(len(saved))
    assert len(counts) == 1 and 24 < counts.pop() < 200


def test_no_run_starts_that_would_not_end_in_time():
    saved = [Run(), Run(number=1, rate=1e-9, seconds=40, clock=50, check=Check(0, 0, 0))]
    assert EstimateJob(TASK, "x", {}, Goals(90, 0.1, None), saved).finished
    assert EstimateJob(TASK, "x", {}, Goals(200, 0.1, None), saved).take(1).span == range(2, 3)
