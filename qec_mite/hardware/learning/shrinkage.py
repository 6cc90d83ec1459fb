"""Turn counts of errors into priors, drawn towards the source as far as the counts are noise.

A column's prior is the source's times a factor. The factors form a tree: all columns, those with as many rows, the
copies of one error, and the single column. Each factor is its parent's times a gamma variable of mean 1, whose shape
acts as a number of pseudo-counts. Each level has a mixture of shapes, fitted to the counts (empirical Bayes). So a
true source stays as it is, steady copies pool their counts, and one broken qubit still stands out.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from qec_mite.hardware.learning.columns import Columns
from qec_mite.hardware.learning.moments import totals
from qec_mite.hardware.learning.sampling.planes import Floats, Indices

_SHAPES = np.array([0.25, 1, 3, 8, 20, 60, 200, 1000, 1e6])
_RIGID_VOTES = 1.0  # pseudo-members that follow their parent exactly; with ten, false errors make up for stiff priors
_FREE = 0.1  # the shape for added errors, whose first estimate is no knowledge
_MIXTURE_STEPS = 60
_LARGEST = 0.4999


class Evidence(NamedTuple):
    """For each column: as telling as seeing it `counts` times in `shots` shots."""

    counts: Floats
    shots: Floats

    def plus(self, other: "Evidence") -> "Evidence":
        return Evidence(self.counts + other.counts, self.shots + other.shots)


class Shrinkage:
    def __init__(self, columns: Columns, priors: Floats) -> None:
        self._base, self._is_fixed = columns.priors, columns.priors >= 0.5
        groups = np.unique(columns.groups, return_inverse=True)[1]
        kinds = np.zeros(groups.max() + 1, np.int64)
        kinds[groups] = np.where(columns.is_added, 0, np.diff(columns.matrix.indptr))
        sizes, kinds = np.unique(kinds, return_inverse=True)
        # From the columns up: each node's parent, and whether it is free of it.
        self._parents: list[Indices] = [groups, kinds, np.zeros(len(sizes), np.int64), np.zeros(1, np.int64)]
        self._is_free = [np.zeros(len(groups), bool), sizes[kinds] == 0, sizes == 0, np.zeros(1, bool)]
        self._shapes = [np.where(is_free, _FREE, _SHAPES[-1]) for is_free in self._is_free]
        self._factors = [priors / self._base]
        for parents in self._parents[:-1]:
            self._factors.append(np.bincount(parents, self._factors[-1]) / np.bincount(parents))
        self._factors.append(np.ones(1))

    def priors(self, evidence: Evidence) -> Floats:
        """Return the posterior means."""
        for level, (counts, expected) in reversed(list(enumerate(self._pooled(evidence, adapt=False)))):
            shapes, parent = self._shapes[level], self._factors[level + 1][self._parents[level]]
            self._factors[level] = np.maximum((counts + shapes) / (expected + shapes / parent), 1e-9)
        return np.where(self._is_fixed, self._base, np.minimum(self._base * self._factors[0], _LARGEST))

    def adapt(self, evidence: Evidence) -> None:
        """Choose how firmly each factor is tied to its parent."""
        for _ in range(2):
            self._pooled(evidence, adapt=True)
            self.priors(evidence)

    def _pooled(self, evidence: Evidence, adapt: bool) -> list[tuple[Floats, Floats]]:
        """For each level, its nodes' counts, and those expected at a factor of 1."""
        counts, expected = evidence.counts * ~self._is_fixed, evidence.shots * self._base * ~self._is_fixed
        levels = []
        for level, parents in enumerate(self._parents):
            levels.append((counts, expected))
            mean, is_free = expected * self._factors[level + 1][parents], self._is_free[level]
            if adapt:
                self._shapes[level][~is_free] = _fitted_shapes(counts[~is_free], mean[~is_free])
            # A loosely tied node says little about its parent, however often it was seen.
            say = self._shapes[level] / (self._shapes[level] + mean) * ~is_free
            counts, expected = totals(parents, say * counts), totals(parents, say * expected)
        return levels


def _fitted_shapes(counts: Floats, means: Floats) -> Floats:
    """Fit the mixture, and return for each node the one shape that gives its posterior mean."""
    count, mean = counts[:, None], means[:, None] + 1e-12
    logs = gammaln(count + _SHAPES) - gammaln(_SHAPES) - _SHAPES * np.log1p(mean / _SHAPES)
    logs -= count * np.log(mean + _SHAPES)
    likelihoods = np.exp(logs - logs.max(axis=1, keepdims=True))
    shares = np.ones(len(_SHAPES))
    for _ in range(_MIXTURE_STEPS):
        shares = shares * ((1 / (likelihoods @ shares)) @ likelihoods) + 1e-3
        shares[-1] += _RIGID_VOTES
    posterior = likelihoods * shares / (mean + _SHAPES)
    return posterior @ _SHAPES / posterior.sum(axis=1)
