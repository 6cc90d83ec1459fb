"""From the weights that the sweeps found to probabilities of logical classes."""

import numpy as np
from numpy.typing import NDArray

from qec_mite.binary import Bits
from qec_mite.decoding.kernels.coset import MAX_CLASSES, Answers


def leading_classes(answers: Answers, exact: bool) -> tuple[Bits, NDArray[np.float64]]:
    """Return each shot's classes, the predicted one first, and their probabilities."""
    reports = answers.reports
    log_weights, classes = reports["log_weights"].copy(), answers.classes
    by_osd = ~reports["solved"]
    log_weights[by_osd, 0], classes[by_osd, 0] = 0, answers.flips[by_osd]
    weights = np.exp(log_weights - log_weights[:, :MAX_CLASSES].max(axis=1, keepdims=True))
    probabilities = weights[:, :MAX_CLASSES] / weights.sum(axis=1, keepdims=True)

    is_predicted = (classes == answers.flips[:, None]).all(axis=2) & (probabilities > 0)
    ranks = np.argsort(-(probabilities + is_predicted), axis=1, kind="stable")
    return np.take_along_axis(classes, ranks[:, :, None], axis=1), np.take_along_axis(probabilities, ranks, axis=1)
