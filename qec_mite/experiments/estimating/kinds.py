"""Sort a circuit's or a model's noise into kinds, and say how each error's probability depends on each kind."""

import numpy as np
import scipy.sparse
import stim

from qec_mite.experiments.estimating.faults import Errors, FaultModel, Floats, effect_keys
from qec_mite.formats.dem_columns import merged_columns

_MOST_KINDS = 64  # the least noisy of any more count as one
_FLIPS = ("X_ERROR", "Y_ERROR", "Z_ERROR")
_BY_CHANNEL = {
    "DEPOLARIZE2": "two-qubit gates",
    "PAULI_CHANNEL_2": "two-qubit gates",
    "E": "correlated errors",
    "ELSE_CORRELATED_ERROR": "correlated errors",
    "HERALDED_ERASE": "heralded errors",
    "HERALDED_PAULI_CHANNEL_1": "heralded errors",
}


class NoiseKinds:
    """The score of an error, for a kind, is d ln(the error's probability) / d ln(that kind's probabilities)."""

    def __init__(self, source: stim.Circuit | stim.DetectorErrorModel, model: FaultModel) -> None:
        dem = source  # the model is within the limits, so its tagged copy, which has a few more errors, is not checked
        if isinstance(source, stim.Circuit):
            dem = stim.Circuit(_tagged(source)).detector_error_model(approximate_disjoint_errors=True)
        matrices, steps = merged_columns(dem), list(dem.flattened())
        faults = dict(zip(model.keys.tolist(), range(len(model.keys)), strict=True))
        names: dict[str, int] = {}
        listed = [
            (faults[key], names.setdefault(steps[index].tag or "untagged", len(names)), steps[index].args_copy()[0])
            for key, indices in zip(effect_keys(matrices).tolist(), matrices.instructions, strict=True)
            if key in faults
            for index in indices
        ]
        rows, kinds, chances = np.array(listed).reshape(-1, 3).T
        ranks = np.argsort(np.argsort(-np.bincount(kinds.astype(int), chances, len(names)), kind="stable"))
        self.names = sorted(names, key=lambda name: ranks[names[name]])
        if len(names) > _MOST_KINDS:
            self.names[_MOST_KINDS - 1 :] = ["all other tags"]
        # Errors of one effect multiply their 1 - 2p, so a column's prior grows by (1 - 2 prior) p / (1 - 2p) with each.
        places = rows.astype(int), ranks[kinds.astype(int)].clip(max=_MOST_KINDS - 1)
        slopes = scipy.sparse.csr_matrix((chances / (1 - 2 * chances), places), (len(faults), len(self.names)))
        priors = model.priors
        self._gains = slopes.multiply(((1 - 2 * priors) / (priors * (1 - priors)))[:, None]).tocsr()
        self._means = self._gains.T @ priors

    def scores(self, errors: Errors) -> Floats:
        """Return a row for each error, and a column for each kind. Over all shots, their mean is 0."""
        return (errors.matrix(self._gains.shape[0]) @ self._gains).toarray() - self._means


def _tagged(circuit: stim.Circuit) -> str:
    """Give each noisy instruction without a tag its kind as one. stim keeps errors of different tags apart."""
    steps, lines = list(circuit), []
    readouts = _flips_before_readout(steps)
    latest: dict[int, str] = {}  # the kind of each qubit's last operation in this layer
    for index, step in enumerate(steps):
        if isinstance(step, stim.CircuitRepeatBlock):
            lines.append(f"REPEAT {step.repeat_count} {{\n{_tagged(step.body_copy())}\n}}")
            latest = {}
            continue
        gate, (start, targets) = stim.gate_data(step.name), _start_and_targets(step)
        is_noisy = (gate.is_noisy_gate or step.name == "MPAD") and any(step.gate_args_copy())
        if step.tag or not is_noisy:
            lines.append(f"{start} {targets}")
        elif step.name in _BY_CHANNEL or gate.produces_measurements:
            lines.append(f"{_with_tag(step, start, _BY_CHANNEL.get(step.name, 'measurement'))} {targets}")
        elif gate.is_single_qubit_gate:
            by_kind: dict[str, list[str]] = {}
            for qubit in _qubits(step):
                kind = "measurement" if qubit in readouts.get(index, ()) else latest.get(qubit, "idling")
                by_kind.setdefault(kind, []).append(str(qubit))
            lines += [f"{_with_tag(step, start, kind)} {' '.join(qubits)}" for kind, qubits in by_kind.items()]
        if step.name == "TICK":
            latest = {}
        elif kind := _kind_of_operation(step):
            latest |= dict.fromkeys(_qubits(step), kind)
    return "\n".join(lines)


def _flips_before_readout(steps: list[stim.CircuitInstruction | stim.CircuitRepeatBlock]) -> dict[int, set[int]]:
    """For each flip's index, the qubits that are measured next, in the same layer and with no noise of their own."""
    found: dict[int, set[int]] = {}
    measured: set[int] = set()
    for index, step in reversed(list(enumerate(steps))):
        if isinstance(step, stim.CircuitRepeatBlock) or step.name == "TICK":
            measured = set()
        elif step.name in _FLIPS:
            found[index] = measured.intersection(_qubits(step))
        elif _kind_of_operation(step):
            gate = stim.gate_data(step.name)
            is_plain = gate.produces_measurements and gate.is_single_qubit_gate and not any(step.gate_args_copy())
            measured = measured.union(_qubits(step)) if is_plain else measured.difference(_qubits(step))
    return found


def _kind_of_operation(step: stim.CircuitInstruction) -> str:
    """The kind of the noise that follows an instruction, or nothing if it is no operation."""
    gate = stim.gate_data(step.name)
    if gate.is_reset:
        return "reset"
    if gate.is_unitary:
        return "idling" if step.name in ("I", "II") else f"{'one' if gate.is_single_qubit_gate else 'two'}-qubit gates"
    if not gate.produces_measurements or step.name in ("MPAD", *_BY_CHANNEL):
        return ""
    is_ideal = step.name == "MPP" and not any(step.gate_args_copy())  # as around the noise of code capacity
    return "idling" if is_ideal else "measurement"


def _qubits(step: stim.CircuitInstruction) -> list[int]:
    return [qubit for target in step.targets_copy() if (qubit := target.qubit_value) is not None]


def _start_and_targets(step: stim.CircuitInstruction) -> tuple[str, str]:
    text = str(step)
    start, bracket, targets = text.rpartition(")") if step.gate_args_copy() else (text, "", "")
    return start + bracket, targets


def _with_tag(step: stim.CircuitInstruction, start: str, tag: str) -> str:
    return f"{step.name}[{tag}]{start.removeprefix(step.name)}"
