"""Find a model's parts and sectors, from its matrices alone.

In a circuit, most columns are the disjoint sum of lighter ones, as a Y error is of an X and a Z. The columns that all
others are made of are the *parts*, and dozens of columns share each. Parts that are linked by checks form a *sector*: a
memory has one for each basis, and an H or S gate makes them one. Any choice of parts would give an exact rewrite of the
model; this one gives a rewrite that pays.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
import scipy.sparse
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components

from qec_mite.decoding.problem import Problem, column_keys, observable_keys

Indices = NDArray[np.int64]
Keys = NDArray[np.uint64]

_MOST_SUBSETS = 2048  # of one column's checks: in a heavy column, only the small pieces are looked for
_HEAVIEST = 32  # a heavier column is not a circuit's, and stays whole
_LARGEST_BASIS = 0.8  # as a share of the parts
_KEYS_AT_ONCE, _SIEVE_BITS = 2**21, 24


class Parts(NamedTuple):
    columns: Indices  # each part is a column of the model. They are in order of sector, the observed ones first
    members: scipy.sparse.csr_matrix  # parts by columns: H is H[:, columns] @ members, and so are the observables
    sector_of_part: Indices
    sector_of_check: Indices
    observed: int  # so many parts are in sectors that hold observables; without any, all

    @property
    def is_mixed(self) -> bool:
        """Whether an observed sector holds both bases, as after an H or S gate."""
        largest = np.bincount(self.sector_of_part[: self.observed], minlength=1).max()
        return bool(largest > _LARGEST_BASIS * len(self.columns))

    def problem(self, whole: Problem) -> Problem:
        """The parts as a model, with the priors of their own columns."""
        is_exit = None if whole.is_exit is None else self.members @ (~whole.is_exit).astype(np.int64) == 0
        checks, observables = (matrix[:, self.columns].sorted_indices() for matrix in (whole.checks, whole.observables))
        return Problem(checks, whole.priors[self.columns], observables, is_exit)


class _Splits(NamedTuple):
    """Every way in which a column is the disjoint sum of two others."""

    whole: Indices
    first: Indices
    second: Indices


def find_parts(checks: scipy.sparse.csr_matrix, observables: scipy.sparse.csr_matrix) -> Parts | None:
    """Return None if no shared part makes a loop."""
    if not checks.nnz:
        return None
    columns = checks.tocsc()
    check_keys = np.random.default_rng(0).integers(1, 2**64, checks.shape[0], dtype=np.uint64)
    shapes = column_keys(columns, check_keys)
    keys = shapes ^ column_keys(observables.tocsc(), observable_keys(observables.shape[0]))
    _, distinct, copy_of = np.unique(keys, return_index=True, return_inverse=True)
    distinct, copy_of = np.sort(distinct), np.argsort(np.argsort(distinct))[copy_of]
    columns = columns[:, distinct]
    weights = np.diff(columns.indptr)

    splits = _find_splits(columns, check_keys, shapes[distinct], keys[distinct])
    is_part = _choose_parts(columns, splits)
    if is_part.all():
        return None
    members = _take_apart(weights, splits, is_part)[:, copy_of]
    sector_of_check = _components(columns[:, is_part])
    own = np.flatnonzero(is_part)
    # A part without checks counts as in the first sector.
    sector = np.where(weights[own] > 0, sector_of_check[_first_checks(columns)[own]], 0)
    is_observed = np.isin(sector, sector[observables.getnnz(axis=0)[distinct[own]] > 0]) | (not observables.nnz)
    ranking = np.lexsort((sector, ~is_observed))
    own = own[ranking]
    members = members[own].tocsr()
    members.sort_indices()
    loops_summed = (np.diff(members.indptr) - 1) @ (weights[own] - 1).clip(min=0)
    return (
        Parts(distinct[own], members, sector[ranking], sector_of_check, int(is_observed.sum()))
        if loops_summed
        else None
    )


def _find_splits(columns: scipy.sparse.csc_matrix, check_keys: Keys, shapes: Keys, keys: Keys) -> _Splits:
    """Look up each subset of up to half of a column's checks, and then the rest with the observables that it lacks."""
    weights, found = np.diff(columns.indptr), [np.zeros((3, 0), np.int64)]
    sieve, shift = np.zeros(2**_SIEVE_BITS, bool), np.uint64(64 - _SIEVE_BITS)
    sieve[shapes >> shift] = True
    by_shape, by_key = _Table(shapes), _Table(keys)
    for weight in np.unique(weights[(weights > 1) & (weights <= _HEAVIEST)]).tolist():
        for size in range(1, weight // 2 + 1):
            if math.comb(weight, size) > _MOST_SUBSETS or size not in weights:
                continue
            subsets = np.array([*itertools.combinations(range(weight), size)])
            subsets = subsets[: len(subsets) // (2 if 2 * size == weight else 1)]  # the others are their complements
            alike = np.flatnonzero(weights == weight)
            for wholes in np.array_split(alike, len(alike) * len(subsets) // _KEYS_AT_ONCE + 1):
                legs = check_keys[columns.indices[columns.indptr[wholes] + np.arange(weight)[:, None]]]
                pieces = legs[subsets[:, 0]]
                for leg in subsets.T[1:]:
                    pieces ^= legs[leg]
                subset, place = np.nonzero(sieve[pieces >> shift])
                whole, first = wholes[place], by_shape.find(pieces[subset, place])
                second = by_key.find(keys[whole] ^ keys[first])
                found.append(np.array([whole, first, second])[:, (first >= 0) & (second >= 0)])
    return _Splits(*np.hstack(found))


class _Table:
    def __init__(self, keys: Keys) -> None:
        self._keys, self._places = np.unique(keys, return_index=True)

    def find(self, keys: Keys) -> Indices:
        """The first place of each key, or -1."""
        at = np.searchsorted(self._keys, keys) % len(self._keys)
        return np.where(self._keys[at] == keys, self._places[at], -1)


def _choose_parts(columns: scipy.sparse.csc_matrix, splits: _Splits) -> NDArray[np.bool_]:
    """A column that splits is still a part if it lies in one sector, unless that sector hides two bases."""
    weights, count = np.diff(columns.indptr), columns.shape[1]
    does_split = np.bincount(splits.whole, minlength=count) > 0
    shares = np.bincount(np.append(splits.first, splits.second), minlength=count)
    of_check = _join_fragments(columns, _components(columns[:, ~does_split]), shares)
    low, high = _sector_ranges(columns, of_check)
    is_within = low == high
    splitting, whole = (
        np.bincount(low[is_within & kind], minlength=len(of_check)) for kind in (does_split, ~does_split)
    )
    is_mixed = (splitting > whole)[low]
    # Splitting a column saves its edges, and costs one in each column that shares it.
    return ~does_split | (is_within & ~(is_mixed & (weights > 2) & (shares < weights)))


def _join_fragments(columns: scipy.sparse.csc_matrix, of_check: Indices, shares: Indices) -> Indices:
    """At a boundary, a column can be the sum of two in its own sector. Other columns share it, as they do no Y error.

    So each sector joins the larger one with which it has most of such columns in common.
    """
    weights, count = np.diff(columns.indptr), len(of_check)
    filled = np.flatnonzero(weights)
    while True:
        low, high = _sector_ranges(columns, of_check)
        sector, column = of_check[columns.indices], np.repeat(np.arange(len(weights)), weights)
        is_inner = (sector != low[column]) & (sector != high[column])
        links = filled[(low != high)[filled] & ~np.logical_or.reduceat(is_inner, columns.indptr[filled])]
        pairs, pair = np.unique(low[links] * count + high[links], return_inverse=True)
        gains = np.bincount(pair, shares[links] + 2 - weights[links], len(pairs))
        ends = np.array(np.divmod(pairs[gains > 0], count))
        if not ends.size:
            return of_check
        sizes = np.bincount(of_check)
        small, large = np.where(sizes[ends[0]] <= sizes[ends[1]], ends, ends[::-1])
        ranking = np.lexsort((-(gains / np.bincount(pair))[gains > 0], small))
        best = ranking[np.diff(small[ranking], prepend=-1) != 0]
        joins = scipy.sparse.coo_matrix((np.ones(len(best), bool), (small[best], large[best])), (count, count))
        of_check = connected_components(joins, directed=False)[1][of_check].astype(np.int64)


def _take_apart(weights: Indices, splits: _Splits, is_part: NDArray[np.bool_]) -> scipy.sparse.csc_matrix:
    """Return columns by columns: the fewest parts that each is made of."""
    counts, pieces = np.ones(len(weights), np.int64), np.tile(np.arange(len(weights)), (2, 1))
    for weight in np.unique(weights[~is_part]):
        whole, first, second = np.array(splits)[:, (weights[splits.whole] == weight) & ~is_part[splits.whole]]
        ranking = np.lexsort((counts[first] + counts[second], whole))
        best = ranking[np.diff(whole[ranking], prepend=-1) != 0]
        counts[whole[best]] = counts[first[best]] + counts[second[best]]
        pieces[:, whole[best]] = first[best], second[best]
    column = piece = np.arange(len(weights))
    while not (is_done := is_part[piece]).all():
        column = np.concatenate([column[is_done], column[~is_done], column[~is_done]])
        piece = np.concatenate([piece[is_done], *pieces[:, piece[~is_done]]])
    return scipy.sparse.csc_matrix((np.ones(len(piece), np.uint8), (piece, column)), (len(weights),) * 2)


def _components(columns: scipy.sparse.csc_matrix) -> Indices:
    """Number the sets of checks that the columns link."""
    first = np.repeat(_first_checks(columns), np.diff(columns.indptr))
    links = scipy.sparse.coo_matrix((np.ones(columns.nnz, bool), (first, columns.indices)), (columns.shape[0],) * 2)
    return connected_components(links, directed=False)[1].astype(np.int64)


def _first_checks(columns: scipy.sparse.csc_matrix) -> Indices:
    return np.append(columns.indices, 0)[columns.indptr[:-1]]


def _sector_ranges(columns: scipy.sparse.csc_matrix, of_check: Indices) -> tuple[Indices, Indices]:
    """The lowest and the highest sector of each column; 0 for one without checks."""
    filled, ranges = np.diff(columns.indptr) > 0, np.zeros((2, columns.shape[1]), np.int64)
    for row, extreme in zip(ranges, (np.minimum, np.maximum), strict=True):
        row[filled] = extreme.reduceat(of_check[columns.indices], columns.indptr[:-1][filled])
    return ranges[0], ranges[1]
