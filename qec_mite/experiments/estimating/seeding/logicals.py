"""Search a model for its light logical operators, without a decoder and without heat.

An operator grows from a fault that flips an observable. Each step adds a fault of the first detector that is still lit,
until none is. Where there are too many partial operators, a random choice of them goes on, and each survivor stands for
those that were dropped. So the search lists all light operators of a small model, and a fair sample of a large one's.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from qec_mite.experiments.estimating.faults import FaultModel, Floats, Indices, entries

_LIT_DETECTOR = 2.5  # in nats: what each one after the first costs a partial operator in the choice
_FAINTEST = 1e-4  # a partial operator with a smaller claim may be dropped, even if there is room
_BRANCHES = 32  # where detectors have more faults than this, fewer partial operators go on
_WORK = 200  # faults tried for each place in the search; after that, it narrows by half at each step
_MOST_FAULTS = 2048

Keys = NDArray[np.uint64]


class Logicals(NamedTuple):
    operators: list[Indices]
    stands_for: Floats  # how many operators each represents: 1 over the chance that the search found it


class _Paths(NamedTuple):
    """Partial operators of equal length, a row for each."""

    faults: Indices
    pivots: Indices  # the detector at which each fault but the first was chosen
    lit: scipy.sparse.csr_matrix
    keys: Keys  # of their effects
    costs: Floats
    stands_for: Floats

    def pick(self, rows: Indices) -> "_Paths":
        return _Paths(*(column[rows] for column in self))  # type: ignore[arg-type]


def find_logicals(model: FaultModel, width: int, rng: np.random.Generator) -> Logicals:
    """Keep up to about `width` partial operators of each length, and as many whole ones."""
    # A decoder fails on half of an operator, but post-selection passes only the whole of what it watches.
    costs = -np.log(model.priors) * np.where(model.is_watched, 1, 0.5)
    effects, first = model.must_cancel.T.tocsr(), np.flatnonzero(model.is_harmful)
    branches = np.append(model.must_cancel.getnnz(axis=1), 0)
    no_pivots = np.empty((len(first), 0), np.intp)
    paths = _Paths(first[:, None], no_pivots, effects[first], model.keys[first], costs[first], np.ones(len(first)))
    operators: list[Indices] = []
    stands_for: list[float] = []
    records, work, room = _Records(), 0, float(width)
    while len(paths.keys):
        lit, (shares, lateness) = paths.lit.getnnz(axis=1), records.compare(paths)
        whole = _thinned(paths, effects, model, shares * (lit == 0) * (paths.keys != 0), room, rng)
        operators += list(whole.faults)
        stands_for += list(whole.stands_for)
        if paths.faults.shape[1] == _MOST_FAULTS or not lit.any():
            break
        claims = shares * np.exp(-lateness - _LIT_DETECTOR * (lit - lit[lit > 0].min()).clip(min=0)) * (lit > 0)
        crowding = max(branches[_first_lit(paths)][lit > 0].mean() / _BRANCHES, 1)
        paths = _grown(_thinned(paths, effects, model, claims, room / crowding, rng), effects, model, costs)
        work += len(paths.keys)
        room /= 2 if work > _WORK * width else 1
    return Logicals(operators, np.array(stands_for))


class _Records:
    """The least cost at which each effect has been reached."""

    def __init__(self) -> None:
        self._keys, self._costs = np.zeros(1, np.uint64), np.zeros(1)

    def compare(self, paths: _Paths) -> tuple[Floats, Floats]:
        """Return each path's share among those of its effect, and how far the best of those is behind the record.

        Paths compete only with others of their effect, so a quiet part of the model is searched as well as a noisy one.
        """
        keys, effects = np.unique(paths.keys, return_inverse=True)
        least = np.full(len(keys), np.inf)
        np.minimum.at(least, effects, paths.costs)
        masses = paths.stands_for * np.exp(least[effects] - paths.costs)
        places = np.searchsorted(self._keys, keys)
        nearest = places.clip(max=len(self._keys) - 1)
        known = self._keys[nearest] == keys
        lateness = np.where(known, (least - self._costs[nearest]).clip(min=0), 0)
        self._costs[nearest[known]] = (least - lateness)[known]
        self._keys = np.insert(self._keys, places[~known], keys[~known])
        self._costs = np.insert(self._costs, places[~known], least[~known])
        return masses / np.bincount(effects, masses)[effects], lateness[effects]


def survival_chances(claims: Floats, room: float) -> Floats:
    """Return chances in proportion to the claims, but at most 1, which add up to at most `room`.

    This is the resampling of Fearnhead and Clifford (2003).
    """
    level = 0.0
    if np.count_nonzero(claims) > room:
        ranked = np.sort(claims)[::-1]
        sure = np.arange(np.ceil(room), dtype=np.intp)
        level = (np.cumsum(ranked[::-1])[::-1][sure] / (room - sure)).min()
    return np.minimum(claims / max(level, _FAINTEST / max(room, 1)), 1)


def _thinned(
    paths: _Paths,
    effects: scipy.sparse.csr_matrix,
    model: FaultModel,
    claims: Floats,
    room: float,
    rng: np.random.Generator,
) -> _Paths:
    """Choose among the paths, and drop those whose last fault is out of order, so that no operator grows twice.

    The first fault must be the lowest that flips an observable, and each other the lowest left at its detector.
    """
    chances = survival_chances(claims, room)
    chosen = np.flatnonzero(rng.random(len(chances)) < chances)
    faults, pivots = paths.faults[chosen], paths.pivots[chosen]
    if pivots.size:
        last = faults[:, -1]
        is_late = model.is_harmful[last] & (last <= faults[:, 0])
        rows, steps = np.nonzero(last[:, None] <= faults[:, 1:-1])
        if len(rows):
            is_late[rows[effects[last[rows], pivots[rows, steps]].A1 > 0]] = True
        chosen = chosen[~is_late]
    kept = paths.pick(chosen)
    return kept._replace(stands_for=kept.stands_for / chances[chosen])


def _first_lit(paths: _Paths) -> Indices:
    paths.lit.sort_indices()
    return np.append(paths.lit.indices, -1)[paths.lit.indptr[:-1]]


def _grown(paths: _Paths, effects: scipy.sparse.csr_matrix, model: FaultModel, costs: Floats) -> _Paths:
    pivots = _first_lit(paths)
    parents, places = entries(model.must_cancel.indptr, pivots)
    old, added = paths.pick(parents), model.must_cancel.indices[places]
    return _Paths(
        np.column_stack([old.faults, added]),
        np.column_stack([old.pivots, pivots[parents]]),
        old.lit != effects[added],
        old.keys ^ model.keys[added],
        old.costs + costs[added],
        old.stands_for,
    )
