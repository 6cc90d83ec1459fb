"""Sample a circuit that loses atoms, exactly: draw the losses, and then run each shot without its missing gates."""

import numpy as np
import stim

from qec_mite.arguments import whole_number
from qec_mite.formats.stim_limits import check_circuit_size
from qec_mite.hardware.loss.frames import Flags, Frames, Layer, draw_hits, has_common_reference
from qec_mite.hardware.loss.tableaus import Tableaus
from qec_mite.hardware.steps import Step, steps

MAX_QUBITS = 20_000  # a tableau takes the square of this in bits, four times over
MAX_SAMPLED_BITS = 2**31
_BLOCK_USES = 2**25  # shots times gates: bounds the memory of a block


def sample_with_loss(circuit: stim.Circuit, shots: int, seed: int | None = None) -> tuple[Flags, Flags]:
    """Sample a circuit with its loss, and return its measurements and their flags, each bool (shots, measurements).

    `I_ERROR[loss](p)` loses each target with probability p. Gates and noise on a lost qubit do nothing, those that it
    shares with other qubits included. Measuring it gives 0 and raises the flag. A reset reloads it. Sweep bits are 0.
    """
    if not isinstance(circuit, stim.Circuit):
        raise TypeError(f"sample_with_loss takes a stim.Circuit, got {type(circuit).__name__}")
    sampler = LossSampler(circuit)
    shots = whole_number(shots, "shots", 0, MAX_SAMPLED_BITS // max(circuit.num_measurements, 1))
    rng = np.random.default_rng(whole_number(seed, "seed", 0, instead=(None,)))
    measurements, lost = np.empty((2, shots, circuit.num_measurements), bool)
    for start in range(0, shots, sampler.block_shots):
        rows = slice(start, min(start + sampler.block_shots, shots))
        measurements[rows], lost[rows] = sampler.sample(rows.stop - start, rng)
    return measurements, lost


class LossSampler:
    """Samples up to `block_shots` at once. Sweeps rely on its use of random numbers: see running/sampling.py."""

    def __init__(self, circuit: stim.Circuit) -> None:
        check_circuit_size(circuit, "the circuit")
        if circuit.num_qubits > MAX_QUBITS:
            raise ValueError(f"the circuit has {circuit.num_qubits:,} qubits; with loss, the limit is {MAX_QUBITS:,}")
        self._spare, self._num_measurements = circuit.num_qubits, circuit.num_measurements
        self._layers = [self._layer(step) for step in steps(circuit) if step.uses and not step.is_parity]
        kind = Frames if has_common_reference(self._layers, self._spare) else Tableaus
        self._simulator = kind(self._layers, self._spare, self._num_measurements)
        size = self._spare + sum(len(layer.qubits) for layer in self._layers)
        self.block_shots = min(max(_BLOCK_USES // max(size, 1), 1), kind.BLOCK_SHOTS)

    def _layer(self, step: Step) -> Layer:
        width = max(len(use.qubits) for use in step.uses)
        qubits = np.array([use.qubits + [self._spare] * (width - len(use.qubits)) for use in step.uses], np.intp)
        return Layer(step, qubits, np.array([-1 if use.control is None else use.control for use in step.uses]))

    def sample(self, shots: int, rng: np.random.Generator) -> tuple[Flags, Flags]:
        gone = np.zeros((self._spare + 1, shots), bool)
        zeroed, lost = np.zeros((2, self._num_measurements + 1, shots), bool)  # the last row is for no measurement
        missing = []
        for step, qubits, controls in self._layers:
            missing.append(gone[qubits].any(axis=1) | zeroed[controls])
            if step.loss:
                uses, hit = draw_hits(step.loss, len(qubits), shots, rng)
                gone[qubits[uses, 0], hit] = True
            if step.gate.produces_measurements:
                zeroed[step.records], lost[step.records] = missing[-1], missing[-1] & step.measures_qubits
            if step.gate.is_reset:
                gone[qubits] = False
        return self._simulator.run(missing, shots, rng) & ~zeroed[:-1].T, lost[:-1].T
