"""The finished runs of estimates, as a file with one JSON object per line. See docs/results-format.md."""

import json
import logging
import math
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import scipy.sparse
import stim

from qec_mite.experiments.storing.backups import replace_keeping_copy
from qec_mite.experiments.storing.locking import locked
from qec_mite.formats.text import FilePath, decode_text, read_bytes, text_encoding

_log = logging.getLogger(__name__)

FORMAT_KEY = "qec_mite_estimate"
FORMAT_VERSION = 1
_START = f'{{"{FORMAT_KEY}":'


class FailingError(NamedTuple):
    """Faults that together make the decoder fail."""

    columns: tuple[int, ...]  # of dem_matrices(source)
    faults: tuple[str, ...]  # the same, as lines of a detector error model
    probability: float  # that they all occur

    def explain(self, circuit: stim.Circuit) -> list[stim.ExplainedError]:
        """Return, for each fault, one place in the circuit that can cause it."""
        wanted = stim.DetectorErrorModel("\n".join(self.faults))
        return circuit.explain_detector_error_model_errors(dem_filter=wanted, reduce_to_one_representative_error=True)


class Check(NamedTuple):
    """Rates of the failures on logical operators of which a run's list holds only a sample."""

    seeded: float  # of those on the listed operators, by sampling from the list
    annealed: float  # the same, by annealing
    unlisted: float  # of those on the others, or more


class Run(NamedTuple):
    """Direct shots and, in a run that has a rate, seeded shots and one annealed population."""

    strong_id: str = ""
    decoder: str = ""
    metadata: Mapping[str, Any] = {}
    seed: int = 0
    number: int = 0
    shots: int = 0
    errors: int = 0
    discards: int = 0
    rate: float | None = None
    ancestors: float = 0.0
    seconds: float = 0.0  # the worker's
    clock: float = 0.0  # the wall-clock seconds that its seed had used by its end
    lightest: tuple[FailingError, ...] = ()
    final_errors: scipy.sparse.csr_matrix | None = None  # the population by the columns of dem_matrices; not saved
    check: Check | None = None  # None if it has no rate, or is from before runs had seeds
    scores: Mapping[
        str, tuple[float, float]
    ] = {}  # for each kind of noise: the mean over failures, and over kept shots

    @property
    def is_unchecked(self) -> bool:
        return self.rate is not None and self.check is None


_SAVED = Run._fields[: Run._fields.index("final_errors")]


def holds_runs(path: FilePath) -> bool:
    return _text(path).lstrip().startswith("{")


def read_runs(path: FilePath) -> list[Run]:
    return _parse(_text(path), path)[0]


@contextmanager
def open_runs(path: FilePath) -> Iterator[tuple[list[Run], Callable[[Run], None]]]:
    """Lock a file of runs, or start one. Yield its runs and a function that appends another."""
    name = os.fspath(path)
    with locked(name):
        runs, whole = _parse(_text(name), name)
        if Path(name).read_bytes().replace(b"\r\n", b"\n") != whole.encode():
            replace_keeping_copy(Path(name), whole.encode(), "rewrote its whole lines as plain UTF-8")
        with open(name, "ab") as file:
            if whole.rpartition("\n")[2]:
                file.write(b"\n")

            def append(run: Run) -> None:
                entries = {FORMAT_KEY: FORMAT_VERSION} | {field: getattr(run, field) for field in _SAVED}
                entries["lightest"] = [error._asdict() for error in run.lightest]
                entries |= {"check": run.check and run.check._asdict(), "scores": run.scores}
                file.write(json.dumps(entries, separators=(",", ":")).encode() + b"\n")
                file.flush()

            yield runs, append


def _text(path: FilePath) -> str:
    data = read_bytes(path)
    is_wide = text_encoding(data).startswith(("utf-16", "utf-32"))
    return decode_text(data if is_wide else data.rstrip(b"\0"), path)  # a power cut leaves zeros


def _parse(text: str, path: FilePath) -> tuple[list[Run], str]:
    """Return the runs, and the text without a last line that a killed study left unfinished."""
    runs, lines = [], text.split("\n")
    for number, line in enumerate(lines, start=1):
        try:
            runs += [_parse_run(json.loads(line))] if line.strip() else []
        except (ValueError, TypeError, RecursionError) as error:
            cause = str(error)
            if isinstance(error, json.JSONDecodeError):
                if number == len(lines) and _is_cut_short(line.strip(), error):
                    _log.warning("%s: left out the last line, which is unfinished", path)
                    return runs, text.removesuffix(line)
                is_legacy = line.startswith("\\x", error.pos)  # as decode_text escapes such a byte
                cause = "it is not UTF-8; save it so" if is_legacy else "it is not a run of an estimate"
            raise ValueError(f"cannot read {path}, line {number}: {cause}") from None
    return runs, text


def _is_cut_short(line: str, error: json.JSONDecodeError) -> bool:
    """Tell the start of one run from a line that holds more, or a whole run that is wrong."""
    holds_more = error.msg.startswith(("Extra data", "Invalid \\escape")) or line.count(_START) > 1
    return _START.startswith(line[: len(_START)]) and not holds_more


def _parse_run(entries: Any) -> Run:
    if not isinstance(entries, dict) or FORMAT_KEY not in entries:
        raise ValueError("it is not a run of an estimate")
    if (version := entries[FORMAT_KEY]) != FORMAT_VERSION:
        raise ValueError(f"it has format {version!r}, and this release reads {FORMAT_VERSION}; upgrade qec-mite")
    if missing := [field for field in _SAVED if field not in entries]:
        raise ValueError(f"it has no {missing[0]}")
    listed = [FailingError(**error) for error in entries["lightest"]]
    lightest = tuple(FailingError(tuple(columns), tuple(faults), float(chance)) for columns, faults, chance in listed)
    run = Run(**{field: entries[field] for field in _SAVED})._replace(lightest=lightest)
    counts = run.seed, run.number, run.shots, run.errors, run.discards
    if not all(type(count) is int and count >= 0 for count in counts) or run.errors + run.discards > run.shots:
        raise ValueError("its counts are impossible")
    if not all(0 <= value < math.inf for value in (run.rate or 0, run.ancestors, run.seconds, run.clock)):
        raise ValueError("its rate, ancestors, seconds or clock is negative or not finite")
    if not (isinstance(run.metadata, dict) and isinstance(run.decoder, str) and isinstance(run.strong_id, str)):
        raise ValueError("its metadata must be an object, and its decoder and strong_id text")
    return run._replace(check=_parse_check(entries.get("check")), scores=_parse_scores(entries.get("scores", {})))


def _parse_check(entries: Any) -> Check | None:
    check = None if entries is None else Check(**entries)
    if not all(0 <= rate < math.inf for rate in check or ()):
        raise ValueError("its check has a rate that is negative or not finite")
    return check


def _parse_scores(entries: Any) -> dict[str, tuple[float, float]]:
    if not isinstance(entries, dict) or not all(
        len(pair) == 2 and math.isfinite(sum(pair)) for pair in entries.values()
    ):
        raise ValueError("its scores must be two finite numbers for each kind of noise")
    return {kind: (pair[0], pair[1]) for kind, pair in entries.items()}
