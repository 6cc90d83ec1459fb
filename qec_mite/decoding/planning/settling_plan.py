"""What the local search needs of a model: its parts as a model of their own, and their links to the columns."""

import numpy as np
import scipy.sparse

from qec_mite.decoding import tuning
from qec_mite.decoding.kernels.local.blocks import new_blocks
from qec_mite.decoding.kernels.local.parts import Links, Lists
from qec_mite.decoding.kernels.local.settling import SettlingRule
from qec_mite.decoding.kernels.pinning import pinned
from qec_mite.decoding.planning.model_plan import ModelPlan, reach_for
from qec_mite.decoding.planning.parts import Parts


class SettlingPlan:
    """Without `parts`, each column is its own. `most_seeds` counts repeats; it is 0 where no rung takes spots."""

    def __init__(self, whole: ModelPlan, parts: Parts | None, most_seeds: int) -> None:
        problem, effort = whole.problem, tuning.EFFORTS[whole.options.effort]
        self.priors = problem.priors
        if parts is None:
            columns = np.arange(len(problem.priors))
            self.links = links_of(columns, scipy.sparse.identity(len(columns), np.uint8, "csr"), len(columns))
            self.tanner, self.blocks = whole.tanner, whole.blocks
        else:
            problem = parts.problem(problem)
            self.links = links_of(parts.columns, parts.members, parts.observed)
            self.tanner, self.blocks = problem.tanner(), new_blocks(problem.checks)
        self.problem, checks = problem, problem.checks.shape[0]
        self.blind = np.flatnonzero((problem.checks.getnnz(axis=0) == 0) & (problem.observables.getnnz(axis=0) > 0))
        columns_per_check = whole.problem.checks.nnz / max(checks, 1)
        self.work_per_part = int(effort.rival_work * columns_per_check)
        self.rule = SettlingRule(
            reach=reach_for(effort.margin + (tuning.MIXED_MARGIN if parts and parts.is_mixed else 0)),
            budget=int(tuning.LEAST_LOCAL_WORK + effort.work_per_edge * whole.problem.checks.nnz),
            patience=int(tuning.PATIENCE * columns_per_check),
            most_seeds=most_seeds,
            most_rare_work=effort.most_rare_work,
            most_fired=float(tuning.DENSEST * checks),
            few_checks=tuning.FEW_CHECKS,
        )
        may_be_sparse = problem.checks.getnnz(axis=0) @ problem.priors < 1.001 * self.rule.most_fired
        self.declines_above = self.rule.most_fired + may_be_sparse * self.rule.few_checks  # with the model's priors


def links_of(own_columns: np.ndarray, members: scipy.sparse.csr_matrix, observed: int) -> Links:
    parts_of, entries = members.T.tocsr(), members.tocoo()
    pairs = parts_of[entries.col].tocoo()
    part, column, partner = entries.row[pairs.row], entries.col[pairs.row], pairs.col
    kept = np.flatnonzero((partner != part) & (partner < observed))
    kept = kept[np.lexsort((partner[kept], part[kept]))]
    shared = _lists(np.searchsorted(part[kept], np.arange(members.shape[0] + 1)), column[kept])
    by_part, by_column = (_lists(matrix.indptr, matrix.indices) for matrix in (members, parts_of))
    first, last = (parts_of.indices[at] for at in (parts_of.indptr[entries.col], parts_of.indptr[entries.col + 1] - 1))
    companions = np.where(first == entries.row, last, first).astype(np.uint32)
    own, partners = own_columns.astype(np.uint32), partner[kept].astype(np.uint32)
    return pinned(Links(by_part, companions, by_column, own, observed, shared, partners))


def _lists(start: np.ndarray, items: np.ndarray) -> Lists:
    return Lists(start.astype(np.uint32), items.astype(np.uint32))
