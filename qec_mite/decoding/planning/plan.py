"""Everything that is worked out once for a decoder, before any shot."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qec_mite.decoding import tuning
from qec_mite.decoding.kernels.spots.growth import Radius
from qec_mite.decoding.options import Options
from qec_mite.decoding.planning.model_plan import ModelPlan, rule_for
from qec_mite.decoding.planning.parts import find_parts
from qec_mite.decoding.planning.sector_plan import SectorPlan
from qec_mite.decoding.planning.settling_plan import SettlingPlan
from qec_mite.decoding.planning.spot_plan import SpotPlan
from qec_mite.decoding.problem import Problem


class ReviewPlan(NamedTuple):
    attempts: np.ndarray
    trust: float  # the review's share in the verdict


RungPlan = SettlingPlan | SpotPlan | SectorPlan | ReviewPlan | ModelPlan


@dataclass(frozen=True)
class PlanSummary:
    """What a decoder planned, and what that costs. Print it."""

    method: str
    loop_parameter: int
    readout: str
    cycles_kept: int
    all_cycles_kept: bool
    neighbourhood_budget: int | None  # on-cycle edges in one neighbourhood
    messages: int
    updates_per_iteration: int  # of table entries, for one shot; plain BP makes two for each one in H
    open_checks: int | None  # the most at once, in the coset readout's first order of the whole model
    exact: bool  # the coset readout drops nothing: it is maximum-likelihood decoding
    sectors: int = 1
    regions: int = 0  # one for each distinct part
    sector_columns: int | None = None  # of the model that is read out before the whole one, if there is one

    def __str__(self) -> str:
        lines = [f"{self.method} with loop parameter {self.loop_parameter}"]
        if self.loop_parameter:
            kept = "all that there are" if self.all_cycles_kept else "the weightiest that fit"
            lines.append(f"{self.cycles_kept:,} cycles ({kept}; budget {self.neighbourhood_budget} edges per node)")
        if self.regions:
            lines[0] = f"{self.regions:,} regions of shared checks, in {self.sectors} sectors"
        lines.append(f"{self.messages:,} messages, {self.updates_per_iteration:,} table updates per iteration")
        if self.sector_columns is not None:
            lines.append(f"{self.readout} readout by sectors, over {self.sector_columns:,} columns")
        lines.append(f"{self.readout} readout of the whole model")
        if self.open_checks is not None:
            lines[-1] += f", {'exact' if self.exact else 'truncated'}, with up to {self.open_checks} open checks"
        return "\n".join(lines)


class Plan:
    """Read-only, so threads share it."""

    def __init__(self, problem: Problem, options: Options) -> None:
        self.problem, self.options = problem, options
        self.whole = whole = ModelPlan(problem, options)
        is_automatic = options.loop_parameter == "auto" and whole.loops is None
        parts = find_parts(problem.checks, problem.observables) if is_automatic else None
        self.split = split = None if parts is None else SectorPlan(whole, parts)
        self.rungs = [*_rungs(whole, split)]

        loops = whole.loops
        edges = (split.regions.problem if split else problem).checks.nnz
        self.summary = PlanSummary(
            method=options.method,
            loop_parameter=whole.loop_parameter,
            readout=options.readout,
            cycles_kept=loops.cycles_kept if loops else 0,
            all_cycles_kept=loops.complete if loops else True,
            neighbourhood_budget=loops.budget if loops else None,
            messages=loops.messages if loops else 2 * edges,
            updates_per_iteration=loops.cost if loops else 2 * edges,
            open_checks=whole.first_open,
            exact=whole.exact,
            sectors=1 if parts is None else len(set(parts.sector_of_part.tolist())),
            regions=0 if parts is None else len(parts.columns),
            sector_columns=split.parts.observed if split and _is_searched_by_parts(whole, split) else None,
        )


def _rungs(whole: ModelPlan, split: SectorPlan | None) -> Iterator[RungPlan]:
    problem, readout, effort = whole.problem, whole.options.readout, tuning.EFFORTS[whole.options.effort]
    if split and (readout == "marginal" or (readout == "osd" and problem.checks.nnz >= tuning.LEAST_EDGES_FOR_REGIONS)):
        yield split
    elif whole.is_searched:
        split = split if split and _is_searched_by_parts(whole, split) else None
        checks = problem.checks.shape[0]
        most_checks = int(tuning.LARGEST_SPOT * checks) if checks >= tuning.FEWEST_CHECKS_FOR_SPOTS else 0
        # Without classes the parts cannot tell a close call. Mixed ones leave more doubts, which only spots make cheap.
        is_by_parts = split and problem.observables.shape[0] and (most_checks or not split.parts.is_mixed)
        yield SettlingPlan(whole, split.parts if split and is_by_parts else None, most_seeds=2 * most_checks)
        if most_checks:
            radius, rule = Radius(effort.least_nearness, tuning.PULL), rule_for(tuning.SPOT_GUIDE, cavities=True)
            yield SpotPlan(radius, rule, whole.spot_attempts, most_checks)
        if split and (whole.first_open or 0) > tuning.SMALL_MODEL_OPEN_CHECKS:
            yield split
            if split.close_call:
                yield ReviewPlan(whole.review_attempts, max(tuning.MOST_TRUST_IN_REVIEW * split.narrowness, 0.5))
    yield whole


def _is_searched_by_parts(whole: ModelPlan, split: SectorPlan) -> bool:
    is_smaller = split.parts.observed <= tuning.MOST_SECTOR_SHARE * len(whole.problem.priors)
    return whole.is_searched and (whole.is_wide or (is_smaller and whole.problem.observables.shape[0] > 0))
