"""The extended tensor network of a decoding problem (arXiv:2411.04957, the figure on the surface code)."""

import functools
from typing import TYPE_CHECKING

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from qec_mite.binary import Bits
from qec_mite.decoding.problem import Problem
from qec_mite.regions import Graph, cycle_neighbourhood

if TYPE_CHECKING:
    import quimb.tensor

MAX_DENSE_LEGS = 20
MAX_DENSE_ENTRIES = 2**26


def extended_graph(checks: scipy.sparse.csr_matrix) -> Graph:
    """Nodes are the checks, then the columns; edges are the ones of the matrix, row by row."""
    rows = np.repeat(np.arange(checks.shape[0]), np.diff(checks.indptr))
    return Graph(sum(checks.shape), zip(rows.tolist(), (checks.indices + checks.shape[0]).tolist(), strict=True))


class ExtendedNetwork:
    """A parity tensor for each check, which holds its syndrome bit, and a diagonal tensor for each column.

    The contraction of the whole network is the probability of the syndrome. Get one from `Decoder.network`.
    """

    def __init__(self, problem: Problem, syndrome: Bits) -> None:
        self._problem = problem
        self.syndrome = syndrome

    @functools.cached_property
    def graph(self) -> Graph:
        """Its nodes are the checks, then the columns; `graph.edges[e]` is (check, column's node)."""
        return extended_graph(self._problem.checks)

    def neighbourhood(self, node: int, loop_parameter: int) -> frozenset[int]:
        """Return the edges at a node, and those on its cycles of up to loop_parameter + 2 edges."""
        return cycle_neighbourhood(self.graph, self._checked(node), loop_parameter)

    def tensor(self, node: int) -> NDArray[np.float64]:
        """Return a node's tensor, with an axis for each of `graph.edges_at[node]`."""
        legs, checks = len(self.graph.edges_at[self._checked(node)]), len(self.syndrome)
        if legs > MAX_DENSE_LEGS:
            raise ValueError(f"node {node} has {legs} legs; a dense tensor is limited to {MAX_DENSE_LEGS}")
        if node < checks:
            entries = (np.bitwise_count(np.arange(2**legs)) % 2 == self.syndrome[node]).astype(np.float64)
        else:
            entries = np.zeros(2**legs)
            entries[0] += 1 - self._problem.priors[node - checks]
            entries[-1] += self._problem.priors[node - checks]
        return entries.reshape((2,) * legs)

    def to_quimb(self) -> "quimb.tensor.TensorNetwork":
        """Return the network with dense tensors, tagged "check3" or "column5", over bonds named "e0", "e1", ..."""
        import quimb.tensor

        entries = sum(2 ** len(edges) for edges in self.graph.edges_at)
        if entries > MAX_DENSE_ENTRIES:
            legs = max(map(len, self.graph.edges_at))
            raise ValueError(f"tensors of up to {legs} legs would exceed {MAX_DENSE_ENTRIES:,} entries when made dense")
        checks = len(self.syndrome)
        return quimb.tensor.TensorNetwork(
            quimb.tensor.Tensor(
                self.tensor(node),
                inds=[f"e{edge}" for edge in edges],
                tags=[f"check{node}" if node < checks else f"column{node - checks}"],
            )
            for node, edges in enumerate(self.graph.edges_at)
        )

    def _checked(self, node: int) -> int:
        if not 0 <= node < self.graph.num_nodes:
            raise ValueError(f"there is no node {node}: the network has {self.graph.num_nodes}")
        return node
