"""Search depth first for an *exchange*: columns to add to a correction or take from it, which leave no check open.

A check is open while the exchange has made it wrong. The cost of a partial exchange is the weight that it adds, plus
the price of each open check. Where a column of the correction touches that check, the price counts as a gain, since
removing that column is one way to close it. Branches end where the cost reaches a bound, as in Lin and Kernighan's
heuristic for tours. With an empty correction and fair prices the cost is a lower bound, and nothing is missed.

Many partial exchanges leave the same checks open. A memo keeps the cheapest, so that the search goes on from few.
"""

from typing import Any, NamedTuple

import numpy as np

from qec_mite.decoding.kernels.compilation import kernel, small_kernel
from qec_mite.decoding.kernels.local.blocks import BLOCK
from qec_mite.decoding.kernels.local.prices import Prices
from qec_mite.decoding.kernels.local.state import MAX_DEPTH, REMOVABLE, WRONG, Exchange, set_state
from qec_mite.decoding.kernels.tanner import Tanner
from qec_mite.decoding.kernels.vectors.lanes import MIX, Real, integer

# What to look for: the cheapest exchange; the first that is lighter or a *rival*, which changes the class; the first
# that is lighter; the first that is lighter and no rival; all rivals
CHEAPEST, LIGHTER_OR_RIVAL, LIGHTER, LIGHTER_ALIKE, EVERY_RIVAL = range(5)
# What was found
NOTHING, FOUND, RIVAL, OUT_OF_WORK = range(4)

TIE = 1e-3  # weights that differ by less are equal

_RULED_OUT = np.float32(np.inf)  # as an offer
_SHORT_SEARCH = 64  # steps
_WORK_PER_STEP = 4  # work counts the columns looked at; a step takes as long as a few of them
_MEMO_SHIFT = np.uint64(40)


class Reach(NamedTuple):
    """A search looks up to a cost of `margin`. A long rival's weight is less certain, so it gets a bonus."""

    margin: Real
    gain: Real  # the bonus for taking a column out, as a share of its weight
    distrust: Real  # and as a share of what its partners took off that weight, since they may be wrong together
    most_bonus: Real
    slack: Real  # a partial exchange is tried again only if it has become so much cheaper


@kernel
def search_exchanges(
    tanner: Tanner, prices: Prices, work: Exchange, opened: int, removed: int, goal: int, reach: Reach
) -> int:
    """Search from the first `opened` checks of the stack or, if there are none, by removing the column `removed`.

    Raise `tally.era` first, unless the correction, the weights and the reach are those of the last search.
    """
    tally, levels, outcome, bound = work.tally[0], work.levels, NOTHING, reach.margin
    depth, level = np.uint64(0), levels[0]
    level.cost, level.gap, level.bonus, level.key = 0, 0, 0, 0
    level.opened, level.first, level.next, level.end = opened, 0, 0, 1
    work.candidates[0], work.candidate_costs[0] = removed, REMOVABLE
    for index in range(opened):
        level.cost += prices.price[work.opened[index]]
    is_new, stopped, steps = opened > 0, False, 0

    while True:
        level = levels[depth]
        if is_new:
            is_new, level.next, level.end = False, level.first, level.first
            check = _narrowest_open_check(tanner, prices, work, level.opened)
            if check < 0 and goal == CHEAPEST:
                outcome, bound, tally.found = FOUND, level.cost - np.float32(TIE), _copy_path(work, depth, work.found)
            elif check < 0:
                outcome = _judge(tanner, work, integer(depth), goal)
                stopped = outcome != NOTHING
            elif depth < 2 or _is_cheapest_yet(work, level, reach.slack, steps):
                list_candidates(tanner, prices, work, level, np.uint64(check), bound - level.cost)
                if tally.work < 0 or depth == MAX_DEPTH:
                    outcome, stopped = OUT_OF_WORK, True

        if not stopped and level.next < level.end and bring_cheapest_forward(work, level) < bound - level.cost:
            at, child = np.uint64(level.next), levels[depth + np.uint64(1)]
            column = level.column = work.candidates[at]
            level.offer = work.candidate_costs[at] = prices.offer[column]
            prices.offer[column] = _RULED_OUT  # also for its later siblings, so that no exchange is met twice
            level.next += 1
            _step(tanner, prices, work, level, child, reach)
            if child.cost < bound:
                child.first, is_new = level.end, True
                depth, steps = depth + np.uint64(1), steps + 1
                continue
        else:
            for index in range(level.first, level.next):
                prices.offer[work.candidates[np.uint64(index)]] = work.candidate_costs[np.uint64(index)]
            if depth == 0:
                return outcome
            depth -= np.uint64(1)
        _step_back(tanner, prices, work, levels[depth])


@small_kernel
def _narrowest_open_check(tanner: Tanner, prices: Prices, work: Exchange, opened: int) -> int:
    """Of the open checks, prefer one that needs a new column, then one with few columns; -1 if none is open."""
    best, fewest = -1, 1 << 40
    for index in range(opened):
        check = work.opened[np.uint64(index)]
        ways = integer(tanner.check_start[check + 1] - tanner.check_start[check])
        ways += (integer(prices.swing[check] > 0) << 32) + (integer(work.state[check] & WRONG == 0) << 41)
        best, fewest = (integer(check), ways) if ways <= fewest else (best, fewest)
    return best


@small_kernel
def _is_cheapest_yet(work: Exchange, level: np.record, slack: Real, steps: int) -> bool:
    size = len(work.memo) if steps > _SHORT_SEARCH else 4 * _SHORT_SEARCH  # a corner that stays in the cache
    entry = work.memo[(level.key * MIX) >> _MEMO_SHIFT & np.uint64(size - 1)]
    era = np.uint32(work.tally[0].era)
    if entry.key == level.key and entry.era == era and entry.cost < level.cost + slack:
        return False
    entry.key, entry.cost, entry.era = level.key, level.cost, era
    return True


@small_kernel
def list_candidates(tanner: Tanner, prices: Prices, work: Exchange, level: np.record, check: int, room: Real) -> None:
    """List the columns of an open check that add less than `room` to the cost."""
    table, offer, swing, own = work.blocks.table, prices.offer, prices.swing, prices.swing[check]
    one, two, three, block = np.uint64(1), np.uint64(2), np.uint64(3), np.uint64(BLOCK)
    at, end = np.uint64(work.blocks.start[check]), np.uint64(level.first)
    while at < work.blocks.start[check + one]:
        legs, columns = table[at], at + one
        a, b = offer[table[columns]], offer[table[columns + one]]
        c, d = offer[table[columns + two]], offer[table[columns + three]]
        at = columns + block
        for _ in range(legs):
            a, b = a + swing[table[at]], b + swing[table[at + one]]
            c, d = c + swing[table[at + two]], d + swing[table[at + three]]
            at += block
        if min(min(a, b), min(c, d)) + own < room:
            for cost in (a, b, c, d):
                work.candidates[end], work.candidate_costs[end] = table[columns], cost + own
                end, columns = end + np.uint64(cost + own < room), columns + one
    level.end = end
    looked_at = integer(tanner.check_start[check + one] - tanner.check_start[check])
    work.tally[0].work -= looked_at + _WORK_PER_STEP + (level.opened >> 3)


@small_kernel
def bring_cheapest_forward(work: Exchange, level: np.record) -> Real:
    columns, costs, first = work.candidates, work.candidate_costs, np.uint64(level.next)
    best: Any = first
    for index in range(first + np.uint64(1), np.uint64(level.end)):
        best = index if costs[index] < costs[best] else best
    columns[first], columns[best] = columns[best], columns[first]
    costs[first], costs[best] = costs[best], costs[first]
    work.tally[0].work -= _WORK_PER_STEP + ((level.end - level.next) >> 3)
    return costs[first]


@small_kernel
def _step(tanner: Tanner, prices: Prices, work: Exchange, level: np.record, child: np.record, reach: Reach) -> None:
    column, weight, opened, is_removed = level.column, level.offer, level.opened, level.offer == REMOVABLE
    child.bonus = level.bonus
    if is_removed:
        weight = -work.held[column].weight
        bonus = reach.gain * prices.weight[column] + reach.distrust * (prices.weight[column] + weight)
        child.bonus = min(level.bonus + bonus, reach.most_bonus)
    cost = level.cost + weight - (child.bonus - level.bonus)
    for leg in range(tanner.column_start[column], tanner.column_start[column + 1]):
        check = tanner.leg_check[leg]
        state = work.state[check] ^ WRONG
        cost += np.float32(0) if state & WRONG else prices.swing[check]
        work.cover[check] -= is_removed
        cost += set_state(prices, work, check, state)
        work.opened[np.uint64(opened)] = check
        opened += state & WRONG
    child.cost, child.gap, child.opened = cost, level.gap + weight, opened
    child.key = level.key ^ tanner.column_key[column]


@small_kernel
def _step_back(tanner: Tanner, prices: Prices, work: Exchange, level: np.record) -> None:
    for leg in range(tanner.column_start[level.column], tanner.column_start[level.column + 1]):
        check = tanner.leg_check[leg]
        work.cover[check] += level.offer == REMOVABLE
        set_state(prices, work, check, work.state[check] ^ WRONG)


@small_kernel
def _judge(tanner: Tanner, work: Exchange, depth: int, goal: int) -> int:
    """Return FOUND or RIVAL if a complete exchange ends the search."""
    level = work.levels[depth]
    is_rival = level.key != 0
    for index in range(depth if is_rival else 0):
        is_rival &= not tanner.is_exit[work.levels[index].column]
    if level.gap < -TIE and goal != EVERY_RIVAL and not (is_rival and goal == LIGHTER_ALIKE):
        work.tally[0].found = _copy_path(work, depth, work.found)
        return FOUND
    if not is_rival:
        return NOTHING
    _note_rival(work, depth)
    return RIVAL if goal == LIGHTER_OR_RIVAL else NOTHING


@kernel
def _note_rival(work: Exchange, depth: int) -> None:
    """Keep the lightest exchange of each class, for as many of the lightest classes as there is room."""
    tally, level, slot = work.tally[0], work.levels[depth], 0
    for other in range(tally.rivals):
        if work.rivals[other].key == level.key:
            slot = other
            break
        if work.rivals[other].gap > work.rivals[slot].gap:
            slot = other
    else:
        if tally.rivals < len(work.rivals):
            slot = tally.rivals
            tally.rivals += 1
            work.rivals[slot].gap = np.inf
    rival = work.rivals[slot]
    if level.gap < rival.gap:
        rival.key, rival.gap, rival.size = level.key, level.gap, _copy_path(work, depth, work.rival_columns[slot])


@small_kernel
def _copy_path(work: Exchange, depth: int, target: np.ndarray) -> int:
    for index in range(integer(depth)):
        target[index] = work.levels[index].column
    return integer(depth)
