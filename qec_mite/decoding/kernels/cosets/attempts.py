"""The coset readout of one shot: scan, and scan again in other ways until the leading class is well established."""

import math
from typing import NamedTuple

import numpy as np

from qec_mite.decoding.kernels.answers import MAX_CLASSES, Answers, clear_bits, record_class
from qec_mite.decoding.kernels.compilation import kernel, step
from qec_mite.decoding.kernels.cosets.chain import Chain, Guide, lay_chain
from qec_mite.decoding.kernels.cosets.message import Message, final_weights
from qec_mite.decoding.kernels.cosets.open_checks import OpenChecks
from qec_mite.decoding.kernels.cosets.scan import scan
from qec_mite.decoding.kernels.cosets.trail import ROOT, Trail
from qec_mite.decoding.kernels.passing.beliefs import Beliefs, Rule, load_shots
from qec_mite.decoding.kernels.passing.propagation import propagate
from qec_mite.decoding.kernels.tanner import Shots, Tanner, flip_observables, prior_row
from qec_mite.decoding.kernels.vectors.lanes import LANES, flat, integer, rough_log

IN_DOUBT = 3  # in a survey's correction, in place of a 1

_MOST_EXTRA_WEIGHT = 3.0  # by then, next to nothing is cut off


class Strategy(NamedTuple):
    attempts: np.ndarray
    usual_weight: float  # of a fault, at the noise that the attempts are set for
    stretch_per_nat: tuple[float, float, float]  # of a heavier fault: for the cutoff, the depth and the evidence
    orders: np.ndarray
    memory: np.ndarray  # (columns, LANES): the disorder that makes sixteen different guides for a hard shot
    disordered_rule: Rule
    agreement_bonus: float  # evidence for each scan that finds the leading class again, on top of its margin
    close_call_penalty: float  # evidence needed in addition, for each nat by which the lead falls short of certainty


class Search(NamedTuple):
    """The arrays that a search works in."""

    attempts: np.ndarray  # suited to the shot's priors
    chain: Chain
    message: Message
    checks: OpenChecks
    trail: Trail
    disordered: Beliefs
    row: np.ndarray  # the shot that they are for
    lane_by_lane: np.ndarray  # posteriors and cavities, a row per lane, if the model is too large for the cache
    found: Answers


@kernel
def suit_attempts(strategy: Strategy, search: Search, typical_weight: float) -> None:
    """At lower noise, rivals lie further apart: keep more columns and entries, and ask for more evidence."""
    extra = min(max(typical_weight - strategy.usual_weight, 0.0), _MOST_EXTRA_WEIGHT)
    for_cutoff, for_depth, for_evidence = strategy.stretch_per_nat
    share = math.exp(-for_cutoff * extra)
    for number in range(len(strategy.attempts)):
        usual, attempt = strategy.attempts[number], search.attempts[number]
        attempt.guide, attempt.order, attempt.width = usual.guide, usual.order, usual.width
        attempt.cutoff, attempt.prior_share, attempt.look_ahead = (
            usual.cutoff * share,
            usual.prior_share,
            usual.look_ahead,
        )
        attempt.depth, attempt.enough = usual.depth + for_depth * extra, usual.enough + for_evidence * extra


@step
def search_cosets(
    tanner: Tanner,
    strategy: Strategy,
    search: Search,
    own: Guide,
    is_survey: bool,
    shots: Shots,
    shot: int,
    answer: Answers,
) -> None:
    """Fill the one row of `answer`. A survey is one scan, which leaves checks violated rather than give up."""
    report, summed = answer.reports[0], answer.flips.shape[1] > 0
    log_odds = shots.log_odds[prior_row(shots, shot)]
    for slot in range(MAX_CLASSES + 1):
        report.log_weights[slot] = -np.inf
    report.solved, report.evidence = False, 0
    has_disorder, leading_weight = False, -np.inf

    for number in range(1 if is_survey else len(strategy.attempts)):
        attempt, guide = search.attempts[number], own
        report.attempts = number + 1
        if attempt.guide >= 0:
            if not has_disorder:
                search.row[0] = shot
                load_shots(tanner, search.disordered, shots, search.row)
                propagate(tanner, search.disordered, strategy.disordered_rule, strategy.memory, None)
                has_disorder = True
            guide = Guide(flat(search.disordered.posterior), flat(search.disordered.cavity), LANES, attempt.guide)
        if not (
            lay_chain(tanner, search.chain, strategy.orders[attempt.order], attempt, guide, shots, shot) or is_survey
        ):
            continue
        count, offset = scan(
            tanner,
            search.chain,
            log_odds,
            attempt,
            summed,
            is_survey,
            search.message,
            search.checks,
            search.trail,
        )
        if not count:
            continue

        winner, key, weight = _record_classes(tanner, search, count, offset, summed, answer)
        if weight > leading_weight:
            _trace(tanner, search, winner, answer.flips[0], answer.corrections)
        margin = _path_margin(search, winner, guide, attempt, answer.corrections[: integer(is_survey)])
        # Scans keep different parts of a class. Single errors have no such excuse for differing in weight.
        tolerance = 1.0 if summed else 1e-3
        if key == report.key and abs(weight - leading_weight) < tolerance:
            report.evidence += margin + strategy.agreement_bonus
        elif weight > leading_weight:
            report.evidence = margin
        if weight > leading_weight:
            report.key, leading_weight, report.solved = key, weight, True

        total = 0.0
        for slot in range(MAX_CLASSES + 1):
            if report.log_weights[slot] > -np.inf:
                total += math.exp(report.log_weights[slot] - leading_weight)
        if report.evidence - strategy.close_call_penalty * math.log(total) >= attempt.enough:
            break


@kernel
def _record_classes(
    tanner: Tanner, search: Search, count: int, offset: float, summed: bool, answer: Answers
) -> tuple[int, np.uint64, float]:
    """Add a scan's classes to the report. Return its heaviest one: the entry, its key, and its log weight."""
    weights, unit = final_weights(search.message, count, summed)
    report, certain_key = answer.reports[0], np.uint64(0)
    for index in range(search.chain.sizes[1]):
        certain_key ^= tanner.column_key[search.chain.certain[index]]
    winner, winning_key, winning_weight = 0, certain_key, -np.inf
    for rank in range(min(count, MAX_CLASSES)):
        entry = 0
        for other in range(count):
            if weights[other] > weights[entry]:
                entry = other
        if not weights[entry] > 0:
            break
        weight, key = offset + unit + math.log(np.float64(weights[entry])), search.message.key[entry] ^ certain_key
        weights[entry] = 0
        slot = record_class(report, key, weight)
        if slot >= 0 and len(answer.classes):
            _trace(tanner, search, entry, answer.classes[0, slot], answer.corrections[:0])
        if rank == 0:
            winner, winning_key, winning_weight = entry, key, weight
    rest = 0.0
    for entry in range(count):
        rest += weights[entry]
    if rest > 0:
        report.log_weights[MAX_CLASSES] = max(report.log_weights[MAX_CLASSES], offset + unit + math.log(rest))
    return winner, winning_key, winning_weight


@kernel
def _path_margin(search: Search, entry: int, guide: Guide, attempt: np.record, marked: np.ndarray) -> float:
    """By how many nats an entry escaped being dropped, or losing a column. If by few, its likes were lost.

    If `marked` has a row, mark in it the entry's flips around which the margin is not enough.
    """
    trail, node = search.trail, search.message.tip[entry]
    least = since_flip = search.message.margin[entry]
    while node != ROOT:
        column = trail.column[node]
        margin = min(since_flip, trail.margin[node])
        if attempt.cutoff > 0:
            posterior = guide.posterior[column * guide.stride + guide.lane]
            margin = min(margin, rough_log(posterior) - rough_log(attempt.cutoff))
        if len(marked) and margin < attempt.enough:
            marked[0, column], margin = IN_DOUBT, attempt.enough
        least, since_flip, node = min(least, margin), trail.margin[node], trail.parent[node]
    return min(least, attempt.depth)


@kernel
def _trace(tanner: Tanner, search: Search, entry: int, flips: np.ndarray, corrections: np.ndarray) -> None:
    """Write an entry's observables, and its error if `corrections` has a row."""
    clear_bits(flips)
    clear_bits(flat(corrections)[: len(corrections) * tanner.size[1]])
    node, certain = search.message.tip[entry], search.chain.sizes[1]
    while node != ROOT or certain:
        if certain:
            certain -= 1
            column = search.chain.certain[certain]
        else:
            column, node = search.trail.column[node], search.trail.parent[node]
        flip_observables(tanner, column, flips)
        if len(corrections):
            corrections[0, column] = 1
