"""Many small contractions, planned once and run in batches of equal shape, with no Python call for each."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from qec_mite.inference.limits import Limits
from qec_mite.inference.solving.contraction import Array, Labels, Recipe, renumbered

Stage = tuple[int, ...]

_ENTRIES_AT_ONCE = 2**17  # of one batched table: about a processor's second-level cache


class Slot(NamedTuple):
    """Where a table is stored: among the tables of its size, in this row."""

    labels: Labels
    size: int
    row: int


class Layout:
    """Hands out slots and recipes, and keeps their cost within the limits."""

    def __init__(self, label_sizes: Sequence[int], limits: Limits) -> None:
        self.label_sizes = label_sizes
        self.limits = limits
        self.rows: Counter[int] = Counter()
        self.entries = 0
        self.work = 0
        self.operands = 0
        self._recipes: dict[tuple[object, ...], Recipe] = {}

    def shape(self, labels: Labels) -> list[int]:
        return [self.label_sizes[label] for label in labels]

    def slot(self, labels: Labels) -> Slot:
        size = math.prod(self.shape(labels))
        self.rows[size] += 1
        self.entries += size
        return Slot(labels, size, self.rows[size] - 1)

    def recipe(self, inputs: Sequence[Labels], output: Labels) -> Recipe:
        """Return the recipe for a contraction, or raise a ValueError if one of its tables is too large."""
        inputs, output, labels = renumbered(inputs, output)
        sizes = self.shape(labels)
        key = (inputs, output, *sizes)
        recipe = self._recipes.get(key)
        if recipe is None:
            self.limits.screen(inputs, sizes)
            recipe = self._recipes[key] = Recipe(inputs, output, sizes)
            self.limits.check_table(recipe.largest_table)
        return recipe


class Memory:
    """The numbers in a layout's slots, for several independent models (lanes) of one structure.

    A table's true value is its stored value times exp(log_scale), so nothing overflows.
    """

    def __init__(self, layout: Layout, lanes: int, dtype: DTypeLike) -> None:
        self.layout, self.lanes = layout, lanes
        self.values = {size: np.full((size, rows, lanes), 1 / size, dtype) for size, rows in layout.rows.items()}
        self.log_scales = {size: np.zeros((rows, lanes)) for size, rows in layout.rows.items()}

    def __getitem__(self, slot: Slot) -> Array:
        return self.values[slot.size][:, slot.row].reshape(*self.layout.shape(slot.labels), self.lanes)

    def log_scale(self, slot: Slot) -> Array:
        return self.log_scales[slot.size][slot.row]

    def load(self, slot: Slot, table: Array) -> None:
        """Store a table that has a last axis of lanes, or of length 1 to serve them all."""
        flat = table.reshape(slot.size, -1)
        peak = np.abs(flat).max(axis=0)
        peak[peak == 0] = 1
        self.values[slot.size][:, slot.row] = flat / peak / slot.size
        self.log_scales[slot.size][slot.row] = np.log(peak) + math.log(slot.size)


class Batch(NamedTuple):
    """Contractions that share a recipe."""

    recipe: Recipe
    rows: Array  # a line for the outputs, then one for each operand; a column for each contraction
    sizes: list[int]  # of the table on each line

    def compute(self, memory: Memory) -> tuple[Array, Array]:
        """Return the outputs as (entry, contraction, lane), and their log scales as if the operands had none."""
        tables = [
            memory.values[size].take(rows, axis=1).reshape(*[self.recipe.sizes[label] for label in labels], -1)
            for labels, size, rows in zip(self.recipe.inputs, self.sizes[1:], self.rows[1:], strict=True)
        ]
        result, log_scale = self.recipe(tables)
        return result.reshape(self.sizes[0], -1, memory.lanes), log_scale.reshape(-1, memory.lanes)

    def outputs(self, memory: Memory) -> Array:
        return memory.values[self.sizes[0]].take(self.rows[0], axis=1)

    def store(self, memory: Memory, outputs: Array) -> None:
        memory.values[self.sizes[0]][:, self.rows[0]] = outputs


class Program:
    """Contractions in stages. Stages run in sorted order; within one, no contraction may read another's output."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self._rows: dict[tuple[Stage, Recipe], list[list[int]]] = {}
        self._batches: list[tuple[Stage, Batch]] | None = None

    def add(self, stage: Stage, operands: Sequence[Slot], output: Slot) -> None:
        layout = self.layout
        recipe = layout.recipe([operand.labels for operand in operands], output.labels)
        self._rows.setdefault((stage, recipe), []).append([output.row, *[operand.row for operand in operands]])
        self._batches = None
        layout.work += recipe.work
        layout.operands += len(operands)
        layout.limits.check_totals(layout.entries, layout.work, layout.operands)

    def contract(self, stage: Stage, operands: Sequence[Slot], labels: Labels) -> Slot:
        """Add a contraction into a new slot, and return that."""
        output = self.layout.slot(labels)
        self.add(stage, operands, output)
        return output

    def batches(self, lanes: int) -> Iterator[tuple[Stage, Batch]]:
        if self._batches is None:
            self._batches = [
                (stage, Batch(recipe, np.array(rows).T.copy(), [*map(recipe.size, (recipe.output, *recipe.inputs))]))
                for (stage, recipe), rows in sorted(self._rows.items(), key=lambda item: item[0][0])
            ]
        for stage, batch in self._batches:
            step = max(1, _ENTRIES_AT_ONCE // (batch.recipe.largest_table * lanes))
            for start in range(0, batch.rows.shape[1], step):
                yield stage, Batch(batch.recipe, batch.rows[:, start : start + step], batch.sizes)

    def run(self, memory: Memory) -> None:
        """Run every stage, keeping track of scales."""
        for _, batch in self.batches(memory.lanes):
            outputs, log_scale = batch.compute(memory)
            for size, rows in zip(batch.sizes[1:], batch.rows[1:], strict=True):
                log_scale = log_scale + memory.log_scales[size][rows]
            batch.store(memory, outputs)
            memory.log_scales[batch.sizes[0]][batch.rows[0]] = log_scale
