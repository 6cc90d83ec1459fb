"""Tell which errors are copies of one another in other rounds."""

from collections import Counter

import numpy as np
import scipy.sparse

from qec_mite.hardware.learning.columns import Rows
from qec_mite.hardware.learning.sampling.planes import Indices

_MOST_CELLS = 20_000_000  # families times rounds
_LONGEST_PERIOD = 5000  # detectors in a round, if there are no coordinates


class Rounds:
    """Gives each detector a place and a round. Rows past the detectors are observables, which belong to no round."""

    def __init__(self, places: Indices, times: Indices) -> None:
        self._places, self._times = places, times
        self.count = int(times.max()) + 1
        self._labels = list(zip(places.tolist(), times.tolist(), strict=True))
        self._detector_at = {label: detector for detector, label in enumerate(self._labels)}

    @classmethod
    def single(cls, detectors: int) -> "Rounds":
        return cls(np.arange(detectors), np.zeros(detectors, np.int64))

    def families(self, matrix: scipy.sparse.csc_matrix) -> tuple[Indices, Indices]:
        """Return, for each column, a number that it shares with its copies, and its first round."""
        rng, observables = np.random.default_rng(0), matrix.shape[0] - len(self._places)
        places = np.append(self._places, len(self._places) + np.arange(observables))[matrix.indices]
        times = np.append(self._times, np.full(observables, self.count))[matrix.indices]
        first = np.minimum.reduceat(times, matrix.indptr[:-1])
        lags = np.where(times < self.count, times - np.repeat(first, np.diff(matrix.indptr)), 0)
        place_keys, lag_keys = (rng.integers(0, 2**64, size, np.uint64) for size in (matrix.shape[0], self.count))
        keys = np.add.reduceat(place_keys[places] * (lag_keys[lags] | np.uint64(1)), matrix.indptr[:-1])
        return np.unique(keys, return_inverse=True)[1], first % self.count

    def span(self, rows: Rows) -> int:
        """Return the number of rounds from an effect's first detector to its last."""
        times = [self._labels[row][1] for row in rows if row < len(self._labels)]
        return max(times, default=0) - min(times, default=0)

    def copies(self, rows: Rows) -> list[Rows]:
        """Return the effect in every round that has all of its detectors."""
        labels = [self._labels[row] for row in rows if row < len(self._labels)]
        if not labels:
            return [rows]
        times = [time for _, time in labels]
        shifted = (
            [self._detector_at.get((place, time + shift), -1) for place, time in labels]
            for shift in range(-min(times), self.count - max(times))
        )
        return [(*sorted(copy), *rows[len(labels) :]) for copy in shifted if -1 not in copy]


def find_rounds(coordinates: dict[int, list[float]], checks: scipy.sparse.csc_matrix) -> Rounds:
    """Go by the coordinates, or else by the period of the matrix. `checks` has no empty column."""
    for find in (lambda: _by_coordinates(coordinates), lambda: _by_period(checks)):
        # A coordinate that merely numbers the detectors would give each a round of its own.
        if (rounds := find()) is not None and 2 * rounds.count <= checks.shape[0]:
            families = rounds.families(checks)[0].max() + 1
            if families < 0.95 * checks.shape[1] and families * rounds.count <= _MOST_CELLS:
                return rounds
    return Rounds.single(checks.shape[0])


def _by_coordinates(coordinates: dict[int, list[float]]) -> Rounds | None:
    """Time is the axis that falls least often as the detectors go by: the last of two, or any after x and y."""
    axes = max(map(len, coordinates.values()))
    if not axes:
        return None
    table = np.full((len(coordinates), axes), -1.0)
    for detector, values in coordinates.items():
        table[detector, : len(values)] = values
    steps = np.diff(table, axis=0)
    axis = min(range(min(axes - 1, 2), axes), key=lambda a: ((steps[:, a] < 0).sum() + 1) / (steps[:, a].any() + 1e-9))
    times = np.unique(table[:, axis].round(6), return_inverse=True)[1]
    seen: Counter[tuple[float, ...]] = Counter()
    twins = []  # detectors with the same coordinates are told apart by their order
    for point in map(tuple, table.tolist()):
        twins.append(seen[point])
        seen[point] += 1
    table[:, axis] = twins
    return Rounds(np.unique(table, axis=0, return_inverse=True)[1].ravel(), times)


def _by_period(checks: scipy.sparse.csc_matrix) -> Rounds | None:
    """The period is the shift under which most detectors start columns of the same shapes."""
    first = checks.indices[checks.indptr[:-1]].astype(np.int64)
    offset_keys = np.random.default_rng(0).integers(0, 2**64, checks.shape[0], np.uint64)
    offsets = checks.indices - np.repeat(first, np.diff(checks.indptr))
    shapes = np.add.reduceat(offset_keys[offsets], checks.indptr[:-1])
    starting = np.zeros(checks.shape[0], np.uint64)  # a hash of all the columns that start at each detector
    np.add.at(starting, first, shapes)
    shifts = range(2, min(len(starting) // 2, _LONGEST_PERIOD) + 1)
    if not shifts:
        return None
    middle = starting[max(0, len(starting) // 2 - 2 * _LONGEST_PERIOD) :][: 4 * _LONGEST_PERIOD]
    period = max(shifts, key=lambda shift: ((middle[shift:] == middle[:-shift]) & (middle[shift:] != 0)).sum())
    times, places = np.divmod(np.arange(checks.shape[0]), period)
    return Rounds(places, times)
