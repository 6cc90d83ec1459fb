"""Fit the factor Lambda by which two more steps of distance lower the error per round, and project it."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtrc, ndtri, stdtrit

from qec_mite.experiments.analysing.grouping import decoder_labeller, group, study_label
from qec_mite.experiments.estimating.estimate import Estimate
from qec_mite.experiments.storing.results import Result, number, rate_per

Floats = NDArray[np.float64]

_SIGMAS = float(ndtri(0.975))
_LEAST_DISTANCES = 3
_LEAST_ERRORS = 5
_SATURATED = 0.8  # of the rate of guessing: from there, a shot's rate says little of a round's
_SIGNIFICANCE = 0.01  # for the points to miss a line
_MOST_BEND = 1.5  # between Lambda at the first distances and at the last
_FURTHEST = 10.0  # times the largest distance measured
_WIDEST_RANGE = 2.0  # between the least and the most distance that a target may need


class NoSuppressionError(ValueError):
    """The results do not support a Lambda or a projection. The message says why."""


class Footprint(NamedTuple):
    """What a target rate needs, if Lambda holds that far. The ranges are those of the fit's 95% band."""

    distance: int
    distance_range: tuple[int, int]
    qubits: int | None  # None if the results do not tell how the code grows
    qubits_range: tuple[int, int] | None


@dataclass(frozen=True)
class Suppression:
    """The fit of the error per round to C / Lambda^(d/2). Its standard error is widened where the points scatter."""

    factor: float  # Lambda
    uncertainty: float
    distances: tuple[float, ...]  # those that the fit used
    reduced_chi_squared: float
    _line: tuple[float, float, float, float, float] = field(repr=False)  # middle d, and ln rate and slope there ± 95%
    _qubits: tuple[float, ...] = field(repr=False)  # the coefficients of a polynomial in d, if one fits
    _counts: str = field(repr=False)  # which qubits those are

    def rate(self, distance: float) -> tuple[float, float, float]:
        """Return the fitted error per round at a distance, and the low and high end of its 95% band."""
        middle, height, height_margin, slope, slope_margin = self._line
        log_rate = height + slope * (distance - middle)
        margin = math.hypot(height_margin, slope_margin * (distance - middle))
        return math.exp(log_rate), math.exp(log_rate - margin), math.exp(log_rate + margin)

    def footprint(self, target: float) -> Footprint:
        """Return the least distance whose error per round is at most `target`, or raise `NoSuppressionError`."""
        if not 0 < target < 1:
            raise ValueError(f"the target must be an error rate per round, between 0 and 1, got {target}")
        first, furthest = math.ceil(self.distances[0]), int(_FURTHEST * self.distances[-1])
        step = 2 if len({distance % 2 for distance in self.distances}) == 1 else 1
        sizes = range(first, furthest + 1, step)
        best, low, high = (next((d for d in sizes if self.rate(d)[end] <= target), 0) for end in range(3))
        if not high:
            raise NoSuppressionError(
                f"{target:g} may need a distance over {furthest}, too far beyond d={self.distances[-1]:g}; "
                "add larger codes or more shots"
            )
        if high > _WIDEST_RANGE * low:
            raise NoSuppressionError(f"{target:g} may need anything from d={low} to {high}; add more shots")
        if not self._qubits:
            return Footprint(best, (low, high), None, None)
        qubits, least, most = (round(float(np.polyval(self._qubits, d))) for d in (best, low, high))
        return Footprint(best, (low, high), qubits, (least, most))

    def projection(self, target: float) -> str:
        """Return the footprint in words, or why there is none."""
        try:
            distance, (low, high), qubits, qubits_range = self.footprint(target)
        except NoSuppressionError as refusal:
            return f"no footprint: {refusal}"
        text = f"{target:g} per round needs d={distance}" + f" ({low} to {high})" * (low < high)
        if qubits is None or qubits_range is None:
            return f"{text}; for its qubits, the metadata needs q or n, growing as a polynomial of d"
        return f"{text} and {qubits:,} {self._counts}" + " ({:,} to {:,})".format(*qubits_range) * (low < high)

    def __str__(self) -> str:
        digits = int(np.clip(1 - math.floor(math.log10(self.uncertainty)), 0, 6))
        return (
            f"Lambda {self.factor:.{digits}f} +/- {self.uncertainty:.{digits}f} "
            f"(d={self.distances[0]:g} to {self.distances[-1]:g}, chi2/dof {self.reduced_chi_squared:.1f})"
        )


class _Line(NamedTuple):
    middle: float
    height: float
    slope: float
    height_error: float
    slope_error: float
    chi_squared: float


def fit_suppression(results: Iterable[Result | Estimate]) -> Suppression:
    """Fit Lambda to one decoder on one family of codes at one p, or raise `NoSuppressionError`.

    It leaves out points with under five failures, those near the rate of guessing, and estimates that have not
    converged. While the points miss a line and more than three distances remain, it drops the smallest.
    """
    points = _usable(list(results))
    d = np.array([number(point, "d") for point in points], float)
    logs, errors = np.array([_log_rate(point) for point in points]).T
    while True:
        line, sizes = _fitted(d, logs, errors), np.unique(d)
        misses = chdtrc(len(d) - 2, line.chi_squared) < _SIGNIFICANCE
        if not misses or len(sizes) == _LEAST_DISTANCES:
            break
        d, logs, errors = (column[d > sizes[0]] for column in (d, logs, errors))
    reduced = line.chi_squared / (len(d) - 2)
    widening = math.sqrt(max(reduced, 1))
    if misses:
        ends = [np.isin(d, pair) for pair in (sizes[:2], sizes[-2:])]
        first, last = (math.exp(-2 * _fitted(d[end], logs[end], errors[end]).slope) for end in ends)
        if max(first / last, last / first) > _MOST_BEND:
            hint = (
                "fit odd and even distances apart" if len(np.unique(sizes % 2)) > 1 else "there may be an error floor"
            )
            raise NoSuppressionError(f"the rates follow no one factor: it goes from {first:.3g} to {last:.3g}; {hint}")
    factor = math.exp(-2 * line.slope)
    # Scatter that the points' own errors do not explain is known only from these few points.
    sigmas = widening * (float(stdtrit(len(d) - 2, 0.975)) if misses else _SIGMAS)
    if line.slope + _SIGMAS * widening * line.slope_error >= 0:
        raise NoSuppressionError(f"larger codes are not clearly better: the factor is {factor:.3g}; try a lower p")
    band = line.middle, line.height, sigmas * line.height_error, line.slope, sigmas * line.slope_error
    uncertainty = 2 * factor * widening * line.slope_error
    return Suppression(factor, uncertainty, tuple(sizes.tolist()), reduced, band, *_qubit_law(points))


def _usable(results: list[Result | Estimate]) -> list[Result | Estimate]:
    name = decoder_labeller(results)
    if len(group(results, lambda result: (study_label(result), name(result), number(result, "p")))) > 1:
        raise NoSuppressionError("the results mix decoders, studies or values of p; select one of each")
    for key in ("d", "rounds"):
        if any(number(result, key) is None for result in results):
            raise NoSuppressionError(f"it needs {key} in the metadata; name circuit files as in d=5,r=5,p=0.001.stim")
    points = [result for result in results if _is_informative(result)]
    if (count := len({number(point, "d") for point in points})) < _LEAST_DISTANCES:
        raise NoSuppressionError(
            f"it needs {_LEAST_DISTANCES} distances, each with {_LEAST_ERRORS} failures or a converged estimate and "
            f"well below the rate of guessing, and has {count}"
        )
    if any(
        len({number(point, "n") for point in same}) > 1 for same in group(points, lambda p: number(p, "d")).values()
    ):
        raise NoSuppressionError("different codes share a distance, so these are not one family; select some")
    return points


def _is_informative(point: Result | Estimate) -> bool:
    if isinstance(point, Estimate):
        is_known, top = point.converged, point.interval[1]
    else:
        is_known, top = point.errors >= _LEAST_ERRORS, point.interval()[1]
    return is_known and top < _SATURATED * (1 - 0.5 ** (number(point, "observables") or 1))


def _log_rate(point: Result | Estimate) -> tuple[float, float]:
    """Return the logarithm of the rate per round, and its standard error."""
    per_shot = (point.rate, *point.interval) if isinstance(point, Estimate) else (point.rate(), *point.interval())
    rate, low, high = (math.log(rate_per(point, value, "round")) for value in per_shot)
    return rate, max((high - low) / (2 * _SIGMAS), 1e-9)


def _fitted(d: Floats, logs: Floats, errors: Floats) -> _Line:
    weights = errors**-2
    middle, height = (float(np.average(column, weights=weights)) for column in (d, logs))
    leverage = weights @ (d - middle) ** 2
    slope = float(weights @ ((d - middle) * logs) / leverage)
    chi_squared = float(weights @ (logs - height - slope * (d - middle)) ** 2)
    return _Line(middle, height, slope, float(weights.sum() ** -0.5), float(leverage**-0.5), chi_squared)


def _qubit_law(points: list[Result | Estimate]) -> tuple[tuple[float, ...], str]:
    """Return a quadratic in d that gives every point's qubits exactly, and what it counts."""
    key = "q" if all(number(point, "q") for point in points) else "n"
    d, counts = (np.array([number(point, name) or 0 for point in points], float) for name in ("d", key))
    law = np.polyfit(d, counts, 2)
    # Any three counts fit a quadratic, but those of a lattice have simple coefficients, and the first is not negative.
    simple = np.round(law * 24) / 24
    if not (counts.all() and np.allclose(np.polyval(simple, d), counts, rtol=0, atol=1e-6) and simple[0] >= 0):
        return (), ""
    if key == "q":
        return tuple(simple.tolist()), "qubits"
    if all(point.metadata.get("noise") in ("circuit", "si1000") and number(point, "k") for point in points):
        logical = {number(point, "k") for point in points}
        if len(logical) == 1:  # n - k independent checks, each with an ancilla
            return tuple(
                (2 * simple - [0, 0, logical.pop()]).tolist()
            ), "qubits, with an ancilla for each independent check"
    return tuple(simple.tolist()), "data qubits"
