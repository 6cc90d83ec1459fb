"""A shot's way through the decoder: a list of rungs, each of which hands on only what it is in doubt about.

1. The local search on the parts. It settles most shots, and leaves spots in others.
2. Messages and scans in each spot. A spot that grows too large makes its shot one whole spot, for the rest:
3. Messages between the regions, and scans of the observed sectors.
4. The whole model's review of their close calls.
5. Plain messages, and scans of the whole model.

The plan says which of these a model has.
"""

import functools

import numpy as np
from numpy.typing import NDArray

from qec_mite.binary import Bits
from qec_mite.decoding import tuning
from qec_mite.decoding.batches import Batch
from qec_mite.decoding.kernels.answers import Answers
from qec_mite.decoding.kernels.passing.beliefs import Rule
from qec_mite.decoding.ladder.chunk import NO_ROWS, Chunk, Doubts, Rung, put_rows
from qec_mite.decoding.ladder.close_calls import Review, leads
from qec_mite.decoding.ladder.engine import Engine
from qec_mite.decoding.ladder.scanning import Scanning
from qec_mite.decoding.ladder.sectors import SectorRung
from qec_mite.decoding.ladder.settling import SettlingRung
from qec_mite.decoding.ladder.spots import Spots
from qec_mite.decoding.planning.plan import Plan, ReviewPlan, RungPlan
from qec_mite.decoding.planning.sector_plan import SectorPlan
from qec_mite.decoding.planning.settling_plan import SettlingPlan
from qec_mite.decoding.planning.spot_plan import SpotPlan
from qec_mite.decoding.shot_priors import ShotPriors

_CLOSE_CALL, _CLOSE_CALL_IF_SMALL = 3.0, 7.0  # in nats; scanning a model that is too small for spots costs little


class Ladder:
    """For one thread."""

    def __init__(self, plan: Plan) -> None:
        self._plan, self._whole = plan, Engine(plan.whole)
        self._scanning = Scanning(self._whole)
        self.rungs = [self._rung(own) for own in plan.rungs]
        # Made once, since making them takes as long as decoding an easy shot
        self._one_answer, self._one_doubt = self._whole.new_answers(1, corrections=True), Doubts(np.arange(1))
        self._scans_above = self._most_fired_before_scans()
        self._to_clear = (self._one_answer.reports.view(np.uint8), self._one_answer.flips, self._one_answer.corrections)

    def _rung(self, plan: RungPlan) -> Rung:
        match plan:
            case SettlingPlan():
                return SettlingRung(plan)
            case SpotPlan():
                return Spots(plan, self._whole)
            case SectorPlan() if self._plan.options.readout != "coset":
                return self._decide_by_regions
            case SectorPlan() if self._regions:
                return SectorRung(plan, self._whole, self._regions)
            case ReviewPlan():
                return Review(plan, self._whole)
        return self._scanning

    def _most_fired_before_scans(self) -> float:
        """A single shot that fires more checks goes straight to the last rung, which saves a fifth of a small call."""
        if self._plan.whole.stretches or any(isinstance(own, SectorPlan) for own in self._plan.rungs):
            return np.inf
        return self.rungs[0].plan.declines_above if isinstance(self.rungs[0], SettlingRung) else -1

    def decode(self, batch: Batch, corrections: bool, classes: bool) -> Chunk:
        chunk = Chunk(batch, self._whole.new_answers(len(batch.packed), corrections, classes), [])
        self._climb(chunk, Doubts(np.arange(len(batch.packed))))
        return chunk

    def decode_one(self, syndrome: Bits, priors: ShotPriors | None) -> Bits | None:
        """Return a correction, or None if no error gives the syndrome."""
        answers = self._one_answer
        if np.count_nonzero(syndrome) <= self._scans_above or (priors and self._scans_above >= 0):
            for array in self._to_clear:
                array.fill(0)
            chunk = Chunk(Batch(np.packbits(syndrome, bitorder="little")[None], len(syndrome), priors), answers, [])
            self._climb(chunk, self._one_doubt)
            is_unreachable = bool(chunk.unreachable)
        else:
            shots = self._plan.whole.shots(np.ascontiguousarray(syndrome[None]), priors and priors.in_full(slice(None)))
            is_unreachable = bool(self._whole.decode(shots, answers))
        return None if is_unreachable else answers.corrections[0].copy()

    def _climb(self, chunk: Chunk, doubts: Doubts) -> None:
        for rung in self.rungs:
            doubts = rung(chunk, doubts)
            if not (len(doubts.whole) or doubts.spotted or len(doubts.close)):
                break
        chunk.unreachable.sort()

    def look_for_rivals(self, chunk: Chunk) -> NDArray[np.int32] | None:
        """Return `SettlingRung.look_for_rivals`, or None if the scans were exact."""
        if isinstance(self.rungs[0], SettlingRung):
            stops = self.rungs[0].look_for_rivals(chunk)
            self._weigh_unscanned_close_calls(chunk)
            return stops
        stops = np.zeros((len(chunk.batch.packed), len(tuning.MARGINS) + 1), np.int32)
        stops[:, 0], chunk.answers.reports["typical_weight"] = chunk.answers.corrections.sum(axis=1), 0
        return None if self._plan.whole.exact else stops

    def _weigh_unscanned_close_calls(self, chunk: Chunk) -> None:
        """One exchange weighs a close rival poorly, so the scans weigh it. The answer stays the one that was given."""
        answers, reports = chunk.answers, chunk.answers.reports
        close = _CLOSE_CALL if any(isinstance(rung, Spots) for rung in self.rungs) else _CLOSE_CALL_IF_SMALL
        is_close = reports["solved"] & (reports["attempts"] == 0) & (leads(reports) < close)
        for rows, syndromes, priors in chunk.batch.groups(np.flatnonzero(is_close)):
            found = self._scanning.read(syndromes, priors, answers)[0]
            agrees = found.reports["solved"] & (found.flips == answers.flips[rows]).all(axis=1)
            agrees &= leads(found.reports) < close + _CLOSE_CALL  # or they missed the rival
            found.reports["typical_weight"] = reports["typical_weight"][rows]
            reports[rows[agrees]], answers.classes[rows[agrees]] = found.reports[agrees], found.classes[agrees]

    def progress(self, syndromes: Bits, priors: NDArray[np.float64] | None) -> np.ndarray:
        """Reports on the readout's message passing in the whole model, which most shots never need."""
        return self._whole.pass_messages(self._plan.whole.shots(syndromes, priors), self._plan.whole.rule).reports

    def marginals(self, syndromes: Bits, priors: NDArray[np.float64] | None) -> NDArray[np.float32]:
        posteriors = self._pass_messages(syndromes, priors, self._plan.whole.marginal_rule).posteriors.clip(max=1)
        priors = self._plan.problem.priors if priors is None else priors
        return np.where((priors == 0) | (priors == 1), priors == 1, posteriors)

    @functools.cached_property
    def _regions(self) -> Engine | None:
        return Engine(self._plan.split.regions) if self._plan.split else None

    def _pass_messages(self, syndromes: Bits, priors: NDArray[np.float64] | None, rule: Rule) -> Answers:
        if not ((split := self._plan.split) and self._regions):
            return self._whole.pass_messages(self._plan.whole.shots(syndromes, priors), rule)
        found = self._regions.pass_messages(
            split.region_shots(syndromes, priors), rule._replace(schedule=split.schedule)
        )
        return found._replace(posteriors=np.ascontiguousarray(found.posteriors[:, : len(self._plan.problem.priors)]))

    def _decide_by_regions(self, chunk: Chunk, doubts: Doubts) -> Doubts:
        """The "osd" and "marginal" readouts: a hard decision, and OSD where that misses the syndrome."""
        problem, whole = self._plan.problem, self._plan.whole
        for rows, syndromes, priors in chunk.batch.groups(doubts.whole):
            shots, found = whole.shots(syndromes, priors), self._pass_messages(syndromes, priors, whole.rule)
            decision = np.where(np.isinf(shots.log_odds), shots.log_odds > 0, found.posteriors > 0.5).astype(np.uint8)
            parities, flips = ((matrix @ decision.T).T % 2 for matrix in (problem.checks, problem.observables))
            found.reports["solved"] = found.reports["converged"] = (parities == syndromes).all(axis=1)
            found = found._replace(flips=np.ascontiguousarray(flips), corrections=decision)
            chunk.unreachable.extend(rows[self._whole.finish(shots, found)].tolist())
            put_rows(found, chunk.answers, rows)
        return Doubts(NO_ROWS)
