"""Load stim's detector error models and circuits within the size limits, and turn them into matrices."""

import os
import re
import warnings
from typing import TypeAlias, TypeGuard, TypeVar

import stim

from qec_mite.formats.dem_columns import DemMatrices, merged_columns
from qec_mite.formats.stim_limits import (
    MAX_REPEAT_DEPTH,
    check_circuit_size,
    check_dem_size,
    check_model_growth,
    with_short_loops,
)
from qec_mite.formats.text import FilePath, format_suffix, plain_text, read_text

__all__ = ["DemMatrices", "dem_matrices", "load_circuit", "load_dem"]

DemSource: TypeAlias = stim.DetectorErrorModel | stim.Circuit | FilePath
Program = TypeVar("Program", stim.DetectorErrorModel, stim.Circuit)

_FOLDED_TURNS = 120  # a loop this long has been folded, if it can be; many periods divide it
_STIM_ERRORS = (ValueError, IndexError, OverflowError, RuntimeError)
_TAG_OR_COMMENT = re.compile(r"\[[^\]\n]*\]?|#.*")
_DEM_ONLY = re.compile(r"^[ \t]*(error|shift_detectors|logical_observable|detector[^#\n]*\sD\d+)\b", re.M | re.I)
_CIRCUIT_ONLY = re.compile(r"\brec\b")
_ONE_INSTRUCTION = re.compile(r"\s*(error|detector|logical_observable)\b.*\s[DL]\d+\s*(#.*)?", re.I)


def load_dem(source: DemSource, *, allow_gauge_detectors: bool = False) -> stim.DetectorErrorModel:
    """Return the detector error model of a model or a circuit: stim's object, its text, or a path (gzipped or not).

    A circuit's errors are not decomposed, and the cases of a disjoint channel are taken as independent. A detector
    that is random even without noise is refused, unless `allow_gauge_detectors` is set; stim then models it as an
    error of probability 1/2.
    """
    return _checked_model(*_read(source), allow_gauge_detectors)


def matrices_and_heralds(source: DemSource, allow_gauge_detectors: bool) -> tuple[DemMatrices, list[int]]:
    """As `dem_matrices`, with the detectors that only report a herald. A model does not say which those are."""
    program, name = _read(source)
    matrices = merged_columns(_checked_model(program, name, allow_gauge_detectors))
    return matrices, herald_detectors(program) if isinstance(program, stim.Circuit) else []


def herald_detectors(circuit: stim.Circuit) -> list[int]:
    if "HERALDED_" not in str(circuit):
        return []
    is_herald: list[bool] = []  # for each measurement so far
    found, detectors = [], 0
    for instruction in circuit.flattened():
        if instruction.name == "DETECTOR":
            targets = instruction.targets_copy()
            if len(targets) == 1 and is_herald[targets[0].value]:
                found.append(detectors)
            detectors += 1
        is_herald += [instruction.name.startswith("HERALDED_")] * instruction.num_measurements
    return found


def _checked_model(
    program: stim.DetectorErrorModel | stim.Circuit, name: str, allow_gauge_detectors: bool
) -> stim.DetectorErrorModel:
    dem = _analyse(program, name, allow_gauge_detectors) if isinstance(program, stim.Circuit) else program
    check_dem_size(dem, "the detector error model" if name == "the circuit" else name)
    return dem


def load_long_dem(source: DemSource, *, allow_gauge_detectors: bool = False) -> stim.DetectorErrorModel:
    """As `load_dem`, for a reader that never unrolls loops: they may run any number of times."""
    program, name = _read(source)
    if isinstance(program, stim.DetectorErrorModel):
        return program
    short, shorter = (with_short_loops(program, turns, name) for turns in (2 * _FOLDED_TURNS, _FOLDED_TURNS))
    if short != program:
        # stim keeps a loop only if it finds the period of its errors. Otherwise it would unroll it, whatever the size.
        lengths = [len(str(_analyse(circuit, name, allow_gauge_detectors))) for circuit in (short, shorter)]
        if lengths[0] < 1.1 * lengths[1]:
            return _model_of(program, name, allow_gauge_detectors)
    return _analyse(program, name, allow_gauge_detectors)


def _read(source: DemSource) -> tuple[stim.DetectorErrorModel | stim.Circuit, str]:
    if isinstance(source, stim.DetectorErrorModel | stim.Circuit):
        return source, "the circuit" if isinstance(source, stim.Circuit) else "the detector error model"
    if not isinstance(source, str | os.PathLike):
        raise TypeError(
            f"expected a stim.DetectorErrorModel, a stim.Circuit, its text or a path, got {type(source).__name__}"
        )
    name, text = ("the text", plain_text(source)) if _is_text(source) else (os.fspath(source), read_text(source))
    bare = _TAG_OR_COMMENT.sub("", text)
    is_dem = _DEM_ONLY.search(bare) or (format_suffix(name) == ".dem" and not _CIRCUIT_ONLY.search(bare))
    return _parse(stim.DetectorErrorModel, text, name) if is_dem else _parse(stim.Circuit, text, name), name


def load_circuit(path: FilePath) -> stim.Circuit:
    """Return the stim circuit in a file, gzipped or not."""
    circuit = _parse(stim.Circuit, read_text(path), os.fspath(path))
    check_circuit_size(circuit, os.fspath(path))
    return circuit


def dem_matrices(source: DemSource, *, allow_gauge_detectors: bool = False) -> DemMatrices:
    """Return the matrices of anything that `load_dem` takes. Errors of equal effect share a column."""
    return merged_columns(load_dem(source, allow_gauge_detectors=allow_gauge_detectors))


def _is_text(source: FilePath) -> TypeGuard[str]:
    if not isinstance(source, str) or os.path.exists(source):
        return False
    return "\n" in source or _ONE_INSTRUCTION.fullmatch(source) is not None


def _analyse(circuit: stim.Circuit, name: str, allow_gauge_detectors: bool) -> stim.DetectorErrorModel:
    check_circuit_size(circuit, name)
    check_model_growth(circuit, name)
    return _model_of(circuit, name, allow_gauge_detectors)


def _model_of(circuit: stim.Circuit, name: str, allow_gauge_detectors: bool) -> stim.DetectorErrorModel:
    from qec_mite.codes.loss import has_loss  # here, as reading a model needs none of the codes

    if has_loss(circuit):
        warnings.warn(
            f"{name} loses atoms (I_ERROR[loss]), which its detector error model leaves out; decode its measurements "
            "and flags with qec_mite.hardware.MeasurementDecoder (decode --measurements --lost)",
            stacklevel=1,
        )
    try:
        return circuit.detector_error_model(
            approximate_disjoint_errors=True, allow_gauge_detectors=allow_gauge_detectors
        )
    except _STIM_ERRORS as error:
        cause = _first_line(error)
        if "non-deterministic detectors" in cause:
            cause += " If they are gauge detectors, pass allow_gauge_detectors=True (--allow-gauge-detectors)."
        raise ValueError(f"{name} has no detector error model: {cause}") from error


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
