"""Tell a table's titles, header and row labels from its data. A line that is skipped must not look like a row."""

import re
import warnings

from qec_mite.formats.plain_text.cells import DELIMITERS, find_delimiter, split_cells, to_number
from qec_mite.formats.text import FilePath

_MISSING_VALUES = {"na", "n/a", "none", "null"}
_LOOKALIKES = str.maketrans("OolI", "0011")
_TRUTH_VALUES = re.compile("true|false", re.I)
_NUMBERED_NAME = re.compile(r"(\D+)(\d{1,9})")
_NARROW_PANDAS_HEADERS = (["", "0"], ["", "0", "1"])  # too short to tell from data, but for the index below them


def is_heading(line: str, indexed: bool, delimiter: str | None) -> bool:
    """Say whether a line names or numbers the columns. `indexed` says that the rows below may have an index."""
    cells = split_cells(line, delimiter)
    names = [cell for cell in cells if cell]
    if (len(names) > 2 and counts_up(names)) or (indexed and cells in _NARROW_PANDAS_HEADERS):
        return True
    is_word = bool(names) and _starts_as_a_word(names[0]) and names[0].lower() not in _MISSING_VALUES
    return is_word and all(to_number(name) is None for name in names)


def check_title(line: str, number: int, width: int, path: FilePath) -> None:
    """Refuse a title that is a mistyped row. A short name such as D0 is one only if it has a row's `width`."""
    line = line.strip()
    bare = line.strip('"')
    if not _starts_as_a_word(bare):
        return
    mended = max(_width("0" + bare[1:].translate(_LOOKALIKES)), *_mended_widths(line, 0))
    mostly_truth_values = 2 * len("".join(_TRUTH_VALUES.findall(line))) > sum(map(str.isalpha, line))
    if mended == width or (mended and len(bare) > 2) or mostly_truth_values:
        raise ValueError(
            f"{path}, line {number}: {line[:40]!r} looks like a mistyped row; mend it, or start it with '# ' if it is "
            "a title"
        )


def check_comment(line: str, number: int, width: int, path: FilePath) -> None:
    """Refuse a comment that is a row of this width with a # in place of its first character, not before it."""
    line = line.strip()
    at = len(line) - len(line.lstrip('"'))
    rest = line[at + 1 :]
    if not rest.strip(DELIMITERS + ' "') or (_width(line[:at] + rest) == width and rest[0] != "."):
        return
    if width in _mended_widths(line, at):
        raise ValueError(f"{path}, line {number}: {line[:40]!r} looks like a mistyped row; mend it, or delete it")


def warn_of_header_or_data(line: str, number: int, taken_as: str, path: FilePath) -> None:
    warnings.warn(
        f"{path}, line {number}: {line.strip()!r} could be data, or a header such as pandas writes; it is taken as "
        f"{taken_as}. A header of words above the data settles it",
        stacklevel=2,
    )


def warn_if_out_of_order(header: list[str], number: int, path: FilePath) -> None:
    """Columns are taken by position, so say when their names are numbered in another order: D0, D1, D10, D2."""
    names = [name for cell in header if (name := _NUMBERED_NAME.fullmatch(cell))]
    numbers = [int(name[2]) for name in names]
    if len({name[1] for name in names}) == 1 and numbers != sorted(numbers):
        warnings.warn(
            f"{path}, line {number}: the columns' names are out of order; columns are taken by position, not by name",
            stacklevel=2,
        )


def are_row_labels(cells: list[str], untitled: bool = False) -> bool:
    """Say whether a column holds names, or counts further than bits can. pandas leaves its index `untitled`."""
    if counts_up(cells):
        return untitled or len(cells) > 2
    if untitled and all(cell.isdecimal() for cell in cells):  # what is left of an index after filtering or sorting
        return len(set(cells)) == len(cells) > 2
    return all(cell[:1].isalpha() and to_number(cell) is None for cell in cells)


def counts_up(cells: list[str]) -> bool:
    return any(all(cell == str(i) for i, cell in enumerate(cells, start)) for start in (0, 1))


def _starts_as_a_word(text: str) -> bool:
    return text[0].isalpha() or text[0] in "_\\"


def _mended_widths(line: str, at: int) -> list[int]:
    """Return the line's width with each character that can start a row in that place."""
    return [_width(line[:at] + first + line[at + 1 :]) for first in '0TF"']


def _width(line: str) -> int:
    """Count the values of a row of bits or probabilities. Any other line has 0."""
    cells = split_cells(line, find_delimiter(line))
    if line.count('"') % 2:
        return 0
    if len(cells) == 1 and not cells[0].strip("01"):
        return len(cells[0])
    values = [to_number(cell.removesuffix("%")) for cell in cells]
    return len(cells) * all(value is not None and 0 <= value <= 1 for value in values)
