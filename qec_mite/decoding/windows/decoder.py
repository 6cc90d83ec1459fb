"""The window decoder that users see."""

import functools
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qec_mite.arguments import whole_number
from qec_mite.binary import Bits
from qec_mite.decoding.decoder import Decoder
from qec_mite.decoding.problem import checked_syndromes
from qec_mite.decoding.results import UnreachableSyndromeError
from qec_mite.decoding.windows.confidence import Committed, Judge
from qec_mite.decoding.windows.endless import Endless
from qec_mite.decoding.windows.plan import History, Plan, Planners, Sizes
from qec_mite.decoding.windows.stream import Stream
from qec_mite.decoding.windows.timeline import Timeline
from qec_mite.formats.dem import DemSource, load_long_dem

_MAX_CORRECTION_BYTES = 2**25


@dataclass(frozen=True, eq=False)
class WindowResult:
    """One row per shot. The attributes mean what they do in `DecodeResult`.

    Attributes:
        observables: uint8 (shots, k), as from `predict`; zeros where not valid.
        valid: bool (shots,), whether every window found an error with its syndrome.
        confidence: float (shots,), the probability that `observables` is right; 0 where not valid. NaN unless the
            readout is "coset" and there are observables.
    """

    observables: Bits
    valid: NDArray[np.bool_]
    confidence: NDArray[np.float64]


class WindowDecoder:
    """Decodes `window` rounds, keeps the corrections of the oldest `commit`, and moves on by that many.

    Memory and the time per round do not depend on the number of rounds: loops in the model are never unrolled.

    Args:
        source: what `Decoder.from_dem` takes.
        window: in rounds. None chooses by how far the model's errors and light logical operators reach in time.
        commit: in rounds. None is about half of the window.
        options: those of `Decoder`.
    """

    def __init__(
        self,
        source: DemSource,
        *,
        window: int | None = None,
        commit: int | None = None,
        allow_gauge_detectors: bool = False,
        **options: Any,
    ) -> None:
        checked = Decoder([[1]], 0.1, **options)._plan.options
        if checked.readout == "marginal":
            raise ValueError("readout='marginal' can miss a window's syndrome; use 'coset' or 'osd'")
        window = whole_number(window, "window", 1, sys.maxsize, instead=(None,))
        commit = whole_number(commit, "commit", 1, sys.maxsize, instead=(None,))
        if window and commit and commit > window:
            raise ValueError(f"commit is {commit}, but the window has only {window} rounds")
        timeline = Timeline.of_dem(load_long_dem(source, allow_gauge_detectors=allow_gauge_detectors))
        self._unseen = unseen, times = timeline.unseen_errors()
        self._unseen_flips = (unseen.observables @ (times % 2 * (unseen.priors > 0.5)) % 2).astype(np.uint8)
        self._has_confidence = checked.readout == "coset" and timeline.num_observables > 0
        history = History.of(timeline)
        self._plan = Plan(history, Sizes.chosen(history, window, commit), Planners.new(checked))

    @property
    def window(self) -> int:
        return self._plan.sizes.window

    @property
    def commit(self) -> int:
        return self._plan.sizes.commit

    @property
    def num_rounds(self) -> int:
        """A memory experiment has one more than its rounds of checks, for the final measurement."""
        return len(self._plan.history.rounds) - 1

    @property
    def detectors_per_round(self) -> NDArray[np.int64]:
        """How many detectors each round has, (num_rounds,)."""
        return np.diff(self._plan.history.rounds)

    @property
    def num_checks(self) -> int:
        return int(self._plan.total)

    @property
    def num_observables(self) -> int:
        return len(self._unseen_flips)

    def predict(self, syndromes: ArrayLike, *, bit_packed: bool = False) -> Bits:
        """Return observable flips, uint8 (shots, k), for syndromes of shape (shots, m); or both packed as by stim."""
        batch = checked_syndromes(syndromes, self.num_checks, bit_packed)
        flips = np.empty((len(batch), self.num_observables), np.uint8)
        for rows in self._chunks(len(batch)):
            try:
                flips[rows] = self._decode(batch[rows], bit_packed)
            except UnreachableSyndromeError as error:
                raise UnreachableSyndromeError(rows.start + error.shot) from None
        return np.packbits(flips, axis=1, bitorder="little") if bit_packed else flips

    def decode_detailed(self, syndromes: ArrayLike, *, bit_packed: bool = False) -> WindowResult:
        """Decode as `predict` does, with confidences. Unreachable shots are not `valid`. Only the input is packed."""
        batch = checked_syndromes(syndromes, self.num_checks, bit_packed)
        shots = len(batch)
        flips, valid = np.zeros((shots, self.num_observables), np.uint8), np.ones(shots, bool)
        confidence = np.full(shots, np.nan)
        for rows in self._chunks(shots, self._has_confidence):
            judge = Judge(rows.stop - rows.start, *self._unseen) if self._has_confidence else None
            flips[rows] = self._decode(batch[rows], bit_packed, judge, valid[rows])
            if judge:
                confidence[rows] = judge.confidence * valid[rows]
        return WindowResult(flips * valid[:, None], valid, confidence)

    def stream(self, *, any_length: bool = False, confidence: bool = False) -> Stream:
        """Start one live shot.

        Args:
            any_length: let the rounds in the model's middle repeat until `finish` is called, be they more or fewer.
            confidence: keep the stream's `confidence`, which takes several times as long as decoding.
        """
        if (order := self._plan.history.order) is not None:
            late = int((order - np.arange(len(order))).argmax())
            raise ValueError(
                f"a stream takes detectors in order of time, and this model's are declared in another: detector "
                f"{order[late]:,} belongs near number {late:,}. Declare each one, heralds too, in the round that "
                "measures it, or decode whole shots with predict"
            )
        if confidence and not self._has_confidence:
            raise ValueError("a confidence needs a model with observables, and readout='coset'")
        unseen = self._unseen[0]
        if any_length and unseen.observables[:, unseen.priors > (0 if confidence else 0.5)].nnz:
            raise ValueError("a stream of this model needs its length: it has logical errors that no detector sees")
        endless = self._endless if any_length else None
        plan = endless.long if endless else self._plan
        if confidence:
            _ = plan.slabs  # planned now, and not while the stream runs
        return Stream(plan, endless, self._unseen_flips, Judge(1, *self._unseen) if confidence else None)

    @functools.cached_property
    def _endless(self) -> Endless:
        return Endless(self._plan)

    def _chunks(self, shots: int, is_judged: bool = False) -> Iterator[slice]:
        kinds: list[Any] = [*self._plan.windows.kinds, *(self._plan.slabs.whole.kinds if is_judged else [])]
        widest = max(kind.decoder.num_columns + kind.length for kind in kinds)
        step = max(_MAX_CORRECTION_BYTES // max(widest, 1), 16)
        return (slice(first, min(first + step, shots)) for first in range(0, shots, step))

    def _decode(
        self, batch: np.ndarray, bit_packed: bool, judge: Judge | None = None, valid: NDArray[np.bool_] | None = None
    ) -> Bits:
        """An unreachable shot raises or, if `valid` is given, is marked there."""
        flips, carried = np.tile(self._unseen_flips, (len(batch), 1)), np.zeros((len(batch), 0), np.uint8)
        starts, kind_of, kinds = self._plan.windows
        for start, kind in zip(map(int, starts), kind_of, strict=True):
            window = kinds[kind]
            syndromes = self._detectors(batch, bit_packed, start, start + window.length)
            syndromes[:, : carried.shape[1]] ^= carried
            shots, columns = window.choose(syndromes) if valid is None else window.choose_where_valid(syndromes, valid)
            found, later = window.effects(len(batch), shots, columns)
            flips ^= found
            carried = _added(carried[:, window.committed :], later)
            if judge:
                judge.add(Committed(start, start + window.committed, window.final, shots, columns), self._plan.slabs)
        return flips

    def _detectors(self, batch: np.ndarray, bit_packed: bool, start: int, stop: int) -> Bits:
        """A new array of those detectors, counted in order of time."""
        if (order := self._plan.history.order) is not None:
            own = order[start:stop]
            return (batch[:, own // 8] >> own % 8 & 1 if bit_packed else batch[:, own]).astype(np.uint8)
        if not bit_packed:
            return batch[:, start:stop].astype(np.uint8)
        packed = batch[:, start // 8 : (stop + 7) // 8].astype(np.uint8, copy=False)
        return np.unpackbits(packed, axis=1, bitorder="little")[:, start % 8 :][:, : stop - start]


def _added(a: Bits, b: Bits) -> Bits:
    shorter, longer = sorted((a, b), key=lambda bits: bits.shape[1])
    longer[:, : shorter.shape[1]] ^= shorter
    return longer
