"""The model that learning starts from: its columns on the way in, and the learnt model on the way out."""

import contextlib
import os
from collections.abc import Iterable

import numpy as np
import scipy.sparse
import stim

from qec_mite.formats.dem import DemSource, dem_matrices, load_circuit, load_dem
from qec_mite.hardware.learning.columns import Column, Columns, Rows, matrix_of, rows_of
from qec_mite.hardware.learning.copies import find_rounds
from qec_mite.hardware.learning.sampling.planes import Floats

_MOST_COLUMNS = 1_000_000


def load_source(source: DemSource, allow_gauge_detectors: bool) -> stim.DetectorErrorModel:
    """As `load_dem`, but a circuit's errors are decomposed if stim can do that."""
    dem = load_dem(source, allow_gauge_detectors=allow_gauge_detectors)
    with contextlib.suppress(ValueError, IndexError):  # it is no circuit, or has errors that are not graphlike
        if isinstance(source, str | os.PathLike):
            source = load_circuit(source) if os.path.isfile(source) else stim.Circuit(f"{source}\n")
        if isinstance(source, stim.Circuit):
            return source.detector_error_model(
                decompose_errors=True, approximate_disjoint_errors=True, allow_gauge_detectors=allow_gauge_detectors
            )
    return dem


class Source:
    """Errors that the shots cannot tell apart share a column, and keep their proportions."""

    def __init__(self, dem: stim.DetectorErrorModel, with_flips: bool) -> None:
        self.dem, self.detectors = dem, dem.num_detectors
        num_rows = self.detectors + dem.num_observables * with_flips
        matrices = dem_matrices(dem)
        if len(matrices.priors) > _MOST_COLUMNS:
            raise ValueError(f"the source has {len(matrices.priors):,} errors; learning takes up to {_MOST_COLUMNS:,}")
        self._lines = str(dem.flattened()).split("\n")
        effects = rows_of(scipy.sparse.vstack([matrices.checks, matrices.observables]).tocsr()[:num_rows])
        lines_of: dict[Rows, list[int]] = {}
        for rows, prior, lines in zip(effects, matrices.priors, matrices.instructions, strict=True):
            if rows and prior > 0:
                lines_of.setdefault(rows, []).extend(lines)
        seen = [rows[: np.searchsorted(rows, self.detectors)] if with_flips else rows for rows in lines_of]
        if not any(seen):
            raise ValueError(
                "the source has no error that fires a detector; learning needs a noisy model to start from"
            )
        self._lines_of = list(lines_of.values())
        self.rounds = find_rounds(dem.get_detector_coordinates(), matrix_of([*filter(None, seen)], self.detectors))
        groups = self.rounds.families(matrix_of(list(lines_of), num_rows))[0].tolist()
        self.columns = Columns(list(map(self._column, lines_of, self._lines_of, groups)), num_rows)
        self.longest_span = max(map(self.rounds.span, lines_of))
        targets = [entry.targets for entry in self.columns.entries]
        self._is_decomposed = any("^" in text for text in targets) or all(text.count("D") <= 2 for text in targets)

    def _probability(self, line: int) -> float:
        return float(self._lines[line].rpartition("(")[2].partition(")")[0])

    def _column(self, rows: Rows, lines: list[int], group: int) -> Column:
        prior = 0.0
        for p in map(self._probability, lines):
            prior += p * (1 - 2 * prior)
        return Column(rows, self._lines[max(lines, key=self._probability)].rpartition(")")[2].strip(), prior, group)

    def name(self, row: int) -> str:
        return f"D{row}" if row < self.detectors else f"L{row - self.detectors}"

    def sum_of(self, parts: Iterable[str]) -> str:
        """Return the targets of the error that is these together.

        Edges that meet are joined into one, so the sum of graphlike pieces has graphlike pieces with the right flips.
        """
        edges = [set(piece.split()) for targets in parts for piece in targets.split("^")]
        pieces: list[set[str]] = []
        for edge in edges:
            while (other := next((piece for piece in pieces if _detectors(piece & edge)), None)) is not None:
                pieces.remove(other)
                edge = edge ^ other
            pieces.append(edge)
        is_new_edge = len(pieces) < len(edges) and sum(map(_detectors, pieces)) <= 2
        kept: list[set[str]] = [set()]
        for piece in pieces:
            if self._is_decomposed and not is_new_edge and _detectors(piece) and _detectors(kept[-1]):
                kept.append(piece)
            else:
                kept[-1] ^= piece
        return " ^ ".join(" ".join(sorted(piece, key=lambda name: (name[0], int(name[1:])))) for piece in kept)

    def model(self, columns: Columns, priors: Floats) -> stim.DetectorErrorModel:
        """Write the source with new priors, and then the added errors. The source's columns come first in `columns`."""
        lines = self._lines.copy()
        for own, old, new in zip(self._lines_of, self.columns.priors.tolist(), priors.tolist(), strict=False):
            if new != old:
                power = np.log1p(-2 * new) / np.log1p(-2 * old)
                for line in own:
                    if (p := self._probability(line)) < 0.5:
                        head, _, tail = lines[line].rpartition("(")
                        lines[line] = f"{head}({-np.expm1(power * np.log1p(-2 * p)) / 2:.9g}){tail.partition(')')[2]}"
        added = np.flatnonzero(columns.is_added & (priors > 0))
        return stim.DetectorErrorModel(
            "\n".join(lines + [f"error({priors[j]:.9g}) {columns.entries[j].targets}" for j in added])
        )


def _detectors(targets: set[str]) -> int:
    return sum(name[0] == "D" for name in targets)
