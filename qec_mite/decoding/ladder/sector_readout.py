"""The rungs that work in the sectors of a model, and the way back from parts to columns."""

import functools

import numpy as np
from numpy.typing import NDArray

from qec_mite.binary import Bits
from qec_mite.decoding import tuning
from qec_mite.decoding.batches import Batch, Rows, put_rows
from qec_mite.decoding.kernels.answers import Answers
from qec_mite.decoding.kernels.assembly import assemble
from qec_mite.decoding.kernels.passing.beliefs import Rule
from qec_mite.decoding.kernels.readout import SCAN, SETTLE
from qec_mite.decoding.kernels.vectors.lanes import LANES
from qec_mite.decoding.ladder.engine import Engine
from qec_mite.decoding.planning.model_plan import ModelPlan
from qec_mite.decoding.planning.sector_plan import SectorModel, SectorPlan


class SectorReadout:
    """For one thread."""

    def __init__(self, whole: ModelPlan, plan: SectorPlan, regions: Engine) -> None:
        self._whole, self._plan, self._regions = whole, plan, regions
        self._engine = functools.cache(Engine)
        nothing = np.zeros((0, 0), np.uint8)
        assemble.load(*plan.lists, whole.shots(nothing, None), nothing, nothing)

    def new_answers(self, shots: int, corrections: bool, classes: bool) -> Answers:
        """For the observed sectors."""
        return self._engine(self._plan.observed.plan).new_answers(shots, corrections, classes)

    def settle(self, batch: Batch, observed: Answers) -> None:
        self._settle(self._plan.observed, batch, observed)

    def settle_one(self, syndromes: Bits) -> Bits | None:
        """What `settle` and `complete` make of one shot if the local search is sure of it, at less overhead."""
        if not self._plan.observed.plan.problem.observables.shape[0]:
            return None
        parts = np.zeros((1, self._plan.num_parts), np.uint8)
        for model in (self._plan.observed, self._plan.others):
            if len(model.checks):
                if (found := self._engine(model.plan).settle_one(syndromes.take(model.checks, axis=1))) is None:
                    return None
                parts[0, model.parts[found.view(bool)]] = 1
        whole = np.zeros((1, len(self._whole.problem.priors)), np.uint8)
        assemble.run(*self._plan.lists, self._whole.shots(syndromes, None), parts, whole)
        return whole[0]

    def complete(self, batch: Batch, observed: Answers, wanted: NDArray[np.bool_]) -> tuple[Answers, list[int]]:
        """Read out what is left of the wanted shots. Return the whole model's answers, and the unreachable shots."""
        plan, shots, corrections = self._plan, len(batch.syndromes), len(observed.corrections) > 0
        rows = np.flatnonzero(wanted & ~observed.reports["settled"])
        unreachable = self._read_out(plan.observed, plan.observed_rule, batch, observed, rows)

        others = None
        if len(plan.others.checks) and (corrections or not plan.others.reaches_every_syndrome):
            others = self._engine(plan.others.plan).new_answers(shots, corrections)
            self._settle(plan.others, batch, others)
            rows = np.flatnonzero(wanted & ~others.reports["settled"])
            unreachable += self._read_out(plan.others, plan.others_rule, batch, others, rows)

        whole = np.zeros((shots * corrections, len(self._whole.problem.priors)), np.uint8)
        if corrections:
            parts = np.zeros((shots, plan.num_parts), np.uint8)
            parts[:, plan.observed.parts] = observed.corrections
            if others is not None:
                parts[:, plan.others.parts] = others.corrections
            assemble.run(*plan.lists, self._whole.shots(*batch), parts, whole)
        return observed._replace(corrections=whole), unreachable

    def _settle(self, model: SectorModel, batch: Batch, answers: Answers) -> None:
        priors = None if batch.priors is None else model.priors_from(batch.priors)
        shots = model.plan.shots(batch.syndromes.take(model.checks, axis=1), priors)
        self._engine(model.plan).run(SETTLE, shots, answers)

    def _read_out(self, model: SectorModel, rule: Rule, batch: Batch, answers: Answers, rows: Rows) -> list[int]:
        """Fill some rows of a sector's answers by its coset readout, with what its regions say as the priors."""
        engine, share, unreachable = self._engine(model.plan), tuning.OWN_PRIOR_SHARE, []
        for group in (rows[first : first + LANES] for first in range(0, len(rows), LANES)):
            syndromes, priors = batch.take(group)
            from_regions = self._regions.send_to_parts(self._plan.region_shots(syndromes, priors), rule)
            own = model.plan.problem.priors if priors is None else model.priors_from(priors)
            part_priors = share * own + (1 - share) * from_regions[:, model.parts].clip(max=1)
            found = engine.new_answers(len(group), len(answers.corrections) > 0, len(answers.classes) > 0)
            shots = model.plan.shots(syndromes.take(model.checks, axis=1), part_priors)
            unreachable += group[engine.decode(shots, found, SCAN)].tolist()
            put_rows(found, answers, group)
        return unreachable
