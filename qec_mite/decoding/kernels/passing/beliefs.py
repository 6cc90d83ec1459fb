"""What message passing works in and leaves behind, with a shot in each lane."""

from typing import NamedTuple

import numpy as np

from qec_mite.decoding.kernels.compilation import kernel
from qec_mite.decoding.kernels.pinning import pinned
from qec_mite.decoding.kernels.tanner import Shots, Tanner, prior_row
from qec_mite.decoding.kernels.vectors.lanes import (
    aligned,
    flat,
    store,
)


class Rule(NamedTuple):
    """How long to pass messages, and what to keep of them."""

    iterations: int
    unaveraged: int  # the results are the mean over the iterations after these
    check_power: np.float32  # below 1, tempers what checks say, since short loops repeat it
    settled_doubt: np.float32  # a shot stops once its hard decision fits, with fewer doubtful columns than this
    cavities: bool  # only the coset readout needs them
    schedule: np.ndarray  # the checks that one iteration updates, in order; if empty, each in turn
    only_upward: bool = False  # the sectors need nothing else of the regions


class Beliefs(NamedTuple):
    """Float arrays have the shape (size, LANES), or (size,) for a single shot."""

    syndrome: np.ndarray
    prior: np.ndarray
    belief: np.ndarray  # the prior's odds times all messages to the column
    previous: np.ndarray  # the belief before an iteration that tests for a fixed point
    bias: np.ndarray  # the part of the belief that is memory
    inverse: np.ndarray  # for each edge, 1 / the message from the check
    partial: np.ndarray  # one check's running sums
    share: np.ndarray  # one row: this iteration's weight in the means, 0 for a shot that has stopped
    posterior: np.ndarray  # result: P(flip) of each column
    cavity: np.ndarray  # result: for each edge, P(flip) without that check
    upward: np.ndarray  # result: for each region, its message to its part, as a probability
    decision: np.ndarray  # result: for each column, the last hard decision, a bit a lane
    progress: np.ndarray  # result: for each lane, the iterations run, and whether the decision fits the syndrome


def new_beliefs(tanner: Tanner, lanes: int, regions: int = 0) -> Beliefs:
    """The first `regions` checks are regions, each with its part as the last leg."""
    checks, columns, edges = len(tanner.check_start) - 1, len(tanner.column_key), len(tanner.edge_column)
    most_legs = int(np.diff(tanner.check_start).max(initial=0))
    sizes = (checks, columns, columns, columns, columns, edges, 3 * most_legs, 1, columns, edges, regions)
    arrays = [aligned((size, lanes) if lanes > 1 else (size,)) for size in sizes]
    return pinned(Beliefs._make([*arrays, np.zeros(columns, np.uint16), np.zeros((lanes, 2), np.int32)]))


@kernel
def load_shots(tanner: Tanner, beliefs: Beliefs, shots: Shots, rows: np.ndarray) -> None:
    """Put the shots of the given rows in the lanes; the lanes left over repeat the last one."""
    lanes, last = len(beliefs.progress), len(rows) - 1
    syndrome, prior = flat(beliefs.syndrome), flat(beliefs.prior)
    for lane in range(lanes):
        row = shots.syndromes[rows[min(lane, last)]]
        for check in range(tanner.size[0]):
            syndrome[check * lanes + lane] = row[check]
    shared_row = prior_row(shots, rows[0]) == prior_row(shots, rows[last])
    for column in range(tanner.size[1]):
        if shared_row:
            store(beliefs.prior, column, shots.odds[prior_row(shots, rows[0]), column])
        else:
            for lane in range(lanes):
                prior[column * lanes + lane] = shots.odds[rows[min(lane, last)], column]
