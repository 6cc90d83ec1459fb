"""Message passing with a shot in each lane: the iteration loop, and the update at l0 = 0, which is sum-product BP."""

from typing import NamedTuple

import numpy as np

from qec_mite.decoding.kernels.compilation import kernel
from qec_mite.decoding.kernels.lanes import Lanes, above, aligned, filled, flat, load, smaller, store
from qec_mite.decoding.kernels.loops import Loops, reset_loop_messages, update_loop_messages
from qec_mite.decoding.kernels.odds import ONE, ZERO, as_belief, as_message, probabilities, rough_power
from qec_mite.decoding.kernels.tanner import Shots, Tanner, prior_row

_HALF = np.float32(0.5)
_STILL = np.float32(1 + 1e-6)  # beliefs that change by a smaller factor are at a fixed point, as far as float32 can say


class Rule(NamedTuple):
    """How long to pass messages, and what to keep of them."""

    iterations: int
    unaveraged: int  # the results are the mean over the iterations after these
    check_power: np.float32  # below 1, tempers what checks say, since short loops repeat it
    settled_doubt: np.float32  # a shot stops once its hard decision fits, with fewer doubtful columns than this


class Beliefs(NamedTuple):
    """Float arrays have the shape (size, LANES), or (size,) for a single shot."""

    syndrome: np.ndarray
    prior: np.ndarray
    belief: np.ndarray  # the prior's odds times all messages to the column
    previous: np.ndarray  # the belief one iteration ago
    bias: np.ndarray  # the part of the belief that is memory
    inverse: np.ndarray  # for each edge, 1 / the message from the check
    partial: np.ndarray  # one check's running sums
    share: np.ndarray  # one row: this iteration's weight in the means, 0 for a shot that has stopped
    posterior: np.ndarray  # result: P(flip) of each column
    cavity: np.ndarray  # result: for each edge, P(flip) without that check
    decision: np.ndarray  # result: for each column, the last hard decision, a bit a lane
    progress: np.ndarray  # result: for each lane, the iterations run, and whether the decision fits the syndrome


def new_beliefs(tanner: Tanner, lanes: int) -> Beliefs:
    checks, columns, edges = len(tanner.check_start) - 1, len(tanner.column_key), len(tanner.edge_column)
    most_legs = int(np.diff(tanner.check_start).max(initial=0))
    sizes = (checks, columns, columns, columns, columns, edges, 5 * most_legs, 1, columns, edges)
    arrays = [aligned((size, lanes) if lanes > 1 else (size,)) for size in sizes]
    return Beliefs._make([*arrays, np.zeros(columns, np.uint16), np.zeros((lanes, 2), np.int32)])


@kernel
def load_shots(beliefs: Beliefs, shots: Shots, first: int, last: int) -> None:
    """Put shots first..last in the lanes; the lanes left over repeat the last one."""
    lanes = len(beliefs.progress)
    syndrome, prior = flat(beliefs.syndrome), flat(beliefs.prior)
    for lane in range(lanes):
        row = shots.syndromes[min(first + lane, last)]
        for check in range(len(row)):
            syndrome[check * lanes + lane] = row[check]
    shared_row = prior_row(shots, first) == prior_row(shots, last)
    for column in range(len(beliefs.prior)):
        if shared_row:
            store(beliefs.prior, column, shots.odds[prior_row(shots, first), column])
        else:
            for lane in range(lanes):
                prior[column * lanes + lane] = shots.odds[min(first + lane, last), column]


@kernel
def propagate(tanner: Tanner, beliefs: Beliefs, rule: Rule, memory: np.ndarray, loops: Loops | None) -> None:
    """Pass messages until every lane has stopped. `memory` holds a strength for each column and lane, or is empty."""
    for column in range(len(beliefs.prior)):
        store(beliefs.belief, column, load(beliefs.prior, column))
        store(beliefs.previous, column, ZERO)
        if len(memory):
            store(beliefs.bias, column, ONE)
    if loops is None:
        for edge in range(len(beliefs.inverse)):
            store(beliefs.inverse, edge, ONE)
    else:
        reset_loop_messages(loops, beliefs)

    lanes = len(beliefs.progress)
    running = (1 << lanes) - 1
    for iteration in range(1, rule.iterations + 1):
        for lane in range(lanes):
            flat(beliefs.share)[lane] = (running >> lane & 1) / max(1, iteration - rule.unaveraged)
        if loops is None:
            _update_checks(tanner, beliefs, rule.check_power)
        else:
            update_loop_messages(loops, beliefs, rule.check_power)
        doubt, moving = _read_columns(beliefs, running)
        fitting = _fitting_lanes(tanner, beliefs, running)
        for lane in range(lanes):
            if running >> lane & 1:
                beliefs.progress[lane, 0] = iteration
                beliefs.progress[lane, 1] = fitting >> lane & 1
        running &= moving & ~(fitting & above(rule.settled_doubt, doubt))
        if not running:
            break
        _remember(beliefs, memory)


@kernel
def _update_checks(tanner: Tanner, beliefs: Beliefs, check_power: float) -> None:
    """Update one check after another, each from the latest beliefs. Sums of positive terms alone: nothing cancels."""
    partial, share = beliefs.partial, load(beliefs.share, 0)
    keep = ONE - share
    for check in range(len(beliefs.syndrome)):
        first, end = np.int64(tanner.check_start[check]), np.int64(tanner.check_start[check + 1])
        odd = load(beliefs.syndrome, check)
        even = ONE - odd
        for edge in range(first, end):
            odds = load(beliefs.belief, tanner.edge_column[np.uint64(edge)]) * load(beliefs.inverse, edge)
            stay, flip = probabilities(as_message(odds))
            at = 5 * (edge - first)
            store(partial, at, odds)
            store(partial, at + 1, stay)
            store(partial, at + 2, flip)
            store(partial, at + 3, even)
            store(partial, at + 4, odd)
            store(beliefs.cavity, edge, load(beliefs.cavity, edge) * keep + flip * share)
            even, odd = even * stay + odd * flip, odd * stay + even * flip
        even, odd = filled(partial, ONE), filled(partial, ZERO)
        for edge in range(end - 1, first - 1, -1):
            at = 5 * (edge - first)
            odds, stay, flip = load(partial, at), load(partial, at + 1), load(partial, at + 2)
            even_before, odd_before = load(partial, at + 3), load(partial, at + 4)
            message = as_message((even_before * odd + odd_before * even) / (even_before * even + odd_before * odd))
            if check_power != ONE:
                message = rough_power(message, check_power)
            belief = as_belief(odds * message)
            store(beliefs.belief, tanner.edge_column[np.uint64(edge)], belief)
            # Store the message as it took effect, or a clamped belief would lose its prior on the next division.
            store(beliefs.inverse, edge, odds / belief)
            even, odd = even * stay + odd * flip, odd * stay + even * flip


@kernel
def _read_columns(beliefs: Beliefs, running: int) -> tuple[Lanes, int]:
    """Update the results. Return the expected number of wrong decisions, and the lanes whose beliefs still move."""
    share = load(beliefs.share, 0)
    keep = ONE - share
    doubt = filled(beliefs.share, ZERO)
    moving = 0
    for column in range(len(beliefs.belief)):
        odds, previous = load(beliefs.belief, column), load(beliefs.previous, column)
        stay, flip = probabilities(odds)
        store(beliefs.posterior, column, load(beliefs.posterior, column) * keep + flip * share)
        store(beliefs.previous, column, odds)
        beliefs.decision[column] = beliefs.decision[column] & ~running | above(odds, ONE) & running
        doubt = doubt + smaller(stay, flip)
        moving |= above(odds, previous * _STILL) | above(previous, odds * _STILL)
    return doubt, moving


@kernel
def _fitting_lanes(tanner: Tanner, beliefs: Beliefs, lanes: int) -> int:
    """Of the given lanes, return those whose hard decision has the right syndrome."""
    for check in range(len(beliefs.syndrome)):
        wrong = above(load(beliefs.syndrome, check), _HALF)
        for edge in range(tanner.check_start[check], tanner.check_start[check + 1]):
            wrong ^= beliefs.decision[tanner.edge_column[edge]]
        lanes &= ~wrong
        if not lanes:
            break
    return lanes


@kernel
def _remember(beliefs: Beliefs, memory: np.ndarray) -> None:
    """Move each prior towards or away from its belief: the disordered memory of Relay-BP (arXiv:2506.01779)."""
    for column in range(len(memory)):
        belief = load(beliefs.belief, column)
        unbiased = belief / load(beliefs.bias, column)
        bias = rough_power(as_message(belief / load(beliefs.prior, column)), load(memory, column))
        belief = as_belief(unbiased * bias)
        store(beliefs.belief, column, belief)
        store(beliefs.bias, column, belief / unbiased)
