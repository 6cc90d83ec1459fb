"""A shot's way through the decoder. Each rung hands on only the shots that it is in doubt about.

1. The local search, in the observed sectors.
2. Message passing between the regions, and the coset readout of the observed sectors.
3. Plain message passing, and the coset readout of the whole model.

A model without sectors has rungs 1 and 3. A readout ends with the local search's second opinion or, if it found no
error at all, with OSD. Within one model these steps are `kernels.readout.decode_shots`; here shots move between models.
"""

import numpy as np
from numpy.typing import NDArray

from qec_mite.binary import Bits
from qec_mite.decoding.batches import Batch, Rows, put_rows, take_rows
from qec_mite.decoding.kernels.answers import Answers
from qec_mite.decoding.kernels.passing.beliefs import Rule
from qec_mite.decoding.kernels.readout import SCAN, SETTLE
from qec_mite.decoding.ladder.close_calls import leads, pool
from qec_mite.decoding.ladder.engine import Engine
from qec_mite.decoding.ladder.sector_readout import SectorReadout
from qec_mite.decoding.planning.plan import Plan


class Ladder:
    """For one thread."""

    def __init__(self, plan: Plan) -> None:
        self._plan, self._whole = plan, Engine(plan.whole)
        self._regions = Engine(plan.split.regions) if plan.split else None
        self._review = Engine(plan.review) if plan.review else None
        self._sectors = None
        if plan.split and self._regions and plan.by_sectors:
            self._sectors = SectorReadout(plan.whole, plan.split, self._regions)
        self._own_priors_suit = _suit_sectors(plan.problem.priors[None])

    def decode(self, batch: Batch, corrections: bool, classes: bool) -> tuple[Answers, list[int]]:
        """Return the answers, and the shots whose syndrome no error gives."""
        if self._sectors:
            return self._decode_by_sectors(self._sectors, batch, corrections, classes)
        if self._plan.by_regions:
            return self._decide_by_regions(batch, corrections)
        answers = self._whole.new_answers(len(batch.syndromes), corrections, classes)
        return answers, self._whole.decode(self._plan.whole.shots(*batch), answers)

    def decode_one(self, batch: Batch) -> Bits | None:
        """Return a correction, or None if no error gives the syndrome."""
        if not (self._sectors or self._plan.by_regions):
            return self._whole.decode_one(*batch)
        sectors = self._sectors if batch.priors is None and self._own_priors_suit[0] else None
        if sectors and (correction := sectors.settle_one(batch.syndromes)) is not None:
            return correction
        answers, unreachable = self.decode(batch, corrections=True, classes=False)
        return None if unreachable else answers.corrections[0]

    def marginals(self, batch: Batch) -> NDArray[np.float32]:
        posteriors = self._pass_messages(batch, self._plan.whole.marginal_rule).posteriors.clip(max=1)
        priors = self._plan.problem.priors if batch.priors is None else batch.priors
        return np.where((priors == 0) | (priors == 1), priors == 1, posteriors)

    def _decode_by_sectors(
        self, sectors: SectorReadout, batch: Batch, corrections: bool, classes: bool
    ) -> tuple[Answers, list[int]]:
        shots = len(batch.syndromes)
        is_suited = np.broadcast_to(
            self._own_priors_suit if batch.priors is None else _suit_sectors(batch.priors), shots
        )
        observed = sectors.new_answers(shots, corrections, classes)
        if observed.flips.shape[1]:
            sectors.settle(batch, observed)
            local = observed
        else:  # without classes a sector cannot tell a close call, so the local search weighs whole errors
            local = _run(self._whole, SETTLE, batch, corrections, classes)
        is_settled = local.reports["settled"].copy()
        # Where the local search meets a close rival, the noise is low, and the whole model is the better judge.
        is_whole = ~is_settled & (local.reports["contested"] | self._plan.is_small)
        is_read = is_suited & ~is_settled & ~is_whole

        answers, unreachable = sectors.complete(batch, observed, is_read | (is_suited & observed.reports["settled"]))
        if local is not observed:
            put_rows(take_rows(local, is_settled), answers, np.flatnonzero(is_settled))
        self._review_close_calls(batch, answers, np.flatnonzero(is_read))
        for job, chosen in ((SCAN, is_suited & is_whole), (SETTLE | SCAN, ~is_suited)):
            if len(rows := np.flatnonzero(chosen)):
                found = self._whole.new_answers(len(rows), corrections, classes)
                unreachable += rows[self._whole.decode(self._plan.whole.shots(*batch.take(rows)), found, job)].tolist()
                put_rows(found, answers, rows)
        return answers, sorted(unreachable)

    def _review_close_calls(self, batch: Batch, answers: Answers, rows: Rows) -> None:
        if self._review and len(rows) and len(rows := rows[leads(answers.reports[rows]) < self._plan.close_call]):
            verdict = take_rows(answers, rows)
            review = _run(self._review, SCAN, batch.take(rows), len(answers.corrections) > 0, len(answers.classes) > 0)
            pool(verdict, review, self._plan.trust_in_review)
            put_rows(verdict, answers, rows)

    def _pass_messages(self, batch: Batch, rule: Rule) -> Answers:
        if not (self._plan.split and self._regions):
            return self._whole.pass_messages(self._plan.whole.shots(*batch), rule)
        split = self._plan.split
        found = self._regions.pass_messages(split.region_shots(*batch), rule._replace(schedule=split.schedule))
        return found._replace(posteriors=np.ascontiguousarray(found.posteriors[:, : len(self._plan.problem.priors)]))

    def _decide_by_regions(self, batch: Batch, corrections: bool) -> tuple[Answers, list[int]]:
        """The "osd" and "marginal" readouts: a hard decision, and OSD where that misses the syndrome."""
        problem, shots = self._plan.problem, self._plan.whole.shots(*batch)
        found = self._pass_messages(batch, self._plan.whole.rule)
        decision = np.where(np.isinf(shots.log_odds), shots.log_odds > 0, found.posteriors > 0.5).astype(np.uint8)
        syndromes, flips = ((matrix @ decision.T).T % 2 for matrix in (problem.checks, problem.observables))
        found.reports["solved"] = found.reports["converged"] = (syndromes == batch.syndromes).all(axis=1)
        answers = found._replace(flips=np.ascontiguousarray(flips), corrections=decision[: None if corrections else 0])
        return answers, self._whole.finish(shots, answers)


def _run(engine: Engine, job: int, batch: Batch, corrections: bool, classes: bool) -> Answers:
    answers = engine.new_answers(len(batch.syndromes), corrections, classes)
    engine.run(job, engine.plan.shots(*batch), answers)
    return answers


def _suit_sectors(priors: NDArray[np.float64]) -> NDArray[np.bool_]:
    """For each row. Parts cannot always be put together again from columns of which some are impossible or certain."""
    return (priors.min(axis=1, initial=0.5) > 0) & (priors.max(axis=1, initial=0) <= 0.5)
