"""A decoding problem, validated, and its translation for the kernels."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from qec_mite.binary import binary_matrix, check_binary, check_priors, numeric_array
from qec_mite.decoding.kernels.pinning import pinned
from qec_mite.decoding.kernels.tanner import Tanner
from qec_mite.decoding.kernels.vectors.odds import MAX_PRIOR_ODDS
from qec_mite.limits import MAX_OBSERVABLES


@dataclass(frozen=True)
class Problem:
    """Column j happens with probability priors[j], on its own, and flips its checks and its observables."""

    checks: scipy.sparse.csr_matrix
    priors: NDArray[np.float64]
    observables: scipy.sparse.csr_matrix  # without rows if none were given
    is_exit: NDArray[np.bool_] | None = None  # in a window, for each column: whether the far edge cuts it

    @classmethod
    def validated(cls, checks: Any, priors: Any, observables: Any) -> "Problem":
        checks = binary_matrix(checks, "H")
        columns = checks.shape[1]
        observables = binary_matrix(np.zeros((0, columns)) if observables is None else observables, "observables")
        if observables.shape[1] != columns:
            raise ValueError(f"observables has shape {observables.shape}, but H has {columns} columns: they must agree")
        if observables.shape[0] > MAX_OBSERVABLES:
            raise ValueError(f"there are {observables.shape[0]:,} observables; the limit is {MAX_OBSERVABLES:,}")
        return cls(checks, checked_priors(priors, columns)[0].astype(np.float64), observables)

    def tanner(self) -> Tanner:
        checks = self.checks
        numbered = scipy.sparse.csr_matrix((np.arange(1, checks.nnz + 1), checks.indices, checks.indptr), checks.shape)
        legs, flips = numbered.tocsc(), self.observables.tocsc()
        check_keys = np.random.default_rng(0).integers(0, 2**64, legs.shape[0], dtype=np.uint64)
        keys = column_keys(legs, check_keys) ^ column_keys(flips, observable_keys(flips.shape[0]))
        is_exit = np.zeros(len(keys), bool) if self.is_exit is None else self.is_exit
        size = np.array([*checks.shape, checks.nnz], np.int64)
        indices = (checks.indptr, checks.indices, legs.indptr, legs.indices, legs.data - 1, flips.indptr, flips.indices)
        return pinned(Tanner._make([size, *(array.astype(np.uint32) for array in indices), keys, is_exit]))


@functools.cache
def observable_keys(observables: int) -> NDArray[np.uint64]:
    """The same in every model, so that classes can be compared between a sector and the whole."""
    return np.random.default_rng(1).integers(0, 2**64, observables, dtype=np.uint64)


def column_keys(matrix: scipy.sparse.csc_matrix, row_keys: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """A linear hash of each column: the XOR of its rows' keys."""
    running = np.bitwise_xor.accumulate(np.append(np.uint64(0), row_keys[matrix.indices]))
    return running[matrix.indptr[1:]] ^ running[matrix.indptr[:-1]]


def checked_priors(priors: Any, columns: int, shots: int | None = None) -> NDArray[Any]:
    """Return a number, (columns,) or, if `shots` is given, (shots, columns) as a matrix of one row, or of all."""
    array = numeric_array(priors, "priors")
    if array.shape not in [(), (columns,), (shots, columns)]:
        per_shot = "" if shots is None else f", or a row per shot, shape {(shots, columns)}"
        raise ValueError(
            f"priors has shape {array.shape}; give a number, or one per column, shape {(columns,)}{per_shot}"
        )
    check_priors(array, "priors")
    return np.atleast_2d(array) if array.ndim else np.full((1, columns), array)


def checked_syndromes(syndromes: Any, checks: int, bit_packed: bool) -> NDArray[Any]:
    """Return a batch of syndromes as an array, which may be of any dtype unless it is packed."""
    batch, width = numeric_array(syndromes, "syndromes"), (checks + 7) // 8 if bit_packed else checks
    if batch.shape == (0,):
        batch = np.zeros((0, width), np.uint8)
    if batch.shape[1:] != (width,):
        hint = "; pass [syndrome] for a single one" if batch.shape == (width,) else ""
        packing = f", as {checks} packed detectors need {width} bytes" if bit_packed else ""
        if not bit_packed and batch.shape[1:] == ((checks + 7) // 8,):
            hint = "; if they are packed, pass bit_packed=True"
        raise ValueError(f"syndromes has shape {batch.shape}; it must be (shots, {width}){packing}{hint}")
    if not bit_packed:
        check_binary(batch, "syndromes")
    elif batch.dtype.kind not in "ui" or batch.min(initial=0) < 0 or batch.max(initial=0) > 255:
        raise ValueError(f"packed syndromes must be bytes, from 0 to 255; these are of dtype {batch.dtype}")
    return batch


def odds_tables(priors: NDArray[Any]) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
    """Return the clamped odds and the exact log odds of a matrix of priors."""
    priors = np.ascontiguousarray(priors, np.float64)
    with np.errstate(divide="ignore"):
        odds = priors / (1 - priors)
        log_odds = np.log(odds)
    return odds.clip(1 / MAX_PRIOR_ODDS, MAX_PRIOR_ODDS, out=odds).astype(np.float32), log_odds.astype(np.float32)
