"""Message passing with a shot in each lane: the iteration loop, and the update at l0 = 0, which is sum-product BP."""

import numpy as np

from qec_mite.decoding.kernels.compilation import kernel
from qec_mite.decoding.kernels.passing.beliefs import Beliefs, Rule
from qec_mite.decoding.kernels.passing.loops import Loops, reset_loop_messages, update_loop_messages
from qec_mite.decoding.kernels.tanner import Tanner
from qec_mite.decoding.kernels.vectors.lanes import (
    Lanes,
    above,
    filled,
    flat,
    integer,
    load,
    rough_exp,
    rough_log,
    smaller,
    store,
    where_negative,
    xor,
)
from qec_mite.decoding.kernels.vectors.odds import (
    MIN_MESSAGE,
    ONE,
    ZERO,
    as_belief,
    as_message,
    probabilities,
    rough_power,
)

_HALF = np.float32(0.5)
_ITERATIONS_PER_TEST = 16  # for a fixed point
_STILL = np.float32(1 + 1e-6)  # beliefs that change by a smaller factor are at a fixed point, as far as float32 can say


@kernel
def propagate(tanner: Tanner, beliefs: Beliefs, rule: Rule, memory: np.ndarray, loops: Loops | None) -> None:
    """Pass messages until every lane has stopped.

    `memory` holds a strength for each column and lane, or is empty.
    """
    for column in range(tanner.size[1]):
        store(beliefs.belief, column, load(beliefs.prior, column))
        if len(memory):
            store(beliefs.bias, column, ONE)
    if loops is None:
        for edge in range(tanner.size[2]):
            store(beliefs.inverse, edge, ONE)
    else:
        reset_loop_messages(loops, beliefs)

    lanes = len(beliefs.progress)
    running = (1 << lanes) - 1
    for iteration in range(1, rule.iterations + 1):
        is_test = iteration % _ITERATIONS_PER_TEST == 0
        if is_test:
            for column in range(tanner.size[1]):
                store(beliefs.previous, column, load(beliefs.belief, column))
        for lane in range(lanes):
            flat(beliefs.share)[lane] = (running >> lane & 1) / max(1, iteration - rule.unaveraged)
        if loops is None:
            _update_checks(tanner, beliefs, rule)
        else:
            update_loop_messages(loops, beliefs, rule)
        if not (is_test or iteration > rule.unaveraged or rule.settled_doubt > 0):
            continue
        if rule.only_upward and not is_test:
            _update_upward(tanner, beliefs)
            continue
        moving = _moving_lanes(tanner, beliefs) if is_test else running
        _decide(tanner, beliefs, running)
        fitting = _fitting_lanes(tanner, beliefs, running)
        for lane in range(lanes):
            if running >> lane & 1:
                beliefs.progress[lane, 0] = iteration
                beliefs.progress[lane, 1] = fitting >> lane & 1
        if iteration > rule.unaveraged or running & ~moving or (fitting and rule.settled_doubt > 0):
            _update_upward(tanner, beliefs)
            running &= moving & ~(fitting & above(rule.settled_doubt, _update_posteriors(tanner, beliefs)))
        if not running:
            break
        _remember(tanner, beliefs, memory)


@kernel
def _update_checks(tanner: Tanner, beliefs: Beliefs, rule: Rule) -> None:
    """Update one check after another, each from the latest beliefs.

    A parity is held as its likelier value (a sign) and the probability `miss` of the other. Two combine to
    a + b (1 - 2 a), in which nothing cancels, so the tiny probabilities that the tanh rule rounds to 0 stay accurate.
    """
    partial, share, schedule = beliefs.partial, load(beliefs.share, 0), rule.schedule
    keep = ONE - share
    for position in range(len(schedule) or tanner.size[0]):
        check = schedule[position] if len(schedule) else np.uint32(position)
        first = integer(tanner.check_start[check])
        legs = tanner.check_start[check + 1] - first
        sign, before = _HALF - load(beliefs.syndrome, check), filled(partial, ZERO)
        for leg in range(legs):
            edge = np.uint64(first + leg)
            odds = load(beliefs.belief, tanner.edge_column[edge]) * load(beliefs.inverse, edge)
            miss = smaller(odds, ONE) / (ONE + odds)
            store(partial, 3 * leg, odds)
            store(partial, 3 * leg + 1, miss)
            store(partial, 3 * leg + 2, before)
            sign, before = xor(sign, ONE - odds), miss + before * (ONE - (miss + miss))
            if rule.cavities:
                flip = where_negative(ONE - odds, ONE - miss, miss)
                store(beliefs.cavity, edge, load(beliefs.cavity, edge) * keep + flip * share)
        after = filled(partial, MIN_MESSAGE)  # no message is certain
        for leg in range(legs - 1, -1, -1):
            edge = np.uint64(first + leg)
            odds, miss, before = load(partial, 3 * leg), load(partial, 3 * leg + 1), load(partial, 3 * leg + 2)
            others, others_sign = before + after * (ONE - (before + before)), xor(sign, ONE - odds)
            odd = where_negative(others_sign, ONE - others, others)
            even = where_negative(others_sign, others, ONE - others)
            if rule.check_power == ONE:
                belief = as_belief(odds * odd / even)
            else:
                belief = as_belief(odds * rough_exp((rough_log(odd) - rough_log(even)) * rule.check_power))
            store(beliefs.belief, tanner.edge_column[edge], belief)
            # Store the message as it took effect, or a clamped belief would lose its prior on the next division.
            store(beliefs.inverse, edge, odds / belief)
            after = miss + after * (ONE - (miss + miss))


@kernel
def _decide(tanner: Tanner, beliefs: Beliefs, running: int) -> None:
    for column in range(tanner.size[1]):
        flips = above(load(beliefs.belief, column), ONE)
        beliefs.decision[column] = beliefs.decision[column] & ~running | flips & running


@kernel
def _moving_lanes(tanner: Tanner, beliefs: Beliefs) -> int:
    moving = 0
    for column in range(tanner.size[1]):
        odds, previous = load(beliefs.belief, column), load(beliefs.previous, column)
        moving |= above(odds, previous * _STILL) | above(previous, odds * _STILL)
    return moving


@kernel
def _update_posteriors(tanner: Tanner, beliefs: Beliefs) -> Lanes:
    """Average this iteration in, and return its expected number of wrong decisions."""
    share, doubt = load(beliefs.share, 0), filled(beliefs.share, ZERO)
    for column in range(tanner.size[1]):
        stay, flip = probabilities(load(beliefs.belief, column))
        store(beliefs.posterior, column, load(beliefs.posterior, column) * (ONE - share) + flip * share)
        doubt = doubt + smaller(stay, flip)
    return doubt


@kernel
def _update_upward(tanner: Tanner, beliefs: Beliefs) -> None:
    share = load(beliefs.share, 0)
    for region in range(len(beliefs.upward)):
        flip = ONE / (ONE + load(beliefs.inverse, tanner.check_start[region + 1] - 1))
        store(beliefs.upward, region, load(beliefs.upward, region) * (ONE - share) + flip * share)


@kernel
def _fitting_lanes(tanner: Tanner, beliefs: Beliefs, lanes: int) -> int:
    """Of the given lanes, return those whose hard decision has the right syndrome."""
    for check in range(tanner.size[0]):
        wrong = above(load(beliefs.syndrome, check), _HALF)
        for edge in range(tanner.check_start[check], tanner.check_start[check + 1]):
            wrong ^= beliefs.decision[tanner.edge_column[edge]]
        lanes &= ~wrong
        if not lanes:
            break
    return lanes


@kernel
def _remember(tanner: Tanner, beliefs: Beliefs, memory: np.ndarray) -> None:
    """Move each prior towards or away from its belief: the disordered memory of Relay-BP (arXiv:2506.01779)."""
    for column in range(tanner.size[1] if len(memory) else 0):
        belief = load(beliefs.belief, column)
        unbiased = belief / load(beliefs.bias, column)
        bias = rough_power(as_message(belief / load(beliefs.prior, column)), load(memory, column))
        belief = as_belief(unbiased * bias)
        store(beliefs.belief, column, belief)
        store(beliefs.bias, column, belief / unbiased)
