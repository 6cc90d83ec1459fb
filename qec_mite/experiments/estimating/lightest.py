"""Find the likeliest errors on which a decoder fails."""

from collections.abc import Iterator

import numpy as np

from qec_mite.experiments.estimating.annealing import Fails
from qec_mite.experiments.estimating.faults import Errors, FaultModel, Indices
from qec_mite.experiments.storing.runs import FailingError

_MAX_PRUNED_FAULTS = 1000  # pruning holds the square of this


def lightest(model: FaultModel, errors: list[Indices], count: int) -> list[Indices]:
    distinct = {faults.tobytes(): faults for faults in errors}
    return sorted(distinct.values(), key=lambda faults: -np.log(model.priors[faults]).sum())[:count]


def fatal_errors(model: FaultModel, fails: Fails, pairs: int, at_once: int) -> Iterator[Indices]:
    """Try each fault alone, and then so many pairs of the harmless ones, the likeliest first. Yield those that fail."""
    likeliest = np.argsort(-model.priors, kind="stable")
    is_harmless = np.ones(len(likeliest), bool)
    for single in _failing(likeliest[:, None], fails, at_once):
        is_harmless[single] = False
        yield single
    harmless = likeliest[is_harmless[likeliest]][: int((2 * pairs) ** 0.5)]
    yield from _failing(harmless[np.column_stack(np.tril_indices(len(harmless), -1))], fails, at_once)


def _failing(errors: Indices, fails: Fails, at_once: int) -> Iterator[Indices]:
    for start in range(0, len(errors), at_once):
        rows = np.sort(errors[start : start + at_once])
        yield from rows[fails(Errors(len(rows), np.arange(rows.size) // rows.shape[1], rows.ravel()))]


def pruned(faults: Indices, fails: Fails) -> Indices:
    """Drop faults from a failing error until it needs each of the rest."""
    while 0 < len(faults) <= _MAX_PRUNED_FAULTS:
        spare = np.flatnonzero(fails(Errors.of([np.delete(faults, place) for place in range(len(faults))])))
        if not spare.size:
            break
        shorter = [np.delete(faults, spare[: count + 1]) for count in range(len(spare))]
        faults = shorter[np.flatnonzero(fails(Errors.of(shorter))).max(initial=0)]
    return faults


def as_failing_error(model: FaultModel, faults: Indices) -> FailingError:
    columns = tuple(model.columns[faults].tolist())
    return FailingError(columns, tuple(map(model.describe, faults)), float(np.prod(model.priors[faults])))
