"""Arrays from .npy and .npz files, measured before they are allocated and never unpickled."""

import io
import math
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, BinaryIO

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from qec_mite.formats.text import FilePath, check_size

NPY_MAGIC = b"\x93NUMPY"
_ZIP_MAGIC = b"PK\x03\x04"


def is_numpy_file(data: bytes) -> bool:
    return data.startswith((NPY_MAGIC, _ZIP_MAGIC))


def numpy_arrays(data: bytes, path: FilePath) -> dict[str, Any]:
    """Return the arrays in a .npy or .npz file by name, or the matrix that `scipy.sparse.save_npz` wrote."""
    if data.startswith(NPY_MAGIC):
        return {"": _parse_npy(data, path)}
    with damage_reported(path):
        archive = zipfile.ZipFile(io.BytesIO(data))
    members = archive.infolist()
    if not members or not all(member.filename.endswith(".npy") for member in members):
        raise ValueError(f"{path} is a zip archive or a spreadsheet, not a .npz file; save the table as CSV")
    names = [member.filename.removesuffix(".npy") for member in members]
    check_size(sum(member.file_size for member in members), path)
    arrays = []
    for member in members:
        with damage_reported(path), archive.open(member) as file:
            content = file.read(member.file_size)
        arrays.append(_parse_npy(content, path))
    if not {"format", "shape", "data"} <= set(names):
        return dict(zip(names, arrays, strict=True))
    with damage_reported(path):
        return {"": checked_sparse(scipy.sparse.load_npz(io.BytesIO(data)))}


def read_npy_header(file: BinaryIO, path: FilePath) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    """Return the shape, whether the order is Fortran's, and the dtype. The file is left at the first entry."""
    with damage_reported(path):
        short_header = np.lib.format.read_magic(file) == (1, 0)
        read_header = np.lib.format.read_array_header_1_0 if short_header else np.lib.format.read_array_header_2_0
        shape, fortran_order, dtype = read_header(file)
    if dtype.hasobject:
        raise ValueError(
            f"{path} holds pickled objects, which are never loaded, as they can run code; "
            "save a dense array with numpy.save, or a sparse one with scipy.sparse.save_npz"
        )
    return shape, fortran_order, dtype


def _parse_npy(data: bytes, path: FilePath) -> NDArray[Any]:
    file = io.BytesIO(data)
    shape, fortran_order, dtype = read_npy_header(file, path)
    needed, found = math.prod(shape) * dtype.itemsize, len(data) - file.tell()
    if needed != found:
        raise ValueError(f"{path} is damaged: its shape {shape} needs {needed:,} bytes, but it has {found:,}")
    with damage_reported(path):
        return np.frombuffer(data, dtype, offset=file.tell()).reshape(shape, order="F" if fortran_order else "C")


def checked_sparse(matrix: Any) -> Any:
    """SciPy trusts stored indices, and its compiled code would read out of bounds with wrong ones."""
    if hasattr(matrix, "indptr"):
        if (np.diff(matrix.indptr) < 0).any():
            raise ValueError("its index pointers decrease")
        matrix.check_format(full_check=True)
    return matrix


@contextmanager
def damage_reported(path: FilePath, kind: str = "NumPy") -> Iterator[None]:
    try:
        yield
    except Exception as error:  # zipfile, zlib, NumPy's header parser and SciPy each raise several types
        raise ValueError(f"{path} is a damaged {kind} file: {' '.join(str(error).split())[:200]}") from None
