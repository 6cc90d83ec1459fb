"""Weigh two readouts of the same shots against each other.

Readouts with different priors or columns err independently, so the mean of their log odds fails less often than either.
"""

import numpy as np
from numpy.typing import NDArray

from qec_mite.decoding import tuning
from qec_mite.decoding.kernels.answers import MAX_CLASSES, Answers
from qec_mite.decoding.kernels.readout import SCAN_AND_CHECK
from qec_mite.decoding.ladder.chunk import Chunk, Doubts, put_rows, take_rows
from qec_mite.decoding.ladder.engine import Engine
from qec_mite.decoding.planning.plan import ReviewPlan
from qec_mite.decoding.problem import observable_keys


class Review:
    """The rung at which the whole model reviews the sectors' close calls."""

    def __init__(self, plan: ReviewPlan, whole: Engine) -> None:
        self._plan, self._whole, self._strategy = plan, whole, whole.plan.strategy_with(plan.attempts)

    def __call__(self, chunk: Chunk, doubts: Doubts) -> Doubts:
        answers, whole = chunk.answers, self._whole
        for rows, syndromes, priors in chunk.batch.groups(doubts.close):
            verdict = take_rows(answers, rows)
            review = whole.new_answers(len(rows), len(answers.corrections) > 0, len(answers.classes) > 0)
            whole.run(SCAN_AND_CHECK, whole.plan.shots(syndromes, priors), review, strategy=self._strategy)
            pool(verdict, review, self._plan.trust)
            put_rows(verdict, answers, rows)
        return Doubts(doubts.whole)


def leads(reports: np.ndarray) -> NDArray[np.float64]:
    """By how many nats the heaviest class leads the next one that was found; 0 if the scans found none."""
    log_weights = np.sort(np.where(reports["solved"][:, None], reports["log_weights"], 0), axis=1)
    return log_weights[:, -1] - log_weights[:, -2]


def pool(first: Answers, second: Answers, trust: float) -> None:
    """Leave the common verdict in `first`, which also wins a tie. `trust` is the second's share in it."""
    own, other = first.reports, second.reports
    differences = observable_keys(first.flips.shape[1]) * (first.flips ^ second.flips)
    rival_key = own["key"] ^ np.bitwise_xor.reduce(differences, axis=1)  # the second's class, in the first's keys
    other_keys = other["keys"] ^ (other["key"] ^ rival_key)[:, None]
    own_odds, other_odds = _log_odds(own), _log_odds(other)
    matched = np.where(own["keys"][:, :, None] == other_keys[:, None], other_odds[:, None], -np.inf).max(axis=2)
    pooled = (1 - trust) * own_odds + trust * matched.clip(min=-tuning.UNSEEN_LEAD)
    kept, rival = (
        np.where(own["keys"] == key[:, None], pooled, -np.inf).max(axis=1) for key in (own["key"], rival_key)
    )

    is_new = other["solved"] & ~own["solved"]
    is_overturned = is_new | (other["solved"] & (rival > kept))
    is_pooled = other["solved"] & ~is_new
    own["log_weights"][is_pooled] = np.column_stack([pooled, np.full(len(own), -np.inf)])[is_pooled]
    own["key"][is_overturned] = rival_key[is_overturned]
    own[is_new], first.flips[is_overturned] = other[is_new], second.flips[is_overturned]
    if len(first.corrections):
        first.corrections[is_overturned] = second.corrections[is_overturned]
    if len(first.classes):
        first.classes[is_new] = second.classes[is_new]


def _log_odds(reports: np.ndarray) -> NDArray[np.float64]:
    """Of each class found, against the heaviest."""
    log_weights = np.where(reports["solved"][:, None], reports["log_weights"][:, :MAX_CLASSES], 0)
    return log_weights - log_weights.max(axis=1, keepdims=True)
