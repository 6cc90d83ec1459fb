"""The graphs and tensors of the paper's experiments."""

import itertools
import math
from typing import Any

import numpy as np

from qec_mite.inference.limits import DEFAULT_MAX_TABLE_SIZE
from qec_mite.inference.model import GraphicalModel

__all__ = ["ising_tensors", "kagome_lattice", "square_lattice"]


def square_lattice(size: int, diagonal: int = 0) -> Any:
    """Return square-d`diagonal`: a grid, plus (r, c) to (r + diagonal, c - diagonal) where r + c is even."""
    import networkx as nx

    graph = nx.grid_2d_graph(size, size)
    if diagonal:
        starts = itertools.product(range(size - diagonal), range(diagonal, size))
        graph.add_edges_from(((r, c), (r + diagonal, c - diagonal)) for r, c in starts if (r + c) % 2 == 0)
    return graph


def kagome_lattice(size: int) -> Any:
    """Return the grid without its points of even row and odd column, with diagonals through the odd-odd points."""
    import networkx as nx

    graph = nx.grid_2d_graph(size, size)
    graph.add_edges_from(((r, c), (r + 1, c + 1)) for r, c in list(graph) if (r + c) % 2 == 0 and max(r, c) < size - 1)
    graph.remove_nodes_from([(r, c) for r, c in graph if r % 2 == 0 and c % 2 == 1])
    return graph


def ising_tensors(graph: Any, beta: float) -> GraphicalModel:
    """Put a bit on each edge of a networkx graph, and on each node exp(-beta) if all its bits are 1, else 1."""
    graph = graph.copy()
    for node, degree in graph.degree:
        if 2**degree > DEFAULT_MAX_TABLE_SIZE:
            raise ValueError(f"node {node!r} has {degree} edges, and a tensor of 2^{degree} entries is too large")
        table = np.ones((2,) * degree)
        table[(1,) * degree] = math.exp(-beta)
        graph.nodes[node]["table"] = table
    return GraphicalModel.from_networkx(graph, variables="edges")
