"""Run decoders on experiments, resuming from what a results file already holds."""

import logging
import secrets
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack, closing
from typing import Any

import stim

from qec_mite.arguments import whole_number
from qec_mite.codes.loss import has_loss
from qec_mite.experiments.decoders import DecoderSpec, named_decoders
from qec_mite.experiments.running.jobs import Job, Limits
from qec_mite.experiments.running.loop import Loop
from qec_mite.experiments.running.pools import pool_starter
from qec_mite.experiments.running.progress import Progress
from qec_mite.experiments.running.tasks import Entrant, Predicates, Subject, SweepSource, sweep_subjects
from qec_mite.experiments.storing.results import Result, totals
from qec_mite.experiments.storing.results_file import open_results
from qec_mite.experiments.storing.rows import FORMAT_KEY, FORMAT_VERSION, Row
from qec_mite.formats.text import FilePath

_log = logging.getLogger(__name__)

_MAX_SHOTS = 10**15


def sweep(
    experiments: Iterable[SweepSource] | SweepSource,
    decoders: Mapping[str, DecoderSpec] | Iterable[DecoderSpec] | DecoderSpec = "mite",
    *,
    max_shots: int,
    max_errors: int | None = None,
    seed: int | None = None,
    out: FilePath | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    wait: float = 60.0,
    progress: bool = True,
    confidence: bool = False,
    allow_gauge_detectors: bool = False,
    count_observable_error_combos: bool = False,
    postselected_detectors_predicate: Callable[[int, Any, list[float]], bool] | None = None,
    postselected_observables_predicate: Callable[[int, Any], bool] | None = None,
) -> list[Result]:
    """Run every decoder on the same shots of every experiment, and return the totals, experiment by experiment.

    Args:
        experiments: each an `Experiment`, a stim circuit, the path of one, or a `sinter.Task`, whose masks and
            limits apply. Atoms are lost where a circuit says so, and our decoders get the flags.
        decoders: names such as "bposd:osd_order=4", `sinter.Decoder`s, or a dictionary that names either kind.
        max_shots: where a decoder stops on an experiment, counting the shots that `out` already has.
        max_errors: stop sooner, within a quarter more shots than it took to see this many errors.
        seed: fixes the shots, and so the counts. Each seed has the limits to itself. Without one, the sweep
            continues from whatever `out` holds, or draws a seed.
        out: a CSV file to resume from and to append each batch to. The totals include its earlier rows.
        workers: the number of local processes; by default, one for each core.
        scheduler: the address or scheduler file of a Dask cluster, to use in place of local processes.
        wait: the seconds to wait while that cluster has no worker.
        progress: whether to show a progress bar on standard error.
        confidence: whether to count shots by the decoder's confidence too, for post-selection curves.
        allow_gauge_detectors: whether to accept detectors that are random without noise.
        count_observable_error_combos: whether to count errors by observable too; see `Result.errors_per_observable`.
        postselected_detectors_predicate: of a detector's index, the metadata and the detector's coordinates: whether to
            discard the shots in which it fires.
        postselected_observables_predicate: of an observable's index and the metadata: whether to discard the shots in
            which it is predicted wrongly.
    """
    limits = Limits(
        whole_number(max_shots, "max_shots", 1, _MAX_SHOTS),
        None if max_errors is None else whole_number(max_errors, "max_errors", 1, _MAX_SHOTS),
    )
    seed = None if seed is None else whole_number(seed, "seed", 0, 2**128)
    start_workers = pool_starter(workers, scheduler, wait)
    entrants = [Entrant(name, decoder) for name, decoder in named_decoders(decoders).items()]
    listed = sweep_subjects(
        experiments, Predicates(postselected_detectors_predicate, postselected_observables_predicate)
    )
    if not (listed and entrants):
        raise ValueError(f"a sweep needs experiments and decoders, got {len(listed)} and {len(entrants)}")
    _warn_of_unused_flags(listed, entrants)
    counting = {"confidence": bool(confidence), "error_combos": bool(count_observable_error_combos)}

    with ExitStack() as stack:
        rows, append = ([], lambda row: None) if out is None else stack.enter_context(open_results(out))
        jobs = _plan(listed, entrants, limits, seed, rows, counting, bool(allow_gauge_detectors))

        def save(row: Row) -> None:
            append(row)
            rows.append(row)

        if not all(job.finished for job in jobs):
            pool = stack.enter_context(closing(start_workers()))
            Loop(jobs, pool, save).run(stack.enter_context(closing(Progress(jobs, progress))).show)
    by_point = _by_point(rows)
    return totals(row for job in jobs for row in by_point[job.task.strong_id])


def _plan(
    subjects: list[Subject],
    entrants: list[Entrant],
    limits: Limits,
    seed: int | None,
    rows: list[Row],
    counting: dict[str, bool],
    allow_gauge_detectors: bool,
) -> list[Job]:
    by_point = _by_point(rows)
    ours = [row for row in rows if isinstance(row.metadata, dict) and FORMAT_KEY in row.metadata]
    _mention_changed_decoders(entrants, ours)
    open_seeds = _seeds_to_continue(ours)
    new_seed = secrets.randbits(48)
    jobs: dict[str, Job] = {}
    counting = {name: True for name in counting if counting[name]}  # every row of a point must have the same counts
    for subject in subjects:
        own = _within(limits, subject)
        chosen = open_seeds.get(subject.metadata["circuit_id"], new_seed) if seed is None else seed
        for entrant in entrants:
            metadata = {**subject.metadata, **counting, **entrant.metadata, FORMAT_KEY: FORMAT_VERSION}
            task = subject.task(entrant, metadata, chosen, allow_gauge_detectors=allow_gauge_detectors, **counting)
            strong_id, title = task.strong_id, task.title
            earlier = by_point[strong_id]
            if any((row.decoder, row.metadata) != (entrant.name, metadata) for row in earlier):
                raise ValueError(f"cannot resume {title}: the decoder or json_metadata of its rows was edited")
            if seed is not None and any(row.seed in (seed, None) and row.span is None for row in earlier):
                raise ValueError(
                    f"cannot resume {title} with seed {seed}: its rows were combined and no longer say which shots "
                    "they count; resume from the original file, or leave the seed out"
                )
            # Without a seed the limits are on the totals, so other seeds' rows count towards them.
            left = own if seed is not None else _less(own, [row for row in earlier if row.seed != chosen])
            jobs[strong_id] = Job(task, entrant.name, metadata, left, [row for row in earlier if row.seed == chosen])
    _mention_other_stim(row for job in jobs.values() if not job.finished for row in by_point[job.task.strong_id])
    return list(jobs.values())


def _seeds_to_continue(rows: list[Row]) -> dict[Any, int]:
    """Find each circuit's latest seed, unless some row may hold shots of it at unknown places."""
    latest = {row.metadata.get("circuit_id"): row.seed for row in rows if row.seed is not None}
    unplaced = {(row.metadata.get("circuit_id"), row.seed) for row in rows if row.span is None}
    return {circuit: seed for circuit, seed in latest.items() if not {(circuit, seed), (circuit, None)} & unplaced}


def _within(limits: Limits, subject: Subject) -> Limits:
    """As in sinter, the lower of a task's limit and the sweep's holds."""
    errors = [limit for limit in (limits.errors, subject.max_errors) if limit is not None]
    shots = limits.shots if subject.max_shots is None else min(limits.shots, subject.max_shots)
    return Limits(shots, min(errors, default=None))


def _less(limits: Limits, rows: list[Row]) -> Limits:
    errors = None if limits.errors is None else limits.errors - sum(row.errors for row in rows)
    return Limits(max(limits.shots - sum(row.shots for row in rows), 0), errors)


def _warn_of_unused_flags(subjects: list[Subject], entrants: list[Entrant]) -> None:
    if lossy := next((subject for subject in subjects if has_loss(subject.circuit_text)), None):
        from qec_mite.experiments.running.lossy import takes_flags

        if blind := [entrant.name for entrant in entrants if not takes_flags(entrant.decoder)]:
            warnings.warn(
                f"{lossy.title} loses atoms, and {', '.join(blind)} cannot take their flags: the loss is sampled, but "
                "decoded with a model of the other noise alone",
                stacklevel=3,
            )


def _mention_changed_decoders(entrants: list[Entrant], rows: list[Row]) -> None:
    for entrant in entrants:
        known = {row.metadata.get("decoder_id") for row in rows if row.decoder == entrant.name}
        if known and entrant.metadata["decoder_id"] not in known:
            _log.warning("%s has changed its options or version; its earlier rows are kept apart", entrant.name)


def _mention_other_stim(rows: Iterable[Row]) -> None:
    if others := {version for row in rows for version in row.stim_versions} - {stim.__version__}:
        _log.warning(
            "earlier rows were sampled by stim %s, and this is %s: the totals are sound, but the seed alone will not "
            "reproduce them, and decoders may not have seen the same shots",
            " and ".join(sorted(others)),
            stim.__version__,
        )


def _by_point(rows: list[Row]) -> dict[str, list[Row]]:
    points = defaultdict(list)
    for row in rows:
        points[row.strong_id].append(row)
    return points
