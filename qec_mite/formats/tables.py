"""Tables of numbers in text, as editors, spreadsheets, NumPy and pandas save them."""

import csv
import re
from collections.abc import Iterator
from itertools import takewhile
from operator import not_
from typing import NamedTuple

from qec_mite.formats.text import FilePath

_DELIMITERS = ";\t|,"  # a comma comes last: beside any other, it is a decimal comma
_TRUTH_VALUES = {"true": 1.0, "false": 0.0}
_NARROW_PANDAS_HEADERS = (["", "0"], ["", "0", "1"])  # too short to tell from data, but for the index below them
_MISSING_VALUES = {"na", "n/a", "none", "null"}


class Row(NamedTuple):
    line: int
    cells: list[str]


def content_lines(text: str) -> Iterator[tuple[int, str]]:
    """Yield each line that holds more than a comment, with its number."""
    for number, line in enumerate(text.split("\n"), start=1):
        content = without_comment(line)
        if content.strip(_DELIMITERS + ' "'):
            yield number, content


def without_comment(line: str) -> str:
    """Drop a comment. A spreadsheet's error value, such as #N/A, is a cell and stays."""
    start = line.lstrip(' \t"')
    if start.startswith(("%", "//")):
        return ""
    before, _, comment = line.partition("#")
    if comment.startswith(("N/A", "DIV/0!", "NUM!", "REF!", "VALUE!", "NAME?")):
        return line.rstrip()
    return before.rstrip()


def table_rows(text: str, path: FilePath) -> Iterator[Row]:
    """Yield the rows of a table, all of one length, without its title, header row and row labels."""
    lines = list(content_lines(text))
    if not lines:
        raise ValueError(f"{path} is empty: it holds no numbers")
    delimiter = find_delimiter(lines[-1][1])
    header, lines = _split_header(lines, delimiter, path)
    first = Row(lines[0][0], split_cells(lines[0][1], delimiter))
    if delimiter and len(header) > len(first.cells):
        raise ValueError(f"{path}, line {first.line}: no value under the heading {header[-1][:40]!r}")
    margin = len(list(takewhile(not_, first.cells))) if len(lines) > 1 else 0  # a table may start past column A
    labelled = False
    if header and len(first.cells) > margin + 1:
        labels = ["".join(split_cells(line, delimiter)[margin : margin + 1]) for _, line in lines]
        labelled = _are_row_labels(labels, untitled=header[margin : margin + 1] == [""])
    for number, line in lines:
        cells = split_cells(line, delimiter)
        if len(cells) != len(first.cells) or any(cells[:margin]):
            raise ValueError(
                f"{path}, line {number}: {_count(cells)} values, but line {first.line} has {_count(first.cells)}"
                "; every row needs a value in each column, and the same separator"
            )
        yield Row(number, cells[margin + labelled :])


def find_delimiter(line: str) -> str | None:
    """Return the character that separates a line's cells, or None for runs of spaces."""
    content = line.strip().replace(",\t", ",")
    if re.fullmatch(r'"[^"]*"', content):  # one quoted cell, whose comma is a decimal comma
        return None
    delimiter = next((mark for mark in _DELIMITERS if mark in content), None)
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


def is_header(cells: list[str]) -> bool:
    """Say whether a row names or numbers the columns. A row of data with a typo in it does neither."""
    names = [cell for cell in cells if cell]
    if len(names) > 2 and _counts_up(names):
        return True
    is_word = (
        bool(names) and (names[0][0].isalpha() or names[0][0] in "_\\") and names[0].lower() not in _MISSING_VALUES
    )
    return is_word and all(to_number(name) is None for name in names)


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


def _split_header(
    lines: list[tuple[int, str]], delimiter: str | None, path: FilePath
) -> tuple[list[str], list[tuple[int, str]]]:
    """Return the cells of the last line above the numbers, if any, and the lines of numbers."""
    header: list[str] = []
    indexed = split_cells(lines[-1][1], delimiter)[:1] != [""]
    for start, (_, line) in enumerate(lines):
        cells = split_cells(line, delimiter)
        if not is_header(cells) and not (start == 0 and indexed and cells in _NARROW_PANDAS_HEADERS):
            return header, lines[start:]
        header = cells
    raise ValueError(f"{path} holds no row of numbers; line {lines[0][0]} is {lines[0][1][:40]!r}")


def _are_row_labels(cells: list[str], untitled: bool) -> bool:
    if _counts_up(cells):
        return untitled or len(cells) > 2  # 0, 1 alone could be data
    return all(cell[:1].isalpha() and to_number(cell) is None for cell in cells)


def _counts_up(cells: list[str]) -> bool:
    return any(all(cell == str(i) for i, cell in enumerate(cells, start)) for start in (0, 1))


def _count(cells: list[str]) -> int:
    return sum(map(bool, cells))
