"""Combine independent runs into a rate with an interval, or say why they cannot be trusted."""

import logging
import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.special import stdtrit

from qec_mite.experiments.estimating.budget import Sensitivity, error_budget
from qec_mite.experiments.statistics import confidence_interval
from qec_mite.experiments.storing.runs import FailingError, Run, read_runs
from qec_mite.formats.text import FilePath

_log = logging.getLogger(__name__)

_LEAST_RUNS = 6
_LARGEST_SHARE = 0.5  # of the runs' sum, in one run: beyond it, the mean rests on luck
_WIDEST_INTERVAL = 10.0
_LEAST_ANCESTORS = 20.0  # with ten, studies that had met no rare light failure were twofold too low, and looked sure
_ENOUGH_DIRECT_ERRORS = 100  # where seeds took different ways, direct counts of this size are the answer
_CHECK_CONFIDENCE = 0.999
_FLOOR_SLACK = 2.0  # failing errors may overlap, or be rescued by other faults
_BLIND_SIGMAS = 3.0  # by which annealing must fall short of the seeds to count as blind
_MOST_UNSEEN = 0.25  # of the rate: a smaller doubt only raises the interval's top
_LISTED_ERRORS = 10


@dataclass(frozen=True)
class Estimate:
    """The logical error rate of one decoder on one model, per shot that is not discarded."""

    decoder: str
    metadata: dict[str, Any]
    rate: float
    interval: tuple[float, float]  # 95%
    method: str  # "direct" or "annealing"
    reason: str  # why it has not converged; empty if it has
    lightest: tuple[FailingError, ...] = field(default=(), repr=False)  # the likeliest first
    runs: tuple[Run, ...] = field(default=(), repr=False, compare=False)

    @property
    def converged(self) -> bool:
        return not self.reason

    @property
    def relative_error(self) -> float:
        """Half the interval's width, over the rate."""
        return (self.interval[1] - self.interval[0]) / (2 * self.rate) if self.rate > 0 else math.inf

    @property
    def budget(self) -> dict[str, Sensitivity]:
        """Each kind of noise's d ln P / d ln p, the largest first; empty if too few runs have found failures."""
        return (error_budget(self.runs, self.method) or ({},))[0]

    def __str__(self) -> str:
        low, high = self.interval
        text = f"{self.rate:.3g} ({low:.3g} to {high:.3g})" if self.rate > 0 else f"< {high:.3g}"
        return text if self.converged else f"{text}, not converged: {self.reason}"


def read_estimates(*paths: FilePath) -> list[Estimate]:
    """Combine the runs in files that `estimate_rate` wrote. A run that two files share counts once."""
    points: dict[str, list[Run]] = defaultdict(list)
    for path in paths:
        for run in read_runs(path):
            points[run.strong_id].append(run)
    estimates = [combine(runs) for runs in points.values()]
    if unchecked := sum(any(run.is_unchecked for run in estimate.runs) for estimate in estimates):
        _log.warning(
            "%d of the estimates have runs without seeds, which can miss a kind of failure; resume them", unchecked
        )
    return estimates


def counted_runs(given: Iterable[Run]) -> tuple[Run, ...]:
    """Take each run once, and of a probe that was redone, the longer. Runs with seeds replace all that have none."""
    given = list(given)
    has_checks = any(run.check for run in given)
    distinct: dict[tuple[int, int], Run] = {}
    for run in given:
        if not (has_checks and run.is_unchecked) and run.shots >= distinct.get((run.seed, run.number), run).shots:
            distinct[run.seed, run.number] = run
    return tuple(distinct.values())


def combine(given: Iterable[Run]) -> Estimate:
    runs = counted_runs(given)
    shots, errors, discards = (sum(getattr(run, name) for run in runs) for name in ("shots", "errors", "discards"))
    kept = shots - discards
    annealed = [run for run in runs if run.rate is not None]
    distinct = {error.columns: error for run in runs for error in run.lightest}
    known = sorted(distinct.values(), key=lambda error: (-error.probability, error.columns))
    point, details = (runs[0].decoder, dict(runs[0].metadata)), (tuple(known[:_LISTED_ERRORS]), runs)
    direct = confidence_interval(errors, kept)
    if errors >= _ENOUGH_DIRECT_ERRORS or not kept or not any(run.rate for run in annealed):
        reason = _doubt_of_counts(shots, errors, kept, bool(annealed))
        return Estimate(*point, errors / kept if kept else math.nan, direct, "direct", reason, *details)

    rates = np.array([run.rate for run in annealed])
    rate, (low, high) = float(rates.mean()), _interval_of_mean(rates)
    unseen = _unseen(annealed)
    least_kept, most_kept = confidence_interval(kept, shots) if discards else (1, 1)
    interval = (low / most_kept, min((high + unseen) / least_kept, 1.0)) if len(rates) > 1 else (0.0, direct[1])
    reason = _doubt_of_runs(annealed, low, high) or _contradiction(*interval, errors, kept, known)
    if not reason and unseen > _MOST_UNSEEN * rate:
        reason = (
            "annealing misses a kind of failure, which has too many light logical operators to list; "
            f"the rate may be {1 + unseen / rate:.2g} times as high"
        )
    if not reason and most_kept > _WIDEST_INTERVAL * least_kept:
        reason = f"only {kept} of {shots} shots were kept, too few to measure that share"
    return Estimate(*point, min(rate * shots / kept, 1.0), interval, "annealing", reason, *details)


def _interval_of_mean(rates: np.ndarray) -> tuple[float, float]:
    """Student's interval for the logarithm of the mean, which leans upwards as the runs' distribution does."""
    if len(rates) < 2:
        return 0.0, 1.0
    mean = float(rates.mean())
    factor = math.exp(stdtrit(len(rates) - 1, 0.975) * (rates / mean).std(ddof=1) / math.sqrt(len(rates)))
    return mean / factor, mean * factor


def _doubt_of_counts(shots: int, errors: int, kept: int, heated: bool) -> str:
    if not kept:
        return f"all {shots} shots were discarded" if shots else "time ran out before any shot was decoded"
    if not errors:
        return f"no failure was found in {kept} shots, " + (
            "nor at higher noise" if heated else "and time ran out before any annealing run ended"
        )
    low, high = confidence_interval(errors, kept)
    return f"time ran out after only {errors} failures" if high > _WIDEST_INTERVAL * low else ""


def _doubt_of_runs(runs: list[Run], low: float, high: float) -> str:
    rates = np.array([run.rate for run in runs])
    shares = rates / rates.sum()
    if len(runs) < _LEAST_RUNS:
        return f"time ran out after {len(runs)} of the {_LEAST_RUNS} runs that an interval needs"
    if not rates.all():
        return f"{np.count_nonzero(rates == 0)} of {len(runs)} runs found no failure"
    if shares.max() > _LARGEST_SHARE or high > _WIDEST_INTERVAL * low:
        return (
            f"the runs disagree, from {rates.min():.2g} to {rates.max():.2g}, and the rate may be higher; "
            "allow more time or a larger population"
        )
    ancestors = 1 / sum(share**2 / max(run.ancestors, 1) for share, run in zip(shares, runs, strict=True))
    if ancestors < _LEAST_ANCESTORS:
        return (
            f"the populations have collapsed to the offspring of about {ancestors:.0f} errors; "
            "allow more time or a larger population"
        )
    return ""


def _unseen(runs: list[Run]) -> float:
    """Return the rate that may be missing, if annealing meets the failures on listed operators too seldom.

    The seeds have made up for those. But where the list is a sample, annealing is as blind to what the list lacks.
    """
    if len(runs) < 2 or not all(run.check for run in runs):
        return 0.0
    scale = sum(run.rate or 0 for run in runs) / len(runs)
    checks = np.array([run.check for run in runs]) / scale
    seeded, annealed, unlisted = checks.mean(axis=0)
    # Populations that never met a small share of the failures agree perfectly, so add the variance of counting.
    counting = seeded / max(sum(run.ancestors for run in runs), 1)
    variance = np.var(checks[:, 0] - checks[:, 1], ddof=1) / len(runs) + counting
    is_blind = seeded - annealed > _BLIND_SIGMAS * math.sqrt(variance)
    return float(scale * unlisted * (1 - annealed / seeded)) if is_blind else 0.0


def _contradiction(low: float, high: float, errors: int, shots: int, known: list[FailingError]) -> str:
    """Check the interval against what is known without annealing. All is per kept shot."""
    least, most = confidence_interval(errors, shots, _CHECK_CONFIDENCE)
    if high < least or low > most:
        return f"the runs disagree with the {errors} failures in {shots} direct shots"
    floor = math.fsum(error.probability for error in known)
    if floor > _FLOOR_SLACK * high:
        return f"the runs missed a kind of failure: the lightest failing errors alone have the probability {floor:.2g}"
    return ""
