"""Which shots of one decoder on one circuit are still to do, and how many to hand out at once."""

import math
from dataclasses import dataclass
from typing import Any

import stim

from qec_mite.experiments.running.batches import Batch, Outcome
from qec_mite.experiments.running.tasks import Task
from qec_mite.experiments.storing.rows import STIM_KEY, Row, index_sum

_FIRST_CHECKPOINT = 128
_FIRST_BATCH_SHOTS = 4  # under two seconds with the slowest decoders
_GROWTH = 16  # a few easy shots say little about the next many
_SHORTEST_SECONDS = 0.05  # below this, handing out a batch costs a noticeable share of it
_USUAL_SECONDS = 0.5
_LONGEST_SECONDS = 60.0  # long jobs get longer batches, up to this, so that their files stay small
_SHARE_OF_TIME_SPENT = 0.01


@dataclass(frozen=True)
class Limits:
    shots: int
    errors: int | None


def checkpoint_from(count: int, first: int = _FIRST_CHECKPOINT) -> int:
    """Return the first of ..., 128, 160, 192, 224, 256, 320, ... (four to a doubling) that reaches both arguments."""
    count = max(count, first)
    step = 1 << max(count.bit_length() - 3, 0)
    return -(-count // step) * step


class Job:
    """Errors are compared with their limit only at checkpoints, once every shot before one is counted.

    So every batch handed out will count, in whatever order batches return, and where a job stops depends on the
    shots alone: not on batch sizes, workers or interruptions.
    """

    def __init__(self, task: Task, decoder: str, metadata: dict[str, Any], limits: Limits, done: list[Row]) -> None:
        self.task, self.decoder, self.metadata, self.limits = task, decoder, metadata, limits
        self.shots = sum(row.shots for row in done)
        self.errors = sum(row.errors for row in done)
        self.running = 0
        self.busy_seconds = 0.0  # in this run, as are the next three
        self.set_up_seconds = 0.0
        self._timed_shots = 0
        self._largest_batch = 0
        spans = sorted((row.span for row in done if row.span), key=lambda span: span.start)
        reached = spans[-1].stop if spans else 0
        self._goal = self._goal_from(reached) if reached else 0
        stops, starts = [0, *(span.stop for span in spans)], [*(span.start for span in spans), self._goal]
        gaps = (range(stop, min(start, self._goal)) for stop, start in zip(stops, starts, strict=True))
        self.waiting = [gap for gap in gaps if gap]
        self._advance()

    @property
    def finished(self) -> bool:
        return not self.waiting and not self.running

    @property
    def seconds_per_shot(self) -> float | None:
        return max(self.busy_seconds, 1e-6) / self._timed_shots if self._timed_shots else None

    def shots_left(self) -> float:
        """Estimate how many more shots the job needs."""
        if self.finished:
            return 0
        needed: float = self.limits.shots
        if self.limits.errors is not None:
            needed = min(needed, max(self._goal, self.shots * self.limits.errors / max(self.errors, 0.5)))
        return max(needed - self.shots, 1)

    def take(self, workers: int) -> Batch:
        """Hand out the next batch, leaving enough for the `workers` that share this job to finish together."""
        gap = self.waiting[0]
        size = _FIRST_BATCH_SHOTS
        if pace := self.seconds_per_shot:
            seconds = min(max(_USUAL_SECONDS, self.busy_seconds * _SHARE_OF_TIME_SPENT), _LONGEST_SECONDS)
            share = sum(map(len, self.waiting)) / workers
            size = math.ceil(min(seconds / pace, max(share, _SHORTEST_SECONDS / pace), self._largest_batch * _GROWTH))
        self.waiting[:1] = [gap[size:]] if gap[size:] else []
        self.running += 1
        return Batch(self.task, gap[:size])

    def give_back(self, span: range) -> None:
        self.running -= 1
        self.waiting.insert(0, span)

    def record(self, span: range, outcome: Outcome) -> Row:
        self.running -= 1
        self.shots += len(span)
        self.errors += outcome.errors
        self.busy_seconds += outcome.busy_seconds
        self.set_up_seconds = max(self.set_up_seconds, outcome.set_up_seconds)
        self._timed_shots += len(span)
        self._largest_batch = max(self._largest_batch, len(span))
        self._advance()
        counts = len(span), outcome.errors, outcome.discards, outcome.decoding_seconds
        point = self.decoder, self.task.strong_id, self.metadata, self.task.seed
        others = {**outcome.custom_counts, STIM_KEY + stim.__version__: len(span)}
        return Row(*counts, *point, index_sum=index_sum(span), other_counts=others)

    def _advance(self) -> None:
        enough_errors = self.limits.errors is not None and self.errors >= self.limits.errors
        if self.finished and self._goal < self.limits.shots and not enough_errors:
            self.waiting = [range(self._goal, self._goal_from(self._goal + 1))]
            self._goal = self.waiting[0].stop

    def _goal_from(self, shots: int) -> int:
        return self.limits.shots if self.limits.errors is None else min(checkpoint_from(shots), self.limits.shots)
