"""ln Z from converged messages, as a sum over regions: ln Z = sum of c_R ln Z_R.

The regions are the branches and their intersections, with counting numbers c_R, and the single nodes. Z_R is the
contraction of R with a boundary message on every leg that leaves it. A node's legs are grouped in bundles that no
region splits, each with one boundary message. The regions that hold a node count 1 in all, and so do those that hold
one of its bundles; so each boundary message enters ln Z with weight 0 in all, and its scale cannot matter.

With single edges as regions this is Bethe's formula, and with disjoint regions it is that of TE and BlockBP.
"""

import numpy as np

from qec_mite.inference.solving.contraction import Array
from qec_mite.inference.solving.passing import CLOSURES, VIEWS, MessagePassing, product_tree, run_phases, without_leaves
from qec_mite.inference.solving.program import Memory, Program, Slot
from qec_mite.regions import counting_numbers

_PRODUCTS, _MEMBERS, _REGIONS = range(3)
_MOST_LISTED = 8  # a variable with more bundles keeps a tree of their products
_BOUNDARY_UPDATES = 3  # ln Z is nearly stationary in the boundary messages, so they need not converge


class PartitionFunction:
    def __init__(self, passing: MessagePassing) -> None:
        self._passing = passing
        self._boundary_updates = Program(passing.layout)
        self._regions = Program(passing.layout)
        self.boundary: list[Slot] = []
        graph = passing.network.graph
        weights = counting_numbers(branch.edges for own in passing.plan.branches for branch in own)
        regions_at: list[list[int]] = [[] for _ in graph.edges]
        for index, region in enumerate(weights):
            for edge in region:
                regions_at[edge].append(index)

        regions, counts = list(weights), list(weights.values())
        tables = [passing.edge_tables(region) for region in regions]
        self._terms: list[tuple[int, Slot]] = []
        for node in range(graph.num_nodes):
            members, alone = self._plan_node(node, regions_at)
            for index, member in members.items():
                tables[index].append(member)
            if count := 1 - sum(counts[index] for index in members):
                self._terms.append((count, self._regions.contract((_REGIONS,), alone, ())))
        for count, operands in zip(counts, tables, strict=True):
            self._terms.append((count, self._regions.contract((_REGIONS,), operands, ())))

    def update_boundary(self, memory: Memory) -> None:
        for _ in range(_BOUNDARY_UPDATES):
            run_phases(self._boundary_updates, memory, (VIEWS,))
            run_phases(self._boundary_updates, memory, (CLOSURES,))

    def log_value(self, memory: Memory) -> Array:
        """Return ln Z for each lane: minus infinity where some region has no state of positive weight."""
        self._regions.run(memory)
        logs = np.array([memory.log_scale(slot) for _, slot in self._terms])
        possible = np.isfinite(logs).all(axis=0)
        counts = np.array([count for count, _ in self._terms], dtype=float)
        return np.where(possible, counts @ np.where(possible, logs, 0), -np.inf)

    def _plan_node(self, node: int, regions_at: list[list[int]]) -> tuple[dict[int, Slot], list[Slot]]:
        """Return the node's table in each region that holds it, and its tables as a region by itself."""
        passing, network = self._passing, self._passing.network
        branches = passing.plan.branches[node]
        legs = frozenset(network.graph.edges_at[node])
        bundles: list[frozenset[int]] = []
        boundary: list[Slot] = []
        for position, branch in enumerate(branches):
            groups: dict[tuple[int, ...], list[int]] = {}
            for edge in sorted(own := branch.edges & legs):
                groups.setdefault(tuple(regions_at[edge]), []).append(edge)
            for group in groups.values():
                bundles.append(frozenset(group))
                boundary.append(self._boundary_message(node, position, own - bundles[-1]))
        self.boundary += boundary

        inside: dict[int, list[int]] = {}
        for position, bundle in enumerate(bundles):
            for index in regions_at[min(bundle)]:
                inside.setdefault(index, []).append(position)
        tree = None
        if node in network.variable_nodes and len(boundary) > _MOST_LISTED:
            tree = product_tree(self._regions, (_PRODUCTS, 0), boundary)
        tables = passing.node_tables(node)
        made: dict[frozenset[int], Slot] = {}
        for held in dict.fromkeys(map(frozenset, inside.values())):
            outside = without_leaves(tree, held) if tree else [s for p, s in enumerate(boundary) if p not in held]
            labels = network.labels_at(node, frozenset().union(*(bundles[position] for position in held)))
            made[held] = self._regions.contract((_MEMBERS,), tables + outside, labels)
        members = {index: made[frozenset(held)] for index, held in inside.items()}
        return members, tables + (tree[-1] if tree else boundary)

    def _boundary_message(self, node: int, position: int, other_legs: frozenset[int]) -> Slot:
        """A bundle's message is its branch's environment, with the branch's other legs closed as in an update."""
        passing = self._passing
        if not other_legs:
            return passing.environments[node][position]
        view = passing.layout.slot(passing.network.labels_at(node, other_legs))
        closure, _ = passing.plan_message(self._boundary_updates, node, other_legs, [position], view)
        assert closure is not None
        return closure
