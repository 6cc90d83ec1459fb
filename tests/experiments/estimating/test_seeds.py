"""The search for logical operators and the sampling from them, against brute force."""

import itertools

import numpy as np
import pytest

from qec_mite.experiments.estimating.faults import Errors, FaultModel
from qec_mite.experiments.estimating.heat import Heat, Heater
from qec_mite.experiments.estimating.seeding.logicals import find_logicals
from qec_mite.experiments.estimating.seeding.seeds import Seeds
from qec_mite.formats.dem import dem_matrices


def tangle(seed, low, high):
    """Fourteen faults on six detectors and two observables, with every error's faults, events and flips."""
    rng = np.random.default_rng(seed)
    effects = {(*np.sort(rng.choice(6, rng.integers(1, 4), False)), *(6 + np.flatnonzero(rng.random(2) < 0.25)))
               for _ in range(14)}  # fmt: skip
    names = [f"D{row}" for row in range(6)] + ["L0", "L1"]
    lines = [f"error({rng.uniform(low, high)}) {' '.join(names[row] for row in rows)}" for rows in sorted(effects)]
    matrices = dem_matrices("\n".join([*lines, "detector D5", "logical_observable L1"]))
    errors = np.array(list(itertools.product((0, 1), repeat=len(lines))))
    return matrices, errors, errors @ matrices.checks.T % 2, errors @ matrices.observables.T % 2


def minimal_logicals(errors, events, flips):
    quiet = [frozenset(np.flatnonzero(error)) for error in errors[~events.any(axis=1)][1:]]
    harmful = [frozenset(np.flatnonzero(error)) for error in errors[~events.any(axis=1) & flips]]
    return {one for one in harmful if not any(other < one for other in quiet)}


@pytest.mark.parametrize("seed", range(4))
def test_a_wide_search_lists_each_minimal_operator_once(seed):
    matrices, errors, events, flips = tangle(seed, 0.2, 0.3)
    for mask, harms in ((b"", flips.any(axis=1)), (b"\2", (flips == [1, 0]).all(axis=1))):
        found = find_logicals(FaultModel(matrices, b"", mask), 10_000, np.random.default_rng(0))
        listed = [frozenset(faults) for faults in found.operators]
        assert len(set(listed)) == len(listed) and minimal_logicals(errors, events, harms) <= set(listed)
        assert set(listed) <= {frozenset(np.flatnonzero(error)) for error in errors[~events.any(axis=1) & harms]}


def test_a_narrow_search_stands_for_what_it_drops():
    matrices, errors, events, flips = tangle(1, 0.05, 0.2)
    model, rng = FaultModel(matrices, b"\x3f"), np.random.default_rng(0)
    chances = {one: model.priors[list(one)].prod() for one in minimal_logicals(errors, events, flips.any(axis=1))}
    searches = [find_logicals(model, 3, rng) for _ in range(150)]
    sums = [sum(chances.get(frozenset(one), 0) * n for one, n in zip(*found, strict=True)) for found in searches]
    error = np.std(sums) / np.sqrt(len(sums))
    assert 0 < error < 0.1 * np.mean(sums) and abs(np.mean(sums) - sum(chances.values())) < 3.5 * error


@pytest.mark.parametrize(("low", "high", "mask"), [(1e-4, 1e-2, b""), (0.05, 0.4, b""), (1e-3, 0.1, b"\x07")])
def test_seeded_shots_weigh_the_covered_errors_rightly(low, high, mask):
    matrices, errors, _, _ = tangle(2, low, high)
    model, rng = FaultModel(matrices, mask), np.random.default_rng(0)
    seeds = Seeds(model, find_logicals(model, 64, rng), [np.array([1, 5])], 12, rng)
    chances = np.where(errors, model.priors, 1 - model.priors).prod(axis=1)
    weights = seeds.cover(Errors(len(errors), *np.nonzero(errors))).weights
    expected = 40_000 * chances[weights > 0] / weights[weights > 0]
    places = seeds.sample(40_000, rng)[0].matrix(len(model.priors)) @ (1 << np.arange(len(model.priors)))[::-1]
    seen = np.bincount(places, minlength=len(errors))[weights > 0]
    common = expected > 30
    assert common.sum() > 5 and np.abs((seen - expected) / np.sqrt(expected))[common].max() < 4.5
    assert seen.sum() == pytest.approx(expected.sum(), rel=0.02)


def test_heat_leaves_post_selected_shots_to_keep():
    flags = "\n".join(f"error(1e-3) D{index}" for index in range(64))
    model = FaultModel(dem_matrices(f"{flags}\nerror(1e-3) L0"), b"\xff" * 8)
    events, flips = model.shots(Heat(Heater(model), 0.1).sample(2000, np.random.default_rng(0)))
    assert (~events.any(axis=1)).mean() > 0.05 and flips.mean() > 0.15
