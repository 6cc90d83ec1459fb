"""Where the windows lie, and which of them are alike, so that each kind is planned once."""

import hashlib

import numpy as np

from qec_mite.arguments import whole_number
from qec_mite.decoding import tuning
from qec_mite.decoding.options import Options
from qec_mite.decoding.planning.zones import diameter
from qec_mite.decoding.windows.rounds import round_starts
from qec_mite.decoding.windows.timeline import Errors, Indices, Timeline, ends
from qec_mite.decoding.windows.window import Window

_MIX = np.uint64(0x9E3779B97F4A7C15)
_SLAB_ROUNDS = 3
_TURNS_MEASURED = 8  # at each end of a loop; those between are alike


class Layout:
    """Window i starts at detector `starts[i]`, which opens round i * commit, and is `kinds[kind_of[i]]`."""

    def __init__(self, timeline: Timeline, window: int | None, commit: int | None, options: Options) -> None:
        window = whole_number(window, "window", 1, instead=(None,))
        commit = whole_number(commit, "commit", 1, instead=(None,))
        if window and commit and commit > window:
            raise ValueError(f"commit is {commit}, but the window has only {window} rounds")
        self._timeline, self._rounds = timeline, round_starts(timeline)
        self.num_rounds = rounds = len(self._rounds) - 1
        reach = self._longest_error() - 1
        if window is None and reach > max(2 * rounds // 3, _SLAB_ROUNDS):
            raise ValueError(
                f"the model has no time direction, or an error that is longer than any useful window: it spans "
                f"{reach + 1} of the {rounds} rounds. Use Decoder"
            )
        if window is None:
            buffer = max(self._width(), tuning.LEAST_BUFFER_ROUNDS, reach)
            commit = commit or max(buffer, tuning.LEAST_COMMIT_ROUNDS)
            window = commit + buffer
        self.window, self.commit = window, commit or max(min(window // 2, window - reach), 1)
        if self.commit + reach > window < rounds:
            raise ValueError(
                f"an error of the model spans {reach + 1} rounds, so with commit={self.commit} it would be longer than "
                f"the window of {window} can hold; give a window of {self.commit + reach} or more"
            )

        opening = np.arange(0, max(rounds - window, 0) + self.commit, self.commit)
        self.starts, stops = self._rounds[opening], self._rounds[np.minimum(opening + min(window, rounds), rounds)]
        finals = np.append(self.starts[1:], stops[-1])
        _, examples, alike = np.unique(self._signatures(stops, finals), return_index=True, return_inverse=True)
        kinds: dict[bytes, int] = {}
        self.kinds: list[Window] = []
        numbers = []
        for start, stop, final in zip(
            *(edges[examples].tolist() for edges in (self.starts, stops, finals)), strict=True
        ):
            errors = timeline.errors_between(start, stop)
            numbers.append(kinds.setdefault(_digest(errors, stop - start, final - start), len(kinds)))
            if len(kinds) > len(self.kinds):
                self.kinds.append(Window(errors, stop - start, final - start, options))
        self.kind_of = np.array(numbers)[alike]

    def _signatures(self, stops: Indices, finals: Indices) -> np.ndarray:
        """A hash of each window's size, and of the stretches that run in it and where."""
        runs = self._timeline.runs
        first, end = self._timeline.runs_between(self.starts, stops)
        signatures = _mixed(_mixed(np.zeros(len(stops), np.uint64), stops - self.starts), finals - self.starts)
        for depth in range(int((end - first).max(initial=0))):
            inside = np.flatnonzero(first + depth < end)
            run = first[inside] + depth
            signatures[inside] = _mixed(
                _mixed(signatures[inside], runs.stretch[run]), runs.offset[run] - self.starts[inside]
            )
        return signatures

    def _longest_error(self) -> int:
        """In rounds."""
        runs, longest = self._timeline.runs, 1
        for index, stretch in enumerate(self._timeline.stretches):
            offsets = runs.offset[:-1][runs.stretch == index]
            if len(offsets) > 2 * _TURNS_MEASURED:
                offsets = np.append(offsets[:_TURNS_MEASURED], offsets[-_TURNS_MEASURED:])
            for offset in offsets:
                first, last = (np.searchsorted(self._rounds, offset + end, "right") for end in ends(stretch.checks))
                longest = max(longest, int((last - first).max(initial=0)) + 1)
        return longest

    def _width(self) -> int:
        """A chain of errors can run as far along the model as it can run across it."""
        middle = max((self.num_rounds - _SLAB_ROUNDS) // 2, 0)
        start, stop = self._rounds[[middle, min(middle + _SLAB_ROUNDS, self.num_rounds)]].tolist()
        return diameter(self._timeline.errors_between(start, stop).checks[: stop - start].tocsr())


def _digest(errors: Errors, length: int, committed: int) -> bytes:
    lists = [indices for matrix in (errors.checks, errors.observables) for indices in (matrix.indices, matrix.indptr)]
    arrays = [errors.priors, np.array([length, committed]), *lists]
    return hashlib.sha256(b"|".join(array.tobytes() for array in arrays)).digest()


def _mixed(hashes: np.ndarray, values: Indices) -> np.ndarray:
    hashes = (hashes + values.astype(np.uint64) + np.uint64(1)) * _MIX
    return hashes ^ hashes >> np.uint64(29)
