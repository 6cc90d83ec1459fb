"""Lay out the chain for one scan: which columns take part, and what the beliefs expect of those still to come."""

from typing import NamedTuple

import numpy as np

from qec_mite.decoding.kernels.compilation import kernel
from qec_mite.decoding.kernels.pinning import pinned
from qec_mite.decoding.kernels.tanner import Shots, Tanner, prior_row
from qec_mite.decoding.kernels.vectors.lanes import prefetch, rough_log
from qec_mite.decoding.kernels.vectors.odds import ONE, ZERO

NEVER = np.float32(-np.inf)  # the log of probability 0
_COLUMNS_AHEAD, _CACHED_FLOATS = 8, 2**17

ATTEMPT = np.dtype(
    [
        ("guide", np.int64),  # a lane of the disordered beliefs, or -1 for the shot's own
        ("order", np.int64),
        ("width", np.int64),  # the most entries that a message keeps
        ("depth", np.float32),  # nats below the best entry at which entries are dropped
        ("cutoff", np.float32),  # columns with a smaller posterior are left out
        ("prior_share", np.float32),  # of the look-ahead; the rest is from the beliefs
        ("look_ahead", np.float32),  # its exponent
        ("enough", np.float32),  # the evidence that ends the search here
    ]
)


class Guide(NamedTuple):
    """One lane of the beliefs: entry i is at i * stride + lane."""

    posterior: np.ndarray
    cavity: np.ndarray
    stride: int
    lane: int


class Chain(NamedTuple):
    columns: np.ndarray  # last to first
    certain: np.ndarray  # columns with prior 1
    sizes: np.ndarray  # of those two lists
    syndrome: np.ndarray  # less the certain columns
    ahead: np.ndarray  # for each leg: the log odds that its check gets odd parity from this column on, and after it
    parity: np.ndarray  # for each check: P(even), P(odd) and their log odds, over the columns laid out so far


def new_chain(tanner: Tanner) -> Chain:
    checks, columns, legs = len(tanner.check_start) - 1, len(tanner.column_key), len(tanner.leg_check)
    return pinned(
        Chain(
            columns=np.zeros(columns, np.uint32),
            certain=np.zeros(columns, np.uint32),
            sizes=np.zeros(2, np.int64),
            syndrome=np.zeros(checks, np.uint8),
            ahead=np.zeros((legs, 2), np.float32),
            parity=np.zeros((checks, 3), np.float32),
        )
    )


@kernel
def lay_chain(
    tanner: Tanner,
    chain: Chain,
    order: np.ndarray,
    attempt: np.record,
    guide: Guide,
    shots: Shots,
    shot: int,
) -> bool:
    """Fill `chain`; return False if a fired check is left without columns."""
    odds, log_odds, parity = shots.odds[prior_row(shots, shot)], shots.log_odds[prior_row(shots, shot)], chain.parity
    stride, lane = np.uint64(guide.stride), np.uint64(guide.lane)
    cutoff, prior_share, look_ahead = attempt.cutoff, attempt.prior_share, attempt.look_ahead
    checks, columns = tanner.size[0], tanner.size[1]
    for check in range(checks):
        chain.syndrome[check] = shots.syndromes[shot, check]
        parity[check, 0], parity[check, 1], parity[check, 2] = ONE, ZERO, NEVER

    # Counting in place of a branch: which columns pass is as good as random to the processor.
    passed = 0
    for position in range(columns):
        column = order[np.uint64(columns - 1 - position)]
        chain.columns[np.uint64(passed)] = column
        passed += (guide.posterior[column * stride + lane] >= cutoff) | (log_odds[column] == -NEVER)

    # In one lane of many, each leg's cavity has a line of the cache to itself.
    length, certain, misses_cache = 0, 0, stride > 1 and len(guide.cavity) > _CACHED_FLOATS
    for position in range(passed):
        if misses_cache:
            later = chain.columns[np.uint64(min(position + _COLUMNS_AHEAD, passed - 1))]
            for leg in range(tanner.column_start[later], tanner.column_start[later + 1]):
                prefetch(guide.cavity, tanner.leg_edge[leg] * stride)
        column = chain.columns[position]
        legs = range(tanner.column_start[column], tanner.column_start[column + 1])
        if log_odds[column] == -NEVER:
            chain.certain[certain] = column
            certain += 1
            for leg in legs:
                chain.syndrome[tanner.leg_check[leg]] ^= 1
        elif log_odds[column] != NEVER:
            chain.columns[length] = column
            length += 1
            from_prior = prior_share * odds[column] / (ONE + odds[column])
            for leg in legs:
                check = tanner.leg_check[leg]
                flip = guide.cavity[tanner.leg_edge[leg] * stride + lane] * (ONE - prior_share) + from_prior
                stay = max(ONE - flip, ZERO)
                even = parity[check, 0] * stay + parity[check, 1] * flip
                odd = parity[check, 1] * stay + parity[check, 0] * flip
                ahead = look_ahead * (rough_log(odd) - rough_log(even))
                chain.ahead[leg, 0], chain.ahead[leg, 1] = ahead, parity[check, 2]
                parity[check, 0], parity[check, 1], parity[check, 2] = even, odd, ahead
    chain.sizes[0], chain.sizes[1] = length, certain

    stranded = False
    for check in range(checks):
        stranded |= (chain.syndrome[check] != 0) & (parity[check, 2] == NEVER)
    return not stranded
