"""Grow a spot from checks that are in doubt, its *seeds*.

A check's *nearness* is the probability of the likeliest walk from a seed to it, where each step takes one of a check's
columns in proportion to its prior. So a check of huge degree leads nowhere, and less noise makes no smaller spot.
"""

from typing import NamedTuple

import numpy as np

from qec_mite.decoding.kernels.compilation import small_kernel, step
from qec_mite.decoding.kernels.pinning import pinned
from qec_mite.decoding.kernels.tanner import Tanner

IS_SEED, _IS_WAITING = 1, 2


class Shot(NamedTuple):
    priors: np.ndarray
    syndrome: np.ndarray
    held: np.ndarray  # for each column, whether it is in the correction


class Radius(NamedTuple):
    least_nearness: float
    pull: float  # a step to a fired check counts as so many times likelier


class Growth(NamedTuple):
    """Between spots, every nearness is 0."""

    nearness: np.ndarray
    marks: np.ndarray  # for each check
    checks: np.ndarray  # of the spot
    size: np.ndarray  # of that list
    steps: np.ndarray  # the columns of one check that may lead on


def new_growth(model: Tanner) -> Growth:
    checks, longest = len(model.check_start) - 1, int(np.diff(model.check_start).max(initial=0))
    listed, steps = np.zeros(checks + 1, np.uint32), np.zeros(longest + 1, np.uint32)
    return pinned(Growth(np.zeros(checks), np.zeros(checks, np.uint8), listed, np.zeros(1, np.int64), steps))


@small_kernel
def approach(growth: Growth, check: int, nearness: float) -> None:
    """Raise a check's nearness. A seed that comes within the spot joins it with its own surroundings."""
    growth.checks[growth.size[0]] = check
    growth.size[0] += growth.nearness[check] == 0
    growth.nearness[check] = 1.0 if growth.marks[check] & IS_SEED else nearness
    growth.marks[check] |= _IS_WAITING


@step
def grow(model: Tanner, growth: Growth, radius: Radius, shot: Shot, most: int) -> bool:
    """Take in every check that is near enough, and each column of the correction whole. Give up at `most` checks."""
    for index in range(growth.size[0]):
        growth.marks[growth.checks[index]] |= _IS_WAITING
    nearest = 1.0
    while nearest:
        # The nearest checks go first, so that few need a second turn.
        floor, nearest, index = nearest / 3, 0.0, 0
        while index < growth.size[0] <= most:
            check = growth.checks[index]
            index += 1
            if growth.marks[check] & _IS_WAITING and growth.nearness[check] >= floor:
                growth.marks[check] &= ~_IS_WAITING
                _step_from(model, growth, radius, shot, check)
        if growth.size[0] > most:
            return False
        for index in range(growth.size[0]):
            check = growth.checks[index]
            nearest = max(nearest, growth.nearness[check] if growth.marks[check] & _IS_WAITING else 0.0)
    return True


@small_kernel
def _step_from(model: Tanner, growth: Growth, radius: Radius, shot: Shot, check: int) -> None:
    edges, nearness = range(model.check_start[check], model.check_start[check + 1]), growth.nearness[check]
    total, count = 1e-300, np.uint64(0)
    for edge in edges:
        total += shot.priors[model.edge_column[edge]]
    per_prior = nearness / total
    least_prior = radius.least_nearness / (radius.pull * per_prior)
    for edge in edges:
        column = growth.steps[count] = model.edge_column[edge]
        count += np.uint64((shot.priors[column] >= least_prior) | (shot.held[column] != 0))
    for index in range(count):
        column = growth.steps[index]
        plain = nearness if shot.held[column] else per_prior * shot.priors[column]
        pulled = min(plain * radius.pull, nearness)
        plain = plain if plain >= radius.least_nearness else 0.0
        for leg in range(model.column_start[column], model.column_start[column + 1]):
            other = model.leg_check[leg]
            reached = max(plain, pulled * shot.syndrome[other])
            if reached > growth.nearness[other]:
                approach(growth, other, reached)
