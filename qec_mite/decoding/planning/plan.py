"""Everything that is worked out once for a decoder, before any shot."""

from dataclasses import dataclass

from qec_mite.decoding import tuning
from qec_mite.decoding.options import Options
from qec_mite.decoding.planning.model_plan import ModelPlan
from qec_mite.decoding.planning.sector_plan import SectorPlan
from qec_mite.decoding.planning.sectors import find_sectors
from qec_mite.decoding.problem import Problem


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
        sectors = find_sectors(problem.checks, problem.observables) if is_automatic else None
        self.split = split = None if sectors is None else SectorPlan(whole, sectors)

        effort = tuning.EFFORTS[options.effort]
        self.by_sectors = self.by_regions = False
        if split is not None and options.readout != "coset":
            self.by_regions = options.readout == "marginal" or problem.checks.nnz >= tuning.LEAST_EDGES_FOR_REGIONS
        elif split is not None and not whole.exact:
            is_smaller = len(split.observed.parts) <= tuning.MOST_SECTOR_SHARE * len(problem.priors)
            has_classes = problem.observables.shape[0] > 0
            self.by_sectors = (is_smaller and has_classes) or whole.is_wide
        self.is_small = (whole.first_open or 0) <= tuning.SMALL_MODEL_OPEN_CHECKS
        narrowness = min(tuning.REVIEW_OPEN_CHECKS / (whole.first_open or 1), 1)
        self.close_call = effort.close_call * narrowness
        self.trust_in_review = max(tuning.MOST_TRUST_IN_REVIEW * narrowness, 0.5)
        is_reviewed = self.by_sectors and effort.review and problem.observables.shape[0] and not whole.is_wide
        self.review = whole.with_scans(effort.review) if is_reviewed else None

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
            sectors=1 if sectors is None else len(set(sectors.of_part.tolist())),
            regions=0 if sectors is None else len(sectors.of_part),
            sector_columns=len(split.observed.parts) if split and self.by_sectors else None,
        )
