"""How far, in layers, a window must look past what it commits: as far as light logical operators reach."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import dijkstra

from qec_mite.decoding.windows.errors import Errors, Indices, ends
from qec_mite.decoding.windows.layers import distances_from_an_end, graph_of, layer_starts
from qec_mite.decoding.windows.timeline import Timeline

LEAST_BUFFER = 4  # LDPC codes have few errors between any two checks, and longer buffers gained nothing there
SAMPLE_IN_ERRORS = 32  # loops are measured over this many lengths of the widest error
_SLAB_LAYERS = 5
_ACROSS = 0.75  # from side to side, as a share of the way from corner to corner
_PLACES = 7  # where the code is measured, as it may grow or merge with another
_LEAST_WEIGHT = 0.01  # a coin toss weighs nothing


class Reach(NamedTuple):
    chain: int  # a chain of errors that runs so far along time weighs as much as one across the code
    logical: int | None  # the span of a logical operator that no shorter ones add up to; None if it grows with a loop


def measure_reach(timeline: Timeline, layers: Indices) -> Reach:
    length = SAMPLE_IN_ERRORS * max(timeline.widest_error, 1)
    sample = timeline.with_fewer_turns(length)
    layers = layers if sample is timeline else layer_starts(sample)
    places = np.unique(np.linspace(0, max(len(layers) - 1 - _SLAB_LAYERS, 0), _PLACES).astype(int))
    sizes = [_width_and_step(sample, layers[place : place + _SLAB_LAYERS + 1]) for place in places]
    chain = max(LEAST_BUFFER, *(round(_ACROSS * width / step) + 1 for width, step in sizes))
    # An error that far outweighs the way through the buffer is in no logical operator that matters.
    heaviest = 2 * max(max(width, LEAST_BUFFER * step) for width, step in sizes)
    span = _logical_span(sample, layers, heaviest, enough=min(chain, SAMPLE_IN_ERRORS - 1))
    crosses_a_loop = sample is not timeline and span and (layers[span:] - layers[:-span]).max() >= length
    return Reach(chain, None if crosses_a_loop else span)


def _weights(errors: Errors) -> np.ndarray:
    """A chain misleads a decoder with a probability of at most exp(-its weight): the Bhattacharyya bound."""
    with np.errstate(divide="ignore"):
        return np.maximum(-np.log(4 * errors.priors * (1 - errors.priors)) / 2, _LEAST_WEIGHT)


def _width_and_step(timeline: Timeline, layers: Indices) -> tuple[float, float]:
    """The weights of the way between the code's farthest checks, and of the lightest way along it by one layer."""
    start, layers = int(layers[0]), layers - layers[0]
    errors = timeline.errors_between(start, start + int(layers[-1])).within(layers[-1]).merged()
    errors = errors.take(np.isfinite(_weights(errors)))
    if not len(errors.priors):
        return 0.0, np.inf
    graph, middle = graph_of(errors, _weights(errors)), (len(layers) - 2) // 2
    width = distances_from_an_end(graph, slice(*layers[middle : middle + 2]), turns=1).max()
    if len(layers) <= _SLAB_LAYERS:
        return width, float(np.median(_weights(errors)))
    along = dijkstra(graph, directed=False, indices=np.arange(layers[1]), min_only=True)
    return width, along[layers[-2] : layers[-1]].min() / (_SLAB_LAYERS - 1)


def _logical_span(timeline: Timeline, layers: Indices, heaviest: float, enough: int) -> int:
    """The fewest layers such that the logical operators that fit in so many give every logical class that any do.

    In a memory that is one or two, and in a stability experiment all. Any answer up to `enough` will do.
    """
    flips = set(_bits(timeline.table.observables.indices, timeline.table.observables.indptr))
    possible = _Basis()
    for pattern in flips - {0}:
        possible.add(0, pattern, 0, 0)
    errors, classes = _Basis(), _Basis()
    waiting: dict[int, list[tuple[int, int, int, int]]] = {}
    for layer, (start, end) in enumerate(pairwise(layers.tolist())):
        own = timeline.errors_between(start, end).merged()
        own = own.take(_weights(own) < heaviest)
        last = ends(own.checks)[1]
        backwards = np.repeat(last, np.diff(own.checks.indptr)) - own.checks.indices
        columns = (_bits(backwards, own.checks.indptr), _bits(own.observables.indices, own.observables.indptr))
        for detector, rows, pattern in zip((start + last).tolist(), *columns, strict=True):
            waiting.setdefault(layer + (detector >= end), []).append((-detector, rows, pattern, layer))
        for error in reversed(waiting.pop(layer, [])):
            pattern, since = errors.add(*error)
            if pattern:
                classes.add(0, pattern, 0, since - layer - 1)
        if len(classes.vectors) == len(possible.vectors) and _longest(classes) <= enough:
            break
    return _longest(classes)


def _longest(classes: "_Basis") -> int:
    return max((-merit for _, _, merit in classes.vectors.values()), default=0)


def _bits(rows: Indices, starts: Indices) -> list[int]:
    powers = [1 << row for row in rows.tolist()]
    return [sum(powers[low:high]) for low, high in pairwise(starts.tolist())]


class _Basis:
    """Gaussian elimination that keeps the vectors of the highest merit, so that it is a basis for every least merit."""

    def __init__(self) -> None:
        self.vectors: dict[int, tuple[int, int, int]] = {}

    def add(self, place: int, bits: int, label: int, merit: int) -> tuple[int, int]:
        """Add the vector `bits << place`. If vectors then cancel, return the sum of their labels and least merit."""
        while bits:
            zeros = (bits & -bits).bit_length() - 1
            place, bits = place + zeros, bits >> zeros
            held = self.vectors.get(place)
            if held is None or held[2] < merit:
                self.vectors[place] = bits, label, merit
            if held is None:
                return 0, merit
            bits, label, merit = bits ^ held[0], label ^ held[1], min(merit, held[2])
        return label, merit
