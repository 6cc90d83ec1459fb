"""The sparse message of a scan, and what one column does to it.

An entry is a value of the open checks' parities and of the observables. Its score is the log of its weight (all kept
errors so far that give that value) plus the look-ahead of the checks that it leaves unsatisfied.
"""

import math
from typing import NamedTuple

import numpy as np

from qec_mite.decoding.kernels.compilation import kernel, small_kernel
from qec_mite.decoding.kernels.cosets.chain import NEVER
from qec_mite.decoding.kernels.cosets.open_checks import OpenChecks
from qec_mite.decoding.kernels.cosets.trail import Trail
from qec_mite.decoding.kernels.pinning import pinned
from qec_mite.decoding.kernels.vectors.lanes import (
    LANES,
    MIX,
    Real,
    above,
    aligned,
    count_ones,
    integer,
    larger,
    largest_lane,
    leading_zeros,
    load_run,
    lowest_one,
    smaller,
    store_run,
    where_bit,
)
from qec_mite.decoding.kernels.vectors.odds import ONE, ZERO

# How equal entries merge
HEAVIER, ROUGH_SUM, EXACT_SUM = range(3)

_SLOTS_PER_ENTRY = 16  # of the lookup table
_LOG_SUM_STEPS, _LOG_SUM_RANGE = np.float32(64), np.float32(16)
_LOG_SUM = np.log1p(np.exp(-(np.arange(1025) + 0.5) / 64)).astype(np.float32)  # ln(1 + e^-x)


class Message(NamedTuple):
    """Entries 0..count, an array for each of their fields. Scores past the count are NEVER up to the next full run."""

    score: np.ndarray
    key: np.ndarray  # the XOR of its columns' keys
    parities: np.ndarray  # bit b of entry i is in word (b // 32) * capacity + i
    tip: np.ndarray  # its heaviest error, as a node of the trail
    margin: np.ndarray  # how close that error has come to being dropped since its last flip, in nats
    flipped_score: np.ndarray  # of the entry with the current column flipped
    flipped_tip: np.ndarray  # copies, since merging overwrites the originals while they are still needed
    flipped_margin: np.ndarray
    lookup: np.ndarray  # from key to entry. A collision only leaves two entries unmerged until the end


class Layout(NamedTuple):
    """How much of the arrays one scan uses, so that a narrow one stays in the fastest cache."""

    width: int
    capacity: int
    shift: np.uint64  # from a key to its slot in the lookup table


def new_message(width: int, most_open: int) -> Message:
    size = 2 * width + 2 * LANES
    return pinned(
        Message(
            score=aligned((size,)),
            key=aligned((size,), np.uint64),
            parities=aligned((size * (most_open // 32 + 1),), np.uint32),
            tip=aligned((size,), np.uint32),
            margin=aligned((size,)),
            flipped_score=aligned((size,)),
            flipped_tip=aligned((size,), np.uint32),
            flipped_margin=aligned((size,)),
            lookup=np.zeros(2 * _SLOTS_PER_ENTRY * width, np.uint16),
        )
    )


@small_kernel
def layout_for(width: int) -> Layout:
    return Layout(width, 2 * width + 2 * LANES, np.uint64(leading_zeros(_SLOTS_PER_ENTRY * width - 1)))


@small_kernel
def slot_of(key: np.uint64, shift: np.uint64) -> np.uint64:
    return (key * MIX) >> shift


@small_kernel
def score_column(
    message: Message, layout: Layout, count: int, checks: OpenChecks, legs: int, log_odds: Real, rescale: Real
) -> tuple[Real, Real]:
    """Score every entry without and with the column, less `rescale`. Return the best of all, and of the flipped."""
    best_stay = best_flip = smaller(load_run(message.score, 0), NEVER)
    gain = checks.leg_gain
    for run in range(0, count, LANES):
        stay = load_run(message.score, run) - rescale
        flip = stay + log_odds
        for leg in range(legs):
            bit = checks.leg_bit[leg]
            words, mask = load_run(message.parities, (bit >> 5) * layout.capacity + run), 1 << (bit & 31)
            stay = stay + where_bit(words, mask, gain[leg, 1], gain[leg, 0])
            flip = flip + where_bit(words, mask, gain[leg, 3], gain[leg, 2])
        store_run(message.score, run, stay)
        store_run(message.flipped_score, run, flip)
        best_stay, best_flip = larger(best_stay, stay), larger(best_flip, flip)
    return largest_lane(larger(best_stay, best_flip)), largest_lane(best_flip)


@small_kernel
def _merged(old: Real, new: Real, merging: int) -> Real:
    if merging == ROUGH_SUM:
        return larger(old, new) + _LOG_SUM[np.uint32(smaller(abs(old - new), _LOG_SUM_RANGE) * _LOG_SUM_STEPS)]
    if merging == EXACT_SUM:
        return larger(old, new) + np.float32(math.log1p(math.exp(-abs(old - new))))
    return larger(old, new)


@small_kernel
def add_flips(
    message: Message,
    layout: Layout,
    count: int,
    floor: Real,
    merging: int,
    column: int,
    column_key: np.uint64,
    toggles: np.ndarray,
    trail: Trail,
    nodes: int,
) -> tuple[int, int]:
    """Merge or append each flipped entry above `floor`; return the new numbers of entries and of trail nodes."""
    score, unflipped = message.score, np.uint64(count)
    for run in range(0, count, LANES):
        store_run(message.flipped_tip, run, load_run(message.tip, run))
        store_run(message.flipped_margin, run, load_run(message.margin, run))
    for run in range(0, count, LANES):
        chosen = above(load_run(message.flipped_score, run), floor)
        while chosen:
            source = np.uint64(run + lowest_one(chosen))
            chosen &= chosen - 1
            key, new = message.key[source] ^ column_key, message.flipped_score[source]
            entry = np.uint64(message.lookup[slot_of(key, layout.shift)])
            if (entry < unflipped) & (message.key[entry] == key):
                old = score[entry]
                score[entry] = _merged(old, new, merging)
                if new <= old:
                    continue
            else:
                entry = np.uint64(count)
                count += 1
                message.key[entry], score[entry], message.lookup[slot_of(key, layout.shift)] = key, new, entry
                for word in range(len(toggles)):
                    start = np.uint64(word * layout.capacity)
                    message.parities[start + entry] = message.parities[start + source] ^ toggles[word]
            trail.column[np.uint64(nodes)], trail.parent[np.uint64(nodes)] = column, message.flipped_tip[source]
            trail.margin[np.uint64(nodes)] = message.flipped_margin[source]
            message.tip[entry], message.margin[entry] = nodes, -NEVER
            nodes += 1
    store_run(score, count, NEVER)
    return count, nodes


@small_kernel
def fitting_reach(score: np.ndarray, count: int, width: int, best: Real, reach: Real) -> Real:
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
        reach = larger(too_far - step, np.float32(0.5) * (fits + too_far))
        step += step
    return fits if fits > ZERO else too_far  # with more ties for the best than fit, the last of them are cut off


@small_kernel
def drop_below(message: Message, layout: Layout, count: int, floor: Real, words: int) -> int:
    """Fill the place of each entry that is not above `floor` with the last entry; return the new count."""
    score, last_run = message.score, (count - 1) & -LANES
    present = (1 << (count - last_run)) - 1
    for run in range(last_run, -1, -LANES):
        scores = load_run(score, run)
        store_run(message.margin, run, smaller(load_run(message.margin, run), scores - floor))
        dropped = present & ~above(scores, floor)
        present = (1 << LANES) - 1
        while dropped:
            lane = 63 - leading_zeros(dropped)
            dropped ^= 1 << lane
            count -= 1
            hole, last = np.uint64(run + lane), np.uint64(count)
            score[hole], message.key[hole] = score[last], message.key[last]
            message.tip[hole], message.margin[hole] = message.tip[last], message.margin[last]
            message.lookup[slot_of(message.key[last], layout.shift)] = hole
            for word in range(words):
                start = np.uint64(word * layout.capacity)
                message.parities[start + hole] = message.parities[start + last]
    count = min(count, layout.width)
    store_run(score, count, NEVER)
    return count


@kernel
def final_weights(message: Message, count: int, summed: bool) -> tuple[np.ndarray, Real]:
    """Merge what the lookup missed. Return each entry's weight (0 if merged away), and the log of their unit."""
    weights, lookup, score = message.flipped_score[:count], message.lookup, message.score
    unused_bits = leading_zeros(2 * count - 1)
    slots = 1 << (64 - unused_bits)
    for slot in range(slots):
        lookup[slot] = count
    unit = NEVER
    for entry in range(count):
        unit = larger(unit, score[entry])
    for entry in range(count):
        weights[entry] = math.exp(score[entry] - unit)
        slot = integer(slot_of(message.key[entry], np.uint64(unused_bits)))
        while lookup[slot] != count and message.key[lookup[slot]] != message.key[entry]:
            slot = (slot + 1) & (slots - 1)
        heavier, lighter = entry, integer(lookup[slot])
        if lighter != count:
            if score[lighter] >= score[heavier]:
                heavier, lighter = lighter, heavier
            weights[heavier] += weights[lighter] if summed else ZERO
            weights[lighter] = ZERO
        lookup[slot] = heavier
    return weights, unit
