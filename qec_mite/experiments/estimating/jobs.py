"""Which runs of one estimate to hand out, and when to stop."""

import math
import time
from collections import deque
from typing import Any, NamedTuple

from qec_mite.experiments.estimating.estimate import combine, counted_runs
from qec_mite.experiments.estimating.work import RunOrder, was_cut_short
from qec_mite.experiments.running.jobs import checkpoint_from
from qec_mite.experiments.running.tasks import Task
from qec_mite.experiments.storing.runs import Run

_LEAST_RUNS_TO_STOP = 24  # fewer often miss the rare high run, and then look both lower and surer than they are
_RUNS_IN_TIME = 20  # a default population shrinks to let about so many end
_TURNS_IN_TIME = 4  # and each worker at least so many
_TIME_MARGIN = 1.25  # over the longest of the latest runs, so that hardly any run is cut off
_LATEST_RUNS = 6


class Goals(NamedTuple):
    seconds: float
    relative_error: float
    population: int | None


class EstimateJob:
    """Runs count in the order of their numbers, whichever ends first.

    So quick runs are not favoured, and where the job meets its relative error depends on the seed alone.
    """

    set_up_seconds = busy_seconds = 0.0  # the loop shares workers among jobs by these, but estimates run one by one

    def __init__(self, task: Task, decoder: str, metadata: dict[str, Any], goals: Goals, saved: list[Run]) -> None:
        self.task, self.goals = task, goals
        self._point: dict[str, Any] = {"strong_id": task.strong_id, "decoder": decoder, "metadata": metadata}
        by_number = {run.number: run for run in counted_runs(saved) if run.seed == task.seed and not run.is_unchecked}
        if by_number.keys() == {0} and was_cut_short(by_number[0]):
            by_number = {}
        self.runs: list[Run] = []
        while len(self.runs) in by_number:
            self.runs.append(by_number[len(self.runs)])
        self._running: set[int] = set()
        self._ahead: dict[int, Run | None] = {}  # ended, but not counted; None if cut off
        self._durations = deque((run.seconds for run in self.runs[1:]), _LATEST_RUNS)
        self._earlier_seconds = self.runs[-1].clock if self.runs else 0.0
        self._began: float | None = None
        self._done = self._is_settled()

    @property
    def clock(self) -> float:
        return self._earlier_seconds + (0 if self._began is None else time.monotonic() - self._began)

    @property
    def waiting(self) -> bool:
        if not self.runs:
            return not self._running
        cut_off = None in self._ahead.values()
        needed = _TIME_MARGIN * max(self._durations, default=0.0)
        return not (self._done or cut_off) and self.clock + needed < self.goals.seconds

    @property
    def finished(self) -> bool:
        return not self._running and not self.waiting

    def take(self, workers: int) -> RunOrder:
        number = len(self.runs)
        while number in self._running or number in self._ahead:
            number += 1
        self._running.add(number)
        probe = self.runs[0] if self.runs else None
        seconds, _, population = self.goals
        fair = seconds / max(_RUNS_IN_TIME / workers, _TURNS_IN_TIME) if population is None else math.inf
        return RunOrder(self.task, range(number, number + 1), seconds - self.clock, population, probe, fair)

    def give_back(self, span: range) -> None:
        self._running.remove(span.start)

    def record(self, span: range, outcome: Run | None) -> list[Run]:
        """Return the runs that now count."""
        self._running.remove(span.start)
        self._ahead[span.start] = outcome
        if outcome is not None:
            if self._began is None:  # the first run dates the start, which leaves out starting workers and compiling
                self._began = time.monotonic() - outcome.seconds
            if span.start:
                self._durations.append(outcome.seconds)
        before = len(self.runs)
        while not self._done and (run := self._ahead.get(len(self.runs))):
            del self._ahead[len(self.runs)]
            self.runs.append(run._replace(clock=self.clock, **self._point))
            self._done = self._is_settled()
        return self.runs[before:]

    def _is_settled(self) -> bool:
        if not (self.runs and _is_checkpoint(len(self.runs))):
            return False
        estimate = combine(self.runs)
        annealed = sum(run.rate is not None for run in self.runs)
        if annealed >= _LEAST_RUNS_TO_STOP and not estimate.rate > 0:  # nothing fails, at any noise
            return True
        enough = estimate.method == "direct" or annealed >= _LEAST_RUNS_TO_STOP
        return enough and estimate.converged and estimate.relative_error <= self.goals.relative_error


def _is_checkpoint(runs: int) -> bool:
    """Four to a doubling, as in sweeps: each look is a chance to stop on a lucky streak."""
    return checkpoint_from(runs - 1, first=0) == runs - 1
