"""The errors under study, one for each effect that the shots can tell apart."""

from collections.abc import Iterable, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from qec_mite.hardware.learning.sampling.planes import Indices

Keys = NDArray[np.uint64]
Rows = tuple[int, ...]  # sorted: detectors, and then observables if the true flips are known
Cycle = tuple[int, ...]  # the keys of columns that add up to nothing; unlike indices, they outlast a change of columns


class Column(NamedTuple):
    rows: Rows
    targets: str  # as stim writes them, with the observables and any ^
    prior: float  # the source's, or the first estimate of an added error
    group: int  # shared by the copies that pool their evidence
    is_added: bool = False


class Columns:
    """A list of columns, with their matrix, and a linear hash that finds a column by its effect."""

    def __init__(self, entries: Sequence[Column], num_rows: int) -> None:
        self.entries, self.num_rows = list(entries), num_rows
        self.matrix = matrix_of([entry.rows for entry in entries], num_rows)
        self.priors = np.array([entry.prior for entry in entries], np.float64)
        self.groups = np.array([entry.group for entry in entries], np.int64)
        self.is_added = np.array([entry.is_added for entry in entries], bool)
        self._row_keys = np.random.default_rng(0).integers(1, 2**64, num_rows, np.uint64)
        self.keys = self.keys_of(self.matrix)
        self._order = np.argsort(self.keys)
        self._sorted_keys = self.keys[self._order]

    def __len__(self) -> int:
        return len(self.entries)

    def keys_of(self, matrix: scipy.sparse.csc_matrix) -> Keys:
        """Hash columns that are not empty. The key of a sum is the XOR of the keys."""
        return np.bitwise_xor.reduceat(self._row_keys[matrix.indices], matrix.indptr[:-1])

    def find(self, keys: Keys) -> Indices:
        """Return the column with each key, or -1."""
        places = np.searchsorted(self._sorted_keys, keys) % len(self)
        return np.where(self._sorted_keys[places] == keys, self._order[places], -1)

    def changed(self, kept: Iterable[int], new: Sequence[Column]) -> "Columns":
        return Columns([*(self.entries[j] for j in kept), *new], self.num_rows)


def matrix_of(columns: Sequence[Rows], num_rows: int) -> scipy.sparse.csc_matrix:
    rows = np.fromiter(chain.from_iterable(columns), np.int64)
    entries = (np.ones(len(rows), np.uint8), rows, np.cumsum([0, *map(len, columns)]))
    return scipy.sparse.csc_matrix(entries, shape=(num_rows, len(columns)))


def rows_of(matrix: scipy.sparse.spmatrix) -> list[Rows]:
    matrix = matrix.tocsc().sorted_indices()
    rows, starts = matrix.indices.tolist(), matrix.indptr.tolist()
    return [tuple(rows[starts[j] : starts[j + 1]]) for j in range(matrix.shape[1])]
