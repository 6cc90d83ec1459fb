"""The rung that passes messages between the regions, and reads out each sector with what they say as its priors."""

import functools
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qec_mite.binary import Bits
from qec_mite.decoding import tuning
from qec_mite.decoding.kernels.answers import Answers
from qec_mite.decoding.kernels.local.parts import assemble_rows
from qec_mite.decoding.kernels.passing.beliefs import Rule
from qec_mite.decoding.kernels.vectors.lanes import LANES
from qec_mite.decoding.ladder.chunk import Chunk, Doubts, put_rows
from qec_mite.decoding.ladder.close_calls import leads
from qec_mite.decoding.ladder.engine import Engine
from qec_mite.decoding.ladder.scanning import Scanning
from qec_mite.decoding.planning.sector_plan import SectorModel, SectorPlan
from qec_mite.decoding.shot_priors import of_shots


class Reading(NamedTuple):
    answers: Answers
    lead: NDArray[np.float64]  # before the confidence's rivals join, which must not change a shot's way
    unreachable: list[int]


class SectorRung:
    def __init__(self, plan: SectorPlan, whole: Engine, regions: Engine) -> None:
        self._plan, self._regions, self._priors = plan, regions, whole.plan.problem.priors[None]
        self._model_suits = plan.suits(self._priors)
        self._scanning = functools.cache(lambda model: Scanning(Engine(model.plan)))
        self._scanning(plan.observed)
        self._listed, nothing = np.zeros(plan.num_parts + 1, np.uint32), np.zeros((0, 0), np.uint8)
        assemble_rows.load(plan.links, self._priors, nothing, self._listed, nothing)

    def __call__(self, chunk: Chunk, doubts: Doubts) -> Doubts:
        """Hand on the close calls, and the shots that the sectors cannot judge."""
        plan, reports = self._plan, chunk.answers.reports
        is_contested, lead = reports["contested"][doubts.whole], np.full(len(reports), np.nan)
        is_rare = reports["rare"][doubts.whole] & plan.can_appeal  # such a shot is worth the whole model's time
        for group, syndromes, priors in chunk.batch.groups(doubts.whole[~is_rare], LANES):
            suits = self._model_suits if priors is None else plan.suits(priors)
            if len(suited := np.flatnonzero(np.broadcast_to(suits, len(group)))):
                found, lead[group[suited]], unreachable = self._read(
                    syndromes[suited], of_shots(priors, suited), chunk.answers
                )
                put_rows(found, chunk.answers, group[suited])
                chunk.unreachable.extend(group[suited][unreachable].tolist())
        lead = lead[doubts.whole]
        # Scans that miss the rival which the local search met were misled by the regions.
        is_misled = is_contested & (lead == np.inf) & plan.can_appeal
        return Doubts(doubts.whole[is_misled | np.isnan(lead)], close=doubts.whole[lead < plan.close_call])

    def _read(self, syndromes: Bits, priors: NDArray[np.float64] | None, like: Answers) -> Reading:
        plan, columns = self._plan, self._priors if priors is None else priors.astype(np.float64)
        found, lead, unreachable = self._read_sector(plan.observed, plan.observed_rule, syndromes, priors, like)
        parts = [found.corrections]
        if len(plan.others.checks) and (
            len(like.corrections) or not (plan.others.reaches_every_syndrome and columns.all())
        ):
            others, _, stranded = self._read_sector(plan.others, plan.others_rule, syndromes, priors, like)
            parts, unreachable = [*parts, others.corrections], unreachable + stranded
        corrections = np.zeros((len(found.corrections), columns.shape[1]), np.uint8)
        assemble_rows.run(plan.links, np.ascontiguousarray(columns), np.hstack(parts), self._listed, corrections)
        return Reading(found._replace(corrections=corrections), lead, unreachable)

    def _read_sector(
        self, model: SectorModel, rule: Rule, syndromes: Bits, priors: NDArray[np.float64] | None, like: Answers
    ) -> Reading:
        from_regions = self._regions.send_to_parts(self._plan.region_shots(syndromes, priors), rule)
        own, share = model.plan.problem.priors if priors is None else model.priors_from(priors), tuning.PRIOR_SHARE
        part_priors = share * own + (1 - share) * (own > 0) * from_regions.take(model.parts, axis=1).clip(max=1)
        scanning, syndromes = self._scanning(model), syndromes.take(model.checks, axis=1)
        found, unreachable = scanning.read(syndromes, part_priors, like)
        lead = leads(found.reports)
        scanning.look_for_rivals(syndromes, part_priors, found, lead >= self._plan.close_call)
        return Reading(found, lead, unreachable)
