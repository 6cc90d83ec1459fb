"""Priors for one call, in full or as changes to the model's. The local search wants the second, and scans the first."""

from typing import Any, NamedTuple, TypeVar, cast

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from qec_mite.decoding.kernels.vectors.lanes import LANES

_MAX_BYTES = 2**22  # of rows that are filled in at once

Table = TypeVar("Table", bound=NDArray[Any] | None)


def of_shots(priors: Table, shots: NDArray[np.int64] | slice) -> Table:
    """Some rows of priors that have a row for each shot, or one for all, or are the model's."""
    return priors if priors is None or len(priors) == 1 else cast(Table, priors[shots])


class FullPriors(NamedTuple):
    rows: NDArray[Any]  # one for each shot, or one for all

    @property
    def rows_at_once(self) -> int:
        return 2**31

    def take(self, shots: slice) -> "FullPriors":
        return FullPriors(self.in_full(shots))

    def copy(self) -> "FullPriors":
        return FullPriors(self.rows.copy())

    def in_full(self, shots: NDArray[np.int64] | slice) -> NDArray[Any]:
        return of_shots(self.rows, shots)

    def changes(self, model: NDArray[np.float64]) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
        """Where each row starts, its columns and its priors."""
        places = np.flatnonzero(self.rows != model)
        starts = np.searchsorted(places, np.arange(len(self.rows) + 1) * len(model))
        return starts, places % max(len(model), 1), self.rows.ravel()[places]

    def changes_of(self, shot: int) -> tuple[slice, NDArray[Any]]:
        return slice(None), self.rows[min(shot, len(self.rows) - 1)]


class ChangedPriors(NamedTuple):
    """In each shot the stored entries of `rows`, zeros too, take the place of the model's priors.

    Decoding methods take this as `priors`, unchecked: a row's columns are distinct, and its entries probabilities.
    """

    rows: scipy.sparse.csr_matrix
    model: NDArray[np.float64]

    @property
    def rows_at_once(self) -> int:
        return max(_MAX_BYTES // (8 * LANES * len(self.model) + 1), 1) * LANES

    def take(self, shots: slice) -> "ChangedPriors":
        first, end, _ = shots.indices(self.rows.shape[0])
        starts = self.rows.indptr[first : end + 1]  # by hand, as SciPy's slice visits every entry twice
        own = slice(starts[0], starts[-1])
        arrays = self.rows.data[own], self.rows.indices[own], starts - starts[0]
        return ChangedPriors(scipy.sparse.csr_matrix(arrays, shape=(end - first, len(self.model))), self.model)

    def copy(self) -> "ChangedPriors":
        return ChangedPriors(self.rows.copy(), self.model)

    def in_full(self, shots: NDArray[np.int64] | slice) -> NDArray[Any]:
        entries = self.rows[shots].tocoo()
        priors = np.tile(self.model, (entries.shape[0], 1))
        priors[entries.row, entries.col] = entries.data
        return priors

    def changes(self, model: NDArray[np.float64]) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
        return self.rows.indptr, self.rows.indices, self.rows.data

    def changes_of(self, shot: int) -> tuple[NDArray[Any], NDArray[Any]]:
        own = slice(*self.rows.indptr[shot : shot + 2])
        return self.rows.indices[own], self.rows.data[own]


ShotPriors = FullPriors | ChangedPriors
