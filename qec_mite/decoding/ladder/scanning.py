"""The coset readout of a whole model: the user's, or a sector.

Somewhere in a long shot there is nearly always a hard spot, and scanning all of it again would make each round dearer
the more rounds there are. So there one narrow scan surveys the shot, and the places where it was in doubt become spots.
"""

import numpy as np
from numpy.typing import NDArray

from qec_mite.binary import Bits
from qec_mite.decoding import tuning
from qec_mite.decoding.kernels.answers import Answers, add_new_rivals
from qec_mite.decoding.kernels.cosets.attempts import IN_DOUBT
from qec_mite.decoding.kernels.readout import SCAN, SURVEY
from qec_mite.decoding.kernels.tanner import Shots
from qec_mite.decoding.kernels.vectors.odds import MAX_PRIOR_ODDS
from qec_mite.decoding.ladder.chunk import NO_ROWS, Chunk, Doubts, Spotted, put_rows
from qec_mite.decoding.ladder.engine import Engine
from qec_mite.decoding.ladder.spots import Spots, rivals_of
from qec_mite.decoding.shot_priors import of_shots

_LEAST_ODDS = np.float32(1 / MAX_PRIOR_ODDS)


class Scanning:
    """As a rung, the last: it leaves no doubt."""

    def __init__(self, engine: Engine) -> None:
        self.engine, stretches = engine, engine.plan.stretches
        self._spots = Spots(stretches, engine) if stretches else None
        self._rescans = engine.plan.strategy_with(engine.plan.rescan_attempts)

    def __call__(self, chunk: Chunk, doubts: Doubts) -> Doubts:
        batch, answers, rows = chunk.batch, chunk.answers, doubts.whole
        if len(rows) == len(batch.packed) and not (batch.priors or self._spots or len(answers.classes)):
            # In place: copying rows would double the time of a single call.
            chunk.unreachable.extend(
                self.engine.decode(self.engine.plan.shots(batch.syndromes(slice(None)), None), answers)
            )
            rows = NO_ROWS
        for group, syndromes, priors in batch.groups(rows):
            found, unreachable = self.read(syndromes, priors, answers)
            self.look_for_rivals(syndromes, priors, found, found.reports["solved"])
            put_rows(found, answers, group)
            chunk.unreachable.extend(group[unreachable].tolist())
        return Doubts(NO_ROWS)

    def read(self, syndromes: Bits, priors: NDArray[np.float64] | None, like: Answers) -> tuple[Answers, list[int]]:
        """Return answers with the fields that `like` has, and the shots whose syndrome no error gives."""
        engine, plan = self.engine, self.engine.plan
        answers = engine.new_answers(len(syndromes), len(like.corrections) > 0, len(like.classes) > 0)
        if not self._spots:
            return answers, engine.decode(plan.shots(syndromes, priors), answers)
        # A shot of few faults is not long, and may need the second opinion.
        long = np.flatnonzero(syndromes.sum(axis=1) > tuning.FEW_CHECKS)
        put_rows(self._survey(self._spots, syndromes[long], of_shots(priors, long)), answers, long)
        left = np.flatnonzero(~answers.reports["solved"])
        if not len(left):
            return answers, []
        found = engine.new_answers(len(left), len(like.corrections) > 0, len(like.classes) > 0)
        unreachable = engine.decode(plan.shots(syndromes[left], of_shots(priors, left)), found)
        put_rows(found, answers, left)
        return answers, left[unreachable].tolist()

    def look_for_rivals(
        self, syndromes: Bits, priors: NDArray[np.float64] | None, answers: Answers, wanted: NDArray[np.bool_]
    ) -> None:
        """If `answers` has classes, scan again with the true weights, but beliefs that distrust the correction."""
        plan, rows = self.engine.plan, np.flatnonzero(wanted & answers.reports["solved"])
        if not (answers.classes.size and len(rows) and plan.is_searched) or self._spots:
            return
        _, odds, log_odds = plan.shots(syndromes, of_shots(priors, rows))
        distrusted = np.broadcast_to(odds, (len(rows), odds.shape[1])).copy()
        held = np.flatnonzero(answers.corrections[rows].view(bool))
        own = distrusted.take(held)
        distrusted.put(held, np.where(own < 1, np.maximum(own * np.sqrt(own), _LEAST_ODDS), own))
        shots = Shots(syndromes[rows], distrusted, np.ascontiguousarray(np.broadcast_to(log_odds, distrusted.shape)))
        found = self.engine.new_answers(len(rows), corrections=False, classes=True)
        self.engine.run(SCAN, shots, found, strategy=self._rescans)
        add_new_rivals.run(found, answers, rows)

    def _survey(self, spots: Spots, syndromes: Bits, priors: NDArray[np.float64] | None) -> Answers:
        problem = self.engine.plan.problem
        # With classes even for `predict`: spots update the odds only then, and the review goes by those.
        answers = self.engine.new_answers(len(syndromes), corrections=True, classes=problem.observables.shape[0] > 0)
        self.engine.run(SURVEY, self.engine.plan.shots(syndromes, priors), answers)
        for row in np.flatnonzero(answers.reports["solved"]).tolist():
            correction = answers.corrections[row]
            is_seed = problem.checks @ (correction == IN_DOUBT) > 0
            correction &= 1
            is_violated = problem.checks @ correction % 2 != syndromes[row]
            shot = Spotted(
                row, *(np.flatnonzero(marked).astype(np.uint32) for marked in (correction, is_seed | is_violated))
            )
            own = problem.priors if priors is None else priors[min(row, len(priors) - 1)]
            known = rivals_of(answers, row) if len(answers.classes) and not is_violated.any() else {}
            # Spots know nothing of columns that are certain.
            is_mended = own.max() < 1 and spots.mend(shot, syndromes[row], own.astype(np.float64), answers, known)
            answers.reports["solved"][row] = is_mended
        return answers
