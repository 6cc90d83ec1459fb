"""Notice shots that do not belong to their model. Binary files have no header, so any of the right size is read."""

import warnings
from typing import Any, Self

import numpy as np
import scipy.sparse
import stim
from numpy.typing import NDArray

from qec_mite.binary import Bits
from qec_mite.hardware.parity import fold

Floats = NDArray[np.float64]

# In multiples of the model's noise. A fair model of a chip is off by tens of per cent, and more on its worst detector.
_TOO_NOISY_IN_ALL, _TOO_NOISY_FOR_ONE = 2, 4
_DEVIATIONS_IN_ALL, _DEVIATIONS_FOR_ONE = 10, 5  # above those, for chance; more in all, as detectors fire together
_DECISIVE_LOG_ODDS = 40
_MOST_COMPARED_BITS = 2**22


class FiringCheck:
    """Warns, once, if the shots so far fire detectors far more often than a model expects."""

    def __init__(self, rates: Floats, observable_rates: Floats, advice: str, is_even: bool = False) -> None:
        """`is_even` says that only the mean of the rates is known."""
        self._rates, self._observable_rates, self._advice, self._is_even = rates, observable_rates, advice, is_even
        self._fired: Any = 0
        self._shots, self._has_warned = 0, False

    @classmethod
    def of_matrices(cls, checks: Any, observables: Any, priors: Any, advice: str) -> Self:
        observable_rates = np.zeros(0) if observables is None else _flip_rates(observables, priors)
        return cls(_flip_rates(checks, priors), observable_rates, advice)

    @classmethod
    def of_long_model(cls, dem: stim.DetectorErrorModel, advice: str) -> Self:
        mean = -np.expm1(-2 * _expected_events(dem) / max(dem.num_detectors, 1)) / 2
        return cls(np.broadcast_to(mean, dem.num_detectors), np.full(dem.num_observables, mean), advice, is_even=True)

    def add(self, syndromes: Bits) -> None:
        if self._has_warned:
            return
        self._fired = fired = syndromes.sum(axis=0, dtype=np.int64) + self._fired
        self._shots += len(syndromes)
        in_all, for_one = (self._shots * _amplified(self._rates, by) for by in (_TOO_NOISY_IN_ALL, _TOO_NOISY_FOR_ONE))
        if _is_far_above(fired.sum(), in_all.sum(), _DEVIATIONS_IN_ALL):
            self._warn_of_rate("detectors fire", fired.mean(), self._rates.mean())
        elif not self._is_even and (hot := _is_far_above(fired, for_one, _DEVIATIONS_FOR_ONE)).any():
            self._warn_of_rate(f"detector {hot.argmax()} fires", fired[hot.argmax()], self._rates[hot.argmax()])

    def warn_if_appended(self, syndromes: Bits) -> None:
        """Warn if the first shots of a b8 file fit far better when each record also holds the observables.

        That misreading only shifts the bits, so no more of them fire; they fire in the wrong places.
        """
        size, syndromes = len(self._rates), syndromes[: _MOST_COMPARED_BITS // max(len(self._rates), 1)]
        layouts = [
            np.pad(one, (0, -len(one) % 8)) for one in (self._rates, np.append(self._rates, self._observable_rates))
        ]
        if len(layouts[0]) == len(layouts[1]) or not syndromes.any():
            return
        places = np.arange(len(syndromes))[:, None] * len(layouts[0]) + np.arange(size)  # in the file
        chances = (layout[places % len(layout)] + 1e-12 for layout in layouts)
        plain, appended = (np.log(one[syndromes != 0] / one.sum()).sum() for one in chances)
        if appended > plain + _DECISIVE_LOG_ODDS:
            self._warn(
                "some detectors fire far more often than the model expects, just as if each shot ended with its "
                "observables. If it does, these answers are wrong: pass --in_includes_appended_observables"
            )

    def _warn_of_rate(self, subject: str, count: float, rate: float) -> None:
        self._warn(
            f"{subject} far more often than the model expects: in {100 * count / self._shots:.3g}% of shots, against "
            f"{100 * rate:.3g}%. {self._advice}"
        )

    def _warn(self, message: str) -> None:
        self._has_warned = True
        warnings.warn(message, stacklevel=2)


def _flip_rates(matrix: Any, priors: Any) -> Floats:
    entries = scipy.sparse.coo_matrix(matrix)
    return fold(np.broadcast_to(priors, entries.shape[1])[entries.col], entries.row, entries.shape[0])


def _expected_events(dem: stim.DetectorErrorModel) -> float:
    """Return the mean number of events in a shot if none cancelled, without unrolling loops."""
    total = 0.0
    for step in dem:
        if step.type == "repeat":
            total += step.repeat_count * _expected_events(step.body_copy())
        elif step.type == "error":
            total += step.args_copy()[0] * str(step).rpartition(")")[2].count("D")
    return total


def _amplified(rates: Floats, times: int) -> Floats:
    """Return the rates under that many times the noise."""
    return np.where(rates > 0.5, 1, (1 - (1 - 2 * rates) ** times) / 2)


def _is_far_above(count: Any, mean: Any, deviations: int) -> Any:
    return count > mean + deviations * (np.sqrt(mean) + 2)
