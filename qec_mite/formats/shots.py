"""Stream shots in stim's six formats, a batch at a time. stim's own reader takes only whole files, by path."""

import gzip
import io
import zlib
from collections.abc import Iterator
from itertools import islice
from typing import BinaryIO, cast

import numpy as np

from qec_mite.binary import Bits
from qec_mite.formats.arrays.numpy_files import NPY_MAGIC, is_numpy_file
from qec_mite.formats.arrays.shot_arrays import is_json, is_npz, npy_batches, stored_batches
from qec_mite.formats.plain_text.shots_text import ShotLayout, looks_like_text, text_shots
from qec_mite.formats.text import GZIP_MAGIC, gzip_errors

TEXT_FORMATS = ("01", "hits", "dets")
FORMATS = (*TEXT_FORMATS, "b8", "r8", "ptb64")
GROUP = 64  # ptb64 stores shots in groups of this many
_LONG_RUN = 255  # in r8, this many zeros with no one after them
_START_BYTES = 4096  # read ahead, to tell what a file holds


def read_shots(file: BinaryIO, name: str, shot_format: str | None, layout: ShotLayout, batch: int) -> Iterator[Bits]:
    """Yield uint8 arrays of (shots, detectors). All but the last hold `batch` shots, a multiple of 64.

    With no format, the shots are b8, and a file that is plainly something else is refused. Arrays need none.
    """
    with gzip_errors(name):
        start, file = _peek(file)
        # Binary shots can start with any bytes, so only their name can say that they are compressed.
        if start.startswith(GZIP_MAGIC) and (shot_format in TEXT_FORMATS or name.lower().endswith(".gz")):
            start, file = _peek(cast(BinaryIO, gzip.GzipFile(fileobj=file, mode="rb")))
        if start.startswith(NPY_MAGIC):
            batches = npy_batches(file, name, layout, batch)
        elif is_npz(start) or (shot_format in (None, "01") and is_json(start)):
            batches = stored_batches(file, name, layout, batch)
        elif shot_format is None:
            _check_could_be_b8(start, name)
            batches = _packed_batches(file, name, "b8", layout.width, batch)
        elif shot_format in TEXT_FORMATS:
            batches = _stacked(text_shots(file, start, name, shot_format, layout), layout.width, batch)
        elif shot_format == "r8":
            batches = _stacked(_r8_shots(file, name, layout.width), layout.width, batch)
        else:
            batches = _packed_batches(file, name, shot_format, layout.width, batch)
        for bits in batches:
            yield bits[:, : layout.detectors]


def encode_shots(bits: Bits, shot_format: str, prefix: str) -> bytes:
    """Return (shots, n) bits in a stim format. `prefix` is the letter that "dets" puts before each index."""
    if shot_format == "01":
        return np.column_stack([bits + ord("0"), np.full(len(bits), ord("\n"), np.uint8)]).tobytes()
    if shot_format == "b8":
        return np.packbits(bits, axis=1, bitorder="little").tobytes()
    if shot_format == "ptb64":
        if len(bits) % GROUP:
            raise ValueError(
                f"the ptb64 format needs a multiple of {GROUP} shots, and {len(bits) % GROUP} are left over"
            )
        groups = bits.reshape(len(bits) // GROUP, GROUP, bits.shape[1]).transpose(0, 2, 1)
        return np.packbits(groups, axis=2, bitorder="little").tobytes()
    if shot_format == "r8":
        ones = np.flatnonzero(np.column_stack([bits, np.ones(len(bits), np.uint8)]))
        gaps = (np.diff(ones, prepend=-1) - 1).tolist()
        return b"".join(bytes([_LONG_RUN] * (gap // _LONG_RUN) + [gap % _LONG_RUN]) for gap in gaps)
    hits = (np.flatnonzero(shot).tolist() for shot in bits)
    if shot_format == "hits":
        return "".join(",".join(map(str, shot)) + "\n" for shot in hits).encode()
    return "".join("shot" + "".join(f" {prefix}{i}" for i in shot) + "\n" for shot in hits).encode()


def _check_could_be_b8(start: bytes, name: str) -> None:
    if is_numpy_file(start):
        kind, remedy = "a zip archive or a spreadsheet", "unpack it, or save it as CSV"
    elif _is_gzip(start):
        kind, remedy = "gzipped", "end its name with .gz, or give a text format as --in_format"
    elif looks_like_text(start):
        kind, remedy = "text", "pass --in_format 01, hits or dets"
    else:
        return
    raise ValueError(
        f"{name} seems to be {kind}, but the default format is b8; {remedy}, or insist with --in_format b8"
    )


def _is_gzip(start: bytes) -> bool:
    try:
        return start.startswith(GZIP_MAGIC) and bool(zlib.decompressobj(wbits=31).decompress(start, 16))
    except zlib.error:
        return False


def _packed_batches(file: BinaryIO, name: str, shot_format: str, width: int, batch: int) -> Iterator[Bits]:
    if width == 0:
        raise ValueError(f"the model has no detectors, so {shot_format} input cannot say how many shots it holds")
    shots, record = (1, (width + 7) // 8) if shot_format == "b8" else (GROUP, width * GROUP // 8)
    while data := file.read(batch // shots * record):
        if len(data) % record:
            raise ValueError(
                f"{name} ends in the middle of a shot: {shot_format} with {width} bits a shot comes in records of "
                f"{record} bytes; check the model and the input format"
            )
        bits = np.unpackbits(np.frombuffer(data, np.uint8).reshape(-1, record), axis=1, bitorder="little")
        yield bits if shot_format == "b8" else bits.reshape(-1, width, GROUP).transpose(0, 2, 1).reshape(-1, width)


def _r8_shots(file: BinaryIO, name: str, width: int) -> Iterator[bytes]:
    shot, position, count = bytearray(width), 0, 0
    while data := file.read(2**16):
        for run in data:
            position += run
            if position > width:
                raise ValueError(
                    f"{name}: shot {count} runs past its {width} bits; check the model and the input format"
                )
            if run == _LONG_RUN:
                continue
            if position == width:  # a one just past the end closes each shot
                yield bytes(shot)
                shot, position, count = bytearray(width), 0, count + 1
            else:
                shot[position] = 1
                position += 1
    if position:
        raise ValueError(f"{name} ends in the middle of shot {count}; check the model and the input format")


def _stacked(shots: Iterator[bytes], width: int, batch: int) -> Iterator[Bits]:
    """Stack shots of one byte a bit. The lowest bit of the characters "0" and "1" is their value."""
    while rows := list(islice(shots, batch)):
        yield np.frombuffer(b"".join(rows), np.uint8).reshape(len(rows), width) & np.uint8(1)


class _Replay(io.RawIOBase):
    """A stream with its first bytes put back, as a pipe cannot be rewound."""

    def __init__(self, start: bytes, rest: BinaryIO) -> None:
        self._start, self._rest = io.BytesIO(start), rest

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: memoryview) -> int:  # type: ignore[override]
        data = self._start.read(len(buffer)) or self._rest.read(len(buffer))
        buffer[: len(data)] = data
        return len(data)


def _peek(file: BinaryIO) -> tuple[bytes, BinaryIO]:
    start = file.read(_START_BYTES)
    return start, io.BufferedReader(_Replay(start, file))
