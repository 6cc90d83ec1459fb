"""Measure a stim model or circuit without unrolling its loops, and refuse one past the limits."""

from collections import Counter

import stim

from qec_mite.limits import MAX_CHECKS, MAX_COLUMNS, MAX_ENTRIES, MAX_OBSERVABLES

MAX_QUBITS = 1_000_000
MAX_REPEAT_DEPTH = 32
MAX_INSTRUCTIONS = 2 * MAX_COLUMNS


def check_dem_size(dem: stim.DetectorErrorModel, name: str) -> None:
    # Loops come first, counted in Python's integers: stim's own counts wrap round at 2**64.
    size = _unrolled_size(dem, name)
    _require(size["instructions"], MAX_INSTRUCTIONS, "instructions once unrolled", name)
    _require(size["targets"], MAX_ENTRIES, "targets once unrolled", name)
    _require(size["shift"], MAX_CHECKS, "detectors", name)
    _require(dem.num_detectors, MAX_CHECKS, "detectors", name)
    _require(dem.num_observables, MAX_OBSERVABLES, "observables", name)
    _require(dem.num_errors, MAX_COLUMNS, "errors", name)


def check_circuit_size(circuit: stim.Circuit, name: str) -> None:
    size = _unrolled_size(circuit, name)
    _require(size["instructions"], MAX_INSTRUCTIONS, "instructions once unrolled", name)
    _require(size["targets"], MAX_ENTRIES, "targets once unrolled", name)
    _require(circuit.num_qubits, MAX_QUBITS, "qubits", name)
    _require(circuit.num_detectors, MAX_CHECKS, "detectors", name)
    _require(circuit.num_observables, MAX_OBSERVABLES, "observables", name)


def _unrolled_size(program: stim.DetectorErrorModel | stim.Circuit, name: str, depth: int = 0) -> Counter[str]:
    """Count instructions, their targets and the total detector shift, as if the loops were unrolled."""
    _require(depth, MAX_REPEAT_DEPTH, "nested repeat blocks", name)
    size = Counter(instructions=len(program))
    # stim prints a space before each target, a line for each instruction, and loops indented.
    for index, line in enumerate(line for line in str(program).split("\n") if line and line[0] not in " }"):
        if line.endswith("{"):
            block = program[index]
            body = _unrolled_size(block.body_copy(), name, depth + 1)
            body["instructions"] += 1  # even an empty loop takes time
            size.update({what: count * block.repeat_count for what, count in body.items()})
        elif line.startswith("shift_detectors"):
            size["shift"] += int(line.rpartition(" ")[2])
        else:
            size["targets"] += line.count(" ") - line.count(", ") - line.count("^")
    return size


def _require(count: int, limit: int, what: str, name: str) -> None:
    if count > limit:
        raise ValueError(f"{name} has {count:,} {what}; the limit is {limit:,}")
