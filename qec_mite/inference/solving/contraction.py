"""One contraction of a few tables, ordered once and then run on many sets of tables side by side.

Every array here has one axis for each of its labels and then a last axis, the batch.
"""

import math
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Labels = tuple[int, ...]
Array = NDArray[Any]
Path = Sequence[Sequence[int]]  # pairs to contract; each result is numbered after all earlier tables

_MATMUL_WORK = 1024  # from this many multiplications a step, transposing for BLAS beats einsum
_SEARCH_WORK = 1e5  # from this many a table, on average, a search for a better order pays
_SEARCH_TABLES = 2000  # the trials of that search order about this many tables in all
_MOST_TRIALS = 16
_UNDERFLOW_RISK = 1e-60
_BATCH = 51  # the last subscript that einsum accepts


class Step(NamedTuple):
    left: int
    right: int
    labels: Labels  # of the result
    work: int


class Recipe:
    """The pairwise steps of a contraction. Labels are numbered from 0, and may be shared by any number of tables."""

    def __init__(self, inputs: Sequence[Labels], output: Labels, sizes: Sequence[int], path: Path | None = None):
        self.inputs, self.output, self.sizes = inputs, output, sizes
        self.steps = self._steps(self._greedy_path() if path is None else path)
        if path is None and len(inputs) > 3 and _work(self.steps) > _SEARCH_WORK * len(inputs):
            self.steps = min(self.steps, self._steps(self._searched_path()), key=_work)
        self.labels = [*inputs, *(step.labels for step in self.steps)]  # of every table, given or made
        self.work = _work(self.steps) or self.size(inputs[0])
        self.largest_table = max(map(self.size, self.labels))

    def size(self, labels: Sequence[int]) -> int:
        return math.prod([self.sizes[label] for label in labels])

    def __call__(self, tables: Sequence[Array]) -> tuple[Array, Array]:
        """Return the result, normalised, and the log of the scale that was taken out."""
        for careful in (False, True):
            result, log_scale = self._contract(tables, careful)
            result, norm = normalised(result)
            if norm.min() > _UNDERFLOW_RISK:
                break
        return result, log_scale + safe_log(norm)

    def _contract(self, tables: Sequence[Array], rescale_each_step: bool) -> tuple[Array, Array | float]:
        made = dict(enumerate(tables))
        log_scale: Array | float = 0.0
        for index, step in enumerate(self.steps, start=len(tables)):
            multiply = _matmul if step.work >= _MATMUL_WORK else _einsum
            left, right = made.pop(step.left), made.pop(step.right)
            made[index] = multiply(left, self.labels[step.left], right, self.labels[step.right], step.labels)
            if rescale_each_step:
                made[index], norm = normalised(made[index])
                log_scale = log_scale + safe_log(norm)
        (result,) = made.values()
        return _sum_down(result, self.labels[-1], self.output), log_scale

    def _steps(self, path: Path) -> list[Step]:
        labels = list(self.inputs)
        uses = Counter(label for table in (*labels, self.output) for label in table)
        steps = []
        for left, right in path:
            uses.subtract(labels[left] + labels[right])
            involved = tuple(dict.fromkeys(labels[left] + labels[right]))
            labels.append(tuple(label for label in involved if uses[label]))
            uses.update(labels[-1])
            steps.append(Step(left, right, labels[-1], self.size(involved)))
        return steps

    def _greedy_path(self) -> Path:
        count = len(self.inputs)
        order = sorted(range(count), key=lambda index: -len(self.inputs[index]))
        if count <= 2 or len(self.inputs[order[0]]) == len(self.sizes):  # one table spans every label
            return list(zip([order[0], *range(count, 2 * count - 2)], order[1:], strict=False))
        from cotengra import GreedyOptimizer

        return self._path_by(GreedyOptimizer())

    def _searched_path(self) -> Path:
        from cotengra import RandomGreedyOptimizer

        trials = min(_SEARCH_TABLES // len(self.inputs) + 1, _MOST_TRIALS)
        return self._path_by(RandomGreedyOptimizer(max_repeats=trials, seed=0, parallel=False))

    def _path_by(self, optimizer: Any) -> Path:
        return pairs_only(optimizer.ssa_path(self.inputs, self.output, dict(enumerate(self.sizes))), len(self.inputs))


def pairs_only(path: Path, num_inputs: int) -> Path:
    """Rewrite a path whose steps may take one table, or several, as pairs."""
    number = list(range(num_inputs))
    pairs: list[tuple[int, int]] = []
    for first, *others in path:
        current = number[first]
        for other in others:
            pairs.append((current, number[other]))
            current = num_inputs + len(pairs) - 1
        number.append(current)
    return pairs


def renumbered(inputs: Sequence[Labels], output: Labels) -> tuple[tuple[Labels, ...], Labels, Labels]:
    """Number labels in order of appearance, so that contractions of one shape compare equal; also list the old ones."""
    number: dict[int, int] = {}
    new_inputs = tuple([tuple([number.setdefault(label, len(number)) for label in labels]) for labels in inputs])
    return new_inputs, tuple([number[label] for label in output]), tuple(number)


def normalised(table: Array) -> tuple[Array, Array]:
    """Divide by the sum of a real table, or the trace of a complex one, unless that is 0; also return its size.

    Real tables are never negative. Complex ones are positive semidefinite matrices of a double layer, with an axis
    for each pair of ket and bra. Their trace is real but for rounding, whose phase would grow unless divided out.
    """
    flat = table.reshape(-1, table.shape[-1])
    norm = (flat[paired_diagonal(table.shape[:-1])] if table.dtype.kind == "c" else flat).sum(axis=0)
    return (flat / np.where(norm != 0, norm, 1.0)).reshape(table.shape), np.abs(norm)


@lru_cache(maxsize=256)
def paired_diagonal(shape: tuple[int, ...]) -> Array:
    """Return the flat positions at which ket equals bra on every axis."""
    positions = np.zeros(1, np.intp)
    for size in shape:
        positions = (positions[:, None] * size + np.arange(0, size, math.isqrt(size) + 1)).ravel()
    return positions


def safe_log(values: Array) -> Array:
    return np.log(values, out=np.full(values.shape, -np.inf), where=values > 0)


def _work(steps: list[Step]) -> int:
    return sum(step.work for step in steps)


def _sum_down(table: Array, labels: Labels, kept: Labels) -> Array:
    if labels == kept:
        return table
    return np.einsum(table, [*range(len(labels)), _BATCH], [*map(labels.index, kept), _BATCH])


def _einsum(left: Array, left_labels: Labels, right: Array, right_labels: Labels, output: Labels) -> Array:
    number = (left_labels + right_labels).index
    return np.einsum(
        left,
        [*range(len(left_labels)), _BATCH],
        right,
        [*map(number, right_labels), _BATCH],
        [*map(number, output), _BATCH],
    )


def _matmul(left: Array, left_labels: Labels, right: Array, right_labels: Labels, output: Labels) -> Array:
    size = dict(zip(left_labels + right_labels, left.shape[:-1] + right.shape[:-1], strict=True))
    shared = tuple(label for label in output if label in left_labels and label in right_labels)
    rows = tuple(label for label in output if label not in right_labels)
    columns = tuple(label for label in output if label not in left_labels)
    summed = tuple(label for label in left_labels if label in right_labels and label not in output)

    def matrices(table: Array, labels: Labels, *groups: Labels) -> Array:
        table = np.moveaxis(_sum_down(table, labels, sum(groups, ())), -1, 0)
        return table.reshape(len(table), *(math.prod([size[label] for label in group]) for group in groups))

    product = matrices(left, left_labels, shared, rows, summed) @ matrices(right, right_labels, shared, summed, columns)
    made = shared + rows + columns
    product = product.reshape(len(product), *(size[label] for label in made))
    return product.transpose(*(made.index(label) + 1 for label in output), 0)
