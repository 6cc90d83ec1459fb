"""One run of population annealing: heat the model until failures are common, then cool the failing errors.

The run's rate is an unbiased estimate, however badly the errors mix. That needs the steps and the moves to be
chosen without looking at the population, and the start and the size to be chosen from other shots than those counted.
Later sizes may depend on the run so far.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qec_mite.experiments.estimating.faults import Errors, Floats, Indices
from qec_mite.experiments.estimating.heat import Heat, Heater

Fails = Callable[[Errors], NDArray[np.bool_]]

# Few of the first errors are of the light kind that rules in the end. Once those have multiplied, fewer will do.
FIRST_SURPLUS = 4
_SHRINKING = 1.5  # the population's logarithm falls by so much for each nat of cooling, until the surplus is gone
_TRIAL_SHOTS = 128, 4096  # at each coldness; the second try is for decoders that discard most shots once it is hot
_TRIAL_FAILURES = 3  # where 2% of shots fail, sampling failures is cheaper than cooling them
_HEATING = 0.125  # the logarithm of the faults' number grows by about this much from trial to trial
_MOST_FAULTS = 20_000  # per shot: heating stops there
_FAULTS_PER_BATCH = 2**21
_STEP = 0.07  # the spread that a step gives to the logarithms of the weights; each step has one move
_THINNING_FROM = 4.0  # faults per shot; with more, the weights of a step are mostly the noise of idle faults
_THINNING_NATS, _THINNING_SPREAD = 0.15, 0.8  # the largest such step, in two measures
# Few errors outlast such a step, so chance would wipe out most of the light ones while they are still a minority. Each
# is thinned in so many copies that about one outlasts it, going by the step before.
FIRST_COPIES, _MOST_COPIES = 4, 8
_MOST_COPIED_FAULTS = 2**24
_RESAMPLE_BELOW = 0.7  # the effective share of the population, or the share of it that is still wanted


class Annealed(NamedTuple):
    rate: float
    errors: list[Indices]  # failing errors of equal weight, as they occur in the model itself
    ancestors: float  # the effective number of the first errors that these descend from


class Step(NamedTuple):
    heat: Heat
    surplus: float  # the size of its population over the last one's
    thins: bool  # or else it weights and moves


def anneal(
    heater: Heater, fails: Fails, population: int, rng: np.random.Generator, heat: Heat | None = None
) -> Annealed:
    heat = heat or find_start(heater, fails, rng)
    if heat is None:
        return Annealed(0.0, [], 0.0)
    errors, rate = _first_failures(heat, fails, FIRST_SURPLUS * population, rng)
    steps = list(schedule(heat))
    families = np.arange(errors.size).repeat(int(_copies(next(iter(steps), None), FIRST_COPIES, errors.size)))
    log_rate, errors, weights = math.log(rate), errors.pick(families), np.full(len(families), 1 / len(families))
    for step, after in itertools.zip_longest(steps, steps[1:]):
        gains = np.exp(step.heat.log_probabilities(errors) - heat.log_probabilities(errors))
        if step.thins:
            errors, gains = thin(heat, step.heat, fails, errors, gains, rng)
            weights, families = np.tile(weights, 2), np.tile(families, 2)
        if not (ratio := float(weights @ gains)):
            return Annealed(0.0, [], 0.0)
        heat, log_rate, weights = step.heat, log_rate + math.log(ratio), weights * gains / ratio
        wanted = round(step.surplus * population * _copies(after, 1 / ratio, step.surplus * population))
        if step.thins or not after or min(1 / (weights @ weights), wanted) < _RESAMPLE_BELOW * errors.size:
            chosen = resample(weights, wanted, rng)
            errors, families, weights = errors.pick(chosen), families[chosen], np.full(wanted, 1 / wanted)
        if not (step.thins and after):
            errors = move(heat, fails, errors, rng)
    shares = np.bincount(families) / errors.size
    return Annealed(math.exp(log_rate), errors.split(), float(1 / (shares @ shares)))


def _copies(step: Step | None, wanted: float, size: float) -> float:
    """Return how many copies of each of `size` errors go into a step."""
    if not (step and step.thins):
        return 1
    return max(min(wanted, _MOST_COPIES, _MOST_COPIED_FAULTS / (size * step.heat.faults)), 1)


def find_start(heater: Heater, fails: Fails, rng: np.random.Generator) -> Heat | None:
    for shots in _TRIAL_SHOTS:
        for heat in _heating(heater):
            batches = min(int(shots * heat.faults / _FAULTS_PER_BATCH) + 1, shots)
            if sum(fails(heat.sample(shots // batches, rng)).sum() for _ in range(batches)) >= _TRIAL_FAILURES:
                return heat
    return None


def _heating(heater: Heater) -> Iterator[Heat]:
    yield (heat := Heat(heater, 1.0))
    while heat.coldness > 0 and 0 < heat.faults < _MOST_FAULTS:
        yield (heat := heat.by(_HEATING))


def _first_failures(heat: Heat, fails: Fails, count: int, rng: np.random.Generator) -> tuple[Errors, float]:
    """Sample until `count` shots have failed. Return them, and Haldane's unbiased estimate of their rate."""
    owners, faults, found, shots = [], [], 0, 0
    while found < count:
        batch = heat.sample(count, rng)
        failed = np.flatnonzero(fails(batch))[: count - found]
        picked = batch.pick(failed)
        owners.append(picked.owners + found)
        faults.append(picked.faults)
        found += len(failed)
        shots += count if found < count else int(failed[-1]) + 1
    return Errors(count, np.concatenate(owners), np.concatenate(faults)), (count - 1) / (shots - 1)


def schedule(start: Heat) -> Iterator[Step]:
    heat = start
    while heat.coldness < 1:
        thins = heat.faults >= _THINNING_FROM
        if thins:
            start = heat = heat.by(-min(_THINNING_NATS, _THINNING_SPREAD / math.sqrt(heat.faults)))
        else:
            heat = heat.cooled(_STEP)
        surplus = max(FIRST_SURPLUS * math.exp(_SHRINKING * (heat.lift - start.lift)), 1)
        yield Step(heat, surplus if heat.coldness < 1 else 1, thins)


def thin(
    heat: Heat, colder: Heat, fails: Fails, errors: Errors, gains: Floats, rng: np.random.Generator
) -> tuple[Errors, Floats]:
    """Cool by dropping faults. Return each error thinned, and then each as it was, with the factors of their weights.

    A thinned error counts if it still fails. That misses the failures that more faults would mend, so an error also
    counts as it is, with its gain in probability, if it no longer fails once it is carried the other way.
    Those hotter errors are the slowest to decode, so a gain below 1 is the chance to be tried, and to count in full.
    """
    thinned, factors = heat.carry(errors, colder, rng)
    tried, mended = np.flatnonzero(rng.random(errors.size) < gains), np.zeros(errors.size)
    mended[tried] = gains[tried].clip(min=1) * ~fails(colder.carry(errors.pick(tried), heat, rng)[0])
    return thinned.followed_by(errors), np.append(factors * fails(thinned), mended)


def resample(weights: Floats, count: int, rng: np.random.Generator) -> Indices:
    """Systematic resampling: each error gets its expected number of copies, rounded up or down."""
    return np.searchsorted(np.cumsum(weights)[:-1], (rng.random() + np.arange(count)) / count, "right")


def move(heat: Heat, fails: Fails, errors: Errors, rng: np.random.Generator) -> Errors:
    proposed = heat.propose(errors, rng)
    return proposed.where(fails(proposed), errors)
