"""Shots that are stored as one array, a row each: .npy, .npz and JSON."""

from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np
import scipy.sparse

from qec_mite.binary import Bits, binary_array, numeric_array
from qec_mite.formats.arrays.bracketed import bracketed_arrays, is_bracketed
from qec_mite.formats.arrays.numpy_files import is_numpy_file, numpy_arrays, read_npy_header
from qec_mite.formats.plain_text.shots_text import ShotLayout, looks_like_text
from qec_mite.formats.text import check_size, decode_text, plain_text, read_limited, text_encoding


def is_npz(start: bytes) -> bool:
    return is_numpy_file(start) and b".npy" in start


def is_json(start: bytes) -> bool:
    return looks_like_text(start) and is_bracketed(plain_text(start.decode(text_encoding(start), errors="ignore")))


def npy_batches(file: BinaryIO, name: str, layout: ShotLayout, batch: int) -> Iterator[Bits]:
    shape, by_column, dtype = read_npy_header(file, name)
    shots, width = _checked_shape(shape, dtype, name, layout)
    if by_column:  # no shot is whole before the file's end
        check_size(shots * width * dtype.itemsize, name, "is stored by column and ")
    step = max(shots, 1) if by_column else batch
    for done in range(0, shots, step):
        count = min(step, shots - done)
        data = file.read(count * width * dtype.itemsize)
        if len(data) < count * width * dtype.itemsize:
            raise ValueError(f"{name} ends before the last of its {shots:,} shots")
        values = np.frombuffer(data, dtype).reshape((count, width), order="F" if by_column else "C")
        for start in range(0, count, batch):
            yield binary_array(values[start : start + batch], f"{name}, from shot {done + start} on,")
    if file.read(1):
        raise ValueError(f"{name} holds more than its one array of {shots:,} shots")


def stored_batches(file: BinaryIO, name: str, layout: ShotLayout, batch: int) -> Iterator[Bits]:
    """For .npz and JSON, which are read whole. Of several arrays, the shots are the one with rows of their width."""
    data = read_limited(file, name)
    found = numpy_arrays(data, name) if is_numpy_file(data) else bracketed_arrays(decode_text(data, name), name)
    if len(found) == 1:
        (shots,) = (array if scipy.sparse.issparse(array) else numeric_array(array, name) for array in found.values())
    else:
        shots = _the_fitting_one(found, name, layout)
    count = _checked_shape(shots.shape, shots.dtype, name, layout)[0]
    shots = scipy.sparse.csr_matrix(shots) if scipy.sparse.issparse(shots) else shots.reshape(count, layout.width)
    for start in range(0, count, batch):
        yield binary_array(shots[start : start + batch], f"{name}, from shot {start} on,")


def _the_fitting_one(arrays: dict[str, Any], name: str, layout: ShotLayout) -> Any:
    rows = {key: array[0] for key, array in arrays.items() if getattr(array, "ndim", 1) and len(array)}
    fitting = [key for key, row in rows.items() if isinstance(row, list | np.ndarray) and len(row) == layout.width]
    if len(fitting) != 1:
        listed = ", ".join(key[:30] for key in (fitting or list(arrays))[:8])
        raise ValueError(
            f"{name} must hold one array with a row of {layout.width} bits per shot, and has {len(fitting)}"
            + f" (of {listed})" * bool(listed)
        )
    return numeric_array(arrays[fitting[0]], name)


def _checked_shape(shape: tuple[int, ...], dtype: np.dtype[Any], name: str, layout: ShotLayout) -> tuple[int, int]:
    if len(shape) not in (1, 2) or min(shape) < 0 or dtype.kind not in "buif":
        raise ValueError(f"{name} holds an array of shape {shape} and dtype {dtype}; it needs a row of bits per shot")
    shots, width = (1, *shape)[-2:]
    if width != layout.width:
        is_packed = dtype == np.uint8 and width == (layout.width + 7) // 8
        hint = "; write bit-packed shots with array.tofile, which gives the b8 format" if is_packed else ""
        raise ValueError(f"{name}: each row has {layout.mismatch(width)}{hint}")
    return shots, width
