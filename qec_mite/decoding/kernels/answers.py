"""What the kernels leave for each shot: an answer, and the weights of the logical classes that they met."""

from typing import NamedTuple

import numpy as np

from qec_mite.decoding.kernels.compilation import EntryPoint, kernel

MAX_CLASSES = 16

REPORT = np.dtype(
    [
        ("solved", np.bool_),  # by a search
        ("contested", np.bool_),  # the local search met a close rival
        ("rare", np.bool_),  # or more faults than are usual
        ("converged", np.bool_),
        ("iterations", np.int32),
        ("attempts", np.int32),
        ("evidence", np.float32),  # the sum of the margins by which scans found the leading class
        ("typical_weight", np.float32),  # of a fault, by the shot's priors
        ("key", np.uint64),  # of the answer's class: the XOR of its columns' keys
        ("keys", np.uint64, (MAX_CLASSES,)),
        ("log_weights", np.float64, (MAX_CLASSES + 1,)),  # of the classes found, in no order; last, of all others
    ],
    align=True,
)


class Answers(NamedTuple):
    """A row for each shot. The last three are left alone if they have no rows."""

    reports: np.ndarray
    flips: np.ndarray
    corrections: np.ndarray
    classes: np.ndarray  # (shots, MAX_CLASSES, observables)
    posteriors: np.ndarray


def new_answers(
    shots: int, observables: int, columns: int, corrections: bool, classes: bool = False, posteriors: bool = False
) -> Answers:
    return Answers(
        reports=np.zeros(shots, REPORT),
        flips=np.zeros((shots, observables), np.uint8),
        corrections=np.zeros((shots * corrections, columns), np.uint8),
        classes=np.zeros((shots * classes, MAX_CLASSES, observables), np.uint8),
        posteriors=np.empty((shots * posteriors, columns), np.float32),
    )


@kernel
def record_class(report: np.record, key: np.uint64, log_weight: float) -> int:
    """Note a lower bound on a class's weight. Return its slot, or -1 if the report knew better."""
    log_weights = report.log_weights
    slot = 0  # the class's own, or else the lightest
    for other in range(MAX_CLASSES):
        if report.keys[other] == key and log_weights[other] > -np.inf:
            slot = other
            break
        if log_weights[other] < log_weights[slot]:
            slot = other
    if log_weight <= log_weights[slot]:
        return -1
    report.keys[slot], log_weights[slot] = key, log_weight
    return slot


@kernel
def weight_of_class(report: np.record, key: np.uint64) -> float:
    log_weight = -np.inf
    for slot in range(MAX_CLASSES):
        log_weight = max(log_weight, report.log_weights[slot] if report.keys[slot] == key else -np.inf)
    return log_weight


@kernel
def heaviest(report: np.record) -> float:
    log_weight = -np.inf
    for slot in range(MAX_CLASSES):
        log_weight = max(log_weight, report.log_weights[slot])
    return log_weight


@kernel
def copy_bits(source: np.ndarray, target: np.ndarray) -> None:
    for index in range(len(source)):
        target[index] = source[index]


@kernel
def clear_bits(target: np.ndarray) -> None:
    for index in range(len(target)):
        target[index] = 0


@kernel
def copy_answer(source: Answers, target: Answers, row: int) -> None:
    """Copy what the readout found, from the one row of `source`."""
    report, found = target.reports[row], source.reports[0]
    report.solved, report.attempts, report.key = found.solved, found.attempts, found.key
    report.evidence = found.evidence
    copy_bits(source.flips[0], target.flips[row])
    if len(target.corrections):
        copy_bits(source.corrections[0, : target.corrections.shape[1]], target.corrections[row])
    for slot in range(MAX_CLASSES + 1):
        report.log_weights[slot] = found.log_weights[slot]
    for slot in range(MAX_CLASSES):
        report.keys[slot] = found.keys[slot]
        if len(target.classes):
            copy_bits(source.classes[0, slot], target.classes[row, slot])


@EntryPoint
def add_new_rivals(source: Answers, target: Answers, rows: np.ndarray) -> None:
    """Give rows of `target` the classes that only `source` met. Both weigh in one unit; the answers keep the lead."""
    for index in range(len(rows)):
        found, report = source.reports[index], target.reports[rows[index]]
        most = heaviest(report) - 1e-9
        for own in range(MAX_CLASSES if found.solved else 0):
            if weight_of_class(report, found.keys[own]) == -np.inf:
                slot = record_class(report, found.keys[own], min(found.log_weights[own], most))
                if slot >= 0:
                    copy_bits(source.classes[index, own], target.classes[rows[index], slot])


@EntryPoint
def add_stand_ins(answers: Answers, changes: np.ndarray, keys: np.ndarray, is_listed: np.ndarray) -> None:
    """List a class for each of `changes`, counting those listed already. A new one is the answer's with a change."""
    for shot in range(len(is_listed)):
        report, found, met = answers.reports[shot], 0, 0
        for slot in range(MAX_CLASSES):
            found += is_listed[shot, slot]
            for change in range(len(keys) if is_listed[shot, slot] else 0):
                met |= (report.keys[slot] ^ report.key == keys[change]) << change
        slot = 0
        for change in range(len(keys)):
            if found < len(keys) and not met >> change & 1:
                while is_listed[shot, slot]:
                    slot += 1
                is_listed[shot, slot], found = True, found + 1
                for bit in range(changes.shape[1]):
                    answers.classes[shot, slot, bit] = answers.flips[shot, bit] ^ changes[change, bit]
