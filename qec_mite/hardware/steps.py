"""A circuit, unrolled, as the qubits and the text of each application of each gate."""

from collections.abc import Iterator
from typing import NamedTuple

import stim

from qec_mite.codes.loss import is_loss

_DRAWING = ("TICK", "QUBIT_COORDS", "SHIFT_COORDS")
_PARITIES = ("DETECTOR", "OBSERVABLE_INCLUDE")


class Use(NamedTuple):
    """One application of a gate."""

    text: str  # its targets, such as "0 5" or "X0*!Z1"
    qubits: list[int]
    is_feedback: bool = False  # whether a measurement or a sweep bit controls it
    control: int | None = None  # the index of that measurement


class Step(NamedTuple):
    name: str
    arguments: list[float]
    uses: list[Use]
    first_measurement: int
    gate: stim.GateData
    loss: float | None  # the probability, if the step marks loss

    @property
    def head(self) -> str:
        """The name with its arguments, to full precision."""
        return f"{self.name}({', '.join(map(repr, self.arguments))})" if self.arguments else self.name

    @property
    def records(self) -> slice:
        """Its places in the record of measurements."""
        return slice(self.first_measurement, self.first_measurement + len(self.uses) * self.gate.produces_measurements)

    @property
    def is_parity(self) -> bool:
        return self.name in _PARITIES

    @property
    def measures_qubits(self) -> bool:
        """Heralds and padding add to the record too, but look at no atom."""
        return self.gate.produces_measurements and not self.name.startswith(("MPAD", "HERALDED"))


def steps(circuit: stim.Circuit) -> Iterator[Step]:
    measured = 0
    for step in circuit.flattened():
        if step.name in _DRAWING:
            continue
        arguments = step.gate_args_copy()
        loss = arguments[0] if is_loss(step) else None
        yield Step(step.name, arguments, _uses(step, measured), measured, stim.gate_data(step.name), loss)
        measured += step.num_measurements


def _uses(step: stim.CircuitInstruction, measured: int) -> list[Use]:
    if step.name in _PARITIES:
        return [Use(" ".join(map(_text, step.targets_copy())), [])]
    joint = "*" if step.name.startswith(("MPP", "SPP")) else " "
    uses = []
    for group in step.target_groups():
        qubits = [target.value for target in group if target.qubit_value is not None and step.name != "MPAD"]
        records = [measured + target.value for target in group if target.is_measurement_record_target]
        is_feedback = step.name != "MPAD" and len(qubits) < len(group)
        uses.append(Use(joint.join(map(_text, group)), qubits, is_feedback, records[0] if records else None))
    return uses


def _text(target: stim.GateTarget) -> str:
    if target.qubit_value is None:
        return f"{'rec' if target.is_measurement_record_target else 'sweep'}[{target.value}]"
    return f"{'!' * target.is_inverted_result_target}{target.pauli_type.strip('I')}{target.value}"
