"""Read doubts, a row of probabilities for each shot: a NumPy file, or a table of text."""

import os
import re
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qec_mite.formats.arrays.numpy_files import NPY_MAGIC, damage_reported, is_numpy_file, numpy_arrays, read_npy_header
from qec_mite.formats.plain_text.cells import Row, to_number
from qec_mite.formats.plain_text.tables import Table
from qec_mite.formats.text import decode_text, open_input, read_bytes

_PER_CENT = re.compile(r"[(\[_](in )?(%|per ?cent|pct)|[a-z]\d*%", re.IGNORECASE)


def read_doubts(path: str, width: int, batch: int) -> Iterator[NDArray[Any]]:
    """Yield arrays of (shots, width), all but the last with `batch` shots. Only a .npy file may be of any length."""
    if (array := _mapped(path)) is None:
        data = read_bytes(path)
        if not is_numpy_file(data):
            rows = _rows(decode_text(data, path), path)
            while some := list(islice(rows, batch)):
                yield np.array([_numbers(row, path, width) for row in some])
            return
        arrays = numpy_arrays(data, path)
        if len(arrays) > 1 and "doubts" not in arrays:
            raise ValueError(f"{path} holds the arrays {', '.join(arrays)}; name one of them doubts")
        array = arrays.get("doubts", next(iter(arrays.values())))
    if array.shape[-1:] != (width,) or array.ndim > 2 or array.dtype.kind != "f" or not isinstance(array, np.ndarray):
        raise ValueError(
            f"{path} holds an array of shape {array.shape} and dtype {array.dtype}; doubts need a dense row of {width} "
            "floats for each shot, one for each measurement"
        )
    array = np.atleast_2d(array)
    for start in range(0, len(array), batch):
        yield np.array(array[start : start + batch], np.float64)


def _mapped(path: str) -> Any:
    """Return a .npy file's array without loading it, or None for any other file."""
    if not os.path.isfile(path):
        return None
    with open_input(path) as file:
        if file.read(len(NPY_MAGIC)) != NPY_MAGIC:
            return None
        file.seek(0)
        shape, by_column, dtype = read_npy_header(file, path)
        with damage_reported(path):
            array = np.memmap(path, dtype, "r", file.tell(), shape, "F" if by_column else "C")
        if file.tell() + array.nbytes != os.path.getsize(path):
            raise ValueError(f"{path} holds more than its one array of shape {shape}")
        return array


def _rows(text: str, path: str) -> Iterator[Row]:
    table = Table(text.replace(" %", "%"), path)
    for number, line in [*table.headings, *table.comments]:
        if _PER_CENT.search(line) and "%" not in table.lines[0][1]:
            raise ValueError(f"{path}, line {number}: the doubts seem to be in per cent; write 0.5% or 0.005 for 0.5")
    return table.rows()


def _numbers(row: Row, path: str, width: int) -> list[float]:
    if len(row.cells) != width:
        raise ValueError(f"{path}, line {row.line}: {len(row.cells)} doubts, but the circuit has {width} measurements")
    numbers, marks = [], set()
    for measurement, cell in enumerate(row.cells):
        value = to_number(cell.removesuffix("%"))
        value = value / 100 if value and cell.endswith("%") else value
        if value is None or not 0 <= value <= 1:
            raise ValueError(
                f"{path}, line {row.line}: got {cell[:40]!r} for measurement {measurement}; a doubt is a probability "
                "from 0 to 1"
            )
        numbers.append(value)
        marks |= {cell.endswith("%")} if value else set()
    if len(marks) > 1:
        raise ValueError(f"{path}, line {row.line}: write % after all doubts, or none")
    return numbers
