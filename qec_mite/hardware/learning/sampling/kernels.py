"""All that Numba compiles for learning. It stays in one file, whose hash names the cached machine code."""

import hashlib
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from qec_mite.decoding.kernels.compilation import EntryPoint, small_kernel

WORDS = 32  # of 64 shots, in one row of a tile: a tile of a few thousand rows stays in the processor's cache
_VERSION = hashlib.sha256(Path(__file__).read_bytes()).hexdigest()[:16]
_ONE = np.uint64(1)


def _entry_point(function: Callable[..., Any]) -> EntryPoint:
    function.__qualname__ = f"v{_VERSION}.{function.__name__}"
    return EntryPoint(function)


@intrinsic
def _ones(typing: Any, word: Any) -> Any:
    return types.int64(types.uint64), lambda context, builder, signature, args: builder.ctpop(args[0])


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
def _choose(among: Any, unless: Any, hazard: float, clock: float, chosen: Any, state: Any) -> float:
    """Mark each shot that is in `among` and not in `unless` with probability 1 - exp(-hazard).

    Every shot takes its hazard off an exponential clock, so a random number is spent only on a shot that is marked.
    """
    total = 0
    for word in range(WORDS):
        total += _ones(among[word] & ~unless[word])
    if clock >= total * hazard:
        return clock - total * hazard
    for word in range(WORDS):
        left = among[word] & ~unless[word]
        while clock < _ones(left) * hazard:
            for _ in range(int(clock / hazard)):
                left &= left - _ONE
            chosen[word] |= _lowest(left)
            left &= left - _ONE
            clock = -math.log(_uniform(state))
        clock -= _ones(left) * hazard
    return clock


@small_kernel
def _choose_crowded(tile: Any, cycle: Any, weights: Any, crowded: Any, chosen: Any, state: Any) -> None:
    """Mark the shots that take the move, among those that hold several of its columns."""
    for word in range(WORDS):
        left = crowded[word]
        while left:
            shot = _lowest(left)
            left ^= shot
            cost = 0.0
            for column in cycle:
                cost += -weights[column] if tile[column, word] & shot else weights[column]
            if _uniform(state) * (1 + math.exp(cost)) < 1:
                chosen[word] |= shot


@_entry_point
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
    once, twice, chosen = scratch[0], scratch[1], scratch[2]
    clock = -math.log(_uniform(state))
    for index in range(len(errors)):
        tile = errors[index]
        for move in range(len(starts) - 1):
            cycle = members[starts[move] : starts[move + 1]]
            for word in range(WORDS):
                once[word] = twice[word] = chosen[word] = 0
            for column in cycle:
                row = tile[column]
                for word in range(WORDS):
                    twice[word] |= once[word] & row[word]
                    once[word] |= row[word]
            clock = _choose(present[index], once, empty_hazards[move], clock, chosen, state)
            for place in range(starts[move], starts[move + 1]):
                clock = _choose(tile[members[place]], twice, hazards[place], clock, chosen, state)
            active = np.uint64(0)
            for word in range(WORDS):
                active |= twice[word] | chosen[word]
            if active:
                _choose_crowded(tile, cycle, weights, twice, chosen, state)
                for column in cycle:
                    row = tile[column]
                    for word in range(WORDS):
                        row[word] ^= chosen[word]


@_entry_point
def count_together(left: Any, right: Any, first: Any, second: Any, counts: Any) -> None:
    """Add to counts[i] the shots in which row first[i] of `left` and row second[i] of `right` are both set."""
    for tile in range(len(left)):
        for pair in range(len(first)):
            one, other, total = left[tile, first[pair]], right[tile, second[pair]], 0
            for word in range(WORDS):
                total += _ones(one[word] & other[word])
            counts[pair] += total


@_entry_point
def list_shots(bits: Any, shots: Any) -> None:
    """List the shots in which each row is set, row after row."""
    found = 0
    for row in range(bits.shape[1]):
        for tile in range(len(bits)):
            for word in range(WORDS):
                left = bits[tile, row, word]
                while left:
                    shots[found] = 64 * (tile * WORDS + word) + _ones(_lowest(left) - _ONE)
                    left &= left - _ONE
                    found += 1


@_entry_point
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
