"""The Pauli errors that stand in for a lost atom: its Pauli envelope (Liu et al., arXiv:2603.04156).

A controlled gate does nothing if one of its qubits is in the gate's idle state, such as |0> for CZ. So a missing atom
is like one that is put into that state: where it leaves, and again wherever its next gate has another idle state. Each
time it takes a random Pauli, and each of its measurements is a coin toss.
"""

from dataclasses import dataclass, field
from functools import cache

import stim

from qec_mite.hardware.measurements.probes import Probes
from qec_mite.hardware.steps import Step, Use, steps

# The Pauli on each qubit whose +1 eigenstate makes the gate idle. stim writes ZCX as CX.
_IDLE_STATES = {f"{a}C{b}".removeprefix("Z"): (f"+{a}", f"+{b}") for a in "XYZ" for b in "XYZ"}


@dataclass
class Stretch:
    """The part of an atom's life from its reset, or a measurement, to its next measurement or its end.

    Place 0 stands for having left before the stretch began; the others are its marks of loss, in order.
    """

    previous: "Stretch | None" = None
    chances: list[float] = field(default_factory=lambda: [0.0])  # of leaving at each place, seen from the start
    # (numbers of probes, first place, last place + 1): these faults are random if the atom left at one of those places
    faults: list[tuple[tuple[int, ...], int, int]] = field(default_factory=list)
    measurement: int | None = None
    is_alone: bool = True  # in that measurement; the flag of a product does not say which atom is gone
    staying: float = 1.0

    def add_place(self, chance: float, paulis: tuple[int, int]) -> None:
        self.faults.append((paulis, len(self.chances), len(self.chances) + 1))
        self.chances.append(self.staying * chance)
        self.staying *= 1 - chance

    def add_if_gone(self, faults: tuple[int, ...]) -> None:
        self.faults.append((faults, 0, len(self.chances)))


def trace_atoms(circuit: stim.Circuit, probes: Probes) -> list[Stretch]:
    """Copy the circuit to `probes`, and return the stretches in which an atom may be gone, each after its previous."""
    tracer = _Tracer(probes)
    for step in steps(circuit):
        for index, use in enumerate(step.uses):
            tracer.follow(step, use, step.first_measurement + index)
    return tracer.stretches


class _Tracer:
    def __init__(self, probes: Probes) -> None:
        self.stretches: list[Stretch] = []
        self._probes = probes
        self._open: dict[int, Stretch] = {}  # of the atoms that may be gone by now
        self._idle: dict[int, str | None] = {}  # the state in which each would be; None if its last gate had none

    def follow(self, step: Step, use: Use, measurement: int) -> None:
        atoms = [qubit for qubit in dict.fromkeys(use.qubits) if qubit in self._open]
        if atoms and step.gate.is_unitary:
            self._before_gate(step.name, use, atoms)
        self._probes.copy(step, use)
        if step.loss:
            [qubit] = use.qubits
            stretch = self._open[qubit] if atoms else self._begin(qubit, None)
            stretch.add_place(step.loss, self._probes.add_paulis(qubit))
        if atoms and step.measures_qubits:
            self._measure(atoms, measurement, is_alone=len(set(use.qubits)) == 1)
        if atoms and step.gate.is_reset:
            del self._open[atoms[0]]
            self._idle.pop(atoms[0], None)

    def _begin(self, qubit: int, previous: Stretch | None) -> Stretch:
        self._open[qubit] = stretch = Stretch(previous)
        self.stretches.append(stretch)
        return stretch

    def _before_gate(self, name: str, use: Use, atoms: list[int]) -> None:
        for atom in atoms:
            state = self._idle.get(atom)
            if use.is_feedback or name.startswith("SPP"):
                self._idle[atom] = None
            if use.is_feedback or name == "II":
                continue
            if name in _IDLE_STATES:
                self._idle[atom] = needed = _IDLE_STATES[name][use.qubits.index(atom)]
                if state != needed:
                    self._open[atom].add_if_gone(self._probes.add_paulis(atom))
            elif len(set(use.qubits)) > 1:  # no state makes it idle, so leaving it out may harm any of its qubits
                self._idle[atom] = None
                for qubit in use.qubits:
                    self._open[atom].add_if_gone(self._probes.add_paulis(qubit))
            elif self._idle.get(atom):
                self._idle[atom] = _after(name, state)

    def _measure(self, atoms: list[int], measurement: int, is_alone: bool) -> None:
        for atom in atoms:
            stretch = self._open[atom]
            stretch.measurement, stretch.is_alone = measurement, is_alone
            stretch.add_if_gone((measurement,))
            self._begin(atom, stretch)


@cache
def _after(gate: str, state: str) -> str:
    return str(stim.gate_data(gate).tableau(stim.PauliString(state)))
