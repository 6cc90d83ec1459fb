"""The totals of one decoder on one experiment."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

from qec_mite.experiments.statistics import confidence_interval, per_round_rate
from qec_mite.experiments.storing.gaps import least_confidence, total_gaps
from qec_mite.experiments.storing.mistakes import total_mistakes
from qec_mite.experiments.storing.overlaps import without_overlaps
from qec_mite.experiments.storing.results_file import read_rows
from qec_mite.experiments.storing.rows import Row
from qec_mite.formats.text import FilePath


class Point(Protocol):
    """A result or an estimate: one decoder on one experiment."""

    @property
    def decoder(self) -> str: ...
    @property
    def metadata(self) -> dict[str, Any]: ...


@dataclass(frozen=True)
class Result:
    """The totals of one decoder on one experiment. A shot is an error if any observable is predicted wrongly."""

    decoder: str
    metadata: dict[str, Any]
    shots: int
    errors: int
    discards: int = 0  # shots that a mask or the decoder declined; they count towards no rate
    seconds: float = 0.0  # spent decoding, without sampling, set-up and compilation
    seeds: tuple[int, ...] = ()
    gaps: tuple[tuple[int, int, int], ...] = field(default=(), repr=False)  # (gap in dB, shots, errors), lowest first
    error_combos: tuple[tuple[str, int], ...] = field(default=(), repr=False)  # ("E_", shots): only the first is wrong

    def rate(self, per: str = "shot") -> float:
        """Return the logical error rate, per "shot" or per "round"."""
        kept = self.shots - self.discards
        return rate_per(self, self.errors / kept, per) if kept else math.nan

    def interval(self, per: str = "shot", confidence: float = 0.95) -> tuple[float, float]:
        """Return the exact confidence interval of the rate. With no errors, it starts at 0."""
        low, high = confidence_interval(self.errors, self.shots - self.discards, confidence)
        return rate_per(self, low, per), rate_per(self, high, per)

    @property
    def seconds_per_shot(self) -> float:
        return self.seconds / self.shots if self.shots else math.nan

    def errors_per_observable(self) -> list[int]:
        """Return, for each observable, the number of kept shots in which it was predicted wrongly."""
        counted = sum(shots for _, shots in self.error_combos)
        if counted != self.errors:
            raise ValueError(
                f"{self.decoder} has the observables of {counted} of its {self.errors} errors; they need a sweep with "
                "count_observable_error_combos=True (--count-observable-error-combos)"
            )
        size = max((len(combo) for combo, _ in self.error_combos), default=int(number(self, "observables") or 0))
        return [sum(shots for combo, shots in self.error_combos if combo[i : i + 1] == "E") for i in range(size)]

    def postselection_curve(self) -> dict[float, "Result"]:
        """Map each threshold to the totals that discarding all shots of a lower confidence would have given."""
        counted, kept = sum(shots for _, shots, _ in self.gaps), self.shots - self.discards
        if counted != kept:
            raise ValueError(
                f"{self.decoder} has a confidence for {counted} of its {kept} shots; a curve needs a sweep with "
                "confidence=True (--confidence), and a decoder that gives one"
            )
        curve, errors, discards = {}, self.errors, self.discards
        for index, (gap, shots, failures) in enumerate(self.gaps):
            point = replace(self, errors=errors, discards=discards, gaps=self.gaps[index:], error_combos=())
            curve[least_confidence(gap)] = point
            errors, discards = errors - failures, discards + shots
        return curve


def rate_per(point: Point, rate: float, per: str) -> float:
    """Convert a rate per shot."""
    if per == "shot":
        return rate
    if per != "round":
        raise ValueError(f'per must be "shot" or "round", got {per!r}')
    rounds = number(point, "rounds")
    if rounds is None:
        raise ValueError(f"a rate per round needs rounds in the metadata, and a result of {point.decoder} has none")
    return per_round_rate(rate, rounds, int(number(point, "observables") or 1))


def read_results(*paths: FilePath) -> list[Result]:
    """Add up results files, ours or sinter's. Shots that two rows share are counted once."""
    return totals(without_overlaps([row for path in paths for row in read_rows(path)]))


def totals(rows: Iterable[Row]) -> list[Result]:
    points: dict[str, list[Row]] = defaultdict(list)
    for row in rows:
        points[row.strong_id].append(row)
    return [_total(point) for point in points.values()]


def _total(rows: list[Row]) -> Result:
    first = rows[0]
    if any((row.decoder, row.metadata) != (first.decoder, first.metadata) for row in rows):
        raise ValueError(f"rows with the strong_id {first.strong_id} differ in their decoder or json_metadata")
    return Result(
        decoder=first.decoder,
        metadata=dict(first.metadata) if isinstance(first.metadata, dict) else {},
        shots=sum(row.shots for row in rows),
        errors=sum(row.errors for row in rows),
        discards=sum(row.discards for row in rows),
        seconds=math.fsum(row.seconds for row in rows),
        seeds=tuple(sorted({row.seed for row in rows if row.seed is not None})),
        gaps=total_gaps(row.other_counts for row in rows),
        error_combos=total_mistakes(row.other_counts for row in rows),
    )


SYNONYMS = {"d": ("d", "distance"), "rounds": ("rounds", "r")}  # as sinter's users spell them


def number(result: Point, key: str) -> float | None:
    """Return a numerical entry of the metadata, or None."""
    for name in SYNONYMS.get(key, (key,)):
        value = result.metadata.get(name)
        if isinstance(value, int | float) and math.isfinite(value):
            return value
    return None
