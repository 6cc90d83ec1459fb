"""The two other views of a model with sectors: rewritten with a region for each part, and each sector on its own.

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
from qec_mite.decoding.kernels.assembly import Lists
from qec_mite.decoding.kernels.tanner import Shots
from qec_mite.decoding.planning.model_plan import ModelPlan, rule_for
from qec_mite.decoding.planning.sectors import Sectors
from qec_mite.decoding.problem import Problem, odds_tables


class SectorModel:
    """Some sectors as a model of their own, whose columns are their parts."""

    def __init__(self, whole: ModelPlan, sectors: Sectors, chosen: NDArray[np.bool_], is_observed: bool) -> None:
        self.checks, self.parts = np.flatnonzero(chosen[sectors.of_check]), np.flatnonzero(chosen[sectors.of_part])
        self._members = sectors.members[self.parts].astype(np.float64)
        checks, observables = sectors.checks[:, self.parts].tocsr()[self.checks], sectors.observables[:, self.parts]
        checks.sort_indices()
        priors = self.priors_from(whole.problem.priors[None])[0]
        is_exit = None if whole.problem.is_exit is None else self._members @ ~whole.problem.is_exit == 0
        self._problem = Problem(checks, priors, observables.tocsr()[: observables.shape[0] * is_observed], is_exit)
        self._whole, self._is_observed = whole, is_observed

    @functools.cached_property
    def plan(self) -> ModelPlan:
        options, edges = self._whole.options, self._whole.problem.checks.nnz
        if not self._is_observed:  # any correction of the other sectors will do, since none changes the class
            return ModelPlan(self._problem, dataclasses.replace(options, effort="fast"), whole_edges=edges, margin=0.0)
        margin = tuning.EFFORTS[options.effort].margin + tuning.SECTOR_MARGIN
        close_gap = -np.inf if self._whole.is_wide else margin
        return ModelPlan(self._problem, options, whole_edges=edges, margin=margin, close_gap=close_gap)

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
    def __init__(self, whole: ModelPlan, sectors: Sectors) -> None:
        options = whole.options
        is_observed = np.zeros(sectors.of_check.max() + 1, bool)
        is_observed[sectors.of_part[sectors.observables.getnnz(axis=0) > 0]] = True
        if not is_observed.any():
            is_observed[:] = True
        self.observed = SectorModel(whole, sectors, is_observed, is_observed=True)
        self.others = SectorModel(whole, sectors, ~is_observed, is_observed=False)
        self.num_parts = parts = len(sectors.of_part)
        self.lists = tuple(map(_lists, (sectors.members, sectors.members.T.tocsr(), sectors.plain_columns)))

        # Evidence that comes back to its own sector misleads close calls, so a lone observed sector only listens. In a
        # wide model it matters more that the scans find their way, and there the other sectors need that evidence.
        effort, iterations = tuning.EFFORTS[options.effort], options.max_iterations
        self.schedule = schedule = _schedule(sectors, is_observed)
        spoken = np.append(sectors.of_part, sectors.of_check)[schedule]
        listening = np.append(schedule[~is_observed[spoken]], self.observed.parts).astype(np.uint32)
        self.observed_rule = rule_for(effort.both_ways, iterations, schedule, cavities=False)
        if is_observed.sum() == 1 and not whole.is_wide:
            self.observed_rule = rule_for(effort.one_way, iterations, listening, cavities=False)
        self.others_rule = rule_for(tuning.EFFORTS["fast"].both_ways, iterations, schedule, cavities=False)

        identity = scipy.sparse.identity(parts, np.uint8)
        checks = scipy.sparse.bmat([[sectors.members, identity], [None, sectors.checks]], "csr", np.uint8)
        checks.sort_indices()
        priors = np.append(whole.problem.priors, np.full(parts, 0.5))
        self.regions = ModelPlan(
            Problem(checks, priors, scipy.sparse.csr_matrix((0, len(priors)), dtype=np.uint8)),
            dataclasses.replace(options, readout="marginal", osd_order=0),
            regions=parts,
        )

    def region_shots(self, syndromes: Bits, priors: NDArray[np.float64] | None) -> Shots:
        """The same shots in the rewritten model: a region has even parity, and a part no prior of its own."""
        padded = np.zeros((len(syndromes), self.num_parts + syndromes.shape[1]), np.uint8)
        padded[:, self.num_parts :] = syndromes
        if priors is None:
            return self.regions.shots(padded, None)
        return Shots(padded, *odds_tables(np.hstack([priors, np.full((len(priors), self.num_parts), 0.5)])))


def _lists(matrix: scipy.sparse.csr_matrix) -> Lists:
    return Lists(matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32))


def _schedule(sectors: Sectors, is_observed: NDArray[np.bool_]) -> NDArray[np.uint32]:
    """Sector by sector, the observed ones last: its regions speak, then its checks, then its regions again."""
    regions, checks = np.arange(len(sectors.of_part)), len(sectors.of_part) + np.arange(len(sectors.of_check))
    rows = np.concatenate([regions, *[checks] * tuning.CHECK_PASSES, regions])
    sector = np.append(sectors.of_part, sectors.of_check)[rows]
    return rows[np.lexsort((sector, is_observed[sector]))].astype(np.uint32)
