"""From shots to answers in one model: the local search, then messages for sixteen shots at a time, then a readout."""

from typing import NamedTuple

import numpy as np

from qec_mite.decoding.kernels.answers import Answers, clear_bits, copy_answer
from qec_mite.decoding.kernels.compilation import EntryPoint, kernel, step
from qec_mite.decoding.kernels.cosets.attempts import Search, Strategy, suit_attempts
from qec_mite.decoding.kernels.cosets.chain import Guide
from qec_mite.decoding.kernels.cosets.repair import search_cosets
from qec_mite.decoding.kernels.local.prices import weigh_noise
from qec_mite.decoding.kernels.local.rungs import Local, second_opinion, settle
from qec_mite.decoding.kernels.passing.beliefs import Beliefs, Rule, load_shots
from qec_mite.decoding.kernels.passing.loops import Loops
from qec_mite.decoding.kernels.passing.propagation import propagate
from qec_mite.decoding.kernels.tanner import Shots, Tanner, flip_observables, prior_row
from qec_mite.decoding.kernels.vectors.lanes import LANES, boolean, flat, integer

# Jobs for decode_shots: the local search, the coset readout, a hard decision, the regions' messages. The first two add.
SETTLE, SCAN, DECIDE, SEND_TO_PARTS = 1, 2, 4, 8


class Workspace(NamedTuple):
    local: Local
    single: Beliefs
    group: Beliefs
    search: Search
    waiting: np.ndarray  # the shot in each lane


@EntryPoint
def pass_loop_messages(
    tanner: Tanner, rule: Rule, loops: Loops, group: Beliefs, shots: Shots, rows: np.ndarray
) -> None:
    """Leave the beliefs of up to sixteen shots in `group`, for `decode_shots`."""
    load_shots(group, shots, rows)
    propagate(tanner, group, rule, group.prior[:0], rule.schedule, loops)


@EntryPoint
def decode_shots(
    tanner: Tanner,
    strategy: Strategy,
    space: Workspace,
    has_beliefs: bool,
    rule: Rule,
    job: int,
    shots: Shots,
    answers: Answers,
) -> int:
    """Fill `answers`, and return the number of shots that are not solved.

    If `answers` has classes, the scans weigh them for settled shots too, but leave those shots' answers as they are.
    """
    single, group, search, waiting = space.single, space.group, space.search, space.waiting
    unsolved = lanes = 0
    for shot in range(len(shots.syndromes)):
        report = answers.reports[shot]
        is_settled = job & SETTLE and settle(tanner, space.local, shots, shot, answers, shot, boolean(False))
        report.solved = report.settled = is_settled
        if has_beliefs or (len(answers.classes) if is_settled else job != SETTLE):
            waiting[lanes] = shot
            lanes += 1
        else:
            unsolved += not is_settled
        if lanes < (LANES if shot + 1 < len(shots.syndromes) else 1):
            continue

        if lanes == 1 and not has_beliefs:
            load_shots(single, shots, waiting[:lanes])
            propagate(tanner, single, rule, single.prior[:0], rule.schedule, None)
            guide, upward = Guide(single.posterior, single.cavity, integer(1), integer(0)), single.upward
            decision, progress = single.decision, single.progress
        else:
            if not has_beliefs:
                load_shots(group, shots, waiting[:lanes])
                propagate(tanner, group, rule, group.prior[:0], rule.schedule, None)
            guide, upward = Guide(flat(group.posterior), flat(group.cavity), LANES, integer(0)), flat(group.upward)
            decision, progress = group.decision, group.progress
            if len(search.lane_by_lane) and job & (SETTLE | SCAN):
                _separate_lanes(guide.posterior, search.lane_by_lane[:lanes, : len(decision)])
                _separate_lanes(guide.cavity, search.lane_by_lane[:lanes, len(decision) :])

        for lane in range(lanes):
            row = waiting[lane]
            own, report = Guide(guide.posterior, guide.cavity, guide.stride, lane), answers.reports[row]
            report.iterations, report.converged = progress[lane, 0], progress[lane, 1] != 0
            if job == DECIDE:
                report.solved = _decide(tanner, decision, lane, shots, row, answers) and report.converged
            elif job != SEND_TO_PARTS:
                if len(search.lane_by_lane) and own.stride > 1:
                    values = search.lane_by_lane[lane]
                    own = Guide(values[: len(decision)], values[len(decision) :], integer(1), integer(0))
                _read_cosets(tanner, strategy, space, own, shots, row, answers)
            unsolved += not report.solved
            if len(answers.posteriors):
                values = upward if job == SEND_TO_PARTS else guide.posterior
                for index in range(answers.posteriors.shape[1]):
                    answers.posteriors[row, index] = values[index * guide.stride + lane]
        lanes = 0
    return unsolved


@step
def _read_cosets(
    tanner: Tanner, strategy: Strategy, space: Workspace, own: Guide, shots: Shots, shot: int, answers: Answers
) -> None:
    local, search, found = space.local, space.search, space.search.found
    classes = found.classes[: len(answers.classes)]
    answer = Answers(found.reports, found.flips, found.corrections, classes, found.posteriors)
    weigh_noise(tanner, local.prices, shots, shot)
    is_settled = answers.reports[shot].settled
    suit_attempts(strategy, search, 0.0 if is_settled else local.prices.noise[0].typical_weight)
    search_cosets(tanner, strategy, search, own, shots, shot, answer)
    if is_settled:
        answer.reports[0].solved = settle(tanner, local, shots, shot, answer, integer(0), boolean(True))
    else:
        second_opinion(tanner, local, shots, shot, answer)
    copy_answer(answer, answers, shot)


@kernel
def _separate_lanes(values: np.ndarray, rows: np.ndarray) -> None:
    for start in range(0, rows.shape[1], LANES):
        for lane in range(len(rows)):
            for index in range(start, min(start + LANES, rows.shape[1])):
                rows[lane, np.uint64(index)] = values[np.uint64(index * LANES + lane)]


@kernel
def _decide(tanner: Tanner, decision: np.ndarray, lane: int, shots: Shots, shot: int, answers: Answers) -> bool:
    """Write the hard decision, held to the priors of 0 and 1. Return whether it kept to them by itself."""
    log_odds, flips = shots.log_odds[prior_row(shots, shot)], answers.flips[shot]
    clear_bits(flips)
    possible = True
    for column in range(len(decision)):
        bit = decision[column] >> lane & 1
        if abs(log_odds[column]) == np.inf and bit != (log_odds[column] > 0):
            bit, possible = bit ^ 1, False
        if bit:
            flip_observables(tanner, column, flips)
        if len(answers.corrections):
            answers.corrections[shot, column] = bit
    return possible
