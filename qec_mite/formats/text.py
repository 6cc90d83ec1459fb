"""The one place where a file becomes bytes or text: gzip, encodings, line ends and the size limit."""

import codecs
import gzip
import io
import os
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any, BinaryIO

FilePath = str | os.PathLike[str]

MAX_FILE_BYTES = 2**29  # after decompression
_BLOCK_BYTES = 2**22
_LONGEST_NAME_SHOWN = 300
GZIP_MAGIC = b"\x1f\x8b\x08"
# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_UNPACK_FIRST = {
    b"PK\x03\x04": "a zip archive or a spreadsheet",
    b"\xfd7zXZ": "an xz archive",
    b"BZh91AY": "a bzip2 archive",
}


def read_text(path: FilePath) -> str:
    """Return a text file's content with "\\n" line ends, whatever its encoding, gzipped or not."""
    return decode_text(read_bytes(path), path)


def read_bytes(path: FilePath) -> bytes:
    """Return a file's content, decompressed if it is gzipped."""
    with open_input(path) as file:
        check_size(os.fstat(file.fileno()).st_size, path)
        data = read_limited(file, path)
    if not data.startswith(GZIP_MAGIC):
        return data
    check_size(int.from_bytes(data[-4:], "little"), path, "is a damaged gzip file, or ")  # gzip ends with its size
    with gzip_errors(path), gzip.open(io.BytesIO(data)) as unpacked:
        return read_limited(unpacked, path)


def open_input(path: FilePath) -> BinaryIO:
    """Open a file to read. A file's content, passed in place of its name, is not echoed whole."""
    try:
        return open(path, "rb")
    except OSError as error:
        if len(name := os.fspath(path)) > _LONGEST_NAME_SHOWN:
            error.filename = f"{name[:60]}...{name[-60:]}"
        raise


def decode_text(data: bytes, path: FilePath) -> str:
    """Decode a whole file. Bytes of a legacy code page become escapes, harmless in comments and headers."""
    for magic, kind in _UNPACK_FIRST.items():
        if data.startswith(magic):
            raise ValueError(f"{path} is {kind}; save it as plain text, gzipped or not")
    text = data.decode(text_encoding(data), errors="backslashreplace")
    if "\0" in text:
        raise ValueError(f"{path} is not a text file: it holds zero bytes")
    return plain_text(text)


def check_encoding_of_line(text: str, error: Exception, path: FilePath) -> None:
    """JSON and TOML take a byte that `decode_text` escaped for a bad escape of theirs. Say what it really is."""
    if not (place := re.search(r"\bline (\d+)", str(error))):
        return
    line = "".join(text.split("\n")[int(place[1]) - 1 : int(place[1])])
    if byte := re.search(r"\\x([89a-f][0-9a-f])", line):
        raise ValueError(
            f"{path}, line {place[1]}: the byte 0x{byte[1]} is not UTF-8; the file seems to be in a legacy encoding, "
            "such as cp1252. Save it as UTF-8"
        ) from None


def plain_text(text: str) -> str:
    """Return text with "\\n" line ends, and without the invisible marks that editors leave."""
    # Joining files leaves byte-order marks inside, DOS ends a file with Ctrl-Z, and web pages have no-break spaces.
    text = text.replace("\ufeff", "").removesuffix("\x1a").replace("\xa0", " ")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def text_encoding(start: bytes) -> str:
    """Name the encoding of a file from its first bytes."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return encoding
    if len(start) >= 2 and (start[0] == 0) != (start[1] == 0):
        return "utf-16-be" if start[0] == 0 else "utf-16-le"
    return "utf-8"


def format_suffix(path: FilePath) -> str:
    """Return the suffix that names a file's format: ".dem" for both "a.DEM" and "a.dem.gz"."""
    return os.path.splitext(os.fspath(path).lower().removesuffix(".gz"))[1]


def check_size(size: int, path: FilePath, otherwise: str = "") -> None:
    if size > MAX_FILE_BYTES:
        raise ValueError(f"{path} {otherwise}holds more than the limit of {MAX_FILE_BYTES:,} bytes")


@contextmanager
def gzip_errors(path: FilePath) -> Iterator[None]:
    """Report the several ways in which gzip fails as one error that names the file."""
    try:
        yield
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise ValueError(f"{path} is a damaged gzip file: {error}") from None


def read_limited(file: IO[Any] | gzip.GzipFile, path: FilePath) -> bytes:
    data = io.BytesIO()
    while block := file.read(_BLOCK_BYTES):
        check_size(data.tell() + len(block), path)
        data.write(block)
    return data.getvalue()
