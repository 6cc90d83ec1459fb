"""The arrays that the local search works in, and the correction that it holds there."""

from typing import NamedTuple

import numpy as np

from qec_mite.decoding.kernels.answers import MAX_CLASSES
from qec_mite.decoding.kernels.compilation import kernel, small_kernel
from qec_mite.decoding.kernels.local.blocks import Blocks
from qec_mite.decoding.kernels.local.prices import Prices
from qec_mite.decoding.kernels.pinning import pinned
from qec_mite.decoding.kernels.tanner import Tanner
from qec_mite.decoding.kernels.vectors.lanes import LANES, Real, above, integer, load_run, lowest_one, where_bit
from qec_mite.decoding.kernels.vectors.odds import ONE, ZERO

WRONG, UNEXPLAINED = 1, 2  # bits of a check's state. An unexplained one was wrong before the exchange began
REMOVABLE = np.float32(-1e9)  # the offer of a column that is in the correction
MAX_DEPTH = 48

_MEMO_ENTRIES = 2**13
_ANY_BIT = 2**32 - 1


def _record(**kinds: str) -> np.dtype:
    return np.dtype([(name, kind) for kind, names in kinds.items() for name in names.split()], align=True)


_LEVEL = _record(f4="cost gap bonus offer", u4="column", u8="key", i8="opened first next end")
_TALLY = _record(i8="work fired size found rivals era")
_HELD = _record(f4="weight", u4="place")
_MEMO = _record(u8="key", f4="cost", u4="era")
_RIVAL = _record(u8="key", f4="gap", i4="size")


class Exchange(NamedTuple):
    """Between shots, every check's state and cover is 0 and the correction is empty, so nothing needs clearing."""

    blocks: Blocks
    tally: np.ndarray  # one record: the work left, and the lengths of the lists
    state: np.ndarray
    cover: np.ndarray  # for each check, how many columns of the correction touch it, less those being removed
    fired: np.ndarray
    pending: np.ndarray  # checks to explain, or columns to search from
    columns: np.ndarray  # the correction
    held: np.ndarray  # for each column of the correction, its weight and its place in that list
    found: np.ndarray  # an exchange that met the goal
    rivals: np.ndarray  # exchanges that change the class
    rival_columns: np.ndarray
    opened: np.ndarray  # a stack of checks, of which some have closed again
    levels: np.ndarray
    candidates: np.ndarray  # a stack of columns, a run for each level
    candidate_costs: np.ndarray  # of one that was tried: its offer before that
    memo: np.ndarray  # partial exchanges, by the XOR of their columns' keys. Those of past eras do not count


def new_exchange(tanner: Tanner, blocks: Blocks) -> Exchange:
    checks, columns = len(tanner.check_start) - 1, len(tanner.column_key)
    row, column = (int(np.diff(starts).max(initial=0)) for starts in (tanner.check_start, tanner.column_start))
    return pinned(
        Exchange(
            blocks=blocks,
            tally=np.zeros(1, _TALLY),
            state=np.zeros(checks, np.uint8),
            cover=np.zeros(checks, np.int32),
            fired=np.zeros(checks + 1, np.uint32),
            pending=np.zeros(checks + columns + MAX_DEPTH + 2, np.uint32),
            columns=np.zeros(columns, np.uint32),
            held=np.zeros(columns, _HELD),
            found=np.zeros(MAX_DEPTH + 1, np.uint32),
            rivals=np.zeros(MAX_CLASSES - 1, _RIVAL),
            rival_columns=np.zeros((MAX_CLASSES - 1, MAX_DEPTH + 1), np.uint32),
            opened=np.zeros(checks + (MAX_DEPTH + 1) * column + 1, np.uint32),
            levels=np.zeros(MAX_DEPTH + 2, _LEVEL),
            candidates=np.zeros((MAX_DEPTH + 1) * row + 2, np.uint32),
            candidate_costs=np.zeros((MAX_DEPTH + 1) * row + 2, np.float32),
            memo=np.zeros(_MEMO_ENTRIES, _MEMO),
        )
    )


@small_kernel
def is_held(prices: Prices, column: int) -> bool:
    return prices.offer[column] == REMOVABLE


@small_kernel
def set_state(prices: Prices, work: Exchange, check: int, state: int) -> Real:
    """Set a check's state, and return what it now adds to the cost."""
    is_gain = (work.cover[check] > 0) & (state & UNEXPLAINED == 0)
    price = -prices.price[check] if is_gain else prices.price[check]
    work.state[check], prices.swing[check] = state, -price if state & WRONG else price
    return price if state & WRONG else np.float32(0)


@kernel
def toggle(tanner: Tanner, prices: Prices, work: Exchange, column: int) -> None:
    """Add a column to the correction, or take it out, for good."""
    tally, own, change = work.tally[0], work.held[column], -1 if is_held(prices, column) else 1
    if change > 0:
        own.weight, own.place, prices.offer[column] = prices.offer[column], tally.size, REMOVABLE
        work.columns[tally.size] = column
    else:
        last = work.columns[own.place] = work.columns[tally.size - 1]
        work.held[last].place, prices.offer[column] = own.place, own.weight
    tally.size += change
    for leg in range(tanner.column_start[column], tanner.column_start[column + 1]):
        check = tanner.leg_check[leg]
        work.cover[check] += change
        set_state(prices, work, check, 0 if work.state[check] else WRONG | UNEXPLAINED)


@kernel
def make_exchange(tanner: Tanner, prices: Prices, work: Exchange) -> None:
    tally = work.tally[0]
    for index in range(tally.found):
        toggle(tanner, prices, work, work.found[index])
    tally.rivals = 0
    tally.era += 1


@kernel
def list_ones(bits: np.ndarray, places: np.ndarray) -> int:
    """Write down where the ones are, and return their number. `places` has room for one more."""
    count, run = np.uint64(0), 4 * LANES
    for start in range(0, len(bits), run):
        words = (1 << LANES) - 1
        if start + run <= len(bits):
            words = above(where_bit(load_run(bits, start), _ANY_BIT, ONE, ZERO), ZERO)
        while words:
            first, words = start + 4 * lowest_one(words), words & words - 1
            for index in range(first, min(first + 4, len(bits))):
                places[count] = index
                count += np.uint64(bits[np.uint64(index)])
    return integer(count)


@kernel
def list_fired(work: Exchange, packed: np.ndarray) -> int:
    """List the ones of a packed syndrome, and return their number."""
    count = 0
    for start in range(0, len(packed), 8):
        word = np.uint64(0)
        for offset in range(8 if start + 8 <= len(packed) else 0):  # a fixed length is one load
            word |= np.uint64(packed[np.uint64(start + offset)]) << np.uint64(8 * offset)
        for offset in range(len(packed) - start if start + 8 > len(packed) else 0):
            word |= np.uint64(packed[np.uint64(start + offset)]) << np.uint64(8 * offset)
        while word:
            check = work.fired[np.uint64(count)] = 8 * start + lowest_one(word)
            count += check < len(work.state)  # the last byte may be padded with anything
            word &= word - np.uint64(1)
    work.tally[0].fired = count
    return count


@kernel
def start_afresh(tanner: Tanner, prices: Prices, work: Exchange, state: int) -> None:
    """Empty the correction, and give the fired checks a state: unexplained to begin a shot, 0 to end it."""
    tally = work.tally[0]
    for index in range(tally.size):
        column = work.columns[index]
        prices.offer[column] = work.held[column].weight
        for leg in range(tanner.column_start[column], tanner.column_start[column + 1]):
            work.cover[tanner.leg_check[leg]] = 0
            set_state(prices, work, tanner.leg_check[leg], 0)
    for index in range(tally.fired):
        set_state(prices, work, work.fired[index], state)
    tally.size = tally.rivals = 0
