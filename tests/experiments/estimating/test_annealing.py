"""Estimates against exact rates."""

import itertools
from types import SimpleNamespace

import numpy as np
import pytest
import stim
from scipy.stats import binom

from qec_mite.experiments.estimating.annealing import anneal, move, schedule, thin
from qec_mite.experiments.estimating.faults import Errors, FaultModel
from qec_mite.experiments.estimating.heat import Heat, Heater
from qec_mite.experiments.estimating.thrift import Plan, fit_to_time, refit
from qec_mite.formats.dem import dem_matrices

TANGLE = dem_matrices(
    "error(0.3) D0 L0\nerror(0) D2 L0\nerror(0.02) D0 D1 D9\nerror(0.1) D1\nerror(0.05) D0 D1\nerror(0.2) L8"
)


def test_moves_keep_the_models_own_distribution():
    model, rng = FaultModel(TANGLE), np.random.default_rng(0)
    errors = model.sample(20_000, rng)
    for _ in range(60):
        errors = move(Heat(Heater(model), 1), lambda errors: np.ones(errors.size, bool), errors, rng)
    flipped = np.zeros((errors.size, len(TANGLE.priors)), np.uint8)
    _, owners, faults = Errors.of(errors.split())
    flipped[owners, model.columns[faults]] = 1
    assert np.all(np.abs(flipped.mean(axis=0) - TANGLE.priors) <= 4 * np.sqrt(TANGLE.priors / errors.size))
    for packed, matrix in zip(model.shots(errors), TANGLE[:2], strict=True):
        assert np.array_equal(packed, np.packbits(flipped @ matrix.T % 2, axis=1, bitorder="little"))


def chain(rounds, p):
    return FaultModel(dem_matrices("\n".join(f"error({p}) D{index}" for index in range(rounds))))


def test_moves_keep_a_mixture_of_hot_slabs_and_its_weights_lead_back_to_the_model():
    model, rng = chain(8, 0.1), np.random.default_rng(3)
    heater = Heater(model)
    hot, cold = Heat(heater, 0.6), Heat(heater, 1)
    assert len(heater.contrasts) > 1
    errors = hot.sample(20_000, rng)
    for _ in range(30):
        errors = hot.propose(errors, rng)
    assert len(errors.faults) / errors.size == pytest.approx(hot.faults, rel=0.02)
    weights = np.exp(cold.log_probabilities(errors) - hot.log_probabilities(errors)) / errors.size
    assert weights.sum() == pytest.approx(1, rel=0.02)
    assert np.bincount(errors.faults, weights[errors.owners]) == pytest.approx(model.rates, rel=0.1)


@pytest.mark.parametrize("fatal", [(4, 5, 6), (0, 4, 8)], ids=["within a slab", "across all rounds"])
def test_slabs_favour_no_kind_of_failure(fatal):
    model, rng = chain(12, 1e-3), np.random.default_rng(4)

    def fails(errors):
        return np.unpackbits(model.shots(errors)[0], axis=1, bitorder="little")[:, fatal].all(axis=1)

    assert np.mean([anneal(Heater(model), fails, 256, rng).rate for _ in range(4)]) == pytest.approx(1e-9, rel=0.3)


def test_thinning_is_unbiased_where_more_faults_can_mend_a_failure():
    """A rare fault fails with exactly one of three usual faults, unless one of six others is there."""
    priors = [2e-3, 2e-3] + [0.1] * 58
    model = FaultModel(dem_matrices("\n".join(f"error({p}) D{index}" for index, p in enumerate(priors))))
    heater, rng = Heater(model), np.random.default_rng(5)
    start = Heat(heater, 0.6)
    assert all(step.thins for step in schedule(start)) and heater.is_rare.sum() == 2 and len(heater.contrasts) > 1

    def fails(errors):
        events = np.unpackbits(model.shots(errors)[0], axis=1, bitorder="little")
        return events[:, 0] & (events[:, 2:5].sum(axis=1) == 1) & ~events[:, 10:16].any(axis=1) > 0

    rates = [anneal(heater, fails, 16, rng, start).rate for _ in range(40)]
    exact, error = 2e-3 * 3 * 0.1 * 0.9**8, np.std(rates) / np.sqrt(len(rates))
    assert error < 0.08 * exact and abs(np.mean(rates) - exact) < 3.5 * error


def test_mended_failures_count_by_their_gains_though_few_are_tried():
    hot, rng, decoded = Heat(Heater(chain(8, 0.1)), 0.5), np.random.default_rng(6), []

    def never_fails(errors):
        decoded.append(errors.size)
        return np.zeros(errors.size, bool)

    gains = np.repeat([0.1, 2.5], [10_000, 100])
    factors = thin(hot, hot.by(-0.15), never_fails, hot.sample(len(gains), rng), gains, rng)[1][len(gains) :]
    assert factors[:10_000].mean() == pytest.approx(0.1, rel=0.1) and np.all(factors[10_000:] == 2.5)
    assert sum(decoded) < 1.2 * len(gains)
    assert not thin(hot, hot.by(-0.15), never_fails, hot.sample(3, rng), np.zeros(3), rng)[1].any()


def test_a_long_thinning_keeps_many_ancestors():
    """Seven of twelve faults fail, so each step loses most errors. Without copies, 5 to 8 ancestors remain."""
    model = FaultModel(dem_matrices("\n".join(f"error(0.03) D{index} D200" for index in range(200))))
    heater, rng = Heater(model), np.random.default_rng(7)

    def fails(errors):
        return np.unpackbits(model.shots(errors)[0], axis=1, bitorder="little")[:, :12].sum(axis=1) >= 7

    runs = [anneal(heater, fails, 64, rng, Heat(heater, 0.35)) for _ in range(4)]
    assert np.mean([run.ancestors for run in runs]) > 11
    assert np.mean([run.rate for run in runs]) == pytest.approx(binom.sf(6, 12, 0.03), rel=0.4)


def test_thinning_drops_rare_faults_where_heat_has_made_them_many():
    priors = [0.05] * 40 + [1e-4] * 2000
    heater = Heater(FaultModel(dem_matrices("\n".join(f"error({p}) D{index}" for index, p in enumerate(priors)))))
    hot, rng = Heat(heater, 0.5), np.random.default_rng(0)
    colder = hot.by(-0.15)
    before = hot.sample(4000, rng)
    after, weights = hot.carry(before, colder, rng)
    assert heater.is_rare.sum() == 2000 and np.all(weights == 1)
    assert len(after.faults) / len(before.faults) == pytest.approx(colder.faults / hot.faults, rel=0.01)


def test_even_tiny_populations_are_unbiased():
    priors = np.array([0.1, 0.05, 0.15, 0.02])
    dem = stim.DetectorErrorModel("\n".join(f"error({p}) D{index} D4" for index, p in enumerate(priors)))
    model, rng = FaultModel(dem_matrices(dem)), np.random.default_rng(1)
    exact = sum(np.where(e, priors, 1 - priors).prod() for e in itertools.product((0, 1), repeat=4) if sum(e) >= 2)
    rates = [
        anneal(Heater(model), lambda errors: np.bitwise_count(model.shots(errors)[0][:, 0] & 15) >= 2, 2, rng).rate
        for _ in range(150)
    ]
    error = np.std(rates) / np.sqrt(len(rates))
    assert error < 0.08 * exact and abs(np.mean(rates) - exact) < 3.5 * error


def test_slow_failures_lead_to_a_colder_start_and_a_smaller_population(monkeypatch):
    model, rng, clock = FaultModel(dem_matrices("error(1e-4) L0")), np.random.default_rng(0), [0.0]
    monkeypatch.setattr("qec_mite.experiments.estimating.thrift.time", SimpleNamespace(perf_counter=lambda: clock[0]))

    def fails(errors):
        failed = model.shots(errors)[1][:, 0] > 0
        clock[0] += failed.sum() + 1e-4 * errors.size
        return failed

    assert fit_to_time(Heater(model), fails, 200, 1e6, rng) == Plan(200, None)
    population, start = fit_to_time(Heater(model), fails, 200, 400.0, rng)
    assert 8 <= population < 200 and start.coldness > 0.75  # 2% of shots fail at 0.42
    assert anneal(Heater(model), fails, population, rng, start).rate == pytest.approx(1e-4, rel=0.5)


def test_a_plan_follows_the_time_that_its_runs_take_unless_time_is_ample():
    start = Heat(Heater(chain(1, 0.1)), 0.5)
    assert [refit(Plan(40, start), 128, 10, taken).population for taken in (20, 5, 1, 1000)] == [20, 80, 128, 8]
    assert [refit(Plan(128), 128, 10, taken).population for taken in (5, 20)] == [128, 64]


def test_failures_that_post_selection_keeps_rare_at_any_noise():
    dem = "error(1e-4) L0\n" + "\n".join(f"error(1e-3) D{index}" for index in range(8))
    model, rng = FaultModel(dem_matrices(dem)), np.random.default_rng(2)

    def fails(errors):
        events, flips = model.shots(errors)
        return (events[:, 0] == 0) & (flips[:, 0] == 1)

    rates = [anneal(Heater(model), fails, 32, rng).rate for _ in range(2)]
    assert np.mean(rates) == pytest.approx(1e-4 * 0.999**8, rel=0.4)


@pytest.mark.parametrize(
    "name",
    [
        *("repetition", "surface", "unequal", "two-kinds", "long-buried-small", "decoder-floor"),
        *("postselected", "postselected-half", "flags", "flags-and-code"),
    ],
)
def test_exact_rates_far_below_what_sampling_reaches(name, run):
    flags = f"--models {name} --seeds 1 --slow-seeds 1 --population {8 if 'buried' in name else 64}"
    _, exact, converged, _, _, ratio, _ = run(f"benchmarks/rare_coverage.py {flags}").splitlines()[1].split(" | ")
    assert float(exact) < 2e-6 and 1 / 1.5 < float(ratio) < 1.5 and converged == "1/1"


def test_intervals_cover(run):
    line = run("benchmarks/rare_coverage.py --models surface --seeds 5 --population 32").splitlines()[1]
    assert line.split(" | ")[3] in ("4/5", "5/5")
