"""A detector error model with its loops kept: a few stretches of instructions, and where each one runs."""

from typing import NamedTuple

import numpy as np
import scipy.sparse
import stim
from numpy.typing import NDArray

from qec_mite.decoding.windows.errors import Errors, Indices, ends, joined, ranges
from qec_mite.formats.dem import dem_matrices
from qec_mite.formats.stim_limits import MAX_REPEAT_DEPTH
from qec_mite.limits import MAX_OBSERVABLES

MAX_RUNS = 20_000_000  # planning holds a few numbers for each
MAX_DETECTORS = 2**40
MAX_WINDOW_DETECTORS, MAX_WINDOW_ERRORS = 500_000, 5_000_000  # planning more takes minutes, and gigabytes
AXES = 4  # the coordinates that can be time
_STRETCH_KEY = 2**32  # more than any stretch's detectors


class Stretch(NamedTuple):
    """The instructions between two loops. Detectors are counted from its start."""

    errors: Errors  # that a detector sees, sorted by their first
    unseen: Errors
    shift: int  # of the detectors that follow
    declared: Indices = np.zeros(0, np.int64)  # detectors that have coordinates
    coordinates: NDArray[np.float64] = np.zeros((0, AXES))
    move: NDArray[np.float64] = np.zeros(AXES)  # of the coordinates that follow

    @classmethod
    def of(cls, errors: Errors, shift: int) -> "Stretch":
        is_seen = np.diff(errors.checks.indptr) > 0
        seen = errors.take(is_seen)
        return cls(seen.take(np.argsort(ends(seen.checks)[0], kind="stable")), errors.take(~is_seen), shift)


class Loop(NamedTuple):
    turns: int
    body: "list[Stretch | Loop]"


class Runs(NamedTuple):
    """Each time that a stretch runs, and where; the last row of `offset` and `origin` is the end."""

    stretch: Indices
    offset: Indices
    origin: NDArray[np.float64]  # of the coordinates


class Timeline:
    def __init__(self, program: list[Stretch | Loop], num_detectors: int, num_observables: int) -> None:
        self.program, self.num_detectors, self.num_observables = program, num_detectors, num_observables
        self.stretches: list[Stretch] = []
        self.runs = self._lay_out(program)
        self.counts = np.bincount(self.runs.stretch, minlength=len(self.stretches))
        # The errors of all stretches in one table, so that no question costs a step of Python for each run
        self.table = joined([stretch.errors for stretch in self.stretches], num_observables)
        sizes = np.array([len(stretch.errors.priors) for stretch in self.stretches], np.int64)
        self.bounds = np.append(0, sizes.cumsum())
        self.first, self.last = ends(self.table.checks)
        self._keys = np.repeat(np.arange(len(sizes)) * _STRETCH_KEY, sizes) + self.first
        last_starts = np.where(sizes > 0, np.append(-1, self.first)[self.bounds[1:]], -1)
        self._reach = np.maximum.accumulate(self.runs.offset[:-1] + last_starts[self.runs.stretch])
        self.widest_error = int((self.last - self.first + 1).max(initial=0))

    @classmethod
    def of_dem(cls, dem: stim.DetectorErrorModel) -> "Timeline":
        if dem.num_observables > MAX_OBSERVABLES:
            raise ValueError(f"the model has {dem.num_observables:,} observables; the limit is {MAX_OBSERVABLES:,}")
        return cls(_program(dem, dem.num_observables, depth=0), dem.num_detectors, dem.num_observables)

    def unseen_errors(self) -> tuple[Errors, Indices]:
        """The errors that no detector sees, and how many times each can happen."""
        unseen = [stretch.unseen for stretch in self.stretches]
        sizes = np.array([len(errors.priors) for errors in unseen], np.int64)
        return joined(unseen, self.num_observables), np.repeat(self.counts, sizes)

    def with_fewer_turns(self, detectors: int, only_longest: bool = False) -> "Timeline":
        """The same model with its loops cut to about that many detectors; itself, if none is longer."""
        if only_longest:
            longest = max(self.program, key=lambda item: _shift([item]), default=None)
            program = [_cut(item, detectors) if item is longest else item for item in self.program]
        else:
            program = _all_cut(self.program, detectors)
        removed = _shift(self.program) - _shift(program)
        return Timeline(program, self.num_detectors - removed, self.num_observables) if removed else self

    def runs_between(self, start: Indices | int, end: Indices | int) -> tuple[Indices, Indices]:
        """The range of the runs that can have an error whose first detector lies from `start` up to `end`."""
        return np.searchsorted(self._reach, start), np.searchsorted(self.runs.offset[:-1], end)

    def count_between(self, start: int, end: int) -> int:
        """How many errors `errors_between` would return."""
        return int(self._ranges(start, end)[1].sum())

    def checked_count_between(self, start: int, end: int) -> int:
        if end - start > MAX_WINDOW_DETECTORS or (count := self.count_between(start, end)) > MAX_WINDOW_ERRORS:
            raise ValueError(
                f"a window of {end - start:,} detectors is too large: the limits are {MAX_WINDOW_DETECTORS:,} "
                f"detectors and {MAX_WINDOW_ERRORS:,} errors in one window"
            )
        return count

    def errors_between(self, start: int, end: int) -> Errors:
        """The errors whose first detector lies there, unmerged. Row 0 is detector `start`; rows go on past `end`."""
        self.checked_count_between(start, end)
        lowest, sizes, shifts = self._ranges(start, end)
        own = self.table.take(ranges(lowest, sizes))
        rows = own.checks.indices + np.repeat(np.repeat(shifts, sizes), np.diff(own.checks.indptr))
        shape = (end - start + self.widest_error, len(own.priors))
        return own._replace(checks=scipy.sparse.csc_matrix((own.checks.data, rows, own.checks.indptr), shape))

    def _ranges(self, start: int, end: int) -> tuple[Indices, Indices, Indices]:
        """For each run there: its first column of the table, how many follow, and what to add to their rows."""
        runs = slice(*self.runs_between(start, end))
        base, shifts = self.runs.stretch[runs] * _STRETCH_KEY, self.runs.offset[runs] - start
        lowest, highest = (
            np.searchsorted(self._keys, base + (edge - shifts).clip(0, _STRETCH_KEY - 1)) for edge in (0, end - start)
        )
        return lowest, highest - lowest, shifts

    def _lay_out(self, program: list[Stretch | Loop]) -> Runs:
        pieces = []
        for item in program:
            if isinstance(item, Loop):
                pieces.append(_repeated(self._lay_out(item.body), item.turns))
            else:
                origins = np.array([np.zeros(AXES), item.move])
                pieces.append(Runs(np.array([len(self.stretches)]), np.array([0, item.shift]), origins))
                self.stretches.append(item)
        return _chained(pieces)


def _program(dem: stim.DetectorErrorModel, observables: int, depth: int) -> list[Stretch | Loop]:
    if depth > MAX_REPEAT_DEPTH:
        raise ValueError(f"the model nests repeat blocks more than the limit of {MAX_REPEAT_DEPTH} deep")
    program: list[Stretch | Loop] = []
    start = 0
    for index, item in enumerate(dem):
        if item.type == "repeat" and "shift_detectors" in str(body := item.body_copy()):
            program += _stretches(dem[start:index], observables)
            program.append(Loop(item.repeat_count, _program(body, observables, depth + 1)))
            start = index + 1
    return program + _stretches(dem[start:], observables)


def _stretches(dem: stim.DetectorErrorModel, num_observables: int) -> list[Stretch | Loop]:
    """One, or none for no instructions."""
    if not len(dem):
        return []
    checks, observables, priors, _ = dem_matrices(dem)
    observables.resize(num_observables, len(priors))
    shifts = [item for item in dem if item.type == "shift_detectors"]
    stretch = Stretch.of(
        Errors(checks.tocsc(), observables.tocsc(), priors), sum(item.targets_copy()[0] for item in shifts)
    )
    declared = {index: place for index, place in dem.get_detector_coordinates().items() if place}
    return [
        stretch._replace(
            declared=np.array(list(declared), np.int64),
            coordinates=np.array([_padded(place, np.nan) for place in declared.values()]).reshape(-1, AXES),
            move=sum((np.array(_padded(item.args_copy(), 0.0)) for item in shifts), np.zeros(AXES)),
        )
    ]


def _padded(values: list[float], filler: float) -> list[float]:
    return [*values, *[filler] * AXES][:AXES]


def _shift(program: list[Stretch | Loop]) -> int:
    return sum(item.turns * _shift(item.body) if isinstance(item, Loop) else item.shift for item in program)


def _cut(item: Stretch | Loop, detectors: int) -> Stretch | Loop:
    if isinstance(item, Stretch):
        return item
    return item._replace(turns=min(item.turns, detectors // max(_shift(item.body), 1) + 2))


def _all_cut(program: list[Stretch | Loop], detectors: int) -> list[Stretch | Loop]:
    inner = [item._replace(body=_all_cut(item.body, detectors)) if isinstance(item, Loop) else item for item in program]
    return [_cut(item, detectors) for item in inner]


def _repeated(body: Runs, count: int) -> Runs:
    _check_size(len(body.stretch) * count, int(body.offset[-1]) * count)
    turns = np.arange(count)[:, None]
    offset = (body.offset[:-1] + turns * body.offset[-1]).ravel()
    origin = (body.origin[:-1] + turns[:, :, None] * body.origin[-1]).reshape(-1, AXES)
    return Runs(
        np.tile(body.stretch, count),
        np.append(offset, count * body.offset[-1]),
        np.vstack([origin, count * body.origin[-1]]),
    )


def _chained(pieces: list[Runs]) -> Runs:
    _check_size(sum(len(piece.stretch) for piece in pieces), sum(int(piece.offset[-1]) for piece in pieces))
    stretches, offsets, origins = [np.zeros(0, np.int64)], [np.zeros(1, np.int64)], [np.zeros((1, AXES))]
    for piece in pieces:
        if len(piece.stretch):
            stretches.append(piece.stretch)
            offsets.append(piece.offset[1:] + offsets[-1][-1])
            origins.append(piece.origin[1:] + origins[-1][-1])
    return Runs(np.concatenate(stretches), np.concatenate(offsets), np.vstack(origins))


def _check_size(runs: int, detectors: int) -> None:
    if runs > MAX_RUNS or detectors > MAX_DETECTORS:
        raise ValueError(
            f"the model's loops run {runs:,} times, over {detectors:,} detectors; "
            f"the limits are {MAX_RUNS:,} and {MAX_DETECTORS:,}"
        )
