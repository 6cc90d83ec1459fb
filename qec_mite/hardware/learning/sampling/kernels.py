"""All that Numba compiles for learning."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from qec_mite.decoding.kernels.compilation import EntryPoint, small_kernel
from qec_mite.decoding.kernels.vectors.lanes import count_ones, lowest_one

WORDS = 32  # of 64 shots, in one row of a tile: a tile of a few thousand rows stays in the processor's cache
_ONE = np.uint64(1)

# A whole row is one LLVM vector. The compiler does not vectorise these loops itself, as it fears that rows overlap.
_ROW = ir.VectorType(ir.IntType(64), WORDS)


def _row_pointers(context: Any, builder: Any, signature: Any, args: Any) -> list[Any]:
    arrays = (context.make_array(kind)(context, builder, arg) for kind, arg in zip(signature.args, args, strict=True))
    return [builder.bitcast(array.data, _ROW.as_pointer()) for array in arrays]


def _row_operation(operation: Callable[[Any, Any, Any], Any]) -> Any:
    """Make the function (target, a, b) that sets the row `target` to the operation of the rows a and b."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> None:
        target, a, b = _row_pointers(context, builder, signature, args)
        builder.store(operation(builder, builder.load(a, align=8), builder.load(b, align=8)), target, align=8)

    return intrinsic(lambda typing, target, a, b: (types.void(target, a, b), lower))


_and = _row_operation(lambda builder, a, b: builder.and_(a, b))
_and_not = _row_operation(lambda builder, a, b: builder.and_(a, builder.not_(b)))
_or = _row_operation(lambda builder, a, b: builder.or_(a, b))
_xor = _row_operation(lambda builder, a, b: builder.xor(a, b))


@intrinsic
def _occupied(typing: Any, row: Any) -> Any:
    """A word whose bit i says whether word i of the row is not zero."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        words = builder.load(_row_pointers(context, builder, signature, args)[0], align=8)
        flags = builder.bitcast(builder.icmp_unsigned("!=", words, _ROW(None)), ir.IntType(WORDS))
        return builder.zext(flags, ir.IntType(64))

    return types.uint64(row), lower


@intrinsic
def _common_ones(typing: Any, a: Any, b: Any) -> Any:
    """The number of bits that are set in both rows."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        value = builder.and_(*(builder.load(row, align=8) for row in _row_pointers(context, builder, signature, args)))
        for name, result in [("ctpop", _ROW), ("vector.reduce.add", _ROW.element)]:
            kind = ir.FunctionType(result, [_ROW])
            value = builder.call(
                cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WORDS}i64"), [value]
            )
        return value

    return types.int64(a, b), lower


@small_kernel
def _lowest(word: Any) -> Any:
    return word & (~word + _ONE)


@small_kernel
def _uniform(state: Any) -> float:
    """The next number of SplitMix64, strictly between 0 and 1."""
    state[0] += np.uint64(0x9E3779B97F4A7C15)
    mixed = state[0]
    mixed = (mixed ^ (mixed >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    mixed = (mixed ^ (mixed >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return (np.int64((mixed ^ (mixed >> np.uint64(31))) >> np.uint64(12)) + 0.5) * 2.0**-52


@small_kernel
def _choose(among: Any, hazard: float, clock: float, chosen: Any, state: Any) -> float:
    """Mark each shot of `among` with probability 1 - exp(-hazard).

    Every shot takes its hazard off an exponential clock, so a random number is spent only on a shot that is marked.
    """
    waiting, word = _common_ones(among, among), 0
    while clock < waiting * hazard:
        passed = min(int(clock / hazard), waiting - 1)
        waiting -= passed + 1
        while passed >= count_ones(among[word]):
            passed -= count_ones(among[word])
            word += 1
        left = among[word]
        for _ in range(passed):
            left &= left - _ONE
        chosen[word] |= _lowest(left)
        among[word] = left & (left - _ONE)
        clock = -math.log(_uniform(state))
    return clock - waiting * hazard


@small_kernel
def _choose_crowded(tile: Any, cycle: Any, weights: Any, crowded: Any, chosen: Any, state: Any) -> None:
    """Mark the shots that take the move, among those that hold several of its columns."""
    words = _occupied(crowded)
    while words:
        word = lowest_one(words)
        words &= words - _ONE
        left = crowded[word]
        while left:
            shot = _lowest(left)
            left ^= shot
            cost = 0.0
            for column in cycle:
                cost += weights[column] * (1 - 2 * count_ones(tile[column, word] & shot))
            chosen[word] |= shot * np.uint64(_uniform(state) * (1 + math.exp(cost)) < 1)


@EntryPoint
def gibbs_sweep(
    errors: Any,
    present: Any,
    starts: Any,
    members: Any,
    weights: Any,
    hazards: Any,
    empty_hazards: Any,
    scratch: Any,
    state: Any,
) -> None:
    """Offer every shot every move, which flips a cycle of columns, and accept by the odds of the two errors.

    `weights` are ln((1 - p) / p). `hazards` has an entry for each of `members`: ln(1 + odds) for a shot that holds that
    column of the cycle alone. `empty_hazards` is for a shot that holds none.
    """
    once, twice, chosen, among = scratch[0], scratch[1], scratch[2], scratch[3]
    clock = -math.log(_uniform(state))
    for index in range(len(errors)):
        tile = errors[index]
        for move in range(len(starts) - 1):
            cycle = members[starts[move] : starts[move + 1]]
            _xor(once, once, once)
            _xor(twice, twice, twice)
            _xor(chosen, chosen, chosen)
            for column in cycle:
                _and(among, once, tile[column])
                _or(twice, twice, among)
                _or(once, once, tile[column])
            _and_not(among, present[index], once)
            clock = _choose(among, empty_hazards[move], clock, chosen, state)
            for place in range(starts[move], starts[move + 1]):
                _and_not(among, tile[members[place]], twice)
                clock = _choose(among, hazards[place], clock, chosen, state)
            _choose_crowded(tile, cycle, weights, twice, chosen, state)
            if _occupied(chosen):
                for column in cycle:
                    _xor(tile[column], tile[column], chosen)


@EntryPoint
def count_together(left: Any, right: Any, first: Any, second: Any, counts: Any) -> None:
    """Add to counts[i] the shots in which row first[i] of `left` and row second[i] of `right` are both set."""
    for tile in range(len(left)):
        for pair in range(len(first)):
            counts[pair] += _common_ones(left[tile, first[pair]], right[tile, second[pair]])


@EntryPoint
def list_shots(bits: Any, shots: Any) -> None:
    """List the shots in which each row is set, row after row."""
    found = 0
    for row in range(bits.shape[1]):
        for tile in range(len(bits)):
            words = _occupied(bits[tile, row])
            while words:
                word = lowest_one(words)
                words &= words - _ONE
                left = bits[tile, row, word]
                while left:
                    shots[found] = 64 * (tile * WORDS + word) + lowest_one(left)
                    left &= left - _ONE
                    found += 1


@EntryPoint
def frequent_pairs(
    shots_of: Any, columns_of: Any, cell_of: Any, grid: Any, rates: Any, least: float, scratch: Any, found: Any
) -> int:
    """Find the pairs of columns that occur together too often, pooled over their copies. Return how many there are.

    `shots_of` and `columns_of` are the starts and entries of the errors, by column and by shot. grid[family, round] is
    a column, or -1, and `rates` its frequency times the square root of the number of shots. A column's cell is
    2 * rounds * family + round. Each row of `found` gets a pair and its Poisson log-likelihood ratio, if over `least`.
    """
    families, rounds = grid.shape
    counts, touched, total = scratch[0], scratch[1], 0
    for family in range(families):
        cells = 0
        for time in range(rounds):
            column = grid[family, time]
            if column < 0:
                continue
            for shot in shots_of[1][shots_of[0][column] : shots_of[0][column + 1]]:
                for other in columns_of[1][columns_of[0][shot] : columns_of[0][shot + 1]]:
                    if cell_of[other] > cell_of[column]:
                        cell = cell_of[other] + rounds - time
                        touched[cells] = cell
                        cells += counts[cell] == 0
                        counts[cell] += 1
        for cell in touched[:cells]:
            count, counts[cell] = counts[cell], 0
            if count < 3:
                continue
            partner, lag = cell // (2 * rounds), cell % (2 * rounds) - rounds
            expected, best, best_time = 0.0, 0.0, 0
            for time in range(max(0, -lag), min(rounds, rounds - lag)):
                chance = rates[family, time] * rates[partner, time + lag]
                expected += chance
                if chance > best:
                    best, best_time = chance, time
            evidence = count * math.log(count / expected) - count + expected
            if count > expected and evidence > least:
                if total < len(found):
                    found[total, 0], found[total, 1] = grid[family, best_time], grid[partner, best_time + lag]
                    found[total, 2] = evidence
                total += 1
    return total
