"""Turn what users pass as bits or priors into arrays, or say what is wrong with it."""

from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from qec_mite.limits import MAX_CHECKS, MAX_COLUMNS, MAX_ENTRIES

Bits = NDArray[np.uint8]

_BLOCK = 2**18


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
    """Return `value` as a uint8 array of zeros and ones."""
    # Single syndromes come here in a tight loop, and on short arrays bytes are several times quicker than NumPy.
    if type(value) is np.ndarray and value.dtype.kind in "bui" and value.size <= _BLOCK:
        bits = value.astype(np.uint8)
        is_lossless = value.itemsize == 1 or bits.astype(value.dtype).tobytes() == value.tobytes()
        if is_lossless and not bits.tobytes().translate(None, b"\0\1"):
            return bits
    array = numeric_array(value, name)
    check_binary(array, name)
    return array.astype(np.uint8, copy=False)


def check_binary(array: NDArray[Any], name: str) -> None:
    """Raise unless every entry is 0 or 1. Works in blocks, so as to need no copy of a large array."""
    if array.dtype == np.bool_ or (array.dtype.kind == "u" and array.max(initial=0) <= 1):
        return
    array = np.atleast_1d(array)
    rows = max(_BLOCK * len(array) // max(array.size, 1), 1)
    for start in range(0, len(array), rows):
        block = array[start : start + rows]
        wrong = np.argwhere((block != 0) & (block != 1))
        if len(wrong):
            where = (start + int(wrong[0, 0]), *wrong[0, 1:].tolist())
            raise not_binary(name, array[where], where)


def check_priors(array: NDArray[Any], name: str) -> None:
    """Raise unless every entry is a probability."""
    if not (array.min(initial=0) >= 0 and array.max(initial=0) <= 1):
        where = tuple(int(i) for i in np.argwhere(~((array >= 0) & (array <= 1)))[0])
        place = f" at {list(where)}" if where else ""
        raise ValueError(f"{name} holds {array[where]}{place}; a prior is a probability from 0 to 1")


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
    values = entries.data if entries.dtype == np.bool_ else numeric_array(entries.data, name).astype(np.float64)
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
