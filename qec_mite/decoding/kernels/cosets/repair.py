"""The coset readout of a long model, such as a memory of many rounds.

Somewhere in a long shot there is nearly always a hard spot, and scaning all of it again would make the time
quadratic. So one narrow scan surveys the shot, and only the stretches where it was in doubt climb the ladder, with the
rest of the correction held fixed.
"""

import numpy as np

from qec_mite.decoding.kernels.answers import MAX_CLASSES, Answers, copy_bits, heaviest, record_class
from qec_mite.decoding.kernels.compilation import kernel, step
from qec_mite.decoding.kernels.cosets.attempts import Search, Strategy, climb_ladder, path_margin
from qec_mite.decoding.kernels.cosets.chain import Guide, Window
from qec_mite.decoding.kernels.tanner import Shots, Tanner, prior_row
from qec_mite.decoding.kernels.vectors.lanes import boolean, integer


@step
def search_cosets(
    tanner: Tanner, strategy: Strategy, search: Search, own: Guide, shots: Shots, shot: int, answer: Answers
) -> None:
    """Fill the one row of `answer`, which is `search.found` with or without its classes."""
    zones = len(search.zone_margins)
    if zones == 1 or not _survey_and_repair(tanner, strategy, search, own, shots, shot, answer):
        whole = Window(
            integer(0), zones, boolean(False), answer.corrections[0], strategy.column_zone, strategy.check_zone
        )
        climb_ladder(tanner, strategy, search, own, whole, shots, shot, answer)


@step
def _survey_and_repair(
    tanner: Tanner, strategy: Strategy, search: Search, own: Guide, shots: Shots, shot: int, survey: Answers
) -> bool:
    """Leave an answer in `survey`, and return whether it has the right syndrome."""
    margins, zones = search.zone_margins, len(search.zone_margins)
    report, correction, first_try = survey.reports[0], survey.corrections[0], search.attempts[0]
    window = Window(integer(0), zones, boolean(True), correction, strategy.column_zone, strategy.check_zone)
    winner = climb_ladder(tanner, strategy, search, own, window, shots, shot, survey)
    if not report.solved:
        return False
    for zone in range(zones):
        margins[zone] = first_try.depth
    path_margin(search, winner, own, first_try.cutoff, strategy.column_zone, margins)
    _mark_violations(tanner, strategy, search, shots.syndromes[shot])

    report.evidence = first_try.depth
    zone = 0
    while zone < zones:
        if margins[zone] >= first_try.enough:
            _note_evidence(report, margins[zone], np.int32(1))
            zone += 1
            continue
        first = last = zone
        while zone < min(zones, last + 2 * strategy.buffer + 1):  # stretches whose buffers overlap are one
            if margins[zone] < first_try.enough:
                last = zone
            zone += 1
        window = Window(
            first - strategy.buffer,
            last + strategy.buffer + 1,
            boolean(False),
            correction,
            window.column_zone,
            window.check_zone,
        )
        climb_ladder(tanner, strategy, search, own, window, shots, shot, search.stretch)
        if not search.stretch.reports[0].solved:
            return False
        _take_in_stretch(search.stretch, search.found)
    if _mark_violations(tanner, strategy, search, shots.syndromes[shot]):
        return False
    _restore_unit(report, correction, shots.log_odds[prior_row(shots, shot)])
    return True


@kernel
def _restore_unit(report: np.record, correction: np.ndarray, log_odds: np.ndarray) -> None:
    """The weights are still in the survey's unit. The leading class weighs at least as much as its correction."""
    shift = -heaviest(report)
    for column in range(len(correction)):
        if correction[column] and log_odds[column] < np.inf:
            shift += log_odds[column]
    for slot in range(MAX_CLASSES + 1):
        report.log_weights[slot] += max(shift, 0.0)


@kernel
def _mark_violations(tanner: Tanner, strategy: Strategy, search: Search, syndrome: np.ndarray) -> bool:
    """Put each check that the survey's correction violates in doubt, and return whether there is one."""
    left, correction = search.chain.syndrome, search.found.corrections[0]
    for check in range(len(left)):
        left[check] = syndrome[check]
    for column in range(len(correction)):
        if correction[column]:
            for leg in range(tanner.column_start[column], tanner.column_start[column + 1]):
                left[tanner.leg_check[leg]] ^= 1
    violated = False
    for check in range(len(left)):
        if left[check]:
            search.zone_margins[strategy.check_zone[check]], violated = -np.inf, True
    return violated


@kernel
def _take_in_stretch(stretch: Answers, survey: Answers) -> None:
    """Adopt a stretch's correction. Rivals from elsewhere keep their odds, and their difference from the leader."""
    report, weights, classes = survey.reports[0], survey.reports[0].log_weights, survey.classes[0]
    own, own_classes = stretch.reports[0], stretch.classes[0]
    for slot in range(MAX_CLASSES):
        report.keys[slot] ^= report.key ^ own.key
        for index in range(survey.flips.shape[1]):
            classes[slot, index] ^= survey.flips[0, index] ^ stretch.flips[0, index]
    report.key = own.key
    copy_bits(stretch.flips[0], survey.flips[0])
    copy_bits(stretch.corrections[0], survey.corrections[0])
    _note_evidence(report, own.evidence, own.attempts)

    shift = heaviest(report) - heaviest(own)
    weights[MAX_CLASSES] = max(weights[MAX_CLASSES], own.log_weights[MAX_CLASSES] + shift)
    for own_slot in range(MAX_CLASSES):
        slot = record_class(report, own.keys[own_slot], own.log_weights[own_slot] + shift)
        if slot >= 0:
            copy_bits(own_classes[own_slot], classes[slot])


@kernel
def _note_evidence(report: np.record, evidence: float, attempts: int) -> None:
    """The report keeps the weakest stretch's."""
    if evidence * report.attempts < report.evidence * attempts:
        report.evidence, report.attempts = evidence, attempts
