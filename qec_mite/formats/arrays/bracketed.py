"""Arrays written with brackets: JSON, and what NumPy, GAP, Magma, Sage and MATLAB print."""

import json
import re
from collections.abc import Iterator
from typing import Any

from qec_mite.formats.plain_text.cells import content_of, to_number
from qec_mite.formats.text import FilePath, check_encoding_of_line

_ASSIGNMENT = re.compile(r"^[ \t]*(?!dtype|shape|order)([A-Za-z_]\w*)[ \t]*(?::=|=|:)", re.M)
_CALL = r"(?:[A-Za-z][\w.]*\(\s*(?:GF\(2\)\s*,)?)?"  # array( or Matrix(GF(2),
_START = re.compile(rf"\s*(?:\w+[ \t]*:?=[ \t]*\d+[;\s]+)*(?:\w+[ \t]*(?::=|=|:)\s*)?{_CALL}\s*\[")
_BEFORE = re.compile(rf"\s*{_CALL}\s*")
_AFTER = re.compile(r"(?:[\s,;)]|dtype=[\w.]+|shape=\([\d, ]+\)|order=2\b|\*\s*Z\(2\)(?:\^0)?|\*\s*One\(GF\(2\)\))*+")
_ROW = re.compile(r"\[([^\[\]]*)\]")
_ROW_AS_COMMENT = re.compile(r"[^#%]*+[#%](?! *\[\[)(?=.*[;\]])[^A-Ya-z]*")  # [[7,1,3]] names a code
# What NumPy 2 prints inside a list: np.float64(0.1), np.True_, array([1, 0], dtype=uint8)
_NUMPY_SCALAR = re.compile(r"\bnp\.(?:(?:float|u?int)\d+\(([^(),\s]+)\)|(True|False)_)")
_NUMPY_ROW = re.compile(r"([\[,]\s*+)array\((\[[^\[\]]*+\])(?:,\s*dtype=\w+)?\)")
_GAP_VALUES = {"0*Z(2)": 0.0, "Z(2)^0": 1.0, "Z(2)": 1.0}


def is_bracketed(text: str) -> bool:
    start = "\n".join(map(content_of, text[:8192].split("\n")))
    return start.lstrip().startswith("{") or _START.match(start) is not None


def bracketed_arrays(text: str, path: FilePath) -> dict[str, Any]:
    """Return each array as nested lists, by its name, or by its place if it has none."""
    text = _without_comments(text)
    try:
        return dict(_json_arrays(json.loads(text), ""))
    except (ValueError, RecursionError) as error:
        if text.lstrip().startswith("{"):
            check_encoding_of_line(text, error, path)
            raise ValueError(f"{path} is not valid JSON: {str(error)[:100]}") from None
    text = _NUMPY_ROW.sub(r"\1\2", _NUMPY_SCALAR.sub(lambda scalar: scalar[1] or scalar[2], text))
    unnamed, *named = _ASSIGNMENT.split(text)
    found = [("", array) for array in _printed_arrays(unnamed, path)] if unnamed.strip() else []
    for name, value in zip(named[::2], named[1::2], strict=True):
        if to_number(value.strip(" \n;")) is None:
            found += [(name, array) for array in _printed_arrays(value, path)]
    names = [name for name, _ in found]
    return {
        name if name and names.count(name) == 1 else f"{name}{place}": array
        for place, (name, array) in enumerate(found, start=1)
    }


def _without_comments(text: str) -> str:
    """A comment that holds nothing but a row may be a typo, so it stays, to be refused."""
    if text.lstrip().startswith("{"):
        return text
    lines = text.replace("\\\n", "").split("\n")  # GAP breaks long lines with a backslash
    return "\n".join(line if _ROW_AS_COMMENT.fullmatch(line) else content_of(line) for line in lines)


def _json_arrays(value: Any, name: str) -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _json_arrays(item, f"{name}.{key}" if name else key)
    elif isinstance(value, list) and value:
        if not all(isinstance(row, str) for row in value):
            yield name, value
        elif not "".join(value).strip("01"):
            yield name, [list(map(int, row)) for row in value]


def _printed_arrays(text: str, path: FilePath) -> Iterator[Any]:
    start, end = text.find("["), text.rfind("]") + 1
    if not 0 <= start < end or not _BEFORE.fullmatch(text, 0, start) or not _AFTER.fullmatch(text, end):
        stray = text[end:] if _BEFORE.fullmatch(text, 0, max(start, 0)) else text
        hint = "; is it cut short?" if text.count("[") > text.count("]") else ""
        raise ValueError(f"{path}: expected rows in brackets, got {stray.strip()[:40]!r}{hint}")
    body = text[start:end]
    rows = (match[1] for match in _ROW.finditer(body))
    outline = re.sub(r"[^\S\n]|,", "", _ROW.sub("\0", body))  # a zero byte for each row
    # Rows lie between outer brackets or, as Magma prints them, in paragraphs.
    is_nested = "[" in outline or "\0\n\0" not in outline
    groups = re.split(r"(?<=\])\s*(?=\[)" if is_nested else r"\n\n+", outline)
    if outline == "\0" and ";" not in body and _looks_like_rows(body):
        raise ValueError(f"{path}: the lines in its brackets could be one row or several; end each row with ';'")
    for group in groups:
        if not re.fullmatch(r"\[[\0\n]+\]|[\0\n]+", group):
            raise ValueError(f"{path}: its brackets do not pair up as rows; is it cut short, or shortened with '...'?")
        yield [_values(row, path) for _ in range(group.count("\0")) for row in _split_rows(next(rows), outline)]


def _looks_like_rows(body: str) -> bool:
    """NumPy wraps a long vector, and MATLAB takes a line end for a row's end. Equal lines of bits could be either."""
    lines = [cells for line in body[1:-1].split("\n") if (cells := line.replace(",", " ").split())]
    return len(lines) > 1 and all(len(cells) == len(lines[0]) > 1 and set(cells) <= {"0", "1"} for cells in lines)


def _split_rows(inside: str, outline: str) -> list[str]:
    """MATLAB has one pair of brackets, and ends each row with a semicolon."""
    return [row for row in inside.split(";") if row.strip()] if outline == "\0" and ";" in inside else [inside]


def _values(row: str, path: FilePath) -> list[float]:
    cells = row.replace(",", " ").split()
    values = {cell: _GAP_VALUES.get(cell, to_number(cell)) for cell in set(cells)}
    for cell in cells:
        if values[cell] is None:
            hint = "; print the whole array, or save it with numpy.save" if cell == "..." else ""
            raise ValueError(f"{path}: {cell[:40]!r} in the row {row.strip()[:40]!r} is not a number{hint}")
    return [values[cell] or 0.0 for cell in cells]
