"""Priors in a text table: one row or one column, as fractions or in per cent."""

import re
from decimal import Decimal
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from qec_mite.formats.plain_text.cells import Row, to_number
from qec_mite.formats.plain_text.headings import are_row_labels, warn_of_header_or_data
from qec_mite.formats.plain_text.labels import are_alike, are_indices, order_by_labels
from qec_mite.formats.plain_text.tables import Table
from qec_mite.formats.text import FilePath
from qec_mite.limits import MAX_COLUMNS

_SPACE_BEFORE_PER_CENT = re.compile(r'(?<=\d) %(?= *([,;|\t"\d]|$))', re.M)
_UNIT_IN_HEADING = re.compile(r"(?<!\d)(?<!\d )(%|per ?cent|(?<![a-z])pct\b)", re.I)  # "at 1% noise" names no unit
_UNIT_IN_COMMENT = re.compile(r"[(\[](in )?(%|per ?cent)[)\]]", re.I)


def parse_priors(text: str, path: FilePath, size: int | None) -> NDArray[np.float64]:
    table = Table(_SPACE_BEFORE_PER_CENT.sub("%", text), path)
    in_per_cent = any(_UNIT_IN_HEADING.search(line) for _, line in table.headings) or any(
        _UNIT_IN_COMMENT.search(line) for number, line in table.comments if number < table.lines[0][0]
    )
    _settle_first_line(table, size)
    if not in_per_cent:
        _drop_count(table)
    labels = table.labels()
    for number, line in table.headings if labels else []:
        if are_alike("".join(table.cells(line)[:1]), labels[0]):
            raise ValueError(f"{path}, line {number}: {line[:40]!r} has a row's label, but no prior")
    rows = _in_order_of_labels(list(islice(table.rows(), MAX_COLUMNS + 1)), labels, path)
    if len(rows) > 1 and len(rows[1].cells) > 1:
        raise ValueError(
            f"{path}, line {rows[1].line}: a second row of {len(rows[1].cells)} values; priors are one row or one "
            "column (if a comma there is a decimal comma, write 0.1 for 0,1)"
        )
    if len(rows) * len(rows[0].cells) > MAX_COLUMNS:
        raise ValueError(f"{path} has more priors than the limit of {MAX_COLUMNS:,}")
    priors: list[float] = []
    marked = None  # whether the priors so far, zeros aside, end in %
    for number, cells in rows:
        for cell in cells:
            value, has_mark = to_number(cell.removesuffix("%")), cell.endswith("%")
            if value is not None and (has_mark or in_per_cent):
                value = float(Decimal(repr(value)).scaleb(-2))  # a division would round twice
            if value is None or not 0 <= value <= 1:
                raise ValueError(f"{path}, line {number}: got {cell[:40]!r}; a prior is a probability from 0 to 1")
            if value and not in_per_cent:
                if marked not in (None, has_mark):
                    raise ValueError(f"{path}, line {number}: got {cell[:40]!r}; write % after all priors, or none")
                marked = has_mark
            priors.append(value)
    return np.array(priors)


def _settle_first_line(table: Table, size: int | None) -> None:
    """One character above a column may be a header or a prior: pandas' 0, or a letter. The size tells which."""
    if table.headings:
        number, line = table.headings[-1]
        if len(line.strip()) == 1 and line.strip() not in "OolI" and size in (None, len(table.lines)):
            table.headings.pop()
            if size is None and line.strip() not in "pP":
                warn_of_header_or_data(line, number, "a header", table.path)
    elif len(table.lines) > 1:
        number, line = table.lines[0]
        if table.cells(line) == ["0"] and size is None:
            warn_of_header_or_data(line, number, "data", table.path)
        elif table.cells(line) == ["0"] and size == len(table.lines) - 1:
            del table.lines[0]
        elif table.cells(line) == ["0", "1"] and len(table.lines) == 2 and table.lines[1][1].startswith("0."):
            del table.lines[0]  # the header of a frame with one row


def _drop_count(table: Table) -> None:
    """A first line may say how many priors follow, in a column or in a row."""
    count = table.cells(table.lines[0][1])
    following = len(table.cells(table.lines[1][1])) if len(table.lines) == 2 else len(table.lines) - 1
    if following > 1 and count == [str(following)]:
        del table.lines[0]


def _in_order_of_labels(rows: list[Row], labels: list[str], path: FilePath) -> list[Row]:
    """`labels` are those that the table has taken off. The rows may have their own, which then count."""
    if len(rows) > 1 and len(rows[0].cells) == 2:
        own = [row.cells[0] for row in rows]
        has_point = not all(row.cells[1].isdigit() for row in rows)  # "0,1" and "1,0" may have decimal commas
        if are_row_labels(own) or (has_point and are_indices(own)):
            labels, rows = own, [Row(number, cells[1:]) for number, cells in rows]
    if not labels or len(rows[0].cells) > 1:
        return rows
    return [rows[row] for row in order_by_labels(labels[: len(rows)], path)]
