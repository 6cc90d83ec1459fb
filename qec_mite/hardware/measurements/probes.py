"""Ask stim what single faults would flip: it keeps errors with different tags apart, so one analysis finds all."""

import re

import stim

from qec_mite.formats.dem import load_dem
from qec_mite.hardware.steps import Step, Use

Effect = frozenset[int]  # the rows that a fault flips: detectors, and then observables

_CHANCE = 0.125  # any but 0 and the 1/2 that stim gives to a gauge
_ANSWER = re.compile(r"^error\[(\d+)\]\([^)]*\)(.*)", re.MULTILINE)


class Probes:
    """A noiseless copy of a circuit, written step by step, with numbered faults. Fault m misreads measurement m."""

    def __init__(self, circuit: stim.Circuit) -> None:
        self._lines: list[str] = []
        self._count, self._num_detectors = circuit.num_measurements, circuit.num_detectors
        self._measured = 0

    def copy(self, step: Step, use: Use) -> None:
        if step.gate.produces_measurements:
            name, targets = (step.name, use.text) if step.measures_qubits else ("MPAD", "0")
            self._lines.append(f"{name}[{self._measured}]({_CHANCE}) {targets}")
            self._measured += 1
        elif not step.gate.is_noisy_gate:
            self._lines.append(f"{step.head} {use.text}")

    def add_paulis(self, qubit: int) -> tuple[int, int]:
        """Put an X and a Z on a qubit here, and return their numbers."""
        x, z = self._count, self._count + 1
        self._lines.append(f"X_ERROR[{x}]({_CHANCE}) {qubit}\nZ_ERROR[{z}]({_CHANCE}) {qubit}")
        self._count += 2
        return x, z

    def effects(self, allow_gauge_detectors: bool) -> list[Effect]:
        dem = load_dem(stim.Circuit("\n".join(self._lines)), allow_gauge_detectors=allow_gauge_detectors)
        effects = [Effect()] * self._count
        for number, targets in _ANSWER.findall(str(dem.flattened())):
            rows = (int(target[1:]) + self._num_detectors * (target[0] == "L") for target in targets.split())
            effects[int(number)] = Effect(rows)
        return effects
