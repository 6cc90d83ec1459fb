"""Turn what users pass as bits into uint8 arrays, or say what is wrong with it."""

from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from qec_mite.limits import MAX_CHECKS, MAX_COLUMNS, MAX_ENTRIES

Bits = NDArray[np.uint8]


def numeric_array(value: Any, name: str) -> NDArray[Any]:
    """Return `value` as a plain array of real numbers, without a copy where possible."""
    if scipy.sparse.issparse(value):
        value = value.toarray()
    try:
        array = np.asarray(value)
        if array.dtype == object and not any(item is None or isinstance(item, str) for item in array.flat):
            array = array.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be a rectangular array of numbers, got {type(value).__name__}") from error
    if array.dtype.kind not in "buif":
        raise ValueError(f"{name} must hold real numbers, got {type(value).__name__} of dtype {array.dtype}")
    return array


def binary_array(value: Any, name: str) -> Bits:
    """Return `value` as a uint8 array of zeros and ones, without a copy where possible."""
    array = numeric_array(value, name)
    if array.dtype == np.bool_:
        return array.view(np.uint8)
    if array.dtype.kind != "u" or array.max(initial=0) > 1:
        wrong = (array != 0) & (array != 1)
        if wrong.any():
            where = tuple(int(i) for i in np.argwhere(wrong)[0])
            raise not_binary(name, array[where], where)
    return array.astype(np.uint8, copy=False)


def binary_matrix(value: Any, name: str) -> scipy.sparse.csr_matrix:
    """Return a uint8 CSR copy of a dense or sparse 0/1 matrix, with sorted indices and no stored zeros."""
    source = value if scipy.sparse.issparse(value) else binary_array(value, name)
    if source.ndim != 2:
        raise ValueError(f"{name} must be a matrix with two axes, got shape {source.shape}")
    if source.shape[0] > MAX_CHECKS or source.shape[1] > MAX_COLUMNS:
        raise ValueError(f"{name} has shape {source.shape}; the limit is {MAX_CHECKS:,} rows, {MAX_COLUMNS:,} columns")
    entries = scipy.sparse.coo_matrix(source)
    if entries.nnz > MAX_ENTRIES:
        raise ValueError(f"{name} has {entries.nnz:,} entries; the limit is {MAX_ENTRIES:,}")
    # Repeated coordinates add up: do that in the widest type, so that 256 ones cannot wrap round to zero.
    values = numeric_array(entries.data, name).astype(np.float64)
    if entries.dtype == np.bool_:
        values = entries.data
    matrix = scipy.sparse.csr_matrix((values, (entries.row, entries.col)), shape=entries.shape)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    wrong = np.flatnonzero(matrix.data != 1)
    if wrong.size:
        row = int(np.searchsorted(matrix.indptr, wrong[0], side="right")) - 1
        raise not_binary(name, matrix.data[wrong[0]], (row, int(matrix.indices[wrong[0]])))
    return matrix.astype(np.uint8)


def not_binary(name: str, value: float, where: tuple[int, ...]) -> ValueError:
    return ValueError(f"{name} holds {value:.17g} at {list(where)}; every entry must be 0 or 1")
