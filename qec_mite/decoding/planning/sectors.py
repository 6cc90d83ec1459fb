"""Find a model's sectors and parts, from its matrices alone.

In a circuit with the detectors of both bases, the checks fall into two *sectors*, X and Z. Most columns have a *part*
in each, and dozens of columns share a part. Any partition of the checks would give an exact rewrite of the model; this
one gives a rewrite that pays.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components

from qec_mite.decoding.problem import column_keys

Indices = NDArray[np.int64]

_MOST_SECTORS_TO_MERGE = 32  # each merge passes over the whole matrix


class Sectors(NamedTuple):
    of_check: Indices
    of_part: Indices
    members: scipy.sparse.csr_matrix  # parts by columns
    checks: scipy.sparse.csc_matrix  # checks by parts: H is checks @ members
    observables: scipy.sparse.csc_matrix  # likewise
    plain_columns: scipy.sparse.csr_matrix  # parts by columns: each row's columns add up to that part alone


class _Pieces(NamedTuple):
    """Columns cut along the sectors, with an entry for each piece, column by column."""

    column: Indices
    sector: Indices
    key: NDArray[np.uint64]  # a hash of its checks
    size: Indices


def find_sectors(checks: scipy.sparse.csr_matrix, observables: scipy.sparse.csr_matrix) -> Sectors | None:
    """Return None for one sector, for no shared part that makes a loop, or for observables that parts do not fix."""
    if not checks.nnz:
        return None
    columns = checks.tocsc()
    check_keys = np.random.default_rng(0).integers(1, 2**64, checks.shape[0], dtype=np.uint64)
    of_check = _merge_sharing(columns, _group_checks(columns, check_keys), check_keys)
    pieces = _cut(columns, of_check, check_keys)
    part_counts = np.bincount(pieces.column, minlength=columns.shape[1])
    _, first_piece, part_of_piece, shares = np.unique(pieces.key, True, True, True)
    loops_summed = ((shares - 1) * (pieces.size[first_piece] - 1)).sum()
    if part_counts.max(initial=0) < 2 or not loops_summed:
        return None
    # Number the parts by sector and first appearance, which keeps the locality of the model's own order.
    ranking = np.lexsort((first_piece, pieces.sector[first_piece]))
    first_piece, part_of_piece = first_piece[ranking], np.argsort(ranking)[part_of_piece]
    members = _incidence(part_of_piece, pieces.column, (len(ranking), columns.shape[1]))
    plain_columns = _plain_columns(members, part_counts)
    if plain_columns is None:
        return None
    part_checks, part_flips = (_product(matrix, plain_columns.T).tocsc() for matrix in (checks, observables))
    if (_product(part_checks, members) != checks).nnz or (_product(part_flips, members) != observables).nnz:
        return None
    return Sectors(of_check, pieces.sector[first_piece], members, part_checks, part_flips, plain_columns)


def _group_checks(columns: scipy.sparse.csc_matrix, check_keys: NDArray[np.uint64]) -> Indices:
    """Lightest columns first, join the sectors that a column touches, unless its pieces are columns themselves.

    Columns that touch the same sectors vote, so that a few odd ones do not merge X with Z.
    """
    weights, known = np.diff(columns.indptr), np.unique(column_keys(columns, check_keys))
    of_check = np.arange(columns.shape[0])
    for weight in np.unique(weights[weights > 1]):
        if not of_check.any():
            break
        pieces = _cut(columns[:, weights == weight], of_check, check_keys)
        starts = np.flatnonzero(np.diff(pieces.column, prepend=-1))
        is_known = known[np.searchsorted(known, pieces.key) % len(known)] == pieces.key
        is_composite = np.logical_and.reduceat(is_known, starts)
        _, ballot = np.unique(np.bitwise_xor.reduceat(check_keys[pieces.sector], starts), return_inverse=True)
        joins = (np.bincount(ballot, is_composite) * 2 < np.bincount(ballot))[ballot][pieces.column]
        links = (pieces.sector[joins], pieces.sector[starts][pieces.column[joins]])
        graph = scipy.sparse.coo_matrix((np.ones(joins.sum(), bool), links), shape=(of_check.max() + 1,) * 2)
        of_check = connected_components(graph, directed=False)[1][of_check].astype(np.int64)
    return of_check


def _merge_sharing(columns: scipy.sparse.csc_matrix, of_check: Indices, check_keys: NDArray[np.uint64]) -> Indices:
    """Merge sectors while that leaves fewer loops. At a boundary, a column can be the sum of two in its own sector."""
    while 1 < (count := int(of_check.max(initial=0)) + 1) <= _MOST_SECTORS_TO_MERGE:
        pieces = _cut(columns, of_check, check_keys)
        firsts = [np.flatnonzero(pieces.column[gap:] == pieces.column[:-gap]) for gap in range(1, count)]
        first, second = np.concatenate(firsts), np.concatenate([own + gap for gap, own in enumerate(firsts, 1)])
        _, pair, shares = np.unique(pieces.key[first] ^ pieces.key[second], return_index=True, return_counts=True)
        first, second = first[pair], second[pair]
        saved = shares + 1 - pieces.size[first] - pieces.size[second]
        gains = np.bincount(pieces.sector[first] * count + pieces.sector[second], saved, minlength=1)
        if gains.max() <= 0:
            break
        kept, merged = divmod(int(gains.argmax()), count)
        of_check = np.where(of_check == merged, kept, of_check - (of_check > merged))
    return of_check


def _cut(columns: scipy.sparse.csc_matrix, of_check: Indices, check_keys: NDArray[np.uint64]) -> _Pieces:
    places = np.repeat(np.arange(columns.shape[1]), np.diff(columns.indptr)) * len(of_check) + of_check[columns.indices]
    ranking = np.argsort(places, kind="stable")
    starts = np.flatnonzero(np.diff(places[ranking], prepend=-1))
    column, sector = np.divmod(places[ranking[starts]], max(len(of_check), 1))
    keys = np.bitwise_xor.reduceat(check_keys[columns.indices[ranking]], starts)
    return _Pieces(column, sector, keys, np.diff(starts, append=len(places)))


def _plain_columns(members: scipy.sparse.csr_matrix, part_counts: Indices) -> scipy.sparse.csr_matrix | None:
    """For each part, a column that has it alone or, failing that, one whose other parts have such columns."""
    alone = _first_columns(members, part_counts == 1)
    lacking = np.diff(alone.indptr) == 0
    shared = scipy.sparse.diags(lacking, dtype=np.uint8) @ _first_columns(members, members.T @ (1 * lacking) == 1)
    if (np.diff(shared.indptr) == 0)[lacking].any():
        return None
    return (alone + shared + shared @ members.T @ alone).tocsr()


def _first_columns(members: scipy.sparse.csr_matrix, allowed: NDArray[np.bool_]) -> scipy.sparse.csr_matrix:
    entries = members.tocoo()
    rows, columns = entries.row[allowed[entries.col]], entries.col[allowed[entries.col]]
    parts, first = np.unique(rows, return_index=True)
    return _incidence(parts, columns[first], members.shape)


def _incidence(rows: Indices, columns: Indices, shape: tuple[int, int]) -> scipy.sparse.csr_matrix:
    return scipy.sparse.csr_matrix((np.ones(len(rows), np.uint8), (rows, columns)), shape=shape)


def _product(left: scipy.sparse.spmatrix, right: scipy.sparse.spmatrix) -> scipy.sparse.csr_matrix:
    product = (left @ right).tocsr()
    product.data %= 2
    product.eliminate_zeros()
    product.sort_indices()
    return product
