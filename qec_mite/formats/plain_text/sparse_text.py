"""Binary matrices in the two text formats that list their ones: Matrix Market and alist."""

import re
import warnings
from array import array
from collections.abc import Iterator
from itertools import islice

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from qec_mite.formats.plain_text.cells import Row, bit_string, content_lines, to_number
from qec_mite.formats.text import FilePath
from qec_mite.limits import MAX_CHECKS, MAX_COLUMNS, MAX_ENTRIES

_BANNER = re.compile(r"^[ \t]*%+MatrixMarket\b(.*)", re.IGNORECASE | re.MULTILINE)
_BANNER_WORDS = re.compile(
    r"matrix (coordinate|array) (pattern|integer|unsigned-integer|real|double|complex) (general|symmetric)"
)
_FIELD = re.compile(r"^[ \t]*%+[ \t]*(?:Field|Ring):[ \t]*((?:GF|Z)\([^)\n]*\))", re.IGNORECASE | re.MULTILINE)


def is_matrix_market(text: str) -> bool:
    return _BANNER.search(text, 0, 4096) is not None


def is_alist(text: str) -> bool:
    """Say whether a text starts as an alist does, and as no table of bits can: two sizes, then two weights."""
    start = [row.cells for row in islice(_rows(text[:4096]), 2)]
    two_pairs = [len(cells) for cells in start] == [2, 2] and all(map(str.isdecimal, start[0] + start[1]))
    return two_pairs and not set(start[0]) <= {"0", "1"}


def parse_matrix_market(text: str, path: FilePath) -> scipy.sparse.csr_matrix:
    """Read Matrix Market's coordinate and array layouts. SciPy's reader would round 0.5 to 0 in an integer file.

    QDistRnd's extension names a field in a comment, writes 1 as -1 too, and stores a stabiliser code's two parts
    as A + iB, which is returned as [A | B].
    """
    field = _FIELD.search(text)
    if field and field[1].upper().replace(" ", "") not in ("GF(2)", "GF(2^1)", "Z(2)"):
        raise ValueError(f"{path} is a matrix over {field[1][:40]}; only binary matrices, over GF(2), can be decoded")
    banner = _BANNER.search(text, 0, 4096)
    words = _BANNER_WORDS.fullmatch(" ".join(banner[1].lower().split())) if banner else None
    if not words or (words[2] == "complex" and (words[1], words[3]) != ("coordinate", "general")):
        raise ValueError(
            f"{path} must start with '%%MatrixMarket matrix', then coordinate or array, "
            "then pattern, integer or real, then general or symmetric; or with coordinate complex general"
        )
    listed, symmetric = words[1] == "coordinate", words[3] == "symmetric"
    rows = _rows(text)
    size = _next_row(rows, path, "its size")
    height, width, *count = _integers(size, path, 3 if listed else 2)
    parts = 2 if words[2] == "complex" else 1
    check_shape(height, parts * width, path)
    if symmetric and height != width:
        raise ValueError(f"{path}, line {size.line}: a symmetric matrix must be square, got {height} by {width}")
    if listed:
        i, j = _listed_ones(rows, path, (height, width), count[0], 0 if words[2] == "pattern" else parts)
    else:
        i, j = _dense_ones(rows, path, (height, width), symmetric)
    if symmetric:
        i, j = np.concatenate([i, j[i != j]]), np.concatenate([j, i[i != j]])
    return from_ones(i, j, (height, parts * width), path)


def parse_alist(text: str, path: FilePath) -> scipy.sparse.csr_matrix:
    """Read MacKay's alist, padded with zeros or not. Its lists by column and by row must agree."""
    rows = _rows(text)
    width, height = _integers(_next_row(rows, path, "its size"), path, 2)
    check_shape(min(height, width), max(height, width), path)
    _integers(_next_row(rows, path, "its largest weights"), path, 2)
    numbers = ((row.line, value) for row in rows for value in _integers(row, path))
    weights = [value for _, value in islice(numbers, width + height)]
    if len(weights) < width + height:
        raise ValueError(f"{path} ends before the weights of its {width} columns and {height} rows")
    ones = ((line, value) for line, value in numbers if value)
    by_column = _alist_half(ones, weights[:width], height, path)
    by_row = _alist_half(ones, weights[width:], width, path)
    for line, _ in ones:
        raise ValueError(f"{path}, line {line}: more entries than the weights at its top allow")
    differing = (by_row != by_column.T).tocoo()
    if differing.nnz:
        where = f"row {differing.row[0] + 1}, column {differing.col[0] + 1}"
        raise ValueError(f"{path}: its lists by column and by row disagree at {where}")
    if width >= height:
        return by_row
    # The format puts columns first. ldpc puts rows first, never pads, and ends every later line with a space.
    by_ldpc = re.match(r"\d+ \d+\n\d+ \d+\n[\d ]* \n[\d ]* \n([1-9 \n]|(?<=\d)0)*+\Z", text)
    matrix = by_column if by_ldpc else by_row
    reason = "as ldpc's save_alist writes it" if by_ldpc else "as the alist format says"
    warnings.warn(
        f"{path} starts with the smaller size, which tools read in two ways; "
        f"taken as {matrix.shape[0]} rows and {matrix.shape[1]} columns, {reason}",
        stacklevel=3,
    )
    return matrix


def check_shape(height: int, width: int, path: FilePath) -> None:
    if height > MAX_CHECKS or width > MAX_COLUMNS:
        raise ValueError(f"{path} is {height:,} by {width:,}; the limit is {MAX_CHECKS:,} by {MAX_COLUMNS:,}")


def from_ones(rows: ArrayLike, columns: ArrayLike, shape: tuple[int, int], path: FilePath) -> scipy.sparse.csr_matrix:
    """Build a matrix from the positions of its ones. A repeat could mean 0, 1 or 2, so it is refused."""
    entries = scipy.sparse.coo_matrix((np.ones(np.size(rows), np.int32), (rows, columns)), shape=shape)
    entries.sum_duplicates()
    for k in np.flatnonzero(entries.data > 1):
        raise ValueError(f"{path} lists the entry ({entries.row[k] + 1}, {entries.col[k] + 1}) more than once")
    return scipy.sparse.csr_matrix(entries, dtype=np.uint8)


def _listed_ones(
    rows: Iterator[Row], path: FilePath, shape: tuple[int, int], count: int, num_values: int
) -> tuple[np.ndarray, np.ndarray]:
    if count > MAX_ENTRIES:
        raise ValueError(f"{path} has {count:,} entries; the limit is {MAX_ENTRIES:,}")
    ones = array("q")
    for done in range(count):
        row = _next_row(rows, path, f"entry {done + 1} of {count}")
        i, j, *values = _integers(row, path, 2 + num_values, least=-1)
        if not (1 <= i <= shape[0] and 1 <= j <= shape[1]):
            raise ValueError(f"{path}, line {row.line}: ({i}, {j}) is outside {shape}; rows and columns count from 1")
        for part, value in enumerate(values or [1]):
            if value > 1:
                raise ValueError(f"{path}, line {row.line}: the value is {value}; every entry must be 0, 1 or -1")
            if value:
                ones.extend((i - 1, part * shape[1] + j - 1))
    for row in rows:
        raise ValueError(f"{path}, line {row.line}: more than the {count} entries that its size line gives")
    return np.asarray(ones[::2]), np.asarray(ones[1::2])


def _dense_ones(
    rows: Iterator[Row], path: FilePath, shape: tuple[int, int], symmetric: bool
) -> tuple[np.ndarray, np.ndarray]:
    bits = "".join(bit_string(row, path) for row in rows)
    needed = shape[0] * (shape[0] + 1) // 2 if symmetric else shape[0] * shape[1]
    if len(bits) != needed:
        raise ValueError(f"{path} holds {len(bits):,} values, but its size line needs {needed:,}")
    ones = np.flatnonzero(np.frombuffer(bits.encode(), np.uint8) == ord("1"))
    if symmetric:  # the lower triangle, column by column
        columns, lower = np.triu_indices(shape[0])
        return lower[ones], columns[ones]
    return ones % max(shape[0], 1), ones // max(shape[0], 1)


def _alist_half(
    ones: Iterator[tuple[int, int]], weights: list[int], bound: int, path: FilePath
) -> scipy.sparse.csr_matrix:
    total = sum(weights)
    if total > MAX_ENTRIES:
        raise ValueError(f"{path} has {total:,} entries; the limit is {MAX_ENTRIES:,}")
    indices = array("q")
    for line, index in islice(ones, total):
        if index > bound:
            raise ValueError(f"{path}, line {line}: index {index} is past the last, {bound}")
        indices.append(index - 1)
    if len(indices) < total:
        raise ValueError(f"{path} ends early: an alist lists its ones by column and then by row, counting from 1")
    owners = np.repeat(np.arange(len(weights)), np.array(weights, np.int64))
    return from_ones(owners, np.asarray(indices), (len(weights), bound), path)


def _rows(text: str) -> Iterator[Row]:
    for number, line in content_lines(text):
        yield Row(number, line.replace(",", " ").replace(";", " ").split())


def _next_row(rows: Iterator[Row], path: FilePath, what: str) -> Row:
    for row in rows:
        return row
    raise ValueError(f"{path} ends before {what}")


def _integers(row: Row, path: FilePath, count: int | None = None, least: int = 0) -> list[int]:
    if count is not None and len(row.cells) != count:
        raise ValueError(f"{path}, line {row.line}: expected {count} numbers, got {len(row.cells)}")
    values = []
    for cell in row.cells:
        value = to_number(cell)
        if value is None or value < least or not value.is_integer():
            raise ValueError(f"{path}, line {row.line}: expected a whole number of {least} or more, got {cell[:40]!r}")
        values.append(int(value))
    return values
