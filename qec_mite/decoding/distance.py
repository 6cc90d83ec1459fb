"""Estimate a model's distance, from its matrices alone. The longer its logical operators, the fewer rivals can hide.

A logical operator is a solution of H with one observable as a further check, and only that check fired. OSD finds light
ones under random priors, as in Bravyi et al. (arXiv:2308.07915). A lighter one may lie elsewhere.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import breadth_first_order

from qec_mite.decoding.planning.orders import check_neighbours
from qec_mite.decoding.problem import Problem

if TYPE_CHECKING:
    from qec_mite.decoding.decoder import Decoder

# A shorter operator hides no rival from the search. OSD seldom finds the lightest of an LDPC circuit if it is longer.
SHORTEST, LONGEST = 5, 10
_PLACES, _TRIES_AT_EACH, _CHECKS_AT_EACH = 6, 16, 1000


def estimate_distance(problem: Problem, new_decoder: Callable[..., "Decoder"]) -> int:
    """Return the fewest columns found that flip an observable and no check, held between SHORTEST and LONGEST."""
    checks, flips, rng = problem.checks, problem.observables.tocsc(), np.random.default_rng(0)
    weights, neighbours, fewest = checks.getnnz(axis=0), check_neighbours(checks), LONGEST
    harmful = np.flatnonzero((np.diff(flips.indptr) > 0) & (weights > 0))
    if not len(harmful):
        return fewest
    for column in harmful[np.linspace(0, len(harmful) - 1, _PLACES).astype(int)]:
        start = checks[:, column].nonzero()[0][0]
        near = checks[np.sort(breadth_first_order(neighbours, start, False, False)[:_CHECKS_AT_EACH])]
        inside = np.flatnonzero((near.getnnz(axis=0) == weights) & (weights > 0))
        forced = scipy.sparse.vstack([near, problem.observables[rng.choice(flips[:, column].indices)]], "csr")[
            :, inside
        ]
        syndromes = np.zeros((_TRIES_AT_EACH, forced.shape[0]), np.uint8)
        syndromes[:, -1] = 1
        decoder = new_decoder(forced, 0.01, readout="osd", osd_order=10, loop_parameter=0)
        found = decoder.decode_detailed(syndromes, priors=rng.uniform(0.002, 0.02, (_TRIES_AT_EACH, len(inside))))
        fewest = int(found.correction.sum(axis=1).min(initial=fewest, where=found.valid))
    return max(fewest, SHORTEST)
