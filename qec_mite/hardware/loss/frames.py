"""Run a CSS circuit without some of its gates, many shots at once, as Pauli frames.

A frame is a shot's difference from one noiseless run, and a missing gate usually changes which runs are possible. But
if every state is |0> or |+>, every gate CX, and every measurement of X or Z, all zeros is a run of any subset of the
gates. The same holds if exchanging X and Z on some qubits gives such a circuit, as it often does with H and CZ.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components

from qec_mite.hardware.steps import Step

Flags = NDArray[np.bool_]

_X, _Z = 0, 1  # the two parts of a frame
_BASES = {"R": _Z, "M": _Z, "MR": _Z, "RX": _X, "MX": _X, "MRX": _X}
_IDLE_BASES = {"CX": (_Z, _X), "CZ": (_Z, _Z), "XCZ": (_X, _Z), "XCX": (_X, _X)}
_PAULIS = ("I", "X", "Y", "Z")
# For each channel, the chances of X, Y, Z or of IX, IY, ..., ZZ, given its arguments.
_CHANNELS: dict[str, Any] = {
    "X_ERROR": lambda p: [p, 0, 0],
    "Y_ERROR": lambda p: [0, p, 0],
    "Z_ERROR": lambda p: [0, 0, p],
    "DEPOLARIZE1": lambda p: [p / 3] * 3,
    "DEPOLARIZE2": lambda p: [p / 15] * 15,
    "PAULI_CHANNEL_1": lambda *chances: chances,
    "PAULI_CHANNEL_2": lambda *chances: chances,
}
_PARTS = np.array([[0, 1, 1, 0], [0, 0, 1, 1]], bool)  # of I, X, Y and Z
_KNOWN = {*_BASES, *_IDLE_BASES, *_PAULIS, *_CHANNELS, "H", "I_ERROR"}


class Layer(NamedTuple):
    step: Step
    qubits: NDArray[np.intp]  # a row for each use, padded with a spare qubit
    controls: NDArray[np.intp]  # for each use, the measurement that controls it, or -1


def draw_hits(chance: float, uses: int, shots: int, rng: np.random.Generator) -> tuple[Any, Any]:
    """Return the uses and the shots of the events that occur, at a cost that follows their number."""
    count = rng.binomial(uses * shots, min(chance, 1))
    return np.divmod(rng.choice(uses * shots, count, replace=False, shuffle=False), shots)


def has_common_reference(layers: list[Layer], num_qubits: int) -> bool:
    """Say whether X and Z can be exchanged on some of the atoms, from reset to reset, so that every gate is a CX."""
    # Nodes 2a and 2a + 1 are the two ways to label atom a. Each gate ties its atoms' ways together.
    ways, count, ties = 2 * np.arange(num_qubits), 2 * num_qubits, [np.zeros((0, 2), np.intp)]
    for step, qubits, _ in layers:
        is_plain = not any(use.is_feedback or "!" in use.text for use in step.uses)
        if not (step.name in _KNOWN and is_plain and (step.name in _CHANNELS or len(np.unique(qubits)) == qubits.size)):
            return False
        if step.name in _IDLE_BASES:
            pairs = ways[qubits] ^ _IDLE_BASES[step.name] ^ (0, 1)
            ties += [pairs, pairs ^ 1]
        elif step.name == "H":
            ways[qubits] ^= 1
        elif step.gate.is_reset:
            ways[qubits[:, 0]], count = count + 2 * np.arange(len(qubits)), count + 2 * len(qubits)
    first, second = np.vstack(ties).T
    graph = scipy.sparse.coo_matrix((np.ones(len(first), bool), (first, second)), shape=(count, count))
    labels = connected_components(graph, directed=False)[1]
    return bool((labels[::2] != labels[1::2]).all())


class Frames:
    BLOCK_SHOTS = 2048

    def __init__(self, layers: list[Layer], num_qubits: int, num_measurements: int) -> None:
        self._layers, self._num_qubits, self._num_measurements = layers, num_qubits, num_measurements

    def run(self, missing: list[Flags], shots: int, rng: np.random.Generator) -> Flags:
        frame, record = np.zeros((2, self._num_qubits, shots), bool), np.empty((self._num_measurements, shots), bool)
        frame[_Z] = _coins(self._num_qubits, shots, rng)
        for (step, qubits, _), is_missing in zip(self._layers, missing, strict=True):
            first = qubits[:, 0]
            if step.name in _IDLE_BASES:
                (one, other), second, is_there = _IDLE_BASES[step.name], qubits[:, 1], ~is_missing
                frame[other, second] ^= frame[1 - one, first] & is_there
                frame[one, first] ^= frame[1 - other, second] & is_there
            elif step.name in _CHANNELS:
                _add_noise(frame, np.array(_CHANNELS[step.name](*step.arguments)), qubits, is_missing, rng)
            elif step.name in _BASES:
                basis = _BASES[step.name]
                if step.gate.produces_measurements:
                    record[step.records] = frame[1 - basis, first]
                    record[step.records][draw_hits(sum(step.arguments), len(first), shots, rng)] ^= True
                frame[basis, first] = _coins(len(first), shots, rng)  # it changes nothing now, and makes later coins
                frame[1 - basis, first] &= not step.gate.is_reset
            elif step.name == "H":
                frame[:, first] = frame[::-1, first]
            elif step.name in _PAULIS:
                frame[:, first] ^= _PARTS[:, _PAULIS.index(step.name), None, None]
        return record.T


def _coins(rows: int, shots: int, rng: np.random.Generator) -> Flags:
    return np.unpackbits(rng.integers(256, size=(rows, -(-shots // 8)), dtype=np.uint8), 1, shots).view(bool)


def _add_noise(frame: Flags, chances: Any, qubits: Any, is_missing: Flags, rng: np.random.Generator) -> None:
    uses, shots = draw_hits(chances.sum(), len(qubits), frame.shape[2], rng)
    if len(uses):
        cases = (1 + rng.choice(len(chances), len(uses), p=chances / chances.sum())) * ~is_missing[uses, shots]
        for side, paulis in enumerate(np.divmod(cases, 4)[-qubits.shape[1] :]):
            for part in (_X, _Z):
                hit = _PARTS[part, paulis]
                np.logical_xor.at(frame[part], (qubits[uses[hit], side], shots[hit]), True)
