"""Pass a sparse tree-equivalent message along the chain of columns.

Every check is closed at the end, so the look-ahead is gone and the scores are the weights of the logical classes.
"""

import numpy as np

from qec_mite.decoding.kernels.compilation import kernel
from qec_mite.decoding.kernels.cosets.chain import NEVER, Chain
from qec_mite.decoding.kernels.cosets.message import (
    EXACT_SUM,
    HEAVIER,
    ROUGH_SUM,
    Message,
    add_flips,
    drop_below,
    fitting_reach,
    layout_for,
    score_column,
    slot_of,
)
from qec_mite.decoding.kernels.cosets.open_checks import EXCUSED, UNOPENED, OpenChecks, enter_column, leave_column
from qec_mite.decoding.kernels.cosets.trail import ROOT, Trail, collect_garbage
from qec_mite.decoding.kernels.tanner import Tanner
from qec_mite.decoding.kernels.vectors.lanes import integer, smaller, store_run
from qec_mite.decoding.kernels.vectors.odds import ONE, ZERO

UNLIMITED = np.float32(1e30)  # as a depth: keep every entry, and add weights to full accuracy
_FORGIVABLE, _HALF = np.float32(-1e4), np.float32(0.5)  # far below any column's log odds
_COLUMNS_PER_CLEARING = 8  # most columns of a circuit add no entry, and then dropping can wait


@kernel
def scan(
    tanner: Tanner,
    chain: Chain,
    log_odds: np.ndarray,
    attempt: np.record,
    summed: bool,
    forgiving: bool,
    message: Message,
    checks: OpenChecks,
    trail: Trail,
) -> tuple[int, float]:
    """Return the number of entries at the end (0 if none satisfies every check), and what to add to their scores.

    Equal entries add up if `summed`; otherwise the heavier one stays. A `forgiving` scan that finds no way on
    excuses the open checks, and goes on from its best entry.
    """
    layout, depth = layout_for(attempt.width), attempt.depth
    merging = HEAVIER if not summed else EXACT_SUM if depth == UNLIMITED else ROUGH_SUM
    violation = _FORGIVABLE if forgiving else NEVER
    for check in range(tanner.size[0]):
        checks.bit_of[check] = UNOPENED
    _start_from(message, checks, np.uint32(ROOT))
    count, nodes, bits, free = integer(1), integer(ROOT + 1), integer(0), integer(0)
    words, unlisted = integer(1), 0
    offset, best, reach = np.float64(0), ZERO, depth

    for position in range(chain.sizes[0] - 1, -1, -1):
        column = chain.columns[np.uint64(position)]
        legs, bits, free = enter_column(tanner, chain, column, checks, bits, free, violation)
        while 32 * words < bits:
            for entry in range(count):
                message.parities[words * layout.capacity + entry] = 0
            words += 1
        if nodes + count > len(trail.parent):
            nodes = collect_garbage(trail, nodes, message.tip[:count])
            if 8 * (nodes + count) > 7 * len(trail.parent):
                return 0, 0.0
        offset += best
        best, best_flip = score_column(message, layout, count, checks, legs, log_odds[column], best)
        if best <= _HALF * violation:
            if not forgiving:
                return 0, 0.0
            _excuse_open_checks(message, checks, count)
            count, bits, free, words, best = 1, 0, 0, 1, ZERO
            continue

        # A full message has a shorter reach than `depth`. Flips far beyond it would be made only to be dropped.
        reach = smaller(depth, reach + ONE)
        if best_flip <= best - reach and position % _COLUMNS_PER_CLEARING:
            leave_column(checks, legs)
            continue
        key, toggles, before = tanner.column_key[column], checks.toggles[:words], count
        count, nodes = add_flips(message, layout, count, best - reach, merging, column, key, toggles, trail, nodes)
        leave_column(checks, legs)
        unlisted += count - before
        if count > layout.width:
            reach = fitting_reach(message.score, count, layout.width, best, reach)
        count = drop_below(message, layout, count, best - reach, words)
        if unlisted > 2 * layout.width:  # newer keys have taken the slots of long-lived entries
            unlisted = 0
            for entry in range(count):
                message.lookup[slot_of(message.key[entry], layout.shift)] = entry
    return count, offset


@kernel
def _start_from(message: Message, checks: OpenChecks, tip: np.uint32) -> None:
    for word in range(len(checks.toggles)):
        checks.toggles[word] = 0
    message.parities[0] = 0
    store_run(message.score, 0, NEVER)
    message.score[0], message.key[0], message.tip[0], message.margin[0], message.lookup[0] = ZERO, 0, tip, -NEVER, 0


@kernel
def _excuse_open_checks(message: Message, checks: OpenChecks, count: int) -> None:
    best = 0
    for entry in range(count):
        if message.score[entry] > message.score[best]:
            best = entry
    _start_from(message, checks, message.tip[best])
    for check in range(len(checks.bit_of)):
        if checks.bit_of[check] != UNOPENED:
            checks.bit_of[check] = EXCUSED
