"""Some errors of a model, as columns."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from qec_mite.decoding.problem import column_keys, observable_keys

Indices = NDArray[np.int64]
Keys = NDArray[np.uint64]

_PRIOR_BITS = 32  # the same errors, merged in another order, differ in later bits
_SORTED_ROWS = 4
_ALL = slice(None)


class Errors(NamedTuple):
    checks: scipy.sparse.csc_matrix
    observables: scipy.sparse.csc_matrix
    priors: NDArray[np.float64]

    def take(self, columns: NDArray[Any]) -> "Errors":
        return Errors(self.checks[:, columns], self.observables[:, columns], self.priors[columns])

    def within(self, length: int) -> "Errors":
        """Those that flip no detector past that many."""
        inside = self.take(ends(self.checks)[1] < length)
        return inside._replace(checks=inside.checks[:length])

    def keys(self) -> Keys:
        """A hash of what each one flips, with its detectors counted from its first."""
        checks = self.checks
        rows = checks.indices - np.repeat(ends(checks)[0], np.diff(checks.indptr))
        moved = scipy.sparse.csc_matrix((checks.data, rows, checks.indptr), checks.shape)
        row_keys = np.random.default_rng(0).integers(0, 2**64, rows.max(initial=0) + 1, dtype=np.uint64)
        return column_keys(moved, row_keys) ^ column_keys(self.observables, observable_keys(self.observables.shape[0]))

    def merged(self) -> "Errors":
        """A column for each effect, sorted by detectors: the same, however the model was written."""
        checks, keys = self.checks, self.keys()
        starts, stops = checks.indptr[:-1], checks.indptr[1:]
        rows = [checks.indices[np.minimum(starts + place, stops - 1)] for place in range(_SORTED_ROWS)]
        order = np.lexsort((keys, *reversed(rows)))
        is_new = np.ones(len(order), bool)
        is_new[1:] = (np.diff(keys[order]) != 0) | (np.diff(rows[0][order]) != 0)
        return self.take(order[is_new])._replace(priors=_odd_chances(self.priors[order], is_new.cumsum() - 1))


def ends(checks: scipy.sparse.csc_matrix, columns: Indices | slice = _ALL) -> tuple[Indices, Indices]:
    """The first and the last row of each column, none of which is empty."""
    starts, stops = checks.indptr[:-1][columns], checks.indptr[1:][columns]
    return checks.indices[starts].astype(np.int64), checks.indices[stops - 1].astype(np.int64)


def ranges(starts: Indices, sizes: Indices) -> Indices:
    """One range after another."""
    return np.repeat(starts - sizes.cumsum() + sizes, sizes) + np.arange(sizes.sum())


def joined(parts: list[Errors], num_observables: int) -> Errors:
    """Side by side, whatever their numbers of rows."""

    def side_by_side(matrices: list[scipy.sparse.csc_matrix], height: int) -> scipy.sparse.csc_matrix:
        rows = np.concatenate([np.zeros(0, np.int32), *(matrix.indices for matrix in matrices)])
        starts = np.concatenate([[0], *(np.diff(matrix.indptr) for matrix in matrices)]).cumsum()
        return scipy.sparse.csc_matrix((np.ones(len(rows), np.uint8), rows, starts), (height, len(starts) - 1))

    return Errors(
        side_by_side([part.checks for part in parts], max((part.checks.shape[0] for part in parts), default=0)),
        side_by_side([part.observables for part in parts], num_observables),
        np.concatenate([np.zeros(0), *(part.priors for part in parts)]),
    )


def mixed(hashes: Keys, values: NDArray[Any]) -> Keys:
    hashes = (hashes + values.astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    return hashes ^ hashes >> np.uint64(29)


def _odd_chances(priors: NDArray[np.float64], group: Indices) -> NDArray[np.float64]:
    """The probability that an odd number of each group's errors happens."""
    with np.errstate(divide="ignore"):
        lesser = -np.expm1(np.bincount(group, np.log1p(-2 * np.minimum(priors, 1 - priors)))) / 2
    fraction, exponent = np.frexp(lesser)
    lesser = np.ldexp(np.round(np.ldexp(fraction, _PRIOR_BITS)), exponent - _PRIOR_BITS)
    return np.where(np.bincount(group, priors > 0.5) % 2, 1 - lesser, lesser)
