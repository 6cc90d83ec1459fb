"""The two other views of a model with parts: rewritten with a region for each part, and each sector on its own.

The rewrite gives each part a variable, the XOR of the columns that share it, and lets the checks see only those. That
sums the columns' bundles of 4-cycles exactly. As a rewrite of the matrix it is GARI (Maan et al., arXiv:2510.14060).
"""

import dataclasses
import functools

import numpy as np
import scipy.sparse
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components

from qec_mite.binary import Bits
from qec_mite.decoding import tuning
from qec_mite.decoding.kernels.local.parts import Links
from qec_mite.decoding.kernels.tanner import Shots
from qec_mite.decoding.options import Options
from qec_mite.decoding.planning.model_plan import ModelPlan, rule_for
from qec_mite.decoding.planning.parts import Parts
from qec_mite.decoding.planning.settling_plan import links_of
from qec_mite.decoding.problem import Problem, odds_tables


class SectorModel:
    """Some sectors as a model of their own, whose columns are their parts."""

    def __init__(self, whole: Problem, parts: Parts, is_observed: bool, options: Options) -> None:
        self.parts = np.arange(len(parts.columns))[
            slice(parts.observed) if is_observed else slice(parts.observed, None)
        ]
        self.checks = np.flatnonzero(
            np.isin(parts.sector_of_check, parts.sector_of_part[: parts.observed]) == is_observed
        )
        self._members, self._options = parts.members[self.parts].astype(np.float64), options
        every = parts.problem(whole)
        self._problem = Problem(
            every.checks[self.checks][:, self.parts].sorted_indices(),
            self.priors_from(whole.priors[None])[0],
            every.observables[: None if is_observed else 0, self.parts],
            None if every.is_exit is None else every.is_exit[self.parts],
        )

    @functools.cached_property
    def plan(self) -> ModelPlan:
        return ModelPlan(self._problem, self._options)

    def priors_from(self, column_priors: NDArray[np.float64]) -> NDArray[np.float64]:
        """The probability that an odd number of a part's columns flips. Priors above 1/2 count as 1/2."""
        with np.errstate(divide="ignore"):
            return -np.expm1(self._members @ np.log1p(-2.0 * column_priors.T.astype(np.float64).clip(max=0.5))).T / 2

    @functools.cached_property
    def reaches_every_syndrome(self) -> bool:
        """True if columns of one or two checks lead from every check to a boundary. False says nothing."""
        columns = self._problem.checks.tocsc()
        weights = np.diff(columns.indptr)
        links = columns[:, weights == 2].astype(np.int32)
        component = connected_components(links @ links.T, directed=False)[1]
        return bool(np.isin(component, component[columns[:, weights == 1].indices]).all())


class SectorPlan:
    """Read-only, so threads share it.

    Attributes:
    can_appeal: whether the whole model's scans can judge what the sectors cannot. A wide model's lose their way.
    close_call: in nats. The whole model reviews a smaller lead.
    """

    def __init__(self, whole: ModelPlan, parts: Parts) -> None:
        problem, options, self.parts = whole.problem, whole.options, parts
        self.can_appeal = not whole.is_wide
        self.narrowness = min(tuning.REVIEW_OPEN_CHECKS / (whole.first_open or 1), 1)
        is_reviewed = problem.observables.shape[0] > 0 and self.can_appeal
        self.close_call = tuning.EFFORTS[options.effort].close_call * self.narrowness * is_reviewed
        self.observed = SectorModel(problem, parts, True, options)
        # Any correction of the other sectors will do, since none changes the class.
        self.others = SectorModel(problem, parts, False, dataclasses.replace(options, effort="fast"))
        self.num_parts = count = len(parts.columns)

        # Evidence that comes back to its own sector misleads close calls, so a lone observed sector only listens. In a
        # wide model it matters more that the scans find their way, and there the other sectors need that evidence.
        effort, iterations = tuning.EFFORTS[options.effort], options.max_iterations
        sector = np.append(parts.sector_of_part, parts.sector_of_check)
        is_observed = np.isin(sector, parts.sector_of_part[: parts.observed])
        self.schedule = schedule = _schedule(count, sector, is_observed)
        self.observed_rule = rule_for(effort.both_ways, iterations, schedule=schedule)
        if len(set(sector[is_observed].tolist())) == 1 and not (whole.is_wide or parts.is_mixed):
            listening = np.append(schedule[~is_observed[schedule]], self.observed.parts).astype(np.uint32)
            self.observed_rule = rule_for(effort.one_way, iterations, schedule=listening)
        self.others_rule = rule_for(tuning.EFFORTS["fast"].both_ways, iterations, schedule=schedule)

        identity = scipy.sparse.identity(count, np.uint8)
        checks = scipy.sparse.bmat(
            [[parts.members, identity], [None, problem.checks[:, parts.columns]]], "csr", np.uint8
        )
        priors = np.append(problem.priors, np.full(count, 0.5))
        self.regions = ModelPlan(
            Problem(checks.sorted_indices(), priors, scipy.sparse.csr_matrix((0, len(priors)), dtype=np.uint8)),
            dataclasses.replace(options, readout="marginal", osd_order=0),
            regions=count,
        )

    @functools.cached_property
    def links(self) -> Links:
        return links_of(self.parts.columns, self.parts.members, observed=0)

    def suits(self, priors: NDArray[np.float64]) -> NDArray[np.bool_]:
        """For each row: whether any parts that can flip can be put together again."""
        is_suited = priors.max(axis=1, initial=0) <= 0.5
        if priors.all():
            return is_suited
        can_flip = (self.parts.members @ (priors.T > 0).astype(np.float32)).T > 0
        return is_suited & (can_flip == (priors[:, self.parts.columns] > 0)).all(axis=1)

    def region_shots(self, syndromes: Bits, priors: NDArray[np.float64] | None) -> Shots:
        """The same shots in the rewritten model: a region has even parity, and a part no prior of its own."""
        padded = np.zeros((len(syndromes), self.num_parts + syndromes.shape[1]), np.uint8)
        padded[:, self.num_parts :] = syndromes
        if priors is None:
            return self.regions.shots(padded, None)
        return Shots(padded, *odds_tables(np.hstack([priors, np.full((len(priors), self.num_parts), 0.5)])))


def _schedule(parts: int, sector: NDArray[np.int64], is_observed: NDArray[np.bool_]) -> NDArray[np.uint32]:
    """Sector by sector, the observed ones last: its regions speak, then its checks, then its regions again."""
    regions, checks = np.arange(parts), np.arange(parts, len(sector))
    rows = np.concatenate([regions, *[checks] * tuning.CHECK_PASSES, regions])
    return rows[np.lexsort((sector[rows], is_observed[rows]))].astype(np.uint32)
