"""The error budget: how the logical error rate responds to each kind of noise, from the failures that runs found.

For a kind, d ln P / d ln p is the mean of its score (see kinds.py) over the failures, less that over the kept shots.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from qec_mite.experiments.estimating.faults import Floats
from qec_mite.experiments.storing.runs import Run

_LEAST_RUNS = 3


class Sensitivity(NamedTuple):
    """d ln P / d ln p: making this noise 1% weaker lowers the logical error rate by about so many percent."""

    value: float
    interval: tuple[float, float]  # 95%


def error_budget(runs: Sequence[Run], method: str) -> tuple[dict[str, Sensitivity], Sensitivity] | None:
    """Return each kind's sensitivity, the largest first, and that to all noise. None means too few runs."""
    scored = [run for run in runs if run.scores]
    direct = [run for run in scored if run.rate is None and run.errors]
    counted = direct if method == "direct" and len(direct) >= _LEAST_RUNS else [run for run in scored if run.rate]
    if len(counted) < _LEAST_RUNS:
        return None
    names = list(counted[0].scores)
    failing = _mean(counted, names, 0, [run.rate or run.errors for run in counted])
    kept = [run for run in scored if run.shots > run.discards]
    passing = _mean(kept, names, 1, [run.shots - run.discards for run in kept])
    values, margins = failing[0] - passing[0], np.hypot(failing[1], passing[1])
    *kinds, total = (
        Sensitivity(value, (value - margin, value + margin))
        for value, margin in zip(values.tolist(), margins.tolist(), strict=True)
    )
    return dict(sorted(zip(names, kinds, strict=True), key=lambda item: -item[1].value)), total


def _mean(runs: list[Run], names: list[str], part: int, weights: list[float]) -> tuple[Floats, Floats]:
    """Return the weighted mean of each kind's score and of their sum, and half its interval, by the jackknife."""
    scores = np.array([[run.scores.get(name, (0, 0))[part] for name in names] for run in runs]).reshape(-1, len(names))
    scores, shares = np.column_stack([scores, scores.sum(axis=1)]), np.array(weights) / sum(weights)
    mean = shares @ scores
    if len(runs) < 2:
        return mean, np.where(mean == 0, 0, math.inf)
    shifts = shares[:, None] * (scores - mean) / (1 - shares[:, None]).clip(min=1e-12)
    freedom = max(1 / (shares @ shares) - 1, 1)
    return mean, stdtrit(freedom, 0.975) * np.sqrt((len(runs) - 1) * shifts.var(axis=0))
