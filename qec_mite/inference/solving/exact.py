"""Exact inference: one contraction in the order that quimb finds, and one pass back through it for every marginal."""

import numpy as np

from qec_mite.inference.solving.contraction import Array, Labels, Path, Recipe, pairs_only
from qec_mite.inference.solving.passing import Convergence
from qec_mite.inference.solving.program import Layout, Memory, Program, Slot

_SEARCH_WORK = 1e7  # from this many multiplications, a search for a better order pays
_SEARCH_TABLES = 10_000  # the trials of that search order about this many tables in all
_MOST_TRIALS = 64


class ExactSolver:
    def __init__(self, scopes: list[Labels], layout: Layout) -> None:
        self.layout = layout
        self.factors = [layout.slot(scope) for scope in scopes]
        layout.limits.screen(scopes, layout.label_sizes)
        recipe = _best_recipe(scopes, list(layout.label_sizes))
        layout.limits.check_table(recipe.largest_table)
        self._steps = recipe.steps
        self._forward = Program(layout)
        self._tables = list(self.factors)
        heights = [0] * len(scopes)
        for left, right, labels, _ in recipe.steps:
            heights.append(max(heights[left], heights[right]) + 1)
            operands = [self._tables[left], self._tables[right]]
            self._tables.append(self._forward.contract((heights[-1],), operands, labels))
        self._total = self._forward.contract((heights[-1] + 1,), self._tables[-1:], ())

    def solve(self, memory: Memory) -> tuple[Array, Convergence]:
        self._forward.run(memory)
        return memory.log_scale(self._total), Convergence(0, np.zeros(memory.lanes))

    def plan_marginals(self) -> tuple[Program, list[list[Slot]]]:
        """Each table's environment is its parent's, contracted with its sibling."""
        program, tables = Program(self.layout), self._tables
        around: dict[int, tuple[int, list[Slot]]] = {len(tables) - 1: (0, [])}
        for parent, (left, right, _, _) in reversed(list(enumerate(self._steps, start=len(self.factors)))):
            depth, environment = around.pop(parent)
            for child, sibling in ((left, right), (right, left)):
                operands = [tables[sibling], *environment]
                labels = tuple(x for x in tables[child].labels if any(x in slot.labels for slot in operands))
                around[child] = (depth + 1, [program.contract((0, depth), operands, labels)])
        return program, [
            [program.contract((1,), [slot, *around[index][1]], slot.labels)] for index, slot in enumerate(self.factors)
        ]


def _best_recipe(scopes: list[Labels], sizes: list[int]) -> Recipe:
    from cotengra import GreedyOptimizer, RandomGreedyOptimizer

    recipe = Recipe(scopes, (), sizes, _quimb_path(scopes, sizes, GreedyOptimizer()))
    trials = min(_SEARCH_TABLES // len(scopes), _MOST_TRIALS)
    if trials and recipe.work > _SEARCH_WORK:
        search = RandomGreedyOptimizer(max_repeats=trials, seed=0, parallel=False)
        return min(recipe, Recipe(scopes, (), sizes, _quimb_path(scopes, sizes, search)), key=lambda r: r.work)
    return recipe


def _quimb_path(scopes: list[Labels], sizes: list[int], optimizer: object) -> Path:
    from cotengra.pathfinders.path_basic import linear_to_ssa
    from quimb.tensor.contraction import array_contract_path

    if len(scopes) <= 2:
        return [(0, 1)][: len(scopes) - 1]
    path = array_contract_path(scopes, (), size_dict=dict(enumerate(sizes)), optimize=optimizer, cache=False)
    return pairs_only(linear_to_ssa(path, len(scopes)), len(scopes))
