"""One live shot."""

import numpy as np
from numpy.typing import ArrayLike

from qec_mite.binary import Bits, binary_array
from qec_mite.decoding.results import UnreachableSyndromeError
from qec_mite.decoding.windows.confidence import Committed, Judge
from qec_mite.decoding.windows.endless import Endless
from qec_mite.decoding.windows.plan import Plan

_BOOL, _BYTE, _BITS = np.dtype(bool), np.dtype(np.uint8), b"\0\1"


class Stream:
    """One shot, whose detectors arrive over time. Get one from `WindowDecoder.stream`."""

    # A quiet window takes about as long as ten calls of NumPy, so the bits are kept in bytes and integers.

    def __init__(self, plan: Plan, endless: Endless | None, flips: Bits, judge: Judge | None) -> None:
        self._plan, self._endless, self._judge = plan, endless, judge
        self._observables = len(flips)
        self._flips = int.from_bytes(np.packbits(flips, bitorder="little").tobytes(), "little")
        self._pending = bytearray()  # from the start of the next window
        self._start = self._done = 0  # its first detector and its number, in the plan
        self._skipped = self._skipped_rounds = 0  # by going back in an endless plan
        self._awaited = 0  # pending detectors at which there is something to do
        self._is_broken = False

    @property
    def committed_rounds(self) -> int:
        """How many rounds are decoded for good."""
        return self._skipped_rounds + int(np.searchsorted(self._plan.history.rounds[1:], self._start, "right"))

    @property
    def flips(self) -> Bits:
        """The observables that the committed rounds flip, uint8 (k,)."""
        packed = np.frombuffer(self._flips.to_bytes(self._observables // 8 + 1, "little"), np.uint8)
        return np.unpackbits(packed, count=self._observables, bitorder="little")

    @property
    def confidence(self) -> float:
        """The probability that `flips` is right. Until the shot ends, it leaves out about the last window committed."""
        if self._judge is None:
            raise ValueError("this stream keeps no confidence; start it with stream(confidence=True)")
        return 0.0 if self._is_broken else float(self._judge.confidence[0])

    def push(self, events: ArrayLike) -> None:
        """Take the next detectors, any number of them, and decode each window that they complete."""
        if type(events) is not np.ndarray or events.ndim != 1:
            bits = _checked(events)
        elif (dtype := events.dtype) is _BOOL:
            bits = events.tobytes()
        elif dtype is not _BYTE or (bits := events.tobytes()).translate(None, _BITS):
            bits = _checked(events)
        pending = self._pending
        pending += bits
        if len(pending) >= self._awaited:
            self._advance(len(bits))

    def finish(self, last_round: ArrayLike | None = None) -> Bits:
        """End the shot, with the detectors that are not yet pushed. Return its observable flips, uint8 (k,)."""
        bits = b"" if last_round is None else _checked(last_round)
        if self._is_broken:
            raise UnreachableSyndromeError(0)
        received = self._start + len(self._pending) + len(bits)
        if endless := self._endless:
            if not endless.fits(received):
                raise ValueError(
                    f"the stream cannot end after {self._skipped + received:,} detectors: an experiment of this model "
                    f"has {endless.shortest:,}, plus a multiple of {endless.period:,}. It is as it was"
                )
            # One push may have been long. Only what is left of it needs a plan of its own.
            self.push(np.frombuffer(bits, np.uint8))
            bits, self._plan, self._endless = b"", endless.plan(self._start + len(self._pending)), None
        elif received < self._plan.total:
            raise ValueError(
                f"the stream was finished early: it has had {received:,} of the model's {self._plan.total:,} "
                "detectors. Push the rest, or read `flips` for the committed rounds"
            )
        self._pending += bits
        self._advance(len(bits))
        return self.flips

    def _advance(self, pushed: int) -> None:
        plan, endless, pending = self._plan, self._endless, self._pending
        self._awaited = 0
        if self._is_broken:
            pending.clear()
            raise UnreachableSyndromeError(0)
        if not endless and self._start + len(pending) > plan.total:
            del pending[len(pending) - pushed :]
            raise ValueError(
                f"too many detectors: the model has {self._skipped + plan.total:,}, the stream has had "
                f"{self._skipped + self._start + len(pending):,}, and this push holds {pushed:,}. "
                "None of them was taken"
            )
        starts, kind_of, kinds = plan.windows
        while self._done < len(starts):
            window = kinds[kind_of.item(self._done)]
            if len(pending) < (awaited := window.length + endless.tail if endless else window.length):
                self._awaited = awaited
                return
            try:
                columns = window.choose_one(np.frombuffer(pending[: window.length], _BYTE))
            except UnreachableSyndromeError:
                self._is_broken = True
                raise UnreachableSyndromeError(0) from None
            if self._judge:
                start, shots = self._skipped + self._start, np.zeros(len(columns), np.int64)
                piece = Committed(start, start + window.committed, window.final, shots, np.array(columns, np.int64))
                self._judge.add(piece, plan.slabs, self._skipped)
            effect, effect_of = 0, window.effect_of
            for column in columns:
                effect ^= effect_of[column]
            later = effect >> self._observables
            self._flips ^= effect ^ later << self._observables
            del pending[: window.committed]
            while later:
                detector = later.bit_length() - 1
                pending[detector] ^= 1
                later ^= 1 << detector
            self._start += window.committed
            self._done += 1
            if endless and self._start >= endless.turn:
                self._go_back(endless)

    def _go_back(self, endless: Endless) -> None:
        self._start -= endless.cycle
        self._skipped += endless.cycle
        self._skipped_rounds += endless.rounds_per_cycle
        self._done = int(self._plan.windows.starts.searchsorted(self._start))


def _checked(events: ArrayLike) -> bytes:
    bits = binary_array(events, "events")
    if bits.ndim > 1:
        raise ValueError(f"events has shape {bits.shape}; a stream is one shot, and takes a flat list of bits")
    return bits.tobytes()
