"""Build a correction from exchanges, and improve it."""

import math

import numpy as np

from qec_mite.decoding.kernels.compilation import kernel, small_kernel
from qec_mite.decoding.kernels.local.blocks import BLOCK, Blocks
from qec_mite.decoding.kernels.local.exchange import (
    CHEAPEST,
    FOUND,
    NOTHING,
    TIE,
    Reach,
    bring_cheapest_forward,
    list_candidates,
    search_exchanges,
)
from qec_mite.decoding.kernels.local.prices import Prices
from qec_mite.decoding.kernels.local.state import (
    UNEXPLAINED,
    WRONG,
    Exchange,
    is_held,
    make_exchange,
    start_afresh,
    toggle,
)
from qec_mite.decoding.kernels.tanner import Tanner
from qec_mite.decoding.kernels.vectors.lanes import integer, prefetch
from qec_mite.decoding.kernels.vectors.odds import ZERO

DEEPENING = 0.65  # bounds rise by this share of a typical fault's weight
_MOST_DEEPENINGS = 64  # the search for a check that nothing mends is quick, however high the bound
_NO_COLUMN = np.uint32(2**32 - 1)
_WORDS_PER_LINE = 16  # of the processor's cache
_CHECKS_AHEAD = 4


@small_kernel
def within(margin: float) -> Reach:
    return Reach(np.float32(margin), ZERO, ZERO, ZERO, np.float32(TIE))


@small_kernel
def with_margin(reach: Reach, margin: np.float32) -> Reach:
    return Reach(margin, reach.gain, reach.distrust, reach.most_bonus, reach.slack)


@small_kernel
def _prefetch_offers(prices: Prices, blocks: Blocks, check: int) -> None:
    at = np.uint64(blocks.start[check])
    while at < blocks.start[check + 1]:
        for place in range(1, BLOCK + 1):
            prefetch(prices.offer, blocks.table[at + np.uint64(place)])
        at += np.uint64(1 + BLOCK * (blocks.table[at] + 1))


@kernel
def _explain_lone_faults(tanner: Tanner, prices: Prices, work: Exchange) -> None:
    """Give each fired check its cheapest column, if that mends all of its own checks. Most faults are such.

    In a large model nearly every read misses the cache. So each pass asks for what the next one will read.
    """
    fired, level, blocks = work.tally[0].fired, work.levels[0], work.blocks
    for index in range(fired):
        check = work.fired[index]
        for at in range(blocks.start[check], blocks.start[check + 1] + _WORDS_PER_LINE - 1, _WORDS_PER_LINE):
            prefetch(blocks.table, at)
    bound = np.float32(DEEPENING * prices.noise[0].typical_weight)
    level.opened = level.first = level.next = 0
    for index in range(fired):
        check, column = work.fired[index], _NO_COLUMN
        _prefetch_offers(prices, blocks, work.fired[min(index + _CHECKS_AHEAD, fired - 1)])
        list_candidates(tanner, prices, work, level, np.uint64(check), bound - prices.price[check])
        if level.end:
            bring_cheapest_forward(work, level)
            column = work.candidates[0]
            prefetch(tanner.column_start, column)
            prefetch(tanner.column_key, column)
            prefetch(tanner.flip_start, column)
            prefetch(prices.weight, column)
            prefetch(work.held, column)
        work.pending[index] = column
    for index in range(fired):
        if work.pending[index] != _NO_COLUMN:
            prefetch(tanner.leg_check, tanner.column_start[work.pending[index]])
    for index in range(fired):
        column = work.pending[index]
        if column == _NO_COLUMN or is_held(prices, column):
            continue
        mends_all = True
        for leg in range(tanner.column_start[column], tanner.column_start[column + 1]):
            mends_all &= work.state[tanner.leg_check[leg]] != 0
        if mends_all:
            toggle(tanner, prices, work, column)


@kernel
def explain(tanner: Tanner, prices: Prices, work: Exchange, patience: int) -> bool:
    """Mend each fired check by the cheapest exchange, the easy ones first. Return whether all are mended.

    A check is given up if one search for it takes more work than `patience`.
    """
    _explain_lone_faults(tanner, prices, work)
    tally = work.tally[0]
    left, budget = tally.fired, tally.work
    for index in range(left):
        work.pending[index] = work.fired[index]
    for deepenings in range(1, _MOST_DEEPENINGS):
        reach, count, left = within(deepenings * DEEPENING * prices.noise[0].typical_weight), left, 0
        for index in range(count):
            check = work.opened[0] = work.pending[left] = work.pending[index]
            if work.state[check] and budget > 0:
                allowed = tally.work = min(budget, patience)
                tally.era += 1
                outcome = search_exchanges(tanner, prices, work, integer(1), integer(0), integer(CHEAPEST), reach)
                budget -= allowed - tally.work
                left += outcome == NOTHING
                if outcome == FOUND:
                    make_exchange(tanner, prices, work)
        if not left:
            break
    tally.work, is_mended = budget, True
    for index in range(tally.fired):
        is_mended &= work.state[work.fired[index]] == 0
    return is_mended


@kernel
def improve(tanner: Tanner, prices: Prices, work: Exchange, goal: int, reach: Reach) -> None:
    """Search from each column in turn, and make every exchange that lightens the correction, until out of work."""
    tally, index, unchanged = work.tally[0], 0, 0
    tally.era += 1
    while unchanged < tally.size and tally.work >= 0:
        index = index + 1 if index + 1 < tally.size else 0
        unchanged += 1
        column = integer(work.columns[index])
        if search_exchanges(tanner, prices, work, integer(0), column, goal, reach) == FOUND:
            make_exchange(tanner, prices, work)
            unchanged = 0


@kernel
def find_lightest(tanner: Tanner, prices: Prices, work: Exchange, below: float, budgets: np.ndarray) -> bool:
    """Look for the lightest error of all, if it weighs less than `below`; return whether it is now the correction.

    `budgets[k]` is the work allowed once the error is known to weigh as much as k typical faults.
    """
    tally, typical = work.tally[0], prices.noise[0].typical_weight
    start_afresh(tanner, prices, work, integer(WRONG | UNEXPLAINED))
    proven = 0.0
    for index in range(tally.fired):
        work.opened[index] = work.fired[index]
        proven += prices.price[work.fired[index]]
    while tally.fired and proven < below - TIE and proven / typical < len(budgets) - 1:
        tally.work = budgets[math.ceil(proven / typical)]
        proven = min(proven + DEEPENING * typical, below - TIE)
        tally.era += 1
        outcome = search_exchanges(tanner, prices, work, tally.fired, integer(0), integer(CHEAPEST), within(proven))
        if outcome != NOTHING:
            if outcome == FOUND:
                make_exchange(tanner, prices, work)
            return outcome == FOUND
    return False
