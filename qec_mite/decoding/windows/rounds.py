"""Cut a model's detectors into rounds: by their time coordinate or, failing that, by the period of the matrix.

Rounds are the unit in which users give and read sizes. Default windows do not depend on them.
"""

import numpy as np

from qec_mite.decoding.windows.errors import Indices, ends
from qec_mite.decoding.windows.timeline import AXES, MAX_RUNS, Timeline

_USUAL_SPAN = 4  # rounds
_TURNS_MEASURED = 8  # at each end of a loop; those between are alike
_SAMPLE_IN_ERRORS = 24  # the period is sought in this many lengths of the widest error


def labelled_rounds(timeline: Timeline) -> Indices | None:
    """Return the first detector of each round, and then the number of detectors; None if no coordinate is time."""
    candidates = [found for axis in range(AXES) if (found := _by_coordinate(timeline, axis)) is not None]
    candidates = [(falls, starts) for falls, starts in candidates if _errors_are_short(timeline, starts)]
    if not candidates:
        return None
    # Time runs backwards least often. Of equals, it is the later coordinate.
    return np.append(min(reversed(candidates), key=lambda found: found[0])[1], timeline.num_detectors)


def longest_error(timeline: Timeline, rounds: Indices) -> int:
    """In rounds."""
    runs, longest = timeline.runs, 1
    for index, stretch in enumerate(timeline.stretches):
        offsets = runs.offset[:-1][runs.stretch == index]
        if len(offsets) > 2 * _TURNS_MEASURED:
            offsets = np.append(offsets[:_TURNS_MEASURED], offsets[-_TURNS_MEASURED:])
        for offset in offsets:
            first, last = (np.searchsorted(rounds, offset + end, "right") for end in ends(stretch.errors.checks))
            longest = max(longest, int((last - first).max(initial=0)) + 1)
    return longest


def has_too_wide_an_error(timeline: Timeline) -> bool:
    """To find a period in."""
    return 3 * timeline.widest_error > 2 * timeline.num_detectors > 4


def _by_coordinate(timeline: Timeline, axis: int) -> tuple[int, Indices] | None:
    """Return how often the coordinate falls, and where it first reaches each new height; None if it is not time."""
    runs, places, times = timeline.runs, [], []
    for index, stretch in enumerate(timeline.stretches):
        known = ~np.isnan(stretch.coordinates[:, axis])
        detectors, values = stretch.declared[known], stretch.coordinates[known, axis]
        changes = np.diff(values, prepend=np.nan) != 0
        falls, rises = (np.diff(values) < 0).sum(), len(np.unique(values))
        if (
            falls > rises
            or changes.sum() * timeline.counts[index] > 4 * MAX_RUNS
            or (timeline.counts[index] > 1 and _stands_still(timeline, axis) and len(values))
        ):
            return None
        own = np.flatnonzero(runs.stretch == index)
        places.append((runs.offset[own, None] + detectors[changes]).ravel())
        times.append((runs.origin[own, axis, None] + values[changes]).ravel())
    if not sum(map(len, places)):
        return None
    place, time = np.concatenate(places), np.concatenate(times).round(6)
    order = np.argsort(place, kind="stable")
    starts = place[order][np.diff(np.maximum.accumulate(time[order]), prepend=-np.inf) > 0]
    starts[0] = 0
    falls = int((np.diff(time[order]) < 0).sum())
    is_even = np.diff(starts, append=timeline.num_detectors).max() <= max(
        timeline.num_detectors * 3 // 4, timeline.widest_error
    )
    return (falls, starts) if 1 < len(starts) >= falls and is_even else None


def _errors_are_short(timeline: Timeline, starts: Indices) -> bool:
    """A coordinate that merely numbers the detectors rises too, but most errors then span many of its values."""
    middle = len(starts) // 2
    start, end = (int(starts[index]) for index in (max(middle - _USUAL_SPAN, 0), min(middle + 1, len(starts) - 1)))
    checks = timeline.errors_between(start, max(end, start + timeline.widest_error)).checks
    first, last = (np.searchsorted(starts, start + rows, "right") for rows in ends(checks))
    return bool(2 * (last - first < _USUAL_SPAN).sum() >= len(first))


def _stands_still(timeline: Timeline, axis: int) -> bool:
    return not timeline.runs.origin[-1, axis] > 0


def periodic_rounds(timeline: Timeline) -> Indices:
    """As `labelled_rounds`, from the period of the matrix."""
    total, widest = timeline.num_detectors, max(timeline.widest_error, 1)
    if has_too_wide_an_error(timeline):
        raise ValueError(
            f"the model has no time direction: no coordinate of its detectors rises with their order, and one error "
            f"spans {widest:,} of the {total:,} detectors. Use Decoder, or declare the detectors in order of time"
        )
    length = min(_SAMPLE_IN_ERRORS * widest, total // 2)
    start = (total - length) // 2
    checks = timeline.errors_between(start, start + length).checks
    first = ends(checks)[0]
    keys = np.random.default_rng(0).integers(0, 2**64, widest, dtype=np.uint64)
    legs = keys[checks.indices - np.repeat(first, np.diff(checks.indptr))]
    errors = np.unique(np.column_stack([first.astype(np.uint64), np.add.reduceat(legs, checks.indptr[:-1])]), axis=0)
    shapes = np.zeros(length, np.uint64)  # a hash of the distinct errors that start at each detector
    np.add.at(shapes, errors[:, 0].astype(np.int64), errors[:, 1])
    periods = (
        p for p in np.flatnonzero(shapes[: length * 2 // 3 + 1] == shapes[:1])[1:] if (shapes[p:] == shapes[:-p]).all()
    )
    period = next(periods, widest)
    if total // period > MAX_RUNS:
        raise ValueError(f"the model has {total // period:,} rounds; the limit is {MAX_RUNS:,}")
    return np.append(np.arange(0, max(total, 1), period), total)
