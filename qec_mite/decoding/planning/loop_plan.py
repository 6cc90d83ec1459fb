"""Turn neighbourhoods or regions of the extended network into a program for the loop-aware kernel."""

from typing import NamedTuple

import numpy as np

from qec_mite.decoding.kernels.passing.loops import BRANCH, SENT, STEP, Program
from qec_mite.decoding.network import extended_graph
from qec_mite.decoding.options import Options
from qec_mite.decoding.problem import Problem
from qec_mite.regions import (
    Branch,
    Graph,
    cycle_neighbourhoods,
    neighbourhood_branches,
    plan_messages,
    region_branches,
    tree_equivalent_regions,
)

MAX_LOOP_EDGES = 3_000_000  # planning is in Python: about a minute at this size
MAX_TABLE_SIZE = 2**16
_MAX_BRANCH_LEGS = 63  # they are the bits of one integer

# Without a budget from the user: the largest of these whose iteration costs at most so many table updates an edge.
# Small models may cost more, since they are cheap in any case.
_BUDGETS = (8, 16, 32, 64, 128)
_COST_PER_EDGE, _CHEAP = 4_000, 30_000_000
_LARGE_MODEL_EDGES, _LARGE_MODEL_BUDGET = 20_000, 16  # each try takes seconds there, so there is only one


class LoopPlan(NamedTuple):
    program: Program
    messages: int
    cost: int  # table updates an iteration
    budget: int
    cycles_kept: int
    complete: bool


class TableTooLargeError(ValueError):
    pass


def plan_loops(problem: Problem, options: Options, loop_parameter: int) -> LoopPlan:
    edges = problem.checks.nnz
    if edges > MAX_LOOP_EDGES:
        raise ValueError(
            f"H has {edges:,} ones; a loop parameter above 0, flooding and damping are limited to {MAX_LOOP_EDGES:,}"
        )
    graph = extended_graph(problem.checks)
    if options.neighbourhood_budget is not None:
        return _plan_within(graph, problem, options, loop_parameter, options.neighbourhood_budget)
    if edges > _LARGE_MODEL_EDGES and problem.checks.getnnz(axis=1).max() > _LARGE_MODEL_BUDGET:
        return _plan_within(graph, problem, options, loop_parameter, _LARGE_MODEL_BUDGET)
    plan = _plan_within(graph, problem, options, loop_parameter, _BUDGETS[0])
    for budget in _BUDGETS[1:]:
        if plan.complete:
            break
        try:
            larger = _plan_within(graph, problem, options, loop_parameter, budget)
        except TableTooLargeError:
            break
        if larger.cost > max(_COST_PER_EDGE * edges, _CHEAP):
            break
        plan = larger
    return plan


def _plan_within(graph: Graph, problem: Problem, options: Options, loop_parameter: int, budget: int) -> LoopPlan:
    checks = problem.checks.shape[0]
    costs = -np.log(np.minimum(problem.priors, 1 - problem.priors).clip(min=1e-300))
    neighbourhoods = cycle_neighbourhoods(graph, loop_parameter, budget=budget, node_costs=[0.0] * checks + list(costs))
    if options.method == "te":
        plan = plan_messages(graph, region_branches(graph, tree_equivalent_regions(graph, neighbourhoods)))
    else:
        plan = plan_messages(graph, neighbourhood_branches(graph, neighbourhoods))

    branches: list[tuple[int, ...]] = []
    steps: list[tuple[int, ...]] = []
    sent: list[tuple[int, int]] = []
    cost = 0
    for own, incoming, outgoing in zip(plan.branches, plan.incoming, plan.outgoing, strict=True):
        for branch, members, messages in zip(own, incoming, outgoing, strict=True):
            own_steps, leg_masks, size = _contraction(graph, checks, branch, members)
            if size > MAX_TABLE_SIZE or len(leg_masks) > _MAX_BRANCH_LEGS:
                raise TableTooLargeError(
                    f"with loop_parameter={loop_parameter} and neighbourhood_budget={budget}, a neighbourhood needs a "
                    f"table of {size:,} entries and joins {len(leg_masks)} legs of one node; the limits are "
                    f"{MAX_TABLE_SIZE:,} and {_MAX_BRANCH_LEGS}. Lower either option."
                )
            all_legs = sum(leg_masks.values())
            inner = [sum(leg_masks[edge] for edge in plan.messages[message].inner) for message in messages]
            first_step, first_sent = len(steps), len(sent)
            steps += own_steps
            sent += zip(messages, inner, strict=True)
            branches.append((first_step, len(steps), size, first_sent, len(sent), all_legs))
            cost += max(size, 1) * len(own_steps) * (1 + sum(legs != all_legs for legs in inner))

    flooding = options.schedule == "flooding"
    program = Program(
        order=_update_order(problem, flooding),
        branch_start=np.cumsum([0, *map(len, plan.branches)]),
        branches=np.array(branches, BRANCH),
        steps=np.array(steps, STEP),
        sent=np.array(sent, SENT),
        flooding=flooding,
        damping=np.float32(options.damping),
    )
    return LoopPlan(program, len(plan.messages), cost, budget, neighbourhoods.cycles_kept, neighbourhoods.complete)


def _contraction(
    graph: Graph, checks: int, branch: Branch, messages: dict[int, int]
) -> tuple[list[tuple[int, ...]], dict[int, int], int]:
    """Return the steps that contract a branch, a mask for each leg of its centre, and the size of its table."""
    if len(branch.edges) == 1:
        ((member, message),), (edge,) = messages.items(), branch.edges
        return [(message, member < checks, 0, 1, edge)], {edge: 1}, 0
    legs = graph.legs_within(branch.edges)
    centre_legs = legs.pop(branch.centre)
    leg_to = {member: (1 << index, edge) for index, (edge, member) in enumerate(centre_legs)}
    waiting = {node: {other for _, other in own if other != branch.centre} for node, own in legs.items()}
    columns = {node for node in waiting if node >= checks}
    bit_of: dict[int, int] = {}
    steps: list[tuple[int, ...]] = []
    size = 4

    def growth(column: int) -> tuple[int, int, int]:
        opened = sum(check not in bit_of for check in waiting[column])
        closed = sum(len(waiting[check]) == 1 for check in waiting[column])
        return opened - closed, opened - len(waiting[column]), column

    while columns:
        column = min(columns, key=growth)
        columns.remove(column)
        for check in sorted(waiting[column] - bit_of.keys()):
            taken = sum(bit_of.values()) | 3  # the two lowest bits are the centre's
            bit_of[check] = ~taken & (taken + 1)
            size = max(size, 2 * bit_of[check])
        steps.append((messages[column], 0, sum(map(bit_of.__getitem__, waiting[column])), *leg_to.get(column, (0, 0))))
        for check in sorted(waiting[column]):
            waiting[check].remove(column)
            if not waiting[check]:
                steps.append((messages[check], 1, bit_of.pop(check), *leg_to.get(check, (0, 0))))
    return steps, {edge: mask for mask, edge in leg_to.values()}, size


def _update_order(problem: Problem, flooding: bool) -> np.ndarray:
    """Flooding: the columns, then the checks. Serial: each check in turn, after those of its columns not yet seen."""
    checks, columns = problem.checks.shape
    first_check = np.zeros(columns, np.int64)
    if not flooding:
        entries = problem.checks.tocoo()
        first_check[:] = checks
        np.minimum.at(first_check, entries.col, entries.row)
    return np.argsort(np.append(2 * np.arange(checks) + 1, 2 * first_check), kind="stable")
