"""What a worker does in a sweep: sample a stretch of shots, decode it, and count."""

import sys
import time
from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from functools import partial
from typing import Any, NamedTuple, Protocol

import cloudpickle
import stim

from qec_mite.codes.loss import has_loss
from qec_mite.experiments.running.runners import Runner, runner_for
from qec_mite.experiments.running.sampling import ShotSequence
from qec_mite.experiments.running.tasks import Task
from qec_mite.experiments.storing.gaps import count_gaps
from qec_mite.experiments.storing.mistakes import count_mistakes


class Work(Protocol):
    """Anything that a worker can be handed: a sweep's batch, or an estimate's run."""

    @property
    def task(self) -> Task: ...
    @property
    def span(self) -> range: ...
    def run(self) -> Any: ...


class Outcome(NamedTuple):
    errors: int
    discards: int
    decoding_seconds: float
    busy_seconds: float  # sampling, decoding and counting
    set_up_seconds: float
    custom_counts: Mapping[str, int] = {}


class Batch(NamedTuple):
    task: Task
    span: range

    def run(self) -> Outcome:
        start = time.perf_counter()
        runner = runner_for(self.task, _ShotRunner)
        ready = time.perf_counter()
        errors = discards = 0
        decoding = 0.0
        counts: Counter[str] = Counter()
        compiling: list[float] = []
        with _timing_numba(compiling):
            for events, flips in runner.shots.pieces(self.span):
                (failed, discarded, confidence, seconds), mistakes = runner.judge_observables(events, flips)
                errors += int(failed.sum())
                discards += int(discarded.sum())
                decoding += seconds
                if self.task.confidence:
                    counts.update(count_gaps(confidence[~discarded], failed[~discarded]))
                if self.task.error_combos:
                    counts.update(count_mistakes(mistakes, runner.num_observables))
        late = sum(compiling)
        busy = time.perf_counter() - ready - late
        return Outcome(errors, discards, max(decoding - late, 0), busy, ready - start + late, counts)


class WorkerDiedError(RuntimeError):
    """The process that had a batch ended. The batch may be tried again."""


def run_batch(batch: Work) -> Any:
    try:
        return batch.run()
    except Exception as error:  # the decoder's own exception might not survive pickling
        kind = next((kind for kind in (ValueError, TypeError, ImportError) if isinstance(error, kind)), RuntimeError)
        cause = str(error).strip().partition("\n")[0] or type(error).__name__
        raise kind(f"{batch.task.title}: {cause}") from error


def _timing_numba(seconds: list[float]) -> Any:
    """Note time spent compiling or loading kernels, which a rare hard shot can set off long after the warm-up."""
    if "numba" not in sys.modules:
        return nullcontext()
    from numba.core.event import install_timer

    return install_timer("numba:compiler_lock", seconds.append)


class _ShotRunner(Runner):
    def __init__(self, task: Task, dem: stim.DetectorErrorModel) -> None:
        decoder = cloudpickle.loads(task.pickled_decoder)
        sequence: Callable[[str, int], ShotSequence] = ShotSequence
        if has_loss(task.circuit_text):
            from qec_mite.experiments.running.lossy import LossySequence, RawDecoder, takes_flags  # it loads Numba

            sequence = partial(LossySequence, raw=takes_flags(decoder))
            if takes_flags(decoder):
                circuit, model = stim.Circuit(task.circuit_text), dem if task.model_text else None
                decoder = RawDecoder(circuit, model, task.allow_gauge_detectors, decoder.options)
        elif "HERALDED_" in task.circuit_text and not task.model_text:
            from qec_mite.experiments.running.heralded import knowing_heralds  # it loads Numba

            decoder = knowing_heralds(decoder, task)
        super().__init__(task, dem, decoder)
        self.shots = sequence(task.circuit_text, task.seed)
        self.warm_up(next(sequence(task.circuit_text, -1).pieces(range(128)))[0])
