"""The coset readout of one shot: scan, and scan again in other ways until the leading class is well established."""

import math
from typing import NamedTuple

import numpy as np

from qec_mite.decoding.kernels.answers import MAX_CLASSES, Answers, clear_bits, record_class
from qec_mite.decoding.kernels.compilation import kernel, step
from qec_mite.decoding.kernels.cosets.chain import Chain, Guide, Window, lay_chain
from qec_mite.decoding.kernels.cosets.message import Message, final_weights
from qec_mite.decoding.kernels.cosets.open_checks import OpenChecks
from qec_mite.decoding.kernels.cosets.scan import scan
from qec_mite.decoding.kernels.cosets.trail import ROOT, Trail
from qec_mite.decoding.kernels.passing.beliefs import Beliefs, Rule, load_shots
from qec_mite.decoding.kernels.passing.propagation import propagate
from qec_mite.decoding.kernels.tanner import Shots, Tanner, flip_observables, prior_row
from qec_mite.decoding.kernels.vectors.lanes import LANES, flat, integer, rough_log

_MOST_EXTRA_WEIGHT = 3.0  # by then, next to nothing is cut off
_HALO = 2  # zones beyond a window in which checks take part in its disordered beliefs


class Strategy(NamedTuple):
    attempts: np.ndarray
    usual_weight: float  # of a fault, at the noise that the attempts are set for
    stretch_per_nat: tuple[float, float, float]  # of a heavier fault: for the cutoff, the depth and the evidence
    orders: np.ndarray
    memory: np.ndarray  # (columns, LANES): the disorder that makes sixteen different guides for a hard shot
    disordered_rule: Rule
    column_zone: np.ndarray
    check_zone: np.ndarray
    buffer: int  # zones to search on either side of a doubtful one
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
    schedule: np.ndarray  # for the disordered beliefs
    row: np.ndarray  # the shot that they are for
    lane_by_lane: np.ndarray  # posteriors and cavities, a row per lane, if the model is too large for the cache
    found: Answers
    zone_margins: np.ndarray  # the rest is for long models
    stretch: Answers


@kernel
def suit_attempts(strategy: Strategy, search: Search, typical_weight: float) -> None:
    """At lower noise, rivals lie further apart: keep more columns and entries, and ask for more evidence."""
    extra = min(max(typical_weight - strategy.usual_weight, 0.0), _MOST_EXTRA_WEIGHT)
    for_cutoff, for_depth, for_evidence = strategy.stretch_per_nat
    share = math.exp(-for_cutoff * extra)
    for number in range(len(search.attempts)):
        usual, attempt = strategy.attempts[number], search.attempts[number]
        attempt.cutoff = usual.cutoff * share
        attempt.depth, attempt.enough = usual.depth + for_depth * extra, usual.enough + for_evidence * extra


@kernel
def climb_ladder(
    tanner: Tanner,
    strategy: Strategy,
    search: Search,
    own: Guide,
    window: Window,
    shots: Shots,
    shot: int,
    answer: Answers,
) -> int:
    """Fill the one row of `answer`, and return the winning entry of the last scan."""
    report, summed = answer.reports[0], answer.flips.shape[1] > 0
    log_odds = shots.log_odds[prior_row(shots, shot)]
    for slot in range(MAX_CLASSES + 1):
        report.log_weights[slot] = -np.inf
    report.solved, report.evidence, report.clearance, report.surprise = False, 0, 0, 1
    has_disorder, winner, leading_weight = False, integer(0), -np.inf

    for number in range(1 if window.forgiving else len(strategy.attempts)):
        attempt, guide = search.attempts[number], own
        report.attempts = number + 1
        if attempt.guide >= 0:
            if not has_disorder:
                _pass_disordered_messages(tanner, strategy, search, window, shots, shot)
                has_disorder = True
            guide = Guide(flat(search.disordered.posterior), flat(search.disordered.cavity), LANES, attempt.guide)
        if not lay_chain(tanner, search.chain, strategy.orders[attempt.order], attempt, guide, window, shots, shot):
            continue
        count, offset = scan(
            tanner,
            search.chain,
            log_odds,
            attempt,
            summed,
            window.forgiving,
            search.message,
            search.checks,
            search.trail,
        )
        if not count:
            continue

        winner, key, weight = _record_classes(tanner, search, count, offset, summed, answer)
        margin = path_margin(search, winner, guide, attempt.cutoff, strategy.column_zone, search.zone_margins[:0])
        margin = min(margin, attempt.depth)
        # Scans keep different parts of a class. Single errors have no such excuse for differing in weight.
        tolerance = 1.0 if summed else 1e-3
        if key == report.key and abs(weight - leading_weight) < tolerance:
            report.evidence += margin + strategy.agreement_bonus
        elif weight > leading_weight:
            report.evidence = margin
        if weight > leading_weight:
            report.key, leading_weight, report.solved = key, weight, True
            _trace(tanner, search, winner, answer.flips[0], answer.corrections)
            report.surprise = _surprise(search, winner, own)

        total = 0.0
        for slot in range(MAX_CLASSES + 1):
            if report.log_weights[slot] > -np.inf:
                total += math.exp(report.log_weights[slot] - leading_weight)
        if report.evidence - strategy.close_call_penalty * math.log(total) >= attempt.enough:
            break
    return winner


@step
def _pass_disordered_messages(
    tanner: Tanner, strategy: Strategy, search: Search, window: Window, shots: Shots, shot: int
) -> None:
    count = 0
    for check in range(len(search.schedule)):
        search.schedule[count] = check
        count += window.first - _HALO <= window.check_zone[check] < window.end + _HALO
    search.row[0] = shot
    load_shots(search.disordered, shots, search.row)
    propagate(tanner, search.disordered, strategy.disordered_rule, strategy.memory, search.schedule[:count], None)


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
def path_margin(
    search: Search, entry: int, guide: Guide, cutoff: float, column_zone: np.ndarray, zone_margins: np.ndarray
) -> float:
    """By how many nats an entry escaped being dropped, or losing a column. If by few, its likes were lost.

    Also lower `zone_margins`, unless it is empty, to the margins around each of the entry's flips.
    """
    trail, node = search.trail, search.message.tip[entry]
    least = since_flip = search.message.margin[entry]
    while node != ROOT:
        column = trail.column[node]
        margin = min(since_flip, trail.margin[node])
        if cutoff > 0:
            margin = min(margin, rough_log(guide.posterior[column * guide.stride + guide.lane]) - rough_log(cutoff))
        if len(zone_margins):
            zone_margins[column_zone[column]] = min(zone_margins[column_zone[column]], margin)
        least, since_flip, node = min(least, margin), trail.margin[node], trail.parent[node]
    return least


@kernel
def _surprise(search: Search, entry: int, guide: Guide) -> float:
    total, node = 0.0, search.message.tip[entry]
    while node != ROOT:
        total += max(1 - guide.posterior[search.trail.column[node] * guide.stride + guide.lane], 0)
        node = search.trail.parent[node]
    return total


@kernel
def _trace(tanner: Tanner, search: Search, entry: int, flips: np.ndarray, corrections: np.ndarray) -> None:
    """Write an entry's observables, and its error if `corrections` has a row."""
    clear_bits(flips)
    clear_bits(flat(corrections))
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
