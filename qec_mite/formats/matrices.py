"""Read a binary matrix or a list of priors from a file, telling the format from its content."""

import os

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from qec_mite.binary import binary_matrix, check_priors, numeric_array
from qec_mite.formats import sparse_text
from qec_mite.formats.numpy_files import is_numpy_file, parse_numpy_file
from qec_mite.formats.tables import bit_string, table_rows, to_number
from qec_mite.formats.text import FilePath, decode_text, format_suffix, read_bytes
from qec_mite.limits import MAX_COLUMNS, MAX_ENTRIES

__all__ = ["read_matrix", "read_priors"]


def read_matrix(path: FilePath) -> scipy.sparse.csr_matrix:
    """Return the uint8 matrix in a .npz, .npy, Matrix Market, alist, text or CSV file, gzipped or not."""
    data = read_bytes(path)
    if is_numpy_file(data):
        matrix = parse_numpy_file(data, path)
        if matrix.ndim == 1 and isinstance(matrix, np.ndarray):  # one row, such as a single observable
            matrix = matrix[None]
    else:
        matrix = _parse_text_matrix(_text(data, path), path)
    return binary_matrix(matrix, os.fspath(path))


def read_priors(path: FilePath) -> NDArray[np.float64]:
    """Return the probabilities in a .npy, .npz, text or CSV file that holds one row or one column of them."""
    data = read_bytes(path)
    if not is_numpy_file(data):
        return _parse_text_priors(_text(data, path), path)
    stored = parse_numpy_file(data, path)
    length = max(stored.shape, default=1)
    if any(size != 1 for size in sorted(stored.shape)[:-1]) or length > MAX_COLUMNS:
        raise ValueError(f"{path} has shape {stored.shape}; priors are one row or column, of {MAX_COLUMNS:,} at most")
    priors = numeric_array(stored, os.fspath(path)).astype(np.float64).ravel()
    check_priors(priors, os.fspath(path))
    return priors


def _text(data: bytes, path: FilePath) -> str:
    if data[:1] == b"\x80" or format_suffix(path) in (".pkl", ".pickle"):
        raise ValueError(f"{path} looks like a pickle, which is never loaded, as it can run code; save it as .npz")
    return decode_text(data, path)


def _parse_text_matrix(text: str, path: FilePath) -> scipy.sparse.csr_matrix:
    if sparse_text.is_matrix_market(text) or format_suffix(path) in (".mtx", ".mm"):
        return sparse_text.parse_matrix_market(text, path)
    if sparse_text.is_alist(text) or format_suffix(path) == ".alist":
        return sparse_text.parse_alist(text, path)
    ones: list[NDArray[np.intp]] = []
    width = count = 0
    for row in table_rows(text, path):
        bits = bit_string(row, path)
        width = width or len(bits)
        if len(bits) != width:
            raise ValueError(f"{path}, line {row.line}: {len(bits)} bits, but the first row has {width}")
        ones.append(np.flatnonzero(np.frombuffer(bits.encode(), np.uint8) == ord("1")))
        sparse_text.check_shape(len(ones), width, path)
        count += len(ones[-1])
        if count > MAX_ENTRIES:
            raise ValueError(f"{path} has more entries than the limit of {MAX_ENTRIES:,}")
    starts = np.cumsum([0, *map(len, ones)])
    return scipy.sparse.csr_matrix((np.ones(count, np.uint8), np.concatenate(ones), starts), shape=(len(ones), width))


def _parse_text_priors(text: str, path: FilePath) -> NDArray[np.float64]:
    priors: list[float] = []
    for row in table_rows(text, path):
        if priors and len(row.cells) > 1:
            raise ValueError(
                f"{path}, line {row.line}: a second row of {len(row.cells)} values; priors are one row or one column "
                "(if a comma there is a decimal comma, write 0.1 for 0,1)"
            )
        for cell in row.cells:
            value = to_number(cell)
            if value is None or not 0 <= value <= 1:
                raise ValueError(f"{path}, line {row.line}: got {cell[:40]!r}; a prior is a probability from 0 to 1")
            priors.append(value)
        if len(priors) > MAX_COLUMNS:
            raise ValueError(f"{path} has more priors than the limit of {MAX_COLUMNS:,}")
    return np.array(priors)
