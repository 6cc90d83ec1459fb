"""Where the windows lie, and which of them are alike, so that each kind is planned once."""

import hashlib
from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from qec_mite.decoding.options import Options
from qec_mite.decoding.windows.errors import Errors, Indices, Keys, mixed
from qec_mite.decoding.windows.timeline import Timeline

Kind = TypeVar("Kind")

_MAX_COMPARED_ERRORS = 100_000_000
_BASE = np.uint64(0xD1342543DE82EF95)  # of a polynomial hash; odd, so that it has an inverse
_INVERSE = np.uint64(pow(int(_BASE), -1, 2**64))


class Spans(NamedTuple):
    """Window i runs from detector `starts[i]` up to `stops[i]`, and commits up to `finals[i]`."""

    starts: Indices
    finals: Indices
    stops: Indices

    @classmethod
    def sliding(cls, cuts: Indices, window: int, commit: int) -> "Spans":
        """`cuts` holds the start of each round or layer, and then the end."""
        count = len(cuts) - 1
        window, commit = min(window, count), min(commit, count)
        opening = np.arange(0, count - window + commit, commit)
        return cls(cuts[opening], np.append(cuts[opening[1:]], cuts[-1]), cuts[np.minimum(opening + window, count)])


class Layout(NamedTuple, Generic[Kind]):
    """Window i starts at detector `starts[i]`, and is `kinds[kind_of[i]]`."""

    starts: Indices
    kind_of: Indices
    kinds: list[Kind]

    def at(self, start: int) -> Kind:
        return self.kinds[self.kind_of[np.searchsorted(self.starts, start)]]


class Planner(Generic[Kind]):
    """Plans each kind once, for any number of layouts."""

    def __init__(self, build: Callable[[Errors, int, int, Options], Kind], options: Options) -> None:
        self._build, self._options = build, options
        self._planned: dict[bytes, Kind] = {}

    def lay_out(self, timeline: Timeline, spans: Spans) -> Layout[Kind]:
        _, examples, alike = np.unique(_signatures(timeline, spans), return_index=True, return_inverse=True)
        _check_size(timeline, Spans._make(edges[examples] for edges in spans))
        numbers: dict[bytes, int] = {}
        of_example = []
        for start, final, stop in zip(*(edges[examples].tolist() for edges in spans), strict=True):
            errors = timeline.errors_between(start, stop).merged()
            digest = _digest(errors, stop - start, final - start)
            if digest not in self._planned:
                self._planned[digest] = self._build(errors, stop - start, final - start, self._options)
            of_example.append(numbers.setdefault(digest, len(numbers)))
        return Layout(spans.starts, np.array(of_example, np.int64)[alike], [self._planned[key] for key in numbers])


def _check_size(timeline: Timeline, spans: Spans) -> None:
    """Before any is planned."""
    compared = 0
    for start, stop in zip(spans.starts.tolist(), spans.stops.tolist(), strict=True):
        errors = timeline.checked_count_between(start, stop)
        if (compared := compared + errors) > _MAX_COMPARED_ERRORS:
            raise ValueError(
                f"the windows that may differ hold more than the limit of {_MAX_COMPARED_ERRORS:,} errors in all; "
                "give a smaller window or a larger commit"
            )


def _signatures(timeline: Timeline, spans: Spans) -> Keys:
    """A hash of each window's size, of the stretches that run in it, and of where the first of them does."""
    runs = timeline.runs
    first, end = timeline.runs_between(spans.starts, spans.stops)
    powers, inverses = (np.full(len(runs.offset), base).cumprod() for base in (_BASE, _INVERSE))
    sums = np.append(np.uint64(0), (mixed(np.zeros(1, np.uint64), runs.stretch) * powers[:-1]).cumsum())
    signatures = (sums[np.maximum(first, end)] - sums[first]) * inverses[first]
    for edges in (runs.offset[first], spans.finals, spans.stops):
        signatures = mixed(signatures, edges - spans.starts)
    return signatures


def _digest(errors: Errors, length: int, committed: int) -> bytes:
    lists = [indices for matrix in (errors.checks, errors.observables) for indices in (matrix.indices, matrix.indptr)]
    arrays = [errors.priors, np.array([length, committed]), *(indices.astype(np.int64) for indices in lists)]
    return hashlib.sha256(b"|".join(array.tobytes() for array in arrays)).digest()
