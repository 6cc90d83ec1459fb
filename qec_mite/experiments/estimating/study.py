"""Estimate logical error rates, resuming from the runs that a file already holds."""

import logging
import math
import os
import re
import secrets
import warnings
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack, closing
from numbers import Real
from pathlib import Path
from typing import Any, TypeAlias

import stim

from qec_mite.arguments import whole_number
from qec_mite.experiments.decoders import DecoderSpec, named_decoders
from qec_mite.experiments.decoders.identity import digest
from qec_mite.experiments.estimating.estimate import Estimate, combine, counted_runs
from qec_mite.experiments.estimating.jobs import EstimateJob, Goals
from qec_mite.experiments.experiment import Experiment, name_metadata
from qec_mite.experiments.running.loop import Loop, Workers
from qec_mite.experiments.running.pools import pool_starter
from qec_mite.experiments.running.progress import Bar
from qec_mite.experiments.running.tasks import Entrant, Subject, SweepSource, as_subjects
from qec_mite.experiments.storing.runs import Run, open_runs
from qec_mite.formats.dem import load_circuit, load_dem
from qec_mite.formats.text import FilePath

_log = logging.getLogger(__name__)

EstimateSource: TypeAlias = SweepSource | stim.DetectorErrorModel

_POPULATIONS = 8, 100_000
_EXCLUSIVE_CASES = re.compile(r"^\s*(HERALDED_\w+|ELSE_CORRELATED_ERROR)", re.MULTILINE)


class _NotNumberError(TypeError, ValueError):
    """Callers catch a word in a number's place as either kind of error."""


def estimate_rate(
    source: EstimateSource,
    decoder: DecoderSpec | Mapping[str, DecoderSpec] = "mite",
    *,
    seed: int | None = None,
    max_seconds: float = 600.0,
    relative_error: float = 0.1,
    population: int | None = None,
    out: FilePath | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    wait: float = 60.0,
    progress: bool = True,
) -> Estimate:
    """Estimate a decoder's logical error rate per shot, however low. Warn if the estimate has not converged.

    It samples the detector error model, in which the cases of a circuit's disjoint channels are independent.

    Args:
        source: a stim circuit or detector error model, the path of either, an `Experiment` or a `sinter.Task`.
        decoder: one decoder, as `sweep` takes it.
        seed: fixes every run. Without one, the estimate continues from what `out` holds, or draws a seed.
        max_seconds: of wall-clock time, counting what the seed has used in `out`, but not the decoder's set-up.
        relative_error: stop sooner, once half the interval's width is this share of the rate.
        population: the failing errors in each run; by default 128 to 512, or fewer if time is short.
        out: a file to resume from and to append each run to. The estimate includes its other seeds' runs.
        workers, scheduler, wait, progress: as for `sweep`.
    """
    decoders = named_decoders(decoder)
    if len(decoders) != 1:
        raise ValueError(f"an estimate needs one decoder, got {len(decoders)}")
    goals = Goals(max_seconds, relative_error, population)
    [estimate] = estimate_all([source], decoders, goals, seed, out, pool_starter(workers, scheduler, wait), progress)
    if not estimate.converged:
        warnings.warn(f"the estimate has not converged: {estimate.reason}", RuntimeWarning, stacklevel=2)
    return estimate


def estimate_all(
    sources: Iterable[EstimateSource],
    decoders: Mapping[str, DecoderSpec],
    goals: Goals,
    seed: int | None,
    out: FilePath | None,
    start_workers: Callable[[], Workers],
    progress: bool,
) -> list[Estimate]:
    """Estimate every decoder on every source in turn, each with all the workers."""
    goals = _checked(goals)
    seed = whole_number(seed, "seed", 0, 2**128, instead=(None,))
    entrants = [Entrant(name, decoder) for name, decoder in named_decoders(decoders).items()]
    subjects = [as_subject(source) for source in sources]
    for subject in subjects:
        if channel := _EXCLUSIVE_CASES.search(subject.circuit_text):
            warnings.warn(
                f"{subject.title} has {channel[1]}, whose exclusive cases an estimate takes as independent; that can "
                "change a low rate severalfold, so compare with a sweep",
                RuntimeWarning,
                stacklevel=3,
            )
    sizes = {} if goals.population is None else {"population": goals.population}
    estimates, pool, new_seed = [], None, secrets.randbits(48)
    with ExitStack() as stack:
        runs, append = ([], lambda run: None) if out is None else stack.enter_context(open_runs(out))

        def save(counted: list[Run]) -> None:
            for run in counted:
                append(run)
                runs.append(run)

        for subject, entrant in ((subject, entrant) for subject in subjects for entrant in entrants):
            metadata = {**subject.metadata, **sizes, **entrant.metadata}
            task = subject.task(entrant, metadata, 0)
            saved = [run for run in runs if run.strong_id == task.strong_id]
            chosen = seed if seed is not None else saved[-1].seed if saved else new_seed
            job = EstimateJob(task._replace(seed=chosen), entrant.name, metadata, goals, saved)
            if not job.finished:
                if earlier := sum(run.is_unchecked for run in counted_runs(saved)):
                    note = f"{earlier} earlier runs had no seeds, and stay in {out}"
                    _log.warning("%s: starting new totals; %s", task.title, note)
                pool = pool or stack.enter_context(closing(start_workers()))
                with closing(_Progress(job, progress)) as bar:
                    Loop([job], pool, save).run(bar.show)
            estimates.append(combine(run for run in runs if run.strong_id == task.strong_id))
    return estimates


def _checked(goals: Goals) -> Goals:
    for name, value in (("max_seconds", goals.seconds), ("relative_error", goals.relative_error)):
        if isinstance(value, bool) or not isinstance(value, Real):
            raise _NotNumberError(f"{name} must be a number, got {value!r}")
    if not goals.seconds > 0:
        raise ValueError(f"max_seconds must be above 0, got {goals.seconds}")
    if not 0 <= goals.relative_error < math.inf:
        raise ValueError(f"relative_error must be a share of the rate, such as 0.1, got {goals.relative_error}")
    if goals.seconds == math.inf and goals.relative_error == 0:
        raise ValueError("with no limit on max_seconds and a relative_error of 0, the estimate would never end")
    return goals._replace(population=whole_number(goals.population, "population", *_POPULATIONS, instead=(None,)))


def load_source(path: FilePath) -> Experiment | stim.DetectorErrorModel:
    try:
        circuit = load_circuit(path)
    except (ValueError, OSError):
        return load_dem(path)  # which also names what is wrong with a file that is neither
    return Experiment(circuit, name_metadata(Path(path).name))


def as_subject(source: Any) -> Subject:
    metadata: dict[str, Any] = {}
    if isinstance(source, str | os.PathLike):
        metadata = name_metadata(Path(source).name) if os.path.exists(source) else {}
        source = load_source(source)
    if not isinstance(source, stim.DetectorErrorModel):
        return as_subjects([source])[0]
    title, text = metadata.get("file", "the model"), str(load_dem(source))
    if source.num_observables == 0:
        raise ValueError(f"{title} has no observable, so no shot could fail")
    return Subject(title, metadata | {"observables": source.num_observables, "model_id": digest(text)[:16]}, "", text)


class _Progress(Bar):
    def __init__(self, job: EstimateJob, visible: bool) -> None:
        super().__init__(visible)
        self._job = job

    def describe(self, workers: int) -> tuple[float, str]:
        job = self._job
        if not job.runs:
            return 0, f"{job.task.title}: {'sampling directly' if workers else 'waiting for workers'}"
        estimate = combine(job.runs)
        by_error = (job.goals.relative_error / max(estimate.relative_error, 1e-9)) ** 2 * estimate.converged
        share = 1 if job.finished else min(max(job.clock / job.goals.seconds, by_error), 0.99)
        return share, f"{job.task.title}: {len(job.runs)} runs, {str(estimate).partition(',')[0]}"
