"""One line of a text table: its comment, its cells and their values."""

import csv
import re
from collections.abc import Iterator
from typing import NamedTuple

from qec_mite.formats.text import FilePath

DELIMITERS = ";\t|,"  # a comma comes last: beside any other, it is a decimal comma
_TRUTH_VALUES = {"true": 1.0, "false": 0.0}
# A spreadsheet's error value, such as #N/A, is a cell. So is a # wedged between two values.
_NO_COMMENT = re.compile(
    r'#(N/A|DIV/0!|NUM!|REF!|VALUE!|NAME\?)|(?<=[^\s#])#([a-z]*[,;|\t])?"?([\d\[]|true|false)', re.I
)


class Row(NamedTuple):
    line: int
    cells: list[str]


def content_lines(text: str) -> Iterator[tuple[int, str]]:
    """Yield each line that holds more than a comment, with its number."""
    for number, line in enumerate(text.split("\n"), start=1):
        if content := content_of(line):
            yield number, content


def content_of(line: str) -> str:
    """Return a line without its comment, or nothing if only separators are left."""
    if line.lstrip(' \t"').startswith(("%", "//")):
        return ""
    start = line.find("#")
    content = line if start < 0 or _NO_COMMENT.match(line, start) else line[:start]
    return content.rstrip() if content.strip(DELIMITERS + ' "\n') else ""


def find_delimiter(line: str) -> str | None:
    """Return the character that separates a line's cells, or None for runs of spaces."""
    content = line.strip().replace(",\t", ",")
    if re.fullmatch(r'"[^"]*"', content):  # one quoted cell, whose comma is a decimal comma
        return None
    delimiter = next((mark for mark in DELIMITERS if mark in content), None)
    return None if delimiter == "\t" and re.search(r"\d +\d", content) else delimiter


def split_cells(line: str, delimiter: str | None) -> list[str]:
    """Split a line into bare cells, without the empty ones at its end."""
    if delimiter is None:
        cells = line.split()
    elif '"' in line and len(line) < csv.field_size_limit():
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = line.split(delimiter)
    if '"' in line or (delimiter and (" " in line or "\t" in line)):
        cells = [cell.strip(' \t"') for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def to_number(cell: str) -> float | None:
    """Return the number in a cell, which may have a decimal comma or be TRUE or FALSE; None if there is none."""
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return _TRUTH_VALUES.get(cell.lower())


def bit_string(row: Row, path: FilePath) -> str:
    """Return a row of cells as a string of 0 and 1. A lone cell may hold the whole row, as in "0110"."""
    joined = "".join(row.cells)
    if not joined.strip("01") and (len(row.cells) == 1 or set(row.cells) <= {"0", "1"}):
        return joined
    values = {cell: to_number(cell) for cell in set(row.cells)}
    for column, cell in enumerate(row.cells, start=1):
        if values[cell] not in (0, 1):
            found = repr(cell[:40]) if cell else "empty"
            raise ValueError(f"{path}, line {row.line}: value {column} is {found}; every entry must be 0 or 1")
    return "".join("1" if values[cell] else "0" for cell in row.cells)
