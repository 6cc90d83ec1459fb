"""Arrays from MATLAB's .mat files. SciPy reads them, once they are measured and their layout is checked."""

import io
import re
import struct
import warnings
import zlib
from collections.abc import Iterator
from typing import Any

from qec_mite.formats import text as text_limits
from qec_mite.formats.arrays.numpy_files import checked_sparse, damage_reported
from qec_mite.formats.text import FilePath, check_size, format_suffix

_HEADER_BYTES = 128
_VERSION = slice(124, _HEADER_BYTES)  # and the byte order
_VERSION_5, _VERSION_7_3 = (b"\0\1IM", b"\1\0MI"), (b"\0\2IM", b"\2\0MI")
_HDF5_MAGIC = b"\x89HDF"
# The format's codes for the types of its elements, and for the classes of its variables.
_MATRIX, _COMPRESSED = 14, 15
_PLAIN_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16}
_NUMERIC_CLASSES = range(5, 16)


def is_matlab_file(data: bytes, path: FilePath) -> bool:
    is_named = format_suffix(path) == ".mat" and (data[2:4] == b"\0\0" or data.startswith(_HDF5_MAGIC))
    return is_named or _has_header(data) or _is_version_4(data)


def check_not_octave_text(text: str, path: FilePath) -> None:
    """Octave's own format reads as a plain table only if it holds one dense matrix."""
    if text.startswith("# Created by Octave") and (text.count("\n# name:") > 1 or "\n# type: sparse" in text):
        raise ValueError(f"{path} is in Octave's text format; save it with `save -v7`")


def matlab_arrays(data: bytes, path: FilePath) -> dict[str, Any]:
    """Return the dense and sparse arrays by name. Cells, structs and text are left out."""
    import scipy.io

    if data.startswith((b"MATLAB 7.3", _HDF5_MAGIC)) or (_has_header(data) and data[_VERSION] in _VERSION_7_3):
        raise ValueError(f"{path} is in MATLAB's HDF5 format; save it with `save -v7`")
    arrays = {}
    for part in _numeric_variables(data, path) if _has_header(data) else [data]:
        with damage_reported(path, "MATLAB"), warnings.catch_warnings():
            warnings.simplefilter("ignore", DeprecationWarning)  # about the sparse class that SciPy returns
            for name, array in scipy.io.loadmat(io.BytesIO(part)).items():
                if not name.startswith("__"):
                    arrays[name] = checked_sparse(array)
    return arrays


def _has_header(data: bytes) -> bool:
    """Its text is free. What counts is the version and byte order at its end, as for SciPy."""
    is_marked = data.startswith(b"MATLAB") and data[_VERSION][2:] in (b"IM", b"MI")
    return is_marked or (data[_VERSION] in _VERSION_5 + _VERSION_7_3 and 0 not in data[:4])


def _is_version_4(data: bytes) -> bool:
    """It starts with five numbers: a type of four digits, two sizes, whether it is complex, and a name's length."""
    for order in "<>" if len(data) > 20 else "":
        kind, _, _, is_complex, length = struct.unpack(f"{order}5I", data[:20])
        if (
            re.fullmatch("[01]0[0-5][0-2]", f"{kind:04}")
            and is_complex < 2
            and data[19 + length : 20 + length] == b"\0"
        ):
            return length > 1
    return False


def _numeric_variables(data: bytes, path: FilePath) -> Iterator[bytes]:
    """Yield each as a file of its own. SciPy unpacks without limit, and crashes on an element of unknown type."""
    header, order = data[:_HEADER_BYTES], "<" if data[_HEADER_BYTES - 2 : _HEADER_BYTES] == b"IM" else ">"
    size = 0
    for kind, body in _elements(data[_HEADER_BYTES:], order, path):
        if kind == _COMPRESSED:
            with damage_reported(path, "MATLAB"):
                body = zlib.decompressobj().decompress(body, text_limits.MAX_FILE_BYTES + 9)[8:]
        size += len(body)
        check_size(size, path)
        if body[8:12] and body[8 if order == "<" else min(11, len(body) - 1)] in _NUMERIC_CLASSES:
            if any(kind not in _PLAIN_TYPES for kind, _ in _elements(body, order, path)):
                raise ValueError(f"{path} is a damaged MATLAB file: it holds an element of unknown type")
            yield header + struct.pack(f"{order}II", _MATRIX, len(body)) + body


def _elements(data: bytes, order: str, path: FilePath) -> Iterator[tuple[int, bytes]]:
    start = 0
    while start < len(data):
        kind, size = struct.unpack(f"{order}II", data[start : start + 8].ljust(8, b"\xff"))
        if kind >> 16:  # a small element keeps its size and content in its tag
            kind, size = kind & 0xFFFF, 0
        if start + 8 + size > len(data):
            raise ValueError(f"{path} is a damaged MATLAB file: it is cut short")
        yield kind, data[start + 8 : start + 8 + size]
        start += 8 + size + (0 if kind == _COMPRESSED else -size % 8)
