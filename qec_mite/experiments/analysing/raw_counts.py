"""The counts behind those figures of the docs that `benchmark.py` does not measure, in one file."""

import csv
import io
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from qec_mite.formats.output import atomic_output


class Count(NamedTuple):
    experiment: str
    decoder: str
    selection: str  # which of the shots
    failures: int
    shots: int
    foretold: str = ""  # the sum of their doubts


def save_counts(counts: Iterable[Count], path: Path) -> None:
    """Replace the file's rows of the same experiments, and keep the others."""
    counts = list(counts)
    replaced = {count.experiment for count in counts}
    header, *old = csv.reader(path.read_text().splitlines()) if path.exists() else [Count._fields]
    if tuple(header) != Count._fields:
        raise ValueError(f"{path} holds something other than raw counts")
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([header, *(row for row in old if row[0] not in replaced), *counts])
    with atomic_output(path) as file:
        file.write(text.getvalue().encode())
