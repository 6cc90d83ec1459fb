"""How often detectors fire, alone and in pairs: as seen in shots, and exactly as a model has it."""

from typing import NamedTuple

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike
from scipy.special import xlogy

from qec_mite.hardware.learning.sampling.planes import Floats, Indices, Planes

_MOST_PAIRS = 4_000_000
_SURE = 8.0  # nats, beyond the logarithm of the number of pairs that were tried


class Pairs(NamedTuple):
    first: Indices
    second: Indices
    values: Floats


def totals(index: Indices, values: Floats, size: int = 0) -> Floats:
    """Add up the values that have the same index."""
    return np.bincount(index, values, size).astype(float)


def firing_rates(checks: scipy.sparse.spmatrix, priors: Floats) -> Floats:
    sign = 1 - 2 * (checks @ (priors > 0.5).astype(np.int64) % 2)
    return (1 - sign * np.exp(-2 * (checks @ strengths(priors)))) / 2


def strengths(probabilities: Floats) -> Floats:
    """-ln|1 - 2p| / 2: about p, and adds up exactly over independent flips."""
    return -np.log1p(-2 * np.minimum(np.minimum(probabilities, 1 - probabilities), 0.5 - 1e-9)) / 2


def links(checks: scipy.sparse.spmatrix, priors: Floats) -> Pairs:
    """The pairs of detectors that some error fires together, with the total strength of those errors."""
    shared = scipy.sparse.triu(checks @ scipy.sparse.diags(strengths(priors)) @ checks.T, 1).tocoo()
    return Pairs(shared.row.astype(np.int64), shared.col.astype(np.int64), shared.data)


def surprise(count: ArrayLike, expected: ArrayLike) -> Floats:
    """The Poisson log-likelihood ratio of a count: z^2 / 2 for a large one."""
    count, expected = np.asarray(count, float), np.maximum(expected, 1e-300)
    return xlogy(count, count / expected) - count + expected


def excess(events: Planes, first: Indices, second: Indices) -> tuple[Floats, Floats]:
    """How many more shots fire both detectors than if they were independent, and the log-likelihood ratio of that."""
    counts, shots = events.counts(), events.shots
    one, other = counts[first], counts[second]
    extra = events.together(first, second).astype(float) - one * other / shots
    evidence = np.zeros(len(extra))
    for a, b, sign in [
        (one, other, 1),
        (one, shots - other, -1),
        (shots - one, other, -1),
        (shots - one, shots - other, 1),
    ]:
        evidence += surprise(np.maximum(a * b / shots + sign * extra, 0), a * b / shots)
    return extra, evidence


def unlinked_pairs(events: Planes, detectors: int, linked: Pairs) -> Pairs:
    """The pairs that surely fire together, though no error links them, with their excess; the surest first.

    In a large model, only detectors that are near in the model's order are tried.
    """
    gaps = range(1, min(detectors, max(2, _MOST_PAIRS // detectors)))
    known = np.sort(np.append(linked.first * detectors + linked.second, -1))
    first = np.concatenate([np.empty(0, np.int64), *(np.arange(detectors - gap) for gap in gaps)])
    second = first + np.repeat(np.array(gaps, np.int64), [detectors - gap for gap in gaps])
    is_new = ~np.isin(first * detectors + second, known)
    first, second = first[is_new], second[is_new]
    extra, evidence = excess(events, first, second)
    sure = np.flatnonzero((extra > 3) & (evidence > _SURE + np.log(len(first) + 1)))
    sure = sure[np.argsort(-evidence[sure], kind="stable")]
    return Pairs(first[sure], second[sure], extra[sure])
