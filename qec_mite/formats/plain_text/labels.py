"""Rows that carry labels, such as q2, q1, q0. Their order in the file need not be the one that is meant."""

import re
import warnings

from qec_mite.formats.plain_text.cells import to_number
from qec_mite.formats.text import FilePath

_NUMBERED = re.compile(r"(.*\D)?(\d{1,18})(\D*)")


def order_by_labels(labels: list[str], path: FilePath) -> list[int]:
    """Return the rows in the order of their labels' numbers. Names without a common pattern keep the file's order."""
    numbered, rows = [_split(label) for label in labels], list(range(len(labels)))
    if len({name for name, _ in numbered}) > 1 or numbered[0][1] < 0:
        warn_if_rows_out_of_order(labels, path)
        return rows
    order = sorted(rows, key=numbered.__getitem__)
    numbers = [numbered[row][1] for row in order]
    for place in range(1, len(rows)):
        if numbers[place] == numbers[place - 1]:
            raise ValueError(f"{path}: two rows have the label {labels[order[place]][:40]!r}")
    if order != rows and (numbers[0] > 1 or numbers[-1] - numbers[0] >= len(rows)):
        raise ValueError(
            f"{path}: the rows' labels are out of order, and do not count from 0 or 1 without a gap, so they do not "
            "say which column each row is for; sort the rows, or number them as the columns"
        )
    return order


def warn_if_rows_out_of_order(labels: list[str], path: FilePath) -> None:
    latest: dict[str, int] = {}
    for label in labels:
        name, number = _split(label)
        if number < latest.get(name, number):
            message = f"{path}: the row {label[:40]!r} is out of order; rows are taken by position, not by label"
            warnings.warn(message, stacklevel=2)
            return
        latest[name] = number


def are_alike(label: str, other: str) -> bool:
    """Say whether two labels differ only in their number."""
    return _split(label)[0] == _split(other)[0] and _split(label)[1] >= 0


def are_indices(labels: list[str]) -> bool:
    """Say whether cells are whole numbers, also as `numpy.savetxt` writes them."""
    return all(name == "" for name, _ in map(_split, labels))


def _split(label: str) -> tuple[str, int]:
    """A label's pattern, which is empty for a bare number, and its last number, or -1."""
    value = to_number(label)
    if value is not None and label[0].isdigit():
        return ("", int(value)) if value.is_integer() else (label, -1)
    parts = _NUMBERED.fullmatch(label[-200:])
    return (f"{parts[1] or ''}#{parts[3]}".lower(), int(parts[2])) if parts else (f"{label}?", -1)
