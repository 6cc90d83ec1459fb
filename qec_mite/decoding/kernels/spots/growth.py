"""Grow a spot from checks that are in doubt, its *seeds*.

A check's *nearness* is the probability of the likeliest walk from a seed to it, where each step takes one of a check's
columns in proportion to its prior. So a check of huge degree leads nowhere, and less noise makes no smaller spot.
"""

from typing import NamedTuple

import numpy as np

from qec_mite.decoding.kernels.compilation import kernel, small_kernel
from qec_mite.decoding.kernels.pinning import pinned
from qec_mite.decoding.kernels.tanner import Tanner

IS_SEED, _IS_QUEUED = 1, 2


class Radius(NamedTuple):
    least_nearness: float
    pull: float  # a step to a fired check counts as so many times likelier


class Growth(NamedTuple):
    """Between spots, every nearness is 0."""

    nearness: np.ndarray
    marks: np.ndarray  # for each check
    checks: np.ndarray  # of the spot
    queue: np.ndarray  # a ring
    sizes: np.ndarray  # the spot's number of checks, and the two ends of the queue


def new_growth(checks: int) -> Growth:
    listed, queue = np.zeros((2, checks + 1), np.uint32)
    return pinned(Growth(np.zeros(checks), np.zeros(checks, np.uint8), listed, queue, np.zeros(3, np.int64)))


@small_kernel
def approach(growth: Growth, check: int, nearness: float) -> None:
    """Raise a check's nearness. A seed that comes within the spot joins it with its own surroundings."""
    if nearness <= growth.nearness[check]:
        return
    sizes = growth.sizes
    growth.checks[sizes[0]] = check
    sizes[0] += growth.nearness[check] == 0
    growth.nearness[check] = 1.0 if growth.marks[check] & IS_SEED else nearness
    if not growth.marks[check] & _IS_QUEUED:
        growth.marks[check] |= _IS_QUEUED
        growth.queue[sizes[2] % len(growth.queue)] = check
        sizes[2] += 1


@kernel
def grow(
    tanner: Tanner,
    growth: Growth,
    radius: Radius,
    priors: np.ndarray,
    syndrome: np.ndarray,
    held: np.ndarray,
    most: int,
) -> bool:
    """Take in every check that is near enough, and each column of the correction whole. Give up at `most` checks."""
    sizes = growth.sizes
    while sizes[1] < sizes[2] and sizes[0] <= most:
        check = growth.queue[sizes[1] % len(growth.queue)]
        sizes[1] += 1
        growth.marks[check] &= IS_SEED
        edges, nearness, total = (
            range(tanner.check_start[check], tanner.check_start[check + 1]),
            growth.nearness[check],
            1e-300,
        )
        for edge in edges:
            total += priors[tanner.edge_column[edge]]
        for edge in edges:
            column = tanner.edge_column[edge]
            step = nearness if held[column] else nearness * priors[column] / total
            if step * radius.pull < radius.least_nearness:
                continue
            for leg in range(tanner.column_start[column], tanner.column_start[column + 1]):
                other = tanner.leg_check[leg]
                pulled = min(step * radius.pull, nearness) if syndrome[other] else step
                if pulled >= radius.least_nearness:
                    approach(growth, other, pulled)
    return sizes[0] <= most
