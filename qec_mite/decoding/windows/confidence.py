"""The confidence of a correction that windows have committed.

A window cannot judge its own answer: a rival may leave by the far edge, where its class is not known. So *slabs* judge
it. A slab holds the errors that lie wholly within it, and all others stay as they were committed, so every rival there
is a true logical error. Slabs overlap, so that each light rival lies in one. A rival in an overlap lies in two, so the
overlap is judged too: P(right) is the product over the slabs, divided by that over the overlaps.
"""

from collections import deque
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qec_mite.decoding.decoder import Decoder
from qec_mite.decoding.options import Options
from qec_mite.decoding.problem import Problem
from qec_mite.decoding.windows.errors import Errors, Indices, ends, ranges
from qec_mite.decoding.windows.layout import Layout, Planner, Spans
from qec_mite.decoding.windows.timeline import Timeline

Floats = NDArray[np.float64]

_NEGLIGIBLE_SHARE = 0.05  # an overlap is not judged if it can hold no more of its two slabs' doubt


class Committed(NamedTuple):
    """Shot `shots[i]` has column `columns[i]` of `errors`, whose row 0 is detector `start`."""

    start: int
    end: int  # none of them starts there or later
    errors: Errors
    shots: Indices
    columns: Indices


class Slab:
    def __init__(self, errors: Errors, length: int, _: int, options: Options) -> None:
        self.length = length
        checks, observables, priors = errors.within(length)
        self.decoder = Decoder._of_problem(Problem(checks.tocsr(), priors, observables.tocsr()), options)

    def doubts(self, start: int, correction: deque[Committed], count: int, rows: NDArray[np.bool_]) -> Floats:
        """For the chosen `rows` of `count` shots: the probability that their correction's class is wrong in here."""
        syndromes = np.zeros((count, self.length), np.uint8)
        flips = np.zeros((count, self.decoder.num_observables), np.uint8)
        for piece in correction:
            shift = piece.start - start
            first, last = ends(piece.errors.checks, piece.columns)
            is_inside = (first + shift >= 0) & (last + shift < self.length)
            shots, columns = piece.shots[is_inside], piece.columns[is_inside]
            for bits, matrix, offset in ((syndromes, piece.errors.checks, shift), (flips, piece.errors.observables, 0)):
                sizes = matrix.indptr[columns + 1] - matrix.indptr[columns]
                entries = matrix.indices[ranges(matrix.indptr[columns], sizes)]
                np.bitwise_xor.at(bits, (np.repeat(shots, sizes), entries + offset), np.uint8(1))
        result, flips = self.decoder.decode_detailed(syndromes[rows]), flips[rows]
        is_ours = (result.classes == flips[:, None]).all(axis=2)
        unlisted = np.maximum(1 - result.class_probabilities.sum(axis=1), 0) / _rivals(flips.shape[1])
        right = (result.class_probabilities * is_ours).sum(axis=1) + unlisted
        return 1 - np.where((result.observables == flips).all(axis=1), result.confidence, right)


class Slabs(NamedTuple):
    whole: Layout[Slab]
    overlaps: Layout[Slab]  # each starts where a slab does, and stops where the one before does

    @classmethod
    def laid_out(cls, timeline: Timeline, spans: Spans, planner: Planner[Slab]) -> "Slabs":
        pairs = ((spans.starts, spans.stops), (spans.starts[1:], spans.stops[:-1]))
        return cls._make(planner.lay_out(timeline, Spans(starts, stops, stops)) for starts, stops in pairs)


class Judge:
    """Adds up the doubts of some shots as their windows commit, and keeps only what later slabs need."""

    def __init__(self, count: int, unseen: Errors, times: Indices) -> None:
        self._count, self._observables = count, unseen.observables.shape[0]
        self._correction: deque[Committed] = deque()
        self._start = 0  # of the next slab
        self._last: Floats | None = None  # the doubts of the slab before it
        # An error that no detector sees is a rival in every shot.
        chances = np.minimum(unseen.priors, 1 - unseen.priors) * (np.diff(unseen.observables.indptr) > 0)
        self._lead = np.full(count, np.prod(self._kept(chances) ** times))

    @property
    def confidence(self) -> Floats:
        return 1 - (1 - self._lead) / (1 + 1 / _rivals(self._observables))

    def add(self, piece: Committed, slabs: Slabs, skipped: int = 0) -> None:
        """Judge the slabs that a window completes. `slabs` is of a model that is `skipped` detectors shorter."""
        self._correction.append(piece)
        starts = slabs.whole.starts
        for index in range(np.searchsorted(starts, self._start - skipped), len(starts)):
            slab = slabs.whole.at(self._start - skipped)
            if self._start + slab.length > piece.end:
                break
            doubts = slab.doubts(self._start, self._correction, self._count, np.ones(self._count, bool))
            shared = np.zeros(self._count)
            if self._last is not None:
                # If one slab's search missed a rival, the overlap must not cancel what the other's found.
                most = np.minimum(doubts, self._last)
                if (rows := most > _NEGLIGIBLE_SHARE * np.maximum(doubts, self._last)).any():
                    overlap = slabs.overlaps.at(self._start - skipped)
                    shared[rows] = np.minimum(
                        overlap.doubts(self._start, self._correction, self._count, rows), most[rows]
                    )
            self._lead *= self._kept((doubts - shared) / np.maximum(1 - shared, 1e-300))
            self._last = doubts
            self._start = int(starts[index + 1]) + skipped if index + 1 < len(starts) else piece.end + 1
        while self._correction and self._correction[0].end <= self._start:
            self._correction.popleft()

    def _kept(self, doubts: Floats) -> Floats:
        """The share of its lead over a guess that an answer keeps. Two mistakes can cancel, so a guess is the limit.

        This is exact for one observable. For more, it takes all wrong classes to be alike.
        """
        return 1 - doubts * (1 + 1 / _rivals(self._observables))


def _rivals(observables: int) -> float:
    return 2.0 ** min(observables, 500) - 1
