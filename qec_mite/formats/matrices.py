"""Read a binary matrix or a list of priors from a file, telling the format from its content."""

import os
import re
from itertools import islice
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from qec_mite.binary import binary_matrix, check_priors, numeric_array
from qec_mite.formats.arrays.bracketed import bracketed_arrays, is_bracketed
from qec_mite.formats.arrays.matlab_files import check_not_octave_text, is_matlab_file, matlab_arrays
from qec_mite.formats.arrays.numpy_files import is_numpy_file, numpy_arrays
from qec_mite.formats.plain_text import sparse_text
from qec_mite.formats.plain_text.cells import bit_string, content_lines
from qec_mite.formats.plain_text.headings import warn_of_header_or_data
from qec_mite.formats.plain_text.labels import warn_if_rows_out_of_order
from qec_mite.formats.plain_text.priors_text import parse_priors
from qec_mite.formats.plain_text.tables import Table
from qec_mite.formats.text import FilePath, decode_text, format_suffix, read_bytes
from qec_mite.limits import MAX_COLUMNS, MAX_ENTRIES

__all__ = ["read_matrix", "read_priors"]

_GAP_ZERO = re.compile(r"(?<!\S)\.(?!\S)")  # GAP's Display prints a dot for each 0
_SIZE = re.compile(r'[\s",;|]*(\d{1,9})[\s",;|x]+(\d{1,9})[\s",;|]*')
_MOST_TITLES = 8  # above a line that gives the size


def read_matrix(path: FilePath) -> scipy.sparse.csr_matrix:
    """Return the uint8 matrix in a .npz, .npy, .mat, JSON, Matrix Market, alist, text or CSV file, gzipped or not.

    If the file holds several, choose one by its name after a colon: "code.mat:hx".
    """
    content = _read(path)
    if isinstance(content, str):
        content = _parse_text_matrix(content, path)
    elif content.ndim == 1 and isinstance(content, np.ndarray):  # one row, such as a single observable
        content = content[None]
    return binary_matrix(content, os.fspath(path))


def read_priors(path: FilePath, size: int | None = None) -> NDArray[np.float64]:
    """Return the probabilities in a .npy, .npz, .mat, JSON, text or CSV file that holds one row or column of them.

    `size` is the number that is expected. It settles whether a first line such as pandas' "0" is a header.
    """
    content = _read(path)
    priors = parse_priors(content, path, size) if isinstance(content, str) else _stored_priors(content, path)
    if size not in (None, len(priors)):
        raise ValueError(f"{path} holds {len(priors)} priors, but the matrix has {size} columns")
    return priors


def file_and_choice(path: FilePath) -> tuple[str, str | None]:
    """Split "code.mat:hx", unless a file has that very name."""
    file, _, choice = os.fspath(path).rpartition(":")
    return (file, choice) if os.path.isfile(file) and not os.path.exists(path) else (os.fspath(path), None)


def _read(path: FilePath) -> Any:
    """Return the chosen array of a file that names its arrays, or else its text."""
    file, choice = file_and_choice(path)
    data = read_bytes(file)
    if is_numpy_file(data):
        return _chosen(numpy_arrays(data, file), choice, file)
    if is_matlab_file(data, file):
        return _chosen(matlab_arrays(data, file), choice, file)
    if data[:1] == b"\x80" or format_suffix(file) in (".pkl", ".pickle"):
        raise ValueError(f"{file} looks like a pickle, which is never loaded, as it can run code; save it as .npz")
    text = decode_text(data, file)
    check_not_octave_text(text, file)
    if is_bracketed(text):
        return _chosen(bracketed_arrays(text, file), choice, file)
    if choice is not None:
        raise ValueError(f"{file} holds one table with no name; leave out ':{choice[:40]}'")
    return text


def _chosen(arrays: dict[str, Any], choice: str | None, file: str) -> Any:
    names = [name for name, array in arrays.items() if getattr(array, "shape", None) not in ((), (1, 1))] or [*arrays]
    if not names:
        raise ValueError(f"{file} holds no array of numbers")
    listed = ", ".join(repr(name[:30])[1:-1] for name in names[:8]) + ", ..." * (len(names) > 8)
    if choice is None and len(names) > 1:
        raise ValueError(f"{file} holds {len(names)} arrays ({listed}); choose one as in {file}:{listed.split(',')[0]}")
    if choice is not None and choice not in arrays:
        raise ValueError(f"{file} holds no array named {choice[:40]!r}; it has {listed or 'one with no name'}")
    array = arrays[names[0] if choice is None else choice]
    return array if scipy.sparse.issparse(array) else numeric_array(array, file)


def _stored_priors(stored: Any, path: FilePath) -> NDArray[np.float64]:
    if isinstance(stored, np.ndarray) and stored.shape[1:] == (2,) and _counts_its_rows(stored[:, 0]):
        stored = stored[stored[:, 0].argsort(), 1]
    length = max(stored.shape, default=1)
    if any(size != 1 for size in sorted(stored.shape)[:-1]) or length > MAX_COLUMNS:
        raise ValueError(f"{path} has shape {stored.shape}; priors are one row or column, of {MAX_COLUMNS:,} at most")
    priors = numeric_array(stored, os.fspath(path)).astype(np.float64).ravel()
    check_priors(priors, os.fspath(path))
    return priors


def _counts_its_rows(index: NDArray[Any]) -> bool:
    return len(index) > 2 and any(np.array_equal(np.sort(index), np.arange(len(index)) + first) for first in (0, 1))


def _parse_text_matrix(text: str, path: FilePath) -> scipy.sparse.csr_matrix:
    if sparse_text.is_matrix_market(text) or format_suffix(path) in (".mtx", ".mm"):
        return sparse_text.parse_matrix_market(text, path)
    if format_suffix(path) != ".alist" and (matrix := _below_its_size(text, path)) is not None:
        return matrix
    if sparse_text.is_alist(text) or format_suffix(path) == ".alist":
        return sparse_text.parse_alist(text, path)
    return _parse_table(text, path)


def _below_its_size(text: str, path: FilePath) -> scipy.sparse.csr_matrix | None:
    """Read a table whose first line of numbers gives its size, such as "4 5". Return None for any other text."""
    start = islice(content_lines(text[:4096]), _MOST_TITLES)
    number, line = next(((number, line) for number, line in start if not line.lstrip('" ')[:1].isalpha()), (0, ""))
    size = _SIZE.fullmatch(line)
    if not size or set(size.groups()) <= {"0", "1"}:
        return None
    lines = text.split("\n", number)
    rest = "\n".join([*lines[: number - 1], "", *lines[number:]])
    try:
        matrix = _parse_table(rest, path)
    except ValueError:
        if sparse_text.is_alist(text) or not line.lstrip()[0].isdigit():  # or a header such as ",1,2"
            return None
        raise
    if sorted(matrix.shape) == sorted(map(int, size.groups())):
        return matrix
    if matrix.shape[1] > 2:
        raise ValueError(
            f"{path}, line {number}: {line.strip()!r} seems to give the size, but {matrix.shape[0]} rows of "
            f"{matrix.shape[1]} bits follow"
        )
    return None


def _parse_table(text: str, path: FilePath) -> scipy.sparse.csr_matrix:
    table = Table(text if "0" in text else _GAP_ZERO.sub("0", text), path)
    matrix = _table_matrix(table, path)
    warn_if_rows_out_of_order(table.labels(), path)
    number, line = table.lines[0]
    if table.delimiter and not table.headings and len(table.lines) > 1 and table.cells(line) == ["0", "1"]:
        warn_of_header_or_data(line, number, "data", path)
    return matrix


def _table_matrix(table: Table, path: FilePath) -> scipy.sparse.csr_matrix:
    ones: list[NDArray[np.intp]] = []
    width = count = 0
    for row in table.rows():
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
