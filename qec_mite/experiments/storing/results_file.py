"""Read a results file however it was saved, and append to one without ever losing a row."""

import codecs
import csv
import logging
import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from qec_mite.experiments.storing.backups import replace_keeping_copy
from qec_mite.experiments.storing.locking import locked
from qec_mite.experiments.storing.overlaps import without_overlaps
from qec_mite.experiments.storing.rows import (
    COLUMNS,
    FORMAT_KEY,
    FORMULA_STARTS,
    HEADER,
    NewerFormatError,
    Row,
    format_row,
    parse_row,
)
from qec_mite.formats.text import FilePath, decode_text, read_bytes

_log = logging.getLogger(__name__)

_REQUIRED = set(COLUMNS) - {"custom_counts"}  # sinter's older files lack it
_DELIMITERS = ",;\t|"
_MAX_TITLE_LINES = 20
_START_OF_ROW = re.compile(r" *\d+(,( *\d+(,( *\d+(,.*)?)?)?)?)? *")


class Table(NamedTuple):
    rows: list[Row]
    unfinished: str  # a last line that a killed run left
    tidy: bool  # whether every other line is a row, under one header of sinter's columns


def read_rows(path: FilePath) -> list[Row]:
    table = _parse(read_bytes(path), path)
    if table.unfinished:
        _log.warning("%s: ignored the last line, which is unfinished", path)
    return table.rows


@contextmanager
def open_results(path: FilePath) -> Iterator[tuple[list[Row], Callable[[Row], None]]]:
    """Lock a results file, or start one. Yield its rows and a function that appends another."""
    name = os.fspath(path)
    with locked(name):
        rows = _make_appendable(Path(name))
        with open(name, "ab") as file:

            def append(row: Row) -> None:
                file.write(format_row(row).encode())
                file.flush()

            yield rows, append


def _make_appendable(path: Path) -> list[Row]:
    """Leave the file as sinter can read it, ending in a whole line, and return its rows."""
    table = _parse(read_bytes(path), path)
    rows = without_overlaps(table.rows)
    saved = path.read_bytes()
    first_line = saved[:1000].partition(b"\n")[0].removesuffix(b"\r")
    plain = first_line.replace(b" ", b"") == HEADER.strip().encode() and codecs.BOM_UTF8 not in saved
    plain &= saved.count(b"\r") == saved.count(b"\r\n")
    if HEADER.encode().startswith(saved):
        _append(path, HEADER.encode()[len(saved) :])
    elif not (table.tidy and len(rows) == len(table.rows) and plain):
        content = "".join([HEADER, *map(format_row, rows)]).encode()
        replace_keeping_copy(path, content, "rewrote it in the form that sinter reads")
    elif table.unfinished:
        whole = saved[: saved.rindex(b"\n") + 1]
        replace_keeping_copy(path, whole, f"removed the unfinished last line {table.unfinished[:60]!r}")
    elif not saved.endswith(b"\n"):
        _append(path, b"\n")
    return rows


def _append(path: Path, content: bytes) -> None:
    with open(path, "ab") as file:
        file.write(content)


def _parse(data: bytes, path: FilePath) -> Table:
    text = decode_text(data.rstrip(b"\0") if data.startswith(b"shots,") else data, path)  # a power cut leaves zeros
    if not text.strip() or HEADER.startswith(text):
        return Table([], "", tidy=False)
    lines = text.split("\n")
    top, delimiter = _find_header(lines, path)
    names = _column_names(lines[top], delimiter)
    rows: list[Row] = []
    tidy = top == 0 and not data.endswith((b"\0", b"\x1a"))
    for number, line in enumerate(lines[top + 1 :], start=top + 2):
        unended = number == len(lines)
        if not line.strip(_DELIMITERS + ' "') or line.startswith("# "):  # but "#REF!" is a spoilt row
            tidy &= not line
        elif "json_metadata" in line.lower() and set(_column_names(line, delimiter)) >= _REQUIRED:
            names, tidy = _column_names(line, delimiter), False
        else:
            try:
                rows += _parse_line(line, names, delimiter, unended)
                if rows[-1].decoder.lstrip("'").startswith(FORMULA_STARTS):  # sinter needs one spelling per point
                    tidy &= _cells(line, delimiter)[names.index("decoder")] != rows[-1].decoder
            except (ValueError, csv.Error) as error:
                if unended and _START_OF_ROW.fullmatch(line) and _is_cut_short(line, error):
                    return Table(rows, line, tidy)
                raise ValueError(f"cannot read {path}, line {number}: {error}") from None
    return Table(rows, "", tidy)


def _parse_line(line: str, names: list[str], delimiter: str, unended: bool) -> list[Row]:
    cells = _cells(line, delimiter, strict=unended)
    if any(cells[len(names) :]):
        raise ValueError(f"it has {len(cells)} columns, and the header {len(names)}")
    named = dict(zip(names, cells, strict=False))
    if missing := [name for name in COLUMNS if name in _REQUIRED and name not in named]:
        raise ValueError(f"it ends before the {missing[0]} column")
    if unended and FORMAT_KEY in named["json_metadata"] and not named.get("custom_counts"):
        raise ValueError("it ends before the custom_counts column")
    return parse_row(named)


def _is_cut_short(line: str, error: Exception) -> bool:
    """Tell the start of a row from a whole row that is wrong, which is not ours to remove."""
    return not isinstance(error, NewerFormatError) and not (line.endswith('}"') and ',"{""seed=' in line)


def _find_header(lines: list[str], path: FilePath) -> tuple[int, str]:
    for index, line in enumerate(lines[:_MAX_TITLE_LINES]):
        for delimiter in _DELIMITERS:
            names = _column_names(line[:2000], delimiter)
            if set(names) >= _REQUIRED:
                if twice := [name for name in COLUMNS if names.count(name) > 1]:
                    raise ValueError(f"cannot read {path}: it has two columns called {twice[0]}")
                return index, delimiter
    raise ValueError(f"{path} is not a results file: it has no header with the columns {HEADER.strip()}")


def _column_names(line: str, delimiter: str) -> list[str]:
    return [name.lower() for name in _cells(line, delimiter)]


def _cells(line: str, delimiter: str, strict: bool = False) -> list[str]:
    reader = csv.reader([line], delimiter=delimiter, skipinitialspace=True, strict=strict)
    return [cell.strip() for cell in next(reader, [])]
