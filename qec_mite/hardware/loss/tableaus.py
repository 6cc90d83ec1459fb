"""Run any circuit without some of its gates, a shot at a time, in stim's tableau simulator."""

import numpy as np
import stim

from qec_mite.hardware.loss.frames import Flags, Layer
from qec_mite.hardware.steps import Step, Use


class Tableaus:
    """Holds the circuit's text twice, whole and with every gate blanked out, and mixes the two for each shot."""

    BLOCK_SHOTS = 128

    def __init__(self, layers: list[Layer], spare: int, num_measurements: int) -> None:
        self._num_measurements = num_measurements
        uses = [(layer.step, index, use) for layer in layers for index, use in enumerate(layer.step.uses)]
        pieces = [_texts(step, use, f"\n{step.head}" * (index == 0), spare) for step, index, use in uses]
        self._widths = np.array([max(map(len, piece)) for piece in pieces], np.intp)
        texts = ("".join(piece[side].ljust(max(map(len, piece))) for piece in pieces) for side in (0, 1))
        self._whole, self._blanked = (np.frombuffer(text.encode(), np.uint8) for text in texts)

    def run(self, missing: list[Flags], shots: int, rng: np.random.Generator) -> Flags:
        measurements = np.empty((shots, self._num_measurements), bool)
        seeds = rng.integers(2**63, size=shots).tolist()
        for shot, is_missing in enumerate(np.vstack(missing).T):
            text = np.where(np.repeat(is_missing, self._widths), self._blanked, self._whole)
            simulator = stim.TableauSimulator(seed=seeds[shot])
            simulator.do_circuit(stim.Circuit(text.tobytes().decode()))
            measurements[shot] = simulator.current_measurement_record()
        return measurements


def _texts(step: Step, use: Use, head: str, spare: int) -> tuple[str, str]:
    """Return a use as it reads with all its atoms, and without one."""
    if step.loss is not None:
        return "", ""
    if len(use.qubits) < 2 and not use.is_feedback:
        stand_in = use.text  # nothing else sees what happens to a lost qubit alone
    elif step.gate.produces_measurements:  # it must keep its place in the record
        stand_in = f"Z{spare}" if step.name == "MPP" else f"{spare} {spare + 1}"
    else:
        stand_in = ""
    return f"{head} {use.text}", f"{head} {stand_in}"
