"""A method, planned for one structure of model and ready to run on any tables of that structure."""

import random
from collections.abc import Sequence
from typing import Protocol

import numpy as np

from qec_mite.inference.options import Options
from qec_mite.inference.solving.contraction import Array, Labels
from qec_mite.inference.solving.exact import ExactSolver
from qec_mite.inference.solving.network import Network, block_network, tensor_network, variable_network
from qec_mite.inference.solving.partition import PartitionFunction
from qec_mite.inference.solving.passing import Convergence, MessagePassing
from qec_mite.inference.solving.program import Layout, Memory, Program, Slot
from qec_mite.regions import (
    Branch,
    cycle_neighbourhood,
    neighbourhood_branches,
    plan_messages,
    plan_network_messages,
    region_branches,
    tnmp_neighbourhood,
    tree_equivalent_regions,
)
from qec_mite.regions.messages import node_branches
from qec_mite.regions.neighbourhoods import within_blocks

_SAMPLED_NODES = 5  # whose neighbourhoods are costed first, so that a hopeless request fails at once


class Solver(Protocol):
    layout: Layout
    factors: list[Slot]  # the model's, then any that the solver added

    def solve(self, memory: Memory) -> tuple[Array, Convergence]:
        """Return ln Z for each lane, given memory that holds the model's factors."""

    def plan_marginals(self) -> tuple[Program, list[list[Slot]]]:
        """Plan, to be run after `solve`, one or more estimates of each factor's marginal."""


def plan_solver(
    scopes: list[Labels], sizes: list[int], form: str, options: Options, seed_node: int | None = None
) -> Solver:
    """Variables are numbered; each has two or more states, and is in some scope."""
    if options.method == "exact":
        return ExactSolver(scopes, Layout(sizes, options.limits))
    return MessageSolver(scopes, sizes, form, options, seed_node)


def loaded_memory(solver: Solver, tables: Sequence[Array], lanes: int = 1, dtype: type = float) -> Memory:
    """Allocate a solver's memory, with the model's tables in it and ones in any further factor."""
    memory = Memory(solver.layout, lanes, dtype)
    for index, slot in enumerate(solver.factors):
        memory.load(slot, tables[index] if index < len(tables) else np.ones(slot.size))
    return memory


class MessageSolver:
    """MITE, TE from a seed, or TE on given blocks."""

    def __init__(
        self, scopes: list[Labels], sizes: list[int], form: str, options: Options, seed_node: int | None = None
    ) -> None:
        self.options = options
        self.layout = Layout(sizes * 2, options.limits)  # each label has a twin, for the inner legs of a variable
        if options.blocks is not None:
            network = block_network(scopes, _covering(options.blocks, len(scopes)))
        else:
            network = tensor_network(scopes) if form == "tensor" else variable_network(scopes, len(sizes), form)
        self.factors = [self.layout.slot(scope) for scope in network.scopes]
        graph, neighbourhoods = network.graph, self._neighbourhoods(network)
        if options.method == "te":
            regions = tree_equivalent_regions(graph, neighbourhoods, seed_node)
            plan = plan_messages(graph, region_branches(graph, regions))
        else:
            planner = plan_network_messages if network.edge_factors else plan_messages
            plan = planner(graph, neighbourhood_branches(graph, neighbourhoods))
        self.passing = MessagePassing(network, plan, self.layout, self.factors, options.schedule == "serial")
        self.partition = PartitionFunction(self.passing)

    def solve(self, memory: Memory) -> tuple[Array, Convergence]:
        options = self.options
        convergence = self.passing.converge(memory, options.max_iterations, options.tolerance, options.damping)
        self.partition.update_boundary(memory)
        return self.partition.log_value(memory), convergence

    def plan_marginals(self) -> tuple[Program, list[list[Slot]]]:
        passing, network = self.passing, self.passing.network
        program = Program(self.layout)
        estimates: list[list[Slot]] = [[] for _ in self.factors]
        for node, branches in enumerate(passing.plan.branches):
            tables = passing.node_tables(node)
            belief = tables + passing.environments_without(node, ())
            by_scope: dict[Labels, Slot] = {}
            for factor in network.node_factors[node]:
                scope = network.scopes[factor]
                if scope not in by_scope:
                    by_scope[scope] = program.contract((0,), belief, scope)
                estimates[factor].append(by_scope[scope])
            if not network.edge_factors:
                continue
            for position, branch in enumerate(branches):  # a factor on an edge is estimated from both of its ends
                around = tables + passing.environments_without(node, [position]) + passing.branch_tables(node, position)
                for edge in sorted(branch.edges):
                    if node in network.graph.edges[edge]:
                        factor = network.edge_factors[edge]
                        estimates[factor].append(program.contract((0,), around, network.scopes[factor]))
        return program, estimates

    def _neighbourhoods(self, network: Network) -> list[frozenset[int]]:
        graph, options, limits = network.graph, self.options, self.layout.limits
        if options.loop_parameter == 0:
            return [frozenset(legs) for legs in graph.edges_at]

        rule = tnmp_neighbourhood if options.neighbourhoods == "tnmp" else cycle_neighbourhood
        grow = within_blocks(graph, rule, options.loop_parameter)
        nodes = range(graph.num_nodes)
        samples = []
        for node in random.Random(0).sample(nodes, min(_SAMPLED_NODES, graph.num_nodes)):
            edges = grow(node)
            samples.append((self._work(network, node, edges), len(edges)))
        work, size = (sorted(values)[len(values) // 2] for values in zip(*samples, strict=True))
        limits.check_totals(work=work * graph.num_nodes // 2, operands=size * graph.num_nodes // 2)

        neighbourhoods = []
        total = largest = 0
        for node in nodes:
            neighbourhoods.append(edges := grow(node))
            total += len(edges)
            limits.check_totals(operands=total // 2)
            if len(edges) > 1.5 * largest:
                largest = len(edges)
                self._work(network, node, edges)
        return neighbourhoods

    def _work(self, network: Network, node: int, edges: frozenset[int]) -> int:
        """Return the cost of contracting a neighbourhood, or raise a ValueError if a table would not fit."""
        return sum(self._branch_work(network, branch) for branch in node_branches(network.graph, node, edges))

    def _branch_work(self, network: Network, branch: Branch) -> int:
        centre, edges = branch
        inputs = [network.labels_at(k, edges) for k in network.graph.legs_within(edges) if k != centre]
        if network.edge_factors:
            inputs += [network.edge_labels[edge] for edge in sorted(edges)]
        return self.layout.recipe(inputs, network.labels_at(centre, edges)).work


def _covering(blocks: Sequence[Sequence[int]], num_factors: int) -> list[list[int]]:
    """Give each factor that is in no block a block of its own."""
    placed = {factor for block in blocks for factor in block}
    return [list(block) for block in blocks if block] + [[f] for f in range(num_factors) if f not in placed]
