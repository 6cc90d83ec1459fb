"""Sample errors that hold about half of a light logical operator, at the model's own noise.

A shot picks an operator, flips each of its pieces with the chance 1/2, and draws all other faults as usual. A piece is
one fault, or several that post-selected detectors tie together, so these detectors stay quiet. The density of such
shots is known exactly, which makes this importance sampling. It uses no heat, so heat cannot hide a failure from it.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components
from scipy.special import logsumexp

from qec_mite.experiments.estimating.faults import Errors, FaultModel, Floats, Indices, entries
from qec_mite.experiments.estimating.seeding.logicals import Logicals, survival_chances

_TRIAL_SPLITS = 8  # of each operator, to guess how often it makes a decoder fail
_HEAVIEST_WEIGHT = 64  # of a covered error, over the guessed rate: the others are sampled too seldom to count here
_OVERLAPS_AT_ONCE = 2**21


class Cover(NamedTuple):
    """What the seeds say of each of some errors."""

    weights: Floats  # its probability in the model, over that among the seeded shots; 0 if it is not covered
    stands_for: Floats  # that of the operator which it fits best


class Seeds:
    def __init__(
        self, model: FaultModel, logicals: Logicals, fatal: list[Indices], most: int, rng: np.random.Generator
    ) -> None:
        """`fatal` has errors that are known to fail, and are flipped whole. There must be at least one seed."""
        self._model = model
        members = Errors.of(logicals.operators + fatal)
        pieces, owners = _pieces(model, members, first_whole=len(logicals.operators))
        log_chances = np.bincount(pieces, np.log(model.priors[members.faults])).astype(float)
        log_rates = _guessed_log_rates(log_chances, owners, members.size, rng)
        log_rates[len(logicals.operators) :] = log_chances[owners >= len(logicals.operators)]
        stands_for = np.append(logicals.stands_for, np.ones(len(fatal)))
        self._log_scale = float(logsumexp(log_rates))
        # Half of the shots go by what each operator adds itself, and half by what it stands for.
        own = np.exp(log_rates - self._log_scale)
        claims = (own + own * stands_for / (own @ stands_for)) / 2
        chances = survival_chances(claims, most)
        kept = rng.random(members.size) < chances
        kept[claims.argmax()], chances[claims.argmax()] = True, 1
        self._stands_for, self._own = stands_for[kept] / chances[kept], own[kept]
        self._shares = claims[kept] / chances[kept] / (claims[kept] / chances[kept]).sum()

        has_piece = kept[owners]
        self._faults = _incidence(pieces, members.faults, len(model.priors))[has_piece]  # pieces by faults
        owners, log_chances = np.cumsum(kept)[owners[has_piece]] - 1, log_chances[has_piece]
        self._pieces = _incidence(owners, np.arange(len(owners)), len(owners))  # operators by pieces
        self._chances = np.exp(log_chances)
        # An error's density over the model's has a factor for each piece: 1/2 over its chance of being as it is.
        self._log_bases = self._pieces @ -np.log(2 - 2 * self._chances)
        self._gains = self._pieces.multiply(np.log1p(-self._chances) - log_chances).T.tocsr()

    def sample(self, size: int, rng: np.random.Generator) -> tuple[Errors, Errors]:
        """Return the errors, and the part of each that was put there."""
        owners, places = entries(self._pieces.indptr, rng.choice(len(self._shares), size, p=self._shares))
        pieces = self._pieces.indices[places]
        forced = rng.random(len(pieces)) * (1 - self._chances[pieces]) < 0.5 - self._chances[pieces]
        among, places = entries(self._faults.indptr, pieces[forced])
        planted = Errors(size, owners[forced][among], self._faults.indices[places].astype(np.intp))
        usual, width = self._model.sample(size, rng), len(self._model.priors)
        is_planted = np.isin(usual.owners * width + usual.faults, planted.owners * width + planted.faults)
        return usual.only(~is_planted).plus(planted), planted

    def cover(self, errors: Errors) -> Cover:
        flipped = errors.matrix(len(self._model.priors))
        overlaps = (flipped @ self._faults.getnnz(axis=0)).sum()
        step = max(int(errors.size * _OVERLAPS_AT_ONCE / max(overlaps, 1)), 1)
        parts = [self._cover(flipped[start : start + step]) for start in range(0, max(errors.size, 1), step)]
        return Cover(*map(np.concatenate, zip(*parts, strict=True)))

    def _cover(self, flipped: scipy.sparse.csr_matrix) -> Cover:
        held = (flipped @ self._faults.T).tocsr()
        held.data = (held.data == np.diff(self._faults.indptr)[held.indices]).astype(float)
        gains = (held @ self._gains).tocoo()
        bases = np.exp(self._log_bases + self._log_scale)
        ratios = np.exp(np.minimum(gains.data + self._log_bases[gains.col] + self._log_scale, 700))
        added = np.bincount(gains.row, self._shares[gains.col] * (ratios - bases[gains.col]), flipped.shape[0])
        densities = self._shares @ bases + added
        fits = scipy.sparse.csr_matrix((self._own[gains.col] * ratios, (gains.row, gains.col)), gains.shape)
        is_covered = densities * _HEAVIEST_WEIGHT >= 1
        weights = np.divide(math.exp(self._log_scale), densities, np.zeros(len(densities)), where=is_covered)
        return Cover(weights, self._stands_for[_best_columns(fits)])


def _pieces(model: FaultModel, members: Errors, first_whole: int) -> tuple[Indices, Indices]:
    """Return the piece of each fault of the operators, and each piece's operator, in the operators' order."""
    among, places = entries(model.watched.indptr, members.faults)
    whole = np.flatnonzero(members.owners >= first_whole)
    nodes, detectors = np.append(among, whole), np.append(model.watched.indices[places], np.zeros(len(whole), int))
    ties = np.unique(members.owners[nodes] * (model.watched.shape[0] + 1) + detectors, return_inverse=True)[1]
    count, size = len(members.faults), len(members.faults) + len(nodes)
    graph = scipy.sparse.coo_matrix((np.ones(len(nodes)), (nodes, count + ties)), (size, size))
    labels = connected_components(graph, directed=False)[1][:count]
    _, firsts, pieces = np.unique(labels, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(firsts))[pieces], members.owners[np.sort(firsts)]


def _guessed_log_rates(log_chances: Floats, owners: Indices, count: int, rng: np.random.Generator) -> Floats:
    """Of two errors that add up to an operator, a good decoder fails on the less likely."""
    log_others = np.log1p(-np.exp(log_chances))
    log_odds = log_chances - log_others
    whole = np.bincount(owners, log_odds, count)
    halves = [np.bincount(owners, log_odds * (rng.random(len(owners)) < 0.5), count) for _ in range(_TRIAL_SPLITS)]
    mean = logsumexp(np.minimum(halves, whole - halves), axis=0) - math.log(_TRIAL_SPLITS)
    return mean + np.bincount(owners, log_others + math.log(2), count) - math.log(2)


def _incidence(rows: Indices, columns: Indices, width: int) -> scipy.sparse.csr_matrix:
    return scipy.sparse.csr_matrix((np.ones(len(rows)), (rows, columns)), (rows.max() + 1, width))


def _best_columns(matrix: scipy.sparse.csr_matrix) -> NDArray[np.intp]:
    """As argmax by rows, which SciPy does one row at a time."""
    filled = np.flatnonzero(np.diff(matrix.indptr))
    rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
    tops, best = np.zeros(matrix.shape[0]), np.zeros(matrix.shape[0], np.intp)
    tops[filled] = np.maximum.reduceat(matrix.data, matrix.indptr[filled])
    is_top = matrix.data == tops[rows]
    best[rows[is_top]] = matrix.indices[is_top]
    return best
