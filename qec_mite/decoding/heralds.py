"""Heralded errors as a circuit samples them. In its model they are independent, so two could cancel a quiet herald."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse

from qec_mite.binary import Bits
from qec_mite.decoding.problem import Problem
from qec_mite.decoding.shot_priors import ChangedPriors, FullPriors, ShotPriors

_RULED_OUT = 1e-30  # not 0, so that shots sampled from the model itself still have a correction


class Heralds:
    """`quiet` is the model while no herald fires."""

    def __init__(self, problem: Problem, checks: Sequence[int]) -> None:
        self._checks, self._priors = np.array(checks), problem.priors
        self._columns = problem.checks[self._checks].astype(bool)
        self._is_heralded = self._columns.getnnz(axis=0) > 0
        priors = np.where(self._is_heralded, np.minimum(problem.priors, _RULED_OUT), problem.priors)
        self.quiet = Problem(problem.checks, priors, problem.observables)

    def priors_for(self, syndromes: Bits, given: ShotPriors | None) -> ShotPriors:
        fired = (scipy.sparse.csr_matrix(syndromes[:, self._checks], dtype=bool) @ self._columns).sorted_indices()
        if given is None:
            rows = scipy.sparse.csr_matrix((self._priors[fired.indices], fired.indices, fired.indptr), fired.shape)
            return ChangedPriors(rows, self.quiet.priors)
        priors = given.in_full(slice(None)).astype(np.float64)
        return FullPriors(np.where(self._is_heralded & ~fired.toarray(), np.minimum(priors, _RULED_OUT), priors))
