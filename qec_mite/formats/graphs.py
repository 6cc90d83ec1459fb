"""Undirected graphs from edge lists and Matrix Market files."""

import re
from collections.abc import Hashable
from typing import Any

from qec_mite.formats.plain_text.cells import Row, content_lines, find_delimiter, split_cells, to_number
from qec_mite.formats.text import FilePath, format_suffix, read_text

__all__ = ["read_graph"]

MAX_NODES = 1_000_000  # that a Matrix Market header may declare
_HEADINGS = [("source", "target"), ("from", "to"), ("src", "dst"), ("node1", "node2"), ("start", "end")]
_POINT = re.compile(r"\(-?\d{1,30}(?:, ?-?\d{1,30})+\)")  # a grid's node, as networkx writes it
_HEADER_ROWS = 10  # titles may stand above the header


def read_graph(path: FilePath) -> Any:
    """Return a networkx Graph, without self-loops or repeated edges.

    An edge list has two nodes per line: under "source" and "target" or the like, or else first. They are all whole
    numbers, or all words or points such as (0, 1). A square Matrix Market matrix has an edge for each non-zero entry,
    and nodes from 0.
    """
    import networkx as nx

    text = read_text(path)
    lines = [(number, _POINT.sub(_as_one_cell, line)) for number, line in content_lines(text)]
    if not lines:
        raise ValueError(f"{path} is empty: it holds no edges")
    delimiter = find_delimiter(lines[-1][1].partition("{")[0])  # networkx writes attributes in braces
    rows = [Row(number, split_cells(line.partition("{")[0], delimiter)) for number, line in lines]
    graph = nx.Graph()
    banner = text.lstrip().partition("\n")[0].lower()
    if "%matrixmarket" in banner or format_suffix(path) == ".mtx":
        size, edges = _matrix_edges(rows, "array" in banner, path)
        graph.add_nodes_from(range(size))
    else:
        edges = _listed_edges(rows, path)
    graph.add_edges_from((u, v) for u, v in edges if u != v)
    return graph


def _listed_edges(rows: list[Row], path: FilePath) -> list[tuple[Hashable, Hashable]]:
    rows = _under_named_columns(rows) or _under_any_header(rows)
    if not rows or _node_columns(rows[-1]):
        raise ValueError(f"{path} holds a header but no edges")
    if len(rows) == len(rows[0].cells) > 2 and all(to_number(c) in (0, 1) for row in rows for c in row.cells):
        raise ValueError(f"{path} looks like an adjacency matrix; give one edge a line, or a Matrix Market file")

    numbered = _is_numbered(rows[-1])
    edges: list[tuple[Hashable, Hashable]] = []
    for row in rows:
        if len(row.cells) < 2 or not all(row.cells[:2]) or len(row.cells) != len(rows[0].cells):
            raise ValueError(
                f"{path}, line {row.line}: {_shown(row)} is not an edge like the others; "
                "every line needs two nodes, and the same columns and separator"
            )
        if numbered:
            edges.append((_whole(row, 0, path), _whole(row, 1, path)))
        elif any(to_number(cell) is not None for cell in row.cells[:2]):
            raise ValueError(f"{path}: line {row.line} numbers a node, but line {rows[-1].line} names one; use one way")
        else:
            edges.append((_named_node(row, 0, path), _named_node(row, 1, path)))
    return edges


def _as_one_cell(point: re.Match[str]) -> str:
    return point[0].replace(" ", "").replace(",", "\0")  # no text file holds a zero byte


def _named_node(row: Row, column: int, path: FilePath) -> Hashable:
    name = row.cells[column].replace("\0", ", ")
    if _POINT.fullmatch(name):
        return tuple(map(int, name[1:-1].split(",")))
    if name.count("(") != name.count(")") or name.count("[") != name.count("]"):
        raise ValueError(
            f"{path}, line {row.line}: the node {name[:40]!r} has an unpaired bracket; separate the nodes with tabs"
        )
    return name


def _under_named_columns(rows: list[Row]) -> list[Row]:
    """If a header names the two columns of nodes, return those columns."""
    for start, row in enumerate(rows[:_HEADER_ROWS], start=1):
        if columns := _node_columns(row):
            return [Row(line, [cells[c] for c in columns if c < len(cells)]) for line, cells in rows[start:]]
    return []


def _node_columns(row: Row) -> list[int]:
    names = [cell.lower().replace(" ", "").replace("_", "") for cell in row.cells]
    return next(([*map(names.index, pair)] for pair in _HEADINGS if set(pair) <= set(names)), [])


def _under_any_header(rows: list[Row]) -> list[Row]:
    """Drop a spreadsheet's margin, and any lines of words above rows of numbers."""
    while all(row.cells[:1] == [""] for row in rows):
        rows = [Row(line, cells[1:]) for line, cells in rows]
    if not _is_numbered(rows[-1]):
        return rows
    start = next((i for i, row in enumerate(rows) if any(to_number(cell) is not None for cell in row.cells[:2])), 0)
    indexed = start > 0 and rows[start - 1].cells[:1] == [""]  # pandas writes its index under an empty heading
    return [Row(line, cells[indexed:]) for line, cells in rows[start:]]


def _is_numbered(row: Row) -> bool:
    return all(to_number(cell) is not None for cell in row.cells[:2])


def _matrix_edges(rows: list[Row], dense: bool, path: FilePath) -> tuple[int, list[tuple[Hashable, Hashable]]]:
    if dense:
        raise ValueError(f"{path} is a dense Matrix Market array; save the matrix in coordinate format")
    header, *entries = rows
    size, columns, count = (_whole(header, column, path) for column in range(3))
    if size != columns or not 0 <= size <= MAX_NODES:
        raise ValueError(f"{path} is {size} x {columns}; a graph's matrix is square, with at most {MAX_NODES:,} rows")
    if count != len(entries):
        raise ValueError(f"{path}, line {header.line}: {count} entries are declared, but {len(entries)} follow")
    edges: list[tuple[Hashable, Hashable]] = []
    for row in entries:
        u, v = _whole(row, 0, path), _whole(row, 1, path)
        values = [to_number(cell) for cell in row.cells[2:]]
        if not (1 <= u <= size and 1 <= v <= size) or None in values:
            raise ValueError(f"{path}, line {row.line}: {_shown(row)} is not an entry with indices from 1 to {size}")
        if not values or any(values):
            edges.append((u - 1, v - 1))
    return size, edges


def _whole(row: Row, column: int, path: FilePath) -> int:
    cell = row.cells[column] if column < len(row.cells) else ""
    if cell.isascii() and cell.isdigit() and len(cell) < 100:  # a long identifier would not survive a float
        return int(cell)
    value = to_number(cell)
    if value is None or not value.is_integer() or cell[-4:-3] in (",", "."):  # 1,000 may be one or a thousand
        raise ValueError(f"{path}, line {row.line}: value {column + 1} of {_shown(row)} must be a plain whole number")
    return int(value)


def _shown(row: Row) -> str:
    return repr(" ".join(row.cells)[:60].replace("\0", ", "))
