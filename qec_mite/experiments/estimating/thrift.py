"""Fit a run into a time limit, by a colder start and a smaller population.

Near its threshold a decoder may spend a hundred times as long on a failing error as on a typical shot. Sampling
directly at lower noise is then cheaper than cooling the population to there. The trials here are never counted, so
the choice biases nothing.
"""

import math
import time
from typing import NamedTuple

import numpy as np

from qec_mite.experiments.estimating.annealing import FIRST_COPIES, FIRST_SURPLUS, Fails, find_start, move, schedule
from qec_mite.experiments.estimating.faults import Errors, Indices
from qec_mite.experiments.estimating.heat import Heat, Heater

LEAST_POPULATION = 8
_TIMED_FAILURES = 8
_TIMED_SHOTS = 64  # at a time
_TIMED_MOVES = 32
_STEPS_SKIPPED = 8  # by each colder start that is tried, or one step of thinning
_WORTH_IN_MOVES = 25  # the most that a sampled failure may cost there: it spares those steps' time and their noise
_MEAN_MOVE = 0.6  # of the first move's time, as moves get quicker on the way down


class Plan(NamedTuple):
    population: int
    start: Heat | None = None  # None lets each run find its own


class _Costs(NamedTuple):
    failure: float  # seconds to sample one
    move: float


def fit_to_time(heater: Heater, fails: Fails, population: int, seconds: float, rng: np.random.Generator) -> Plan:
    start = find_start(heater, fails, rng) if seconds < math.inf else None
    if start is None or (costs := _measure(start, fails, seconds, rng)) is None:
        return Plan(population)
    if _affordable(start, costs, seconds) >= population:
        return Plan(population)
    for index, (colder, _, thins) in enumerate(schedule(start), start=1):
        if not thins and index % _STEPS_SKIPPED:
            continue
        if (found := _measure(colder, fails, _WORTH_IN_MOVES * costs.move, rng)) is None:
            break
        start, costs = colder, found
    return Plan(_within_limits(_affordable(start, costs, seconds), population), start)


def refit(plan: Plan, population: int, seconds: float, taken: float) -> Plan:
    """Mend a plan that is short of time by how long a run of it took, which the brief trials can misjudge twofold."""
    if plan.start is None and taken <= seconds:
        return plan
    return plan._replace(population=_within_limits(plan.population * seconds / max(taken, 1e-9), population))


def _within_limits(wanted: float, population: int) -> int:
    return int(min(population, max(wanted, LEAST_POPULATION)))


def _affordable(start: Heat, costs: _Costs, seconds: float) -> float:
    moves = sum(FIRST_COPIES * FIRST_SURPLUS if step.thins else step.surplus for step in schedule(start))
    return seconds / max(FIRST_SURPLUS * costs.failure + _MEAN_MOVE * costs.move * moves, 1e-9)


def _measure(heat: Heat, fails: Fails, most: float, rng: np.random.Generator) -> _Costs | None:
    """Return None if a failure takes over `most` seconds to sample."""
    began = time.perf_counter()
    failing: list[Indices] = []
    while len(failing) < _TIMED_FAILURES:
        if time.perf_counter() - began > _TIMED_FAILURES * most:
            return None
        batch = heat.sample(_TIMED_SHOTS, rng)
        failing += batch.pick(np.flatnonzero(fails(batch))).split()
    sampled = time.perf_counter()
    move(heat, fails, Errors.of(failing).pick(np.arange(_TIMED_MOVES) % len(failing)), rng)
    return _Costs((sampled - began) / len(failing), (time.perf_counter() - sampled) / _TIMED_MOVES)
