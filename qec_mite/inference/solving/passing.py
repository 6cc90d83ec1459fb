"""The update rules of MITE and TE as contractions, and the loop that iterates them.

Three kinds of table pass around (`qec_mite.regions.messages` has the notation):

- a view D(k,i): node k's factors, contracted with the message m[k->i];
- an environment: the contraction of the views in one branch of a node, over that node's legs;
- a closure: an environment with a message's inner legs closed. Times the other environments, it is m[i->j].
"""

from collections.abc import Collection, Iterable
from typing import NamedTuple

import numpy as np

from qec_mite.inference.solving.contraction import Array, Labels
from qec_mite.inference.solving.network import Network
from qec_mite.inference.solving.program import Layout, Memory, Program, Slot
from qec_mite.regions import MessagePlan

# A stage is (turn, phase, height). Under flooding every node has turn 0.
ENVIRONMENTS, PRODUCTS, CLOSURES, VIEWS = range(4)
_MOST_LISTED = 8  # a variable with more branches keeps a tree of their products, to stay linear in its degree


class Convergence(NamedTuple):
    iterations: int
    residuals: Array  # the last iteration's largest change, for each lane


class MessagePassing:
    """The contractions of one iteration. `factors` are the slots of the network's scopes."""

    def __init__(self, network: Network, plan: MessagePlan, layout: Layout, factors: list[Slot], serial: bool) -> None:
        self.network, self.plan, self.layout, self.factors = network, plan, layout, factors
        self.sweep = Program(layout)
        self._readout = Program(layout)  # environments that no message needs
        self._turns = _turns(plan) if serial else [0] * len(plan.branches)
        self.views = [layout.slot(network.labels_at(*message)) for message in plan.messages]
        self.environments = [[layout.slot(network.labels_at(*branch)) for branch in own] for own in plan.branches]
        self.blanks = [slot for own in self.environments for slot in own]  # what the first views are made from
        self._products: dict[int, list[list[Slot]]] = {}
        self.outside: dict[int, list[Slot]] = {}  # the tables whose product is each message
        for node in range(len(plan.branches)):
            self._plan_node(node)

    def node_tables(self, node: int) -> list[Slot]:
        return [self.factors[factor] for factor in self.network.node_factors[node]]

    def edge_tables(self, edges: Iterable[int]) -> list[Slot]:
        carried = self.network.edge_factors
        return [self.factors[carried[edge]] for edge in sorted(edges)] if carried else []

    def branch_tables(self, node: int, position: int) -> list[Slot]:
        views = [self.views[message] for message in self.plan.incoming[node][position].values()]
        return views + self.edge_tables(self.plan.branches[node][position].edges)

    def environments_without(self, node: int, positions: Collection[int]) -> list[Slot]:
        """Return tables whose product is that of the node's environments, but for those at `positions`."""
        if node not in self._products:
            return [slot for position, slot in enumerate(self.environments[node]) if position not in positions]
        return without_leaves(self._products[node], positions)

    def plan_message(
        self, program: Program, node: int, inner: frozenset[int], touched: Collection[int], view: Slot
    ) -> tuple[Slot | None, list[Slot]]:
        """Plan the view on the legs `inner`, which lie in the branches `touched`.

        Return its closure (None if those branches have no other legs), and the node's other environments.
        """
        others = self.environments_without(node, touched)
        closure = None
        edges = frozenset().union(*(self.plan.branches[node][position].edges for position in touched)) - inner
        if edges and not edges.isdisjoint(self.network.graph.edges_at[node]):
            operands = self._closure_tables(node, edges, touched, view)
            closure = program.contract((self._turns[node], CLOSURES, 0), operands, self.network.labels_at(node, edges))
            self.blanks.append(closure)
        operands = self.node_tables(node) + ([closure] if closure else []) + others
        program.add((self._turns[node], VIEWS, 0), operands, view)
        return closure, others

    def converge(self, memory: Memory, max_iterations: int, tolerance: float, damping: float) -> Convergence:
        """Iterate from the blank messages in `memory`, and leave every environment up to date."""
        run_phases(self.sweep, memory, (PRODUCTS,))
        run_phases(self.sweep, memory, (VIEWS,))
        iterations, residuals = 0, np.full(memory.lanes, np.inf)
        while iterations < max_iterations and residuals.max() > tolerance:
            iterations, residuals = iterations + 1, np.zeros(memory.lanes)
            for (_, phase, _), batch in self.sweep.batches(memory.lanes):
                new, _ = batch.compute(memory)
                if phase == VIEWS:
                    old = batch.outputs(memory)
                    residuals = np.maximum(residuals, _change(old, new))
                    if damping:  # a zero is certain, and must not linger as a power of the damping
                        new = np.where(new == 0, 0, damping * old + (1 - damping) * new)
                batch.store(memory, new)
        run_phases(self.sweep, memory, (ENVIRONMENTS, PRODUCTS))
        run_phases(self._readout, memory, (ENVIRONMENTS,))
        return Convergence(iterations, residuals)

    def _plan_node(self, node: int) -> None:
        turn, environments = self._turns[node], self.environments[node]
        is_variable = node in self.network.variable_nodes
        if is_variable and len(environments) > _MOST_LISTED:
            self._products[node] = product_tree(self.sweep, (turn, PRODUCTS), environments)
        touched: dict[int, list[int]] = {}
        for position, messages in enumerate(self.plan.outgoing[node]):
            for message in messages:
                touched.setdefault(message, []).append(position)
        needed = len(environments) > 1
        for message, positions in touched.items():
            inner = self.plan.messages[message].inner
            closure, others = self.plan_message(self.sweep, node, inner, positions, self.views[message])
            self.outside[message] = [closure, *others] if closure else others
            needed |= closure is not None and not is_variable
        for position, slot in enumerate(environments):
            program = self.sweep if needed else self._readout
            program.add((turn, ENVIRONMENTS, 0), self.branch_tables(node, position), slot)

    def _closure_tables(self, node: int, edges: frozenset[int], touched: Collection[int], view: Slot) -> list[Slot]:
        """`edges` are those of the touched branches that are not inner."""
        if node not in self.network.variable_nodes:
            return [*(self.environments[node][position] for position in touched), view]
        graph = self.network.graph
        members = {k: self.views[m] for position in touched for k, m in self.plan.incoming[node][position].items()}
        if self.network.edge_factors:  # N-MITE: the difference of the neighbourhoods, with no intersection message
            ends = graph.nodes_of(edges)
            return [slot for k, slot in members.items() if k in ends] + self.edge_tables(edges)
        # A variable is a copy tensor. Its inner legs get a label of their own, so that the view can close them.
        label = self.network.variable_nodes[node]
        twin = label + len(self.layout.label_sizes) // 2
        outer = graph.nodes_of(edges.intersection(graph.edges_at[node]))
        return [slot if k in outer else _relabelled(slot, label, twin) for k, slot in members.items()] + [
            _relabelled(view, label, twin)
        ]


def run_phases(program: Program, memory: Memory, phases: Collection[int]) -> None:
    """Run some phases of a program, discarding the scales of what it makes."""
    for (_, phase, _), batch in program.batches(memory.lanes):
        if phase in phases:
            batch.store(memory, batch.compute(memory)[0])


def product_tree(program: Program, stage: tuple[int, int], leaves: list[Slot]) -> list[list[Slot]]:
    """Plan the products of pairs of tables with equal labels, of pairs of those, and so on; return every level."""
    levels = [leaves]
    while len(below := levels[-1]) > 1:
        pairs = [below[start : start + 2] for start in range(0, len(below), 2)]
        levels.append([program.contract((*stage, len(levels)), pair, pair[0].labels) for pair in pairs])
    return levels


def without_leaves(levels: list[list[Slot]], positions: Collection[int]) -> list[Slot]:
    """Return the fewest tables of a product tree that make up all leaves but those at `positions`."""
    if not positions:
        return levels[-1]
    kept = []
    for level in levels[:-1]:
        kept += [level[p ^ 1] for p in sorted(positions) if p ^ 1 not in positions and p ^ 1 < len(level)]
        positions = {p // 2 for p in positions}
    return kept


def _relabelled(slot: Slot, old: int, new: int) -> Slot:
    labels: Labels = tuple([new if label == old else label for label in slot.labels])
    return Slot(labels, slot.size, slot.row)


def _change(old: Array, new: Array) -> Array:
    """The largest change in each lane: relative for probabilities, as a tiny one may meet strong contrary evidence."""
    change = np.abs(new - old)
    if new.dtype.kind != "c":
        change /= np.maximum(old, new) + 1e-290
    return change.max(axis=(0, 1))


def _turns(plan: MessagePlan) -> list[int]:
    """Colour the nodes so that none reads from one of its own colour: each colour can then update at once."""
    linked = [{member for branch in own for member in branch} for own in plan.incoming]
    for node, members in enumerate(linked):
        for member in members:
            linked[member].add(node)
    turns: list[int] = []
    for node, members in enumerate(linked):
        taken = {turns[member] for member in members if member < node}
        turns.append(min(set(range(len(taken) + 1)) - taken))
    return turns
