"""Stream shots in stim's six formats, a batch at a time. stim's own reader takes only whole files, by path."""

import gzip
import io
import re
from collections.abc import Iterator
from itertools import islice
from typing import BinaryIO, NamedTuple, cast

import numpy as np

from qec_mite.binary import Bits
from qec_mite.formats.tables import Row, bit_string, find_delimiter, is_header, split_cells, without_comment
from qec_mite.formats.text import GZIP_MAGIC, gzip_errors, text_encoding

TEXT_FORMATS = ("01", "hits", "dets")
FORMATS = (*TEXT_FORMATS, "b8", "r8", "ptb64")
GROUP = 64  # ptb64 stores shots in groups of this many
_LONG_RUN = 255  # in r8, this many zeros with no one after them


class ShotLayout(NamedTuple):
    """What each shot of an input holds."""

    detectors: int
    observables: int = 0
    appended: bool = False  # whether the observables' bits follow the detectors'

    @property
    def width(self) -> int:
        return self.detectors + self.observables * self.appended


def read_shots(file: BinaryIO, name: str, shot_format: str, layout: ShotLayout, batch: int) -> Iterator[Bits]:
    """Yield uint8 arrays of (shots, detectors). All but the last hold `batch` shots, a multiple of 64."""
    with gzip_errors(name):
        start, file = _peek(file)
        # Binary shots can start with any bytes, so only their name can say that they are compressed.
        if start.startswith(GZIP_MAGIC) and (shot_format in TEXT_FORMATS or name.lower().endswith(".gz")):
            start, file = _peek(cast(BinaryIO, gzip.GzipFile(fileobj=file, mode="rb")))
        if shot_format in TEXT_FORMATS:
            shots = _text_shots(_lines(file, text_encoding(start), name, layout), name, shot_format, layout)
            batches = _stacked(shots, layout.width, batch)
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


def _text_shots(lines: Iterator[tuple[int, str]], name: str, shot_format: str, layout: ShotLayout) -> Iterator[bytes]:
    blank_is_shot = shot_format == "hits" or (shot_format == "01" and layout.width == 0)
    heading, started = "", False
    for number, line in lines:
        content = without_comment(line).strip()
        if not content.strip(",;") and (line.strip() or not blank_is_shot):
            continue
        if shot_format == "01" and not started and _is_heading(content):
            heading = heading or f"line {number} is {content[:40]!r}"
            continue
        started = True
        if shot_format == "01":
            yield _01_shot(content, name, number, layout)
        else:
            yield _listed_shot(content, f"{name}, line {number}", shot_format, layout)
    if heading and not started:
        raise ValueError(f"{name} holds no shot in the 01 format; {heading}")


def _is_heading(line: str) -> bool:
    return not line.startswith("shot") and is_header(split_cells(line, find_delimiter(line)))


def _01_shot(line: str, name: str, number: int, layout: ShotLayout) -> bytes:
    if line.strip("01"):
        line = bit_string(Row(number, split_cells(line, find_delimiter(line))), name)
    if len(line) != layout.width:
        observables = f" and {layout.observables} appended observables" if layout.appended else ""
        could_append = not layout.appended and len(line) == layout.detectors + layout.observables
        hint = " (are the observables appended?)" if could_append else ""
        needed = f"{layout.detectors} detectors{observables}{hint}"
        raise ValueError(f"{name}, line {number}: {len(line)} bits, but the model has {needed}")
    return line.encode()


def _listed_shot(line: str, where: str, shot_format: str, layout: ShotLayout) -> bytes:
    items = line.replace(",", " ").replace(";", " ").split()
    if shot_format == "dets" and items[:1] != ["shot"]:
        raise ValueError(f"{where}: a line of the dets format starts with 'shot', got {line[:40]!r}")
    bounds = {"D": layout.detectors, "L": layout.observables} if shot_format == "dets" else {"": layout.width}
    shot = bytearray(layout.width)
    for item in items[shot_format == "dets" :]:
        target = re.fullmatch(r"([DL]?)(0|[1-9][0-9]{0,17})", item)
        if not target or int(target[2]) >= bounds.get(target[1], 0):
            known = " or ".join(f"{kind}0 to {kind}{bound - 1}" for kind, bound in bounds.items() if bound)
            raise ValueError(f"{where}: got {item[:40]!r}, but the model has {known or 'no detectors'}")
        if target[1] != "L":
            if shot[int(target[2])]:
                raise ValueError(f"{where}: {item} is listed twice")
            shot[int(target[2])] = 1
    return bytes(shot)


def _stacked(shots: Iterator[bytes], width: int, batch: int) -> Iterator[Bits]:
    """Stack shots of one byte a bit. The lowest bit of the characters "0" and "1" is their value."""
    while rows := list(islice(shots, batch)):
        yield np.frombuffer(b"".join(rows), np.uint8).reshape(len(rows), width) & np.uint8(1)


def _lines(file: BinaryIO, encoding: str, name: str, layout: ShotLayout) -> Iterator[tuple[int, str]]:
    longest = 32 * (layout.detectors + layout.observables) + 2**16  # room for every bit as numpy.savetxt writes it
    with io.TextIOWrapper(file, encoding, errors="backslashreplace") as text:
        for number, line in enumerate(iter(lambda: text.readline(longest), ""), start=1):
            if len(line) == longest or "\0" in line:
                raise ValueError(f"{name}, line {number}: this is not a shot in text; check the input format")
            if line := line.strip("\ufeff\x1a"):
                yield number, line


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
    start = file.read(4)
    return start, io.BufferedReader(_Replay(start, file))
