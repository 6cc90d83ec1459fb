"""Shots in stim's text formats, one per line. The 01 format also takes a table of bits."""

import io
import re
from collections.abc import Iterator
from itertools import chain, islice
from typing import BinaryIO, NamedTuple

from qec_mite.formats.plain_text.cells import Row, bit_string, content_of, find_delimiter, split_cells
from qec_mite.formats.plain_text.headings import (
    are_row_labels,
    check_comment,
    check_title,
    is_heading,
    warn_if_out_of_order,
    warn_of_header_or_data,
)
from qec_mite.formats.text import text_encoding

_LINE_OF_SHOTS = re.compile(r"^[ \t\",;|]*(shot\b|true\b|false\b|[0-9][0-9 \t\",;|.e+]*$)|[,;\t][01]$", re.I | re.M)
_JSON = re.compile(r"""\{\s*"[^"]*"\s*:|\[\s*\[\s*[\w".-]+[\s,\]]|\A\s*\[\s*("[01]+"|[01]|true|false)[\s,\]]""")
_CONTROL_CHARACTER = re.compile(r"[\0-\x08\x0b\x0c\x0e-\x19\x1b-\x1f]")

Lines = Iterator[tuple[int, str]]


class ShotLayout(NamedTuple):
    """What each shot of an input holds."""

    detectors: int
    observables: int = 0
    appended: bool = False  # whether the observables' bits follow the detectors'

    @property
    def width(self) -> int:
        return self.detectors + self.observables * self.appended

    def mismatch(self, bits: int) -> str:
        """Say why a shot of that many bits does not fit."""
        observables = f" and {self.observables} appended observables" if self.appended else ""
        could_append = not self.appended and bits == self.detectors + self.observables
        hint = " (are the observables appended?)" if could_append else ""
        return f"{bits} bits, but the model has {self.detectors} detectors{observables}{hint}"


def looks_like_text(start: bytes) -> bool:
    """Say whether a file starts with shots in text. Binary shots are mostly zeros, which text never holds."""
    text = start.decode(text_encoding(start), errors="ignore").replace("\r", "\n")
    return (
        len(text) > 1
        and not _CONTROL_CHARACTER.search(text)
        and bool(_LINE_OF_SHOTS.search(text) or _JSON.search(text))
    )


def text_shots(file: BinaryIO, start: bytes, name: str, shot_format: str, layout: ShotLayout) -> Iterator[bytes]:
    """Yield each shot as one byte per bit, whose lowest bit is its value."""
    lines = _lines(file, text_encoding(start), name, layout)
    if shot_format == "01" and layout.width:
        yield from _table_shots(lines, name, layout)
        return
    for number, line in lines:
        content = content_of(line).strip()
        if content and shot_format == "01":
            yield _01_shot(Row(number, _cells(content)), name, layout)
        elif content or (shot_format != "dets" and not line.strip()):  # a blank line is a shot with nothing in it
            yield _listed_shot(content, f"{name}, line {number}", shot_format, layout)


def _table_shots(lines: Lines, name: str, layout: ShotLayout) -> Iterator[bytes]:
    rows = _without_comments(lines, name, layout.width)
    headings = []
    for number, line in rows:
        if line.startswith("shot ") or line == "shot" or not is_heading(line, True, find_delimiter(line)):
            break
        check_title(line, number, layout.width, name)
        headings.append((number, line))
    else:
        if headings:
            raise ValueError(f"{name} holds no shot in the 01 format; line {headings[0][0]} is {headings[0][1][:40]!r}")
        return
    first_rows = [(number, line), *islice(rows, 2)]
    first_cells = [_cells(line) for _, line in first_rows]
    header = _cells(headings[-1][1]) if headings else []
    labels = [cells[0] for cells in first_cells]
    labelled = len(first_cells[0]) == layout.width + 1 and (header[:1] == [""] or are_row_labels(labels))
    if header:
        warn_if_out_of_order(header, headings[-1][0], name)
    if not headings and layout.width == 2 and first_cells[0] == ["0", "1"] and find_delimiter(line):
        warn_of_header_or_data(line, number, "data", name)
    for number, line in chain(first_rows, rows):
        if len(line) == layout.width and not line.strip("01") and not labelled:
            yield line.encode()
        else:
            yield _01_shot(Row(number, _cells(line)[labelled:]), name, layout)


def _without_comments(lines: Lines, name: str, width: int) -> Lines:
    for number, line in lines:
        if content := content_of(line):
            yield number, content.lstrip(" ")
        else:
            check_comment(line, number, width, name)
            if len(_cells(line)) == width + 1 and find_delimiter(line):  # the rows may have labels
                check_comment(line, number, width + 1, name)


def _cells(line: str) -> list[str]:
    return split_cells(line, find_delimiter(line))


def _01_shot(row: Row, name: str, layout: ShotLayout) -> bytes:
    bits = bit_string(row, name)
    if len(bits) != layout.width:
        raise ValueError(f"{name}, line {row.line}: {layout.mismatch(len(bits))}")
    return bits.encode()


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


def _lines(file: BinaryIO, encoding: str, name: str, layout: ShotLayout) -> Lines:
    longest = 32 * (layout.detectors + layout.observables) + 2**16  # room for every bit as numpy.savetxt writes it
    with io.TextIOWrapper(file, encoding, errors="backslashreplace") as text:
        for number, line in enumerate(iter(lambda: text.readline(longest), ""), start=1):
            if len(line) == longest or "\0" in line:
                raise ValueError(f"{name}, line {number}: this is not a shot in text; check the input format")
            if line := line.strip("\ufeff\x1a"):
                yield number, line
