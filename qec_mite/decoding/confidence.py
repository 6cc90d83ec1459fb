"""From the weights that the searches found to probabilities of logical classes.

A truncated search can miss a rival. The weight that it missed is put down to the parts of the correction: the narrower
the margin that the search from a part could clear, the more. It is less where logical operators are heavy, and more
where the shot needed scans and they gathered little evidence.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qec_mite.binary import Bits
from qec_mite.decoding import tuning
from qec_mite.decoding.kernels.answers import MAX_CLASSES, Answers, add_stand_ins
from qec_mite.decoding.problem import observable_keys

Floats = NDArray[np.float64]

_CLEARED = np.array([2 * tuning.MARGINS[0] - tuning.MARGINS[1], *tuning.MARGINS])


class Clues(NamedTuple):
    rival_weight: Floats  # that was found, in units of the predicted class
    stops: NDArray[np.int32]  # for each shot, how many parts cleared none of the margins, one, two and so on
    logical_weight: Floats  # of the lightest logical operator, if its faults are typical
    evidence: Floats  # for each scan; infinite without any


def clues(reports: np.ndarray, stops: NDArray[np.int32], distance: int) -> Clues:
    evidence = np.where(
        reports["attempts"],
        reports["evidence"].astype(np.float64).clip(min=0) / reports["attempts"].clip(min=1),
        np.inf,
    )
    return Clues(
        np.maximum(_weights(reports).sum(axis=1) - 1, 0),
        stops,
        distance * reports["typical_weight"].astype(np.float64),
        evidence,
    )


def missing_weight(clues: Clues, fit: tuning.Calibration) -> Floats:
    # Not a matrix product, whose rounding could depend on the size of the batch
    charges = np.exp(-fit.per_nat_cleared * _CLEARED)
    uncleared = (clues.stops * charges).sum(axis=1) + charges[-1]  # a rival may also avoid the correction altogether
    crowding = np.exp(fit.constant - fit.per_nat_of_distance * clues.logical_weight)
    hardness = 1 + np.exp(fit.if_scanned - fit.per_nat_of_evidence * clues.evidence)
    return uncleared * crowding * hardness + tuning.LEAST_DOUBT


def leading_classes(answers: Answers, stops: NDArray[np.int32] | None, distance: int) -> tuple[Bits, Floats]:
    """Return each shot's classes, the predicted one first, and their probabilities. An exact sum has no `stops`."""
    reports, classes = answers.reports, answers.classes
    listed = min(2 ** classes.shape[2], MAX_CLASSES)
    by_last_resort = ~reports["solved"]
    reports["log_weights"][by_last_resort], reports["keys"][by_last_resort], reports["key"][by_last_resort] = (
        -np.inf,
        0,
        0,
    )
    reports["log_weights"][by_last_resort, 0], classes[by_last_resort, 0] = 0, answers.flips[by_last_resort]
    weights = _weights(reports)
    total, found = weights.sum(axis=1), weights[:, :MAX_CLASSES]
    is_predicted = (reports["keys"] == reports["key"][:, None]) & (found > 0)

    missing = (
        np.zeros(len(total)) if stops is None else missing_weight(clues(reports, stops, distance), tuning.CALIBRATION)
    )
    after_last_resort = (tuning.MISSING_WEIGHT_AFTER_CONVERGING, tuning.MISSING_WEIGHT_AFTER_OSD)
    missing[by_last_resort] = np.where(reports["converged"][by_last_resort], *after_last_resort)
    missing = np.minimum(missing, np.maximum(2.0 ** min(classes.shape[2], 500) - total, 0))  # no worse than a guess
    is_listed = found > 0
    if stops is not None:
        _fill_list(answers, listed, is_listed)
    classes[~is_listed] = 0
    # With many observables the missing weight can exceed the leader's, though no one class's share of it does.
    shares = np.minimum(found + missing[:, None] / max(listed - 1, 1), 1)
    probabilities = np.where(is_predicted, found, shares * is_listed) / (total + missing)[:, None]
    ranks = np.argsort(-(probabilities + is_predicted), axis=1, kind="stable")[:, :listed]
    places = ranks + MAX_CLASSES * np.arange(len(ranks))[:, None]
    return classes.reshape(probabilities.size, classes.shape[2]).take(places, axis=0), probabilities.take(places)


def _fill_list(answers: Answers, listed: int, is_listed: NDArray[np.bool_]) -> None:
    """Fill empty places with classes that no search met, to carry the missing weight."""
    observables = answers.flips.shape[1]
    changes = (np.arange(listed)[:, None] >> np.arange(observables).clip(max=32) & 1).astype(np.uint8)
    add_stand_ins.run(
        answers, changes, np.bitwise_xor.reduce(changes * observable_keys(observables), axis=1), is_listed
    )


def _weights(reports: np.ndarray) -> Floats:
    log_weights = reports["log_weights"]
    return np.exp(log_weights - log_weights[:, :MAX_CLASSES].max(axis=1, keepdims=True))
