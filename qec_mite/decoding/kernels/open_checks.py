"""Give each check a bit of a sweep's parities while it is open, and describe the current column in those bits."""

from typing import NamedTuple

import numpy as np

from qec_mite.decoding.kernels.chain import NEVER, Chain
from qec_mite.decoding.kernels.compilation import small_kernel
from qec_mite.decoding.kernels.lanes import integer
from qec_mite.decoding.kernels.odds import ZERO
from qec_mite.decoding.kernels.tanner import Tanner


class OpenChecks(NamedTuple):
    bit_of: np.ndarray  # for each check; -1 until it opens
    wanted: np.ndarray  # for each bit, the value that satisfies its check. A bit keeps its value when it is reused
    free_bits: np.ndarray
    leg_bit: np.ndarray  # from here on, of the current column
    leg_gain: np.ndarray  # the change of score on staying, with the bit 0 or 1, then on flipping
    toggles: np.ndarray  # the bits of all legs, in 32-bit words


def new_open_checks(tanner: Tanner, most_open: int) -> OpenChecks:
    legs = int(np.diff(tanner.column_start).max(initial=0))
    return OpenChecks(
        bit_of=np.zeros(len(tanner.check_start) - 1, np.int32),
        wanted=np.zeros(most_open, np.uint8),
        free_bits=np.zeros(most_open + 1, np.uint32),
        leg_bit=np.zeros(legs, np.uint32),
        leg_gain=np.zeros((legs, 4), np.float32),
        toggles=np.zeros(most_open // 32 + 1, np.uint32),
    )


@small_kernel
def enter_column(
    tanner: Tanner, chain: Chain, column: int, checks: OpenChecks, bits: int, free: int
) -> tuple[int, int, int]:
    """Return the column's number of legs, and the new numbers of bits ever used and of those now free."""
    first = tanner.column_start[column]
    legs = tanner.column_start[column + 1] - first
    for leg in range(legs):
        check = tanner.leg_check[first + leg]
        before, after = chain.ahead[first + leg, 0], chain.ahead[first + leg, 1]
        if checks.bit_of[check] < 0:
            before = ZERO  # an unopened check is the same for all entries, and no part of the score
            if free:
                free -= 1
                checks.bit_of[check] = checks.free_bits[np.uint64(free)]
            else:
                checks.bit_of[check], checks.wanted[np.uint64(bits)] = bits, 0
                bits += 1
            checks.wanted[np.uint32(checks.bit_of[check])] ^= chain.syndrome[check]
        bit = checks.leg_bit[leg] = np.uint32(checks.bit_of[check])
        wanted = checks.wanted[bit]
        checks.leg_gain[leg, wanted], checks.leg_gain[leg, wanted ^ 1] = ZERO, after - before
        checks.leg_gain[leg, wanted ^ 2], checks.leg_gain[leg, wanted ^ 3] = after, -before
        checks.toggles[bit >> 5] |= 1 << (bit & 31)
    for leg in range(legs):
        checks.free_bits[np.uint64(free)] = checks.leg_bit[leg]
        free += chain.ahead[first + leg, 1] == NEVER
    return integer(legs), bits, free


@small_kernel
def leave_column(checks: OpenChecks, legs: int) -> None:
    for leg in range(legs):
        checks.toggles[checks.leg_bit[leg] >> 5] = 0
