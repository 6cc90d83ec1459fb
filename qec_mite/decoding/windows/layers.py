"""Cut a model into layers, so that no error touches more than two. They come from its matrix, never from its labels.

In a memory experiment a layer is a round. Where an error is seen several rounds later, a layer is that many.
"""

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components, dijkstra

from qec_mite.decoding.kernels.compilation import EntryPoint
from qec_mite.decoding.windows.errors import Errors, Indices, ends
from qec_mite.decoding.windows.timeline import MAX_RUNS, Stretch, Timeline

_MAX_LAYERS = 4 * MAX_RUNS
_FIRST_LAYERS = 6


def layer_starts(timeline: Timeline) -> Indices:
    """Return the first detector of each layer, and then the number of detectors."""
    pieces = [_following(timeline, 0, _FIRST_LAYERS)]
    if len(pieces[0]) == _FIRST_LAYERS:
        pieces = [_aligned(timeline.errors_between(0, int(pieces[0][3])).merged(), *pieces[0][2:4].tolist())]
        while len(more := _following(timeline, int(pieces[-1][-1]), 2 ** (len(pieces) + 8))[1:]):
            pieces.append(more)
            if sum(map(len, pieces)) > _MAX_LAYERS:
                raise ValueError(f"the model is over {_MAX_LAYERS:,} times as long as its errors, which is the limit")
    return np.concatenate([*pieces, [timeline.num_detectors]])


def in_order_of_errors(timeline: Timeline) -> tuple[Timeline, Indices, Indices]:
    """Sort the detectors by how many errors lie between them and the model's start.

    Returns the sorted model, the old number of each of its detectors, and where each distance starts.
    """
    total = timeline.num_detectors
    errors = timeline.errors_between(0, total).within(total)
    # Twice to the far end: the first detector lies near the start, but perhaps not at it
    distances = distances_from_an_end(graph_of(errors, np.ones(len(errors.priors))), slice(0, total), turns=2)
    order = np.argsort(distances, kind="stable")
    stretch = Stretch.of(errors._replace(checks=errors.checks[order].sorted_indices()), total)
    starts = np.append(np.flatnonzero(np.diff(distances[order], prepend=-1)), total)
    return Timeline([stretch], total, timeline.num_observables), order, starts


def graph_of(errors: Errors, weights: np.ndarray) -> scipy.sparse.csr_matrix:
    """The detectors, and then the errors. From a detector to another through an error costs that error's weight."""
    entries = errors.checks.tocoo()
    detectors, size = entries.shape[0], sum(entries.shape)
    return scipy.sparse.csr_matrix((weights[entries.col] / 2, (entries.row, detectors + entries.col)), (size, size))


def distances_from_an_end(graph: scipy.sparse.csr_matrix, detectors: slice, turns: int) -> np.ndarray:
    """Of those detectors, in each connected piece: from the first, after going to the farthest so many times."""
    pieces = connected_components(graph, directed=False)[1][detectors]
    distances = np.zeros(len(pieces))
    for _ in range(turns + 1):
        ranking = np.argsort(-distances, kind="stable")
        sources = detectors.start + ranking[np.unique(pieces[ranking], return_index=True)[1]]
        distances = dijkstra(graph, directed=False, indices=sources, min_only=True)[detectors]
    return distances


def _aligned(errors: Errors, low: int, high: int) -> Indices:
    """The first layers, up to the cut from `low` to `high` that ends a round: no short error crosses that."""
    first, last = ends(errors.checks)
    shortness = ((high - low) ** 2 * 2**10 // (last - first + 1) ** 2).astype(float)  # whole, so that sums are exact
    crossing = (np.bincount(first, shortness, high) - np.bincount(last, shortness, high)[:high]).cumsum()
    starts = [low + int(crossing[low - 1 : high - 1].argmin())]
    while starts[-1]:
        across = first[(first < starts[-1]) & (last >= starts[-1])]
        starts.append(int(across.min()) if len(across) and len(starts) < _FIRST_LAYERS else 0)
    return np.array(starts[::-1])


def _following(timeline: Timeline, start: int, most: int) -> Indices:
    """The start of a layer, and of those after it."""
    runs, starts = timeline.runs, np.empty(most, np.int64)
    lift = np.repeat(np.arange(len(timeline.stretches)) << 32, np.diff(timeline.bounds))
    reaches = np.maximum.accumulate(timeline.last + 1 + lift) - lift
    oldest = int(timeline.runs_between(start - timeline.widest_error, start)[0])
    table = (timeline.bounds, timeline.first, reaches)
    count = _cut.run(runs.stretch[oldest:], runs.offset[oldest:], *table, start, timeline.num_detectors, starts)
    return starts[: max(count, 1)]


@EntryPoint
def _cut(
    stretch: Indices,
    offset: Indices,
    bounds: Indices,
    first: Indices,
    reaches: Indices,
    cut: int,
    total: int,
    starts: Indices,
) -> int:
    """A layer ends where the errors that start before it do or, if they end at its start, where the next error does."""
    count = oldest = reach = 0
    starts[0] = limit = cut
    while cut < total and count < len(starts):
        run, upcoming = oldest, total
        while run < len(stretch) and offset[run] < limit:
            low, high = bounds[stretch[run]], bounds[stretch[run] + 1]
            begin, end = low, high
            while low < high:
                middle = (low + high) // 2
                if offset[run] + first[middle] < limit:
                    low = middle + 1
                else:
                    high = middle
            if low > begin:
                reach = max(reach, offset[run] + reaches[low - 1])
            if low < end:
                upcoming = min(upcoming, offset[run] + first[low])
            elif run == oldest:
                oldest += 1
            run += 1
        if reach > cut or limit >= total:
            starts[count] = cut
            count += 1
            cut = limit = reach if reach > cut else total
        else:
            limit = min(upcoming, offset[run] if run < len(stretch) else total) + 1
    return count
