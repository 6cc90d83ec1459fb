"""Load stim's detector error models and circuits within the size limits, and turn them into matrices."""

import os
import re
from array import array
from collections import Counter
from collections.abc import Callable
from functools import cache
from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np
import scipy.sparse
import stim
from numpy.typing import NDArray

from qec_mite.formats.stim_limits import MAX_REPEAT_DEPTH, check_circuit_size, check_dem_size
from qec_mite.formats.text import FilePath, format_suffix, read_text

__all__ = ["DemMatrices", "dem_matrices", "load_circuit", "load_dem"]

DemSource: TypeAlias = stim.DetectorErrorModel | stim.Circuit | FilePath
Program = TypeVar("Program", stim.DetectorErrorModel, stim.Circuit)

_STIM_ERRORS = (ValueError, IndexError, OverflowError, RuntimeError)
_TAG_OR_COMMENT = re.compile(r"\[[^\]\n]*\]?|#.*")
_DEM_ONLY = re.compile(r"^[ \t]*(error|shift_detectors|logical_observable|detector[^#\n]*\sD\d+)\b", re.M | re.I)
_CIRCUIT_ONLY = re.compile(r"^[^#\n]*rec\[-", re.M)


class DemMatrices(NamedTuple):
    """A detector error model with a column for each distinct effect, in order of first appearance."""

    checks: scipy.sparse.csr_matrix  # uint8, detectors by columns
    observables: scipy.sparse.csr_matrix  # uint8, observables by columns
    priors: NDArray[np.float64]
    instructions: list[tuple[int, ...]]  # for each column, the indices of its errors in dem.flattened()


def load_dem(source: DemSource) -> stim.DetectorErrorModel:
    """Return the detector error model of a model, a circuit, or the path of either (gzipped or not).

    A circuit's errors are not decomposed, and the cases of a disjoint channel are taken as independent.
    """
    name = None
    if isinstance(source, str | os.PathLike):
        name = os.fspath(source)
        text = read_text(name)
        is_dem = _DEM_ONLY.search(text) or (format_suffix(name) == ".dem" and not _CIRCUIT_ONLY.search(text))
        source = _parse(stim.DetectorErrorModel, text, name) if is_dem else _parse(stim.Circuit, text, name)
    if isinstance(source, stim.Circuit):
        source = _analyse(source, name or "the circuit")
    if not isinstance(source, stim.DetectorErrorModel):
        raise TypeError(f"expected a stim.DetectorErrorModel, a stim.Circuit or a path, got {type(source).__name__}")
    check_dem_size(source, name or "the detector error model")
    return source


def load_circuit(path: FilePath) -> stim.Circuit:
    """Return the stim circuit in a file, gzipped or not."""
    circuit = _parse(stim.Circuit, read_text(path), os.fspath(path))
    check_circuit_size(circuit, os.fspath(path))
    return circuit


def dem_matrices(source: DemSource) -> DemMatrices:
    """Return the matrices of anything that `load_dem` takes. Errors of equal effect share a column."""
    dem = load_dem(source)
    num_detectors = dem.num_detectors
    row_of = cache(lambda target: int(target[1:]) + (num_detectors if target[0] == "L" else 0))
    columns: dict[bytes, int] = {}
    priors: list[float] = []
    instructions: list[list[int]] = []
    for index, error in enumerate(dem.flattened()):
        if error.type != "error":
            continue
        p = error.args_copy()[0]
        column = columns.setdefault(_effect(error, row_of), len(priors))
        if column == len(priors):
            priors.append(p)
            instructions.append([index])
        else:
            priors[column] = p * (1 - priors[column]) + priors[column] * (1 - p)
            instructions[column].append(index)
    rows = np.frombuffer(b"".join(columns), np.intc)
    starts = np.cumsum([0, *map(len, columns)]) // rows.itemsize
    shape = (num_detectors + dem.num_observables, len(priors))
    effects = scipy.sparse.csc_matrix((np.ones(len(rows), np.uint8), rows, starts), shape=shape).tocsr()
    return DemMatrices(
        effects[:num_detectors], effects[num_detectors:], np.array(priors, np.float64), list(map(tuple, instructions))
    )


def _effect(error: stim.DemInstruction, row_of: Callable[[str], int]) -> bytes:
    """Pack the rows that an error flips. A target named twice cancels, also across `^`."""
    targets = str(error).rpartition(")")[2].replace("^", "").split()  # much faster than stim's target objects
    if len(set(targets)) < len(targets):
        targets = [target for target, count in Counter(targets).items() if count % 2]
    return array("i", sorted(map(row_of, targets))).tobytes()


def _analyse(circuit: stim.Circuit, name: str) -> stim.DetectorErrorModel:
    check_circuit_size(circuit, name)
    try:
        return circuit.detector_error_model(approximate_disjoint_errors=True)
    except _STIM_ERRORS as error:
        raise ValueError(f"{name} has no detector error model: {_first_line(error)}") from error


def _parse(kind: type[Program], text: str, name: str) -> Program:
    bare = _TAG_OR_COMMENT.sub("", text)
    depth = 0
    for brace in re.finditer("[{}]", bare):
        depth += 1 if brace[0] == "{" else -1
        if depth > MAX_REPEAT_DEPTH:  # stim's parser is recursive, and would overflow the stack
            raise ValueError(f"{name} nests repeat blocks more than the limit of {MAX_REPEAT_DEPTH} deep")
    if not bare.strip():
        raise ValueError(f"{name} is empty: it holds no instruction")
    try:
        return kind(text + "\n")  # without the line end, stim reads an unclosed tag for ever
    except _STIM_ERRORS as error:
        what = "circuit" if kind is stim.Circuit else "detector error model"
        raise ValueError(f"{name}{_first_bad_line(kind, text)} is not a stim {what}: {_first_line(error)}") from None


def _first_bad_line(kind: type[Program], text: str) -> str:
    """Find the line that stim refused, which its errors do not name."""
    for number, line in enumerate(text.split("\n"), start=1):
        bare = _TAG_OR_COMMENT.sub("", line)
        try:
            kind("repeat 1 {\n" * bare.count("}") + line + "\n" + "}\n" * bare.count("{"))
        except _STIM_ERRORS:
            return f", line {number} ({line.strip()[:40]!r}),"
    return ""


def _first_line(error: Exception) -> str:
    if isinstance(error, UnicodeError):  # stim quoted one byte of a longer character
        return "it holds a character outside ASCII"
    return str(error).strip().partition("\n")[0][:200]
