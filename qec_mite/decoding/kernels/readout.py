"""From shots to answers in one model: messages for sixteen shots at a time, then a readout of each."""

from typing import NamedTuple

import numpy as np

from qec_mite.decoding.kernels.answers import Answers, clear_bits, copy_answer
from qec_mite.decoding.kernels.compilation import EntryPoint, kernel, step
from qec_mite.decoding.kernels.cosets.attempts import Search, Strategy, search_cosets, suit_attempts
from qec_mite.decoding.kernels.cosets.chain import Guide
from qec_mite.decoding.kernels.local.opinion import Opinion, second_opinion
from qec_mite.decoding.kernels.local.prices import weigh_noise
from qec_mite.decoding.kernels.passing.beliefs import Beliefs, Rule, load_shots
from qec_mite.decoding.kernels.passing.loops import Loops
from qec_mite.decoding.kernels.passing.propagation import propagate
from qec_mite.decoding.kernels.tanner import Shots, Tanner, flip_observables, prior_row
from qec_mite.decoding.kernels.vectors.lanes import LANES, flat, integer

# Jobs for read_out: scans and a second opinion, scans alone, one forgiving scan, a hard decision, the regions' messages
SCAN_AND_CHECK, SCAN, SURVEY, DECIDE, SEND_TO_PARTS = range(5)


class Workspace(NamedTuple):
    opinion: Opinion
    single: Beliefs
    group: Beliefs
    search: Search
    rows: np.ndarray  # the shot in each lane


@EntryPoint
def pass_loop_messages(
    tanner: Tanner, rule: Rule, loops: Loops, group: Beliefs, shots: Shots, rows: np.ndarray
) -> None:
    """Leave the beliefs of up to sixteen shots in `group`, for `read_out`."""
    load_shots(tanner, group, shots, rows)
    propagate(tanner, group, rule, group.prior[:0], loops)


@EntryPoint
def read_out(
    tanner: Tanner,
    strategy: Strategy,
    space: Workspace,
    has_beliefs: bool,
    rule: Rule,
    job: int,
    shots: Shots,
    answers: Answers,
) -> int:
    """Fill `answers`, and return the number of shots that are not solved."""
    single, group, search, unsolved = space.single, space.group, space.search, 0
    for first in range(0, len(shots.syndromes), LANES):
        lanes = min(len(shots.syndromes) - first, LANES)
        for lane in range(lanes):
            space.rows[lane] = first + lane
        if lanes == 1 and not has_beliefs:
            load_shots(tanner, single, shots, space.rows[:lanes])
            propagate(tanner, single, rule, single.prior[:0], None)
            guide, upward = Guide(single.posterior, single.cavity, integer(1), integer(0)), single.upward
            decision, progress = single.decision, single.progress
        else:
            if not has_beliefs:
                load_shots(tanner, group, shots, space.rows[:lanes])
                propagate(tanner, group, rule, group.prior[:0], None)
            guide, upward = Guide(flat(group.posterior), flat(group.cavity), LANES, integer(0)), flat(group.upward)
            decision, progress = group.decision, group.progress
            if len(search.lane_by_lane) and job < DECIDE:
                _separate_lanes(guide.posterior, search.lane_by_lane[:lanes, : len(decision)])
                _separate_lanes(guide.cavity, search.lane_by_lane[:lanes, len(decision) :])

        for lane in range(lanes):
            row = first + lane
            own, report = Guide(guide.posterior, guide.cavity, guide.stride, lane), answers.reports[row]
            report.iterations, report.converged = progress[lane, 0], progress[lane, 1] != 0
            if job == DECIDE:
                report.solved = _decide(tanner, decision, lane, shots, row, answers) and report.converged
            elif job != SEND_TO_PARTS:
                if len(search.lane_by_lane) and own.stride > 1:
                    values = search.lane_by_lane[lane]
                    own = Guide(values[: len(decision)], values[len(decision) :], integer(1), integer(0))
                _read_cosets(tanner, strategy, space, own, job, shots, row, answers)
            unsolved += not report.solved
            if len(answers.posteriors):
                values = upward if job == SEND_TO_PARTS else guide.posterior
                for index in range(answers.posteriors.shape[1]):
                    answers.posteriors[row, index] = values[index * guide.stride + lane]
    return unsolved


@step
def _read_cosets(
    tanner: Tanner,
    strategy: Strategy,
    space: Workspace,
    own: Guide,
    job: int,
    shots: Shots,
    shot: int,
    answers: Answers,
) -> None:
    prices, search, found = space.opinion.prices, space.search, space.search.found
    classes = found.classes[: len(answers.classes)]
    answer = Answers(found.reports, found.flips, found.corrections, classes, found.posteriors)
    weigh_noise(tanner, prices, shots, shot)
    suit_attempts(strategy, search, prices.noise[0].typical_weight)
    search_cosets(tanner, strategy, search, own, job == SURVEY, shots, shot, answer)
    if job == SCAN_AND_CHECK:
        second_opinion(tanner, space.opinion, shots, shot, answer)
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
