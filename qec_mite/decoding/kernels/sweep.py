"""Pass a sparse tree-equivalent message along the chain of columns.

An entry of the message is a value of the open checks' parities and of the observables. Its score is the log of its
weight (all kept errors so far that give that value) plus the look-ahead of the checks that it leaves unsatisfied. Every
check is closed at the end, so the look-ahead is gone and the scores are the weights of the logical classes.
"""

import math
from typing import NamedTuple

import numpy as np

from qec_mite.decoding.kernels.chain import NEVER, Chain
from qec_mite.decoding.kernels.compilation import kernel, small_kernel
from qec_mite.decoding.kernels.lanes import (
    LANES,
    above,
    aligned,
    count_ones,
    larger,
    largest_lane,
    leading_zeros,
    load_run,
    lowest_one,
    smaller,
    store_run,
    where_bit,
)
from qec_mite.decoding.kernels.odds import ONE, ZERO
from qec_mite.decoding.kernels.tanner import Tanner
from qec_mite.decoding.kernels.trail import ROOT, Trail, collect_garbage

UNLIMITED = np.float32(1e30)  # as a depth: keep every entry, and add weights to full accuracy

_SLOTS_PER_ENTRY = 16  # of the index
_MIX = np.uint64(0x9E3779B97F4A7C15)  # keys are linear in the parities; multiplying breaks up their patterns
_LOG_SUM_STEPS, _LOG_SUM_RANGE = np.float32(64), np.float32(16)
_LOG_SUM = np.log1p(np.exp(-(np.arange(1025) + 0.5) / 64)).astype(np.float32)  # ln(1 + e^-x)


class Message(NamedTuple):
    """Entries 0..count, an array for each of their fields. Scores past the count are NEVER up to the next full run."""

    score: np.ndarray
    key: np.ndarray  # the XOR of its columns' keys
    parities: np.ndarray  # bit b of entry i is in word (b // 32) * capacity + i
    tip: np.ndarray  # its heaviest error, as a node of the trail
    margin: np.ndarray  # how close that error ever came to being dropped, in nats
    flipped_score: np.ndarray  # of the entry with the current column flipped
    flipped_tip: np.ndarray  # copies, since merging overwrites the originals while they are still needed
    flipped_margin: np.ndarray
    index: np.ndarray  # from key to entry. A collision only leaves two entries unmerged until the end


class Checks(NamedTuple):
    """Which bit of the parities each open check has, and the current column's legs in those terms."""

    bit_of: np.ndarray  # -1 until the check opens
    wanted: np.ndarray  # for each bit, the value that satisfies its check. A bit keeps its value when it is reused
    free_bits: np.ndarray
    leg_word: np.ndarray
    leg_mask: np.ndarray
    leg_gain: np.ndarray  # the change of score on staying, with the bit 0 or 1, then on flipping
    toggles: np.ndarray  # for each word, the bits of all legs


def new_message(width: int, most_open: int) -> Message:
    size = 2 * width + 2 * LANES
    return Message(
        score=aligned((size,)),
        key=aligned((size,), np.uint64),
        parities=aligned((size * (most_open // 32 + 1),), np.uint32),
        tip=aligned((size,), np.uint32),
        margin=aligned((size,)),
        flipped_score=aligned((size,)),
        flipped_tip=aligned((size,), np.uint32),
        flipped_margin=aligned((size,)),
        index=np.zeros(2 * _SLOTS_PER_ENTRY * width, np.uint16),
    )


def new_checks(tanner: Tanner, most_open: int) -> Checks:
    legs = int(np.diff(tanner.column_start).max(initial=0))
    return Checks(
        bit_of=np.zeros(len(tanner.check_start) - 1, np.int32),
        wanted=np.zeros(most_open, np.uint8),
        free_bits=np.zeros(most_open, np.int32),
        leg_word=np.zeros(legs, np.int64),
        leg_mask=np.zeros(legs, np.uint32),
        leg_gain=np.zeros((legs, 4), np.float32),
        toggles=np.zeros(most_open // 32 + 1, np.uint32),
    )


@kernel
def sweep(
    tanner: Tanner,
    chain: Chain,
    log_odds: np.ndarray,
    attempt: np.record,
    summed: bool,
    message: Message,
    checks: Checks,
    trail: Trail,
) -> tuple[int, float]:
    """Return the number of entries at the end (0 if none satisfies every check), and what to add to their scores.

    Equal entries add up if `summed`; otherwise the heavier one stays.
    """
    width, depth = attempt.width, attempt.depth
    capacity = 2 * width + 2 * LANES
    shift = np.uint64(leading_zeros(_SLOTS_PER_ENTRY * width - 1))
    for check in range(len(checks.bit_of)):
        checks.bit_of[check] = -1
    store_run(message.score, 0, NEVER)
    message.score[0], message.key[0], message.tip[0], message.margin[0], message.index[0] = ZERO, 0, ROOT, depth, 0
    count, nodes, bits, free, unindexed = np.int64(1), np.int64(ROOT + 1), np.int64(0), np.int64(0), np.int64(0)
    offset, best, reach = 0.0, ZERO, depth

    for position in range(chain.sizes[0] - 1, -1, -1):
        column = chain.columns[position]
        legs, bits, free = _open_checks(tanner, chain, column, checks, bits, free, message.parities, capacity, count)
        words = (bits + 31) >> 5
        offset += best
        best = _score(message, count, checks, legs, log_odds[column], best)
        if best == NEVER:
            return 0, 0.0
        if nodes + count > len(trail.parent):
            nodes = collect_garbage(trail, nodes, message.flipped_tip[:count])
            for entry in range(count):
                message.tip[entry] = message.flipped_tip[entry]
            if 8 * (nodes + count) > 7 * len(trail.parent):
                return 0, 0.0

        # A full message has a shorter reach than `depth`. Flips far beyond it would be made only to be dropped.
        reach = min(depth, reach + ONE)
        before = count
        count, nodes = _add_flips(
            message, count, best - reach, tanner.column_key[column], checks.toggles[:words], capacity, shift,
            summed, depth == UNLIMITED, trail, nodes, column,
        )  # fmt: skip
        unindexed += count - before
        if count > width:
            reach = _fitting_reach(message.score, count, width, best, reach)
        count = _drop_below(message, count, best - reach, width, words, capacity, shift)
        if unindexed > 2 * width:  # newer keys have taken the slots of long-lived entries
            unindexed = 0
            for entry in range(count):
                message.index[_slot(message.key[entry], shift)] = entry
    return count, offset


@small_kernel
def _slot(key: np.uint64, shift: np.uint64) -> np.uint64:
    return (key * _MIX) >> shift


@small_kernel
def _open_checks(
    tanner: Tanner,
    chain: Chain,
    column: int,
    checks: Checks,
    bits: int,
    free: int,
    parities: np.ndarray,
    capacity: int,
    count: int,
) -> tuple[int, int, int]:
    """Describe the column's legs in `checks`. Return their number, the bits ever used, and how many are free."""
    first = tanner.column_start[column]
    legs = np.int64(tanner.column_start[column + 1]) - np.int64(first)
    for word in range((bits + 31) >> 5):
        checks.toggles[word] = 0
    for leg in range(legs):
        check = tanner.leg_check[first + leg]
        before, after = chain.ahead[first + leg, 0], chain.ahead[first + leg, 1]
        if checks.bit_of[check] < 0:
            before = ZERO  # an unopened check is the same for all entries, and no part of the score
            if free:
                free -= 1
                checks.bit_of[check] = checks.free_bits[free]
            else:
                if bits & 31 == 0:
                    checks.toggles[bits >> 5] = 0
                    for entry in range(count):
                        parities[(bits >> 5) * capacity + entry] = 0
                checks.bit_of[check], checks.wanted[bits] = bits, 0
                bits += 1
            checks.wanted[checks.bit_of[check]] ^= chain.syndrome[check]
        bit = np.uint32(checks.bit_of[check])
        wanted = checks.wanted[bit]
        checks.leg_word[leg], checks.leg_mask[leg] = (bit >> 5) * capacity, 1 << (bit & 31)
        checks.toggles[bit >> 5] |= checks.leg_mask[leg]
        checks.leg_gain[leg, wanted], checks.leg_gain[leg, wanted ^ 1] = ZERO, after - before
        checks.leg_gain[leg, wanted ^ 2], checks.leg_gain[leg, wanted ^ 3] = after, -before
    for leg in range(legs):
        if chain.ahead[first + leg, 1] == NEVER:
            checks.free_bits[free] = checks.bit_of[tanner.leg_check[first + leg]]
            free += 1
    return legs, bits, free


@small_kernel
def _score(message: Message, count: int, checks: Checks, legs: int, log_odds: float, rescale: float) -> float:
    """Score every entry without and with the column, less `rescale`, and return the best score."""
    best = smaller(load_run(message.score, 0), NEVER)
    gain = checks.leg_gain
    for run in range(0, count, LANES):
        stay = load_run(message.score, run) - rescale
        flip = stay + log_odds
        for leg in range(legs):
            words, mask = load_run(message.parities, checks.leg_word[leg] + run), checks.leg_mask[leg]
            stay = stay + where_bit(words, mask, gain[leg, 1], gain[leg, 0])
            flip = flip + where_bit(words, mask, gain[leg, 3], gain[leg, 2])
        store_run(message.score, run, stay)
        store_run(message.flipped_score, run, flip)
        store_run(message.flipped_tip, run, load_run(message.tip, run))
        store_run(message.flipped_margin, run, load_run(message.margin, run))
        best = larger(best, larger(stay, flip))
    return largest_lane(best)


@small_kernel
def _add_flips(
    message: Message,
    count: int,
    floor: float,
    column_key: np.uint64,
    toggles: np.ndarray,
    capacity: int,
    shift: np.uint64,
    summed: bool,
    exactly: bool,
    trail: Trail,
    nodes: int,
    column: int,
) -> tuple[int, int]:
    """Merge or append each flipped entry above `floor`; return the new numbers of entries and of trail nodes."""
    score, unflipped = message.score, np.uint64(count)
    for run in range(0, count, LANES):
        chosen = above(load_run(message.flipped_score, run), floor)
        while chosen:
            source = np.uint64(run + lowest_one(chosen))
            chosen &= chosen - 1
            key, new = message.key[source] ^ column_key, message.flipped_score[source]
            entry = np.uint64(message.index[_slot(key, shift)])
            if entry < unflipped and message.key[entry] == key:
                old = score[entry]
                score[entry] = max(old, new)
                if summed:
                    gap = abs(old - new)
                    if exactly:
                        score[entry] += math.log1p(math.exp(-gap))
                    else:
                        score[entry] += _LOG_SUM[np.uint32(min(gap, _LOG_SUM_RANGE) * _LOG_SUM_STEPS)]
                if new <= old:
                    continue
            else:
                entry = np.uint64(count)
                count += 1
                message.key[entry], score[entry], message.index[_slot(key, shift)] = key, new, entry
                for word in range(len(toggles)):
                    start = np.uint64(word * capacity)
                    message.parities[start + entry] = message.parities[start + source] ^ toggles[word]
            trail.column[np.uint64(nodes)], trail.parent[np.uint64(nodes)] = column, message.flipped_tip[source]
            message.tip[entry], message.margin[entry] = nodes, message.flipped_margin[source]
            nodes += 1
    store_run(score, count, NEVER)
    return count, nodes


@small_kernel
def _fitting_reach(score: np.ndarray, count: int, width: int, best: float, reach: float) -> float:
    """Bisect for a reach below `best` that holds between 7/8 of `width` entries and all of it."""
    fits, too_far, step = ZERO, reach, ONE
    for _ in range(12):
        kept = 0
        for run in range(0, count, LANES):
            kept += count_ones(above(load_run(score, run), best - reach))
        if kept > width:
            too_far = reach
        else:
            fits = reach
            if 8 * kept >= 7 * width or reach == too_far:
                break
        reach = max(too_far - step, np.float32(0.5) * (fits + too_far))
        step += step
    return fits if fits > ZERO else too_far  # with more ties for the best than fit, the last of them are cut off


@small_kernel
def _drop_below(
    message: Message, count: int, floor: float, width: int, words: int, capacity: int, shift: np.uint64
) -> int:
    """Fill the place of each entry that is not above `floor` with the last entry; return the new count."""
    score, last_run = message.score, (count - 1) & -LANES
    for run in range(0, count, LANES):
        store_run(message.margin, run, smaller(load_run(message.margin, run), load_run(score, run) - floor))
    present = (1 << (count - last_run)) - 1
    for run in range(last_run, -1, -LANES):
        dropped = present & ~above(load_run(score, run), floor)
        present = (1 << LANES) - 1
        while dropped:
            lane = 63 - leading_zeros(dropped)
            dropped ^= 1 << lane
            count -= 1
            hole, last = np.uint64(run + lane), np.uint64(count)
            if hole != last:
                score[hole], message.key[hole] = score[last], message.key[last]
                message.tip[hole], message.margin[hole] = message.tip[last], message.margin[last]
                message.index[_slot(message.key[last], shift)] = hole
                for word in range(words):
                    start = np.uint64(word * capacity)
                    message.parities[start + hole] = message.parities[start + last]
    count = min(count, width)
    store_run(score, count, NEVER)
    return count


@kernel
def final_weights(message: Message, count: int, summed: bool) -> tuple[np.ndarray, float]:
    """Merge what the index missed. Return each entry's weight (0 if merged into another) and the log of their unit."""
    weights, index, score = message.flipped_score[:count], message.index, message.score
    shift = np.uint64(leading_zeros(2 * count - 1))
    slots = 1 << (64 - np.int64(shift))
    for slot in range(slots):
        index[slot] = count
    unit = NEVER
    for entry in range(count):
        unit = max(unit, score[entry])
    for entry in range(count):
        weights[entry] = math.exp(score[entry] - unit)
        slot = np.int64(_slot(message.key[entry], shift))
        while index[slot] != count and message.key[index[slot]] != message.key[entry]:
            slot = (slot + 1) & (slots - 1)
        heavier, lighter = entry, np.int64(index[slot])
        if lighter != count:
            if score[lighter] >= score[heavier]:
                heavier, lighter = lighter, heavier
            weights[heavier] += weights[lighter] if summed else ZERO
            weights[lighter] = ZERO
        index[slot] = heavier
    return weights, unit
