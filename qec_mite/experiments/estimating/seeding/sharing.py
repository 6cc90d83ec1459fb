"""One run for a low rate: the seeds count the failures that they cover, and annealing counts the rest.

The two shares are disjoint and each is unbiased, so their sum is. Annealing meets covered failures too, and how often
it does is a check of it by a method that has none of its blind spots.
"""

from typing import NamedTuple

import numpy as np

from qec_mite.experiments.estimating.annealing import Annealed, Fails
from qec_mite.experiments.estimating.faults import Errors, Floats, Indices
from qec_mite.experiments.estimating.seeding.seeds import Cover, Seeds
from qec_mite.experiments.storing.runs import Check

_THINLY_LISTED = 1.5  # an operator that stands for more than so many has neighbours that the list lacks


class Failures(NamedTuple):
    errors: list[Indices]
    weights: Floats  # they add up to the rate
    ancestors: float
    check: Check


class Seeded(NamedTuple):
    """The seeded shots that failed."""

    errors: list[Indices]
    planted: list[Indices]
    cover: Cover  # with weights that add up to the covered failures' rate


NOTHING_SEEDED = Seeded([], [], Cover(np.zeros(0), np.zeros(0)))


def sample_seeds(seeds: Seeds, fails: Fails, shots: int, at_once: int, rng: np.random.Generator) -> Seeded:
    errors: list[Indices] = []
    planted: list[Indices] = []
    for start in range(0, shots, at_once):
        batch, its_planted = seeds.sample(min(at_once, shots - start), rng)
        failed = np.flatnonzero(fails(batch))
        errors += batch.pick(failed).split()
        planted += its_planted.pick(failed).split()
    weights, stands_for = seeds.cover(Errors.of(errors))
    return Seeded(errors, planted, Cover(weights / shots, stands_for))


def seeds_alone(seeded: Seeded) -> Failures:
    """If every detector is post-selected, a failure is a whole operator, and the search's sample of those is fair."""
    weights = seeded.cover.weights * seeded.cover.stands_for
    return Failures(seeded.errors, weights, _effective_number(weights), Check(0, 0, 0))


def shared(seeds: Seeds | None, seeded: Seeded, annealed: Annealed) -> Failures:
    count = len(annealed.errors)
    met = seeds.cover(Errors.of(annealed.errors)) if seeds else Cover(np.zeros(count), np.zeros(count))
    (weights, stands_for), each = seeded.cover, annealed.rate / max(count, 1)
    thin = stands_for > _THINLY_LISTED
    check = Check(
        seeded=float(weights[thin].sum()),
        annealed=each * np.count_nonzero((met.weights > 0) & (met.stands_for > _THINLY_LISTED)),
        unlisted=float(weights @ (stands_for - 1)),
    )
    rest = each * (met.weights == 0)
    together = np.append(weights, rest)
    shares = together / (together.sum() or 1)
    # The rest is a part of the annealed population, and has as large a part of its ancestors.
    spread = (shares[: len(weights)] ** 2).sum()
    spread += shares[len(weights) :].sum() * annealed.rate / (together.sum() or 1) / max(annealed.ancestors, 1)
    return Failures(seeded.errors + annealed.errors, together, 1 / spread if spread else 0.0, check)


def _effective_number(weights: Floats) -> float:
    return float(1 / ((weights / weights.sum()) ** 2).sum()) if weights.any() else 0.0
