"""The rows of a text table, as people and spreadsheets save them."""

from collections.abc import Iterator
from itertools import takewhile
from operator import not_

from qec_mite.formats.plain_text.cells import Row, content_lines, content_of, find_delimiter, split_cells
from qec_mite.formats.plain_text.headings import (
    are_row_labels,
    check_comment,
    check_title,
    is_heading,
    warn_if_out_of_order,
)
from qec_mite.formats.text import FilePath


class Table:
    """A table's `headings`, which are its titles and header, and the `lines` of numbers below them."""

    def __init__(self, text: str, path: FilePath) -> None:
        self.path = path
        lines = list(content_lines(text))
        if not lines:
            raise ValueError(f"{path} is empty: it holds no numbers")
        self.delimiter = find_delimiter(lines[-1][1])
        last = self.cells(lines[-1][1])
        indexed = last[:1] != [""] and (len(lines) <= 3 or last[:1] not in (["0"], ["1"]))
        self.headings = list(takewhile(lambda line: is_heading(line[1], indexed, self.delimiter), lines))
        self.lines = lines[len(self.headings) :]
        if not self.lines:
            raise ValueError(f"{path} holds no row of numbers; line {lines[0][0]} is {lines[0][1][:40]!r}")
        self._width = len(last[0]) if len(last) == 1 and not last[0].strip("01") else len(last)
        self.comments = [(n, line) for n, line in enumerate(text.split("\n"), 1) if line and not content_of(line)]

    def cells(self, line: str) -> list[str]:
        return split_cells(line, self.delimiter)

    def labels(self) -> list[str]:
        """Each row's name or number, if the table has a header and its first column holds them."""
        margin, header = self._margin(), self.cells(self.headings[-1][1]) if self.headings else []
        if not header or len(self.cells(self.lines[0][1])) <= margin + 1:
            return []
        labels = ["".join(self.cells(line)[margin : margin + 1]) for _, line in self.lines]
        return labels if are_row_labels(labels, untitled=header[margin : margin + 1] == [""]) else []

    def _margin(self) -> int:
        """A sheet's table may start past column A."""
        return len(list(takewhile(not_, self.cells(self.lines[0][1])))) if len(self.lines) > 1 else 0

    def rows(self) -> Iterator[Row]:
        """Yield the rows, all of one length, without their labels."""
        for number, line in self.headings:
            check_title(line, number, self._width, self.path)
        for number, line in self.comments:
            check_comment(line, number, self._width, self.path)
        header = self.cells(self.headings[-1][1]) if self.headings else []
        if header:
            warn_if_out_of_order(header, self.headings[-1][0], self.path)
        first = Row(self.lines[0][0], self.cells(self.lines[0][1]))
        if self.delimiter and len(header) > len(first.cells):
            raise ValueError(f"{self.path}, line {first.line}: no value under the heading {header[-1][:40]!r}")
        margin, labelled = self._margin(), bool(self.labels())
        for number, line in self.lines:
            cells = self.cells(line)
            if len(cells) != len(first.cells) or any(cells[:margin]):
                raise ValueError(
                    f"{self.path}, line {number}: {_count(cells)} values, but line {first.line} has "
                    f"{_count(first.cells)}; every row needs a value in each column, and the same separator"
                )
            yield Row(number, cells[margin + labelled :])


def _count(cells: list[str]) -> int:
    return sum(map(bool, cells))
