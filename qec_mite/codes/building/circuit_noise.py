"""Add SI1000 or uniform depolarising noise to a noiseless stim circuit."""

from bisect import bisect_left
from collections.abc import Iterable
from itertools import chain, groupby, islice
from operator import itemgetter
from typing import NamedTuple

import stim

from qec_mite.arguments import whole_number
from qec_mite.codes.arguments import one_of, real_number
from qec_mite.codes.loss import LOSS, is_loss
from qec_mite.limits import MAX_ENTRIES

MAX_NESTING = 10  # of repeat blocks: each level may double the work
MAX_LOCATIONS = MAX_ENTRIES  # qubits times layers, as written: no larger circuit can be decoded
MAX_NOISELESS_LAYERS = 10_000
_MOST_QUBITS = 2**24  # in stim
_NEVER = 2**1024  # later than any layer

_Group = list[stim.GateTarget]  # the targets of one application of a gate


class _Rates(NamedTuple):
    one_qubit: float  # depolarising after a one-qubit gate, or on a qubit that idles for a layer
    two_qubit: float  # depolarising after a gate on more qubits
    reset: float  # the orthogonal state is prepared
    readout: float  # the outcome flips
    measured: float  # depolarising after a measurement
    waiting: float  # more depolarising, on a qubit that idles while others are measured or reset


# (the rates in units of p, the largest p)
MODELS = {"si1000": (_Rates(0.1, 1, 2, 5, 1, 2), 0.2), "uniform": (_Rates(1, 1, 1, 1, 1, 0), 0.75)}


class _Layer(NamedTuple):
    """What has happened since the last TICK."""

    number: int = 0  # in the unrolled circuit
    busy: frozenset[int] = frozenset()
    collapses: bool = False  # whether a qubit was measured or reset


def add_noise(
    circuit: stim.Circuit,
    p: float,
    model: str = "si1000",
    *,
    loss: float = 0.0,
    noiseless_qubits: Iterable[int] = (),
    noiseless_layers: Iterable[int] = (),
) -> stim.Circuit:
    """Return a copy of a noiseless circuit with "si1000" or "uniform" noise of strength `p`.

    TICKs divide the circuit into layers, and so say how long qubits idle. Gates stay as they are, and so do repeat
    blocks, but for the turns that need other noise than the rest. docs/noise.md lists the rates.

    Args:
        loss: the chance that a gate on two or more qubits loses each of its atoms.
        noiseless_qubits: these get no noise, and nor does an operation that acts on one of them.
        noiseless_layers: numbered as in the unrolled circuit, from 0; -1 is the last that has an operation.
    """
    if not isinstance(circuit, stim.Circuit):
        raise TypeError(f"add_noise takes a stim.Circuit, got {type(circuit).__name__}")
    multiples, largest = MODELS[one_of(model, "model", MODELS)]
    p, loss = real_number(p, "p", largest), real_number(loss, "loss", 1)
    rates = _Rates(*(float(f"{p * multiple:.15g}") for multiple in multiples))  # 0.1 * 0.003 is 0.00030000000000000003
    qubits = _used_qubits(circuit)
    if circuit.num_ticks == 0:
        raise ValueError("the circuit has no TICK, so nothing says when qubits idle; put a TICK after each layer")
    spared = frozenset(_indices(noiseless_qubits, "noiseless_qubits", 0, circuit.num_qubits, _MOST_QUBITS))
    count = _count_layers(circuit)
    named = _indices(noiseless_layers, "noiseless_layers", -count, circuit.num_ticks + 1, MAX_NOISELESS_LAYERS)
    layers = sorted({number + count if number < 0 else number for number in named})
    if (size := len(qubits) * _written_ticks(circuit, len(layers))) > MAX_LOCATIONS:
        raise ValueError(
            f"the noisy circuit would have up to {size:,} fault locations ({len(qubits):,} qubits times its layers); "
            f"the limit is {MAX_LOCATIONS:,}. A REPEAT block stays as it is, however many turns it has"
        )
    writer = _NoiseWriter(rates, loss, qubits - spared, spared, layers)
    noisy, layer = writer.block(circuit, _Layer())
    if layer.busy:
        writer.add_idling(noisy, layer)
    return noisy


class _NoiseWriter(NamedTuple):
    rates: _Rates
    loss: float
    qubits: frozenset[int]  # those that get noise
    noiseless_qubits: frozenset[int]
    noiseless_layers: list[int]  # rising

    def block(self, circuit: stim.Circuit, layer: _Layer) -> tuple[stim.Circuit, _Layer]:
        """Return the noisy block, and the layer that is open at its end: layers run across the ends of blocks."""
        noisy = stim.Circuit()
        for step in circuit:
            if isinstance(step, stim.CircuitRepeatBlock):
                layer = self.add_loop(noisy, step, layer)
            elif step.name == "TICK":
                self.add_idling(noisy, layer)
                noisy.append(step)
                layer = _Layer(layer.number + 1)
            elif _is_operation(step):
                layer = self.add_operation(noisy, step, layer)
            else:
                noisy.append(step)
        return noisy, layer

    def add_loop(self, noisy: stim.Circuit, loop: stim.CircuitRepeatBlock, layer: _Layer) -> _Layer:
        # Every turn leaves the same qubits busy, so only the first can differ, and those that meet a noiseless layer.
        body, left, runs = loop.body_copy(), loop.repeat_count, []
        while left:
            turn, after = self.block(body, layer)
            ticks, alike = after.number - layer.number, left if after[1:] == layer[1:] else 1
            if ticks:
                alike = max(min(alike, (self.next_noiseless(layer) - layer.number - 1) // ticks), 1)
            runs.append((turn, alike))
            layer, left = after._replace(number=layer.number + alike * ticks), left - alike
        merged = [(turn, sum(alike for _, alike in same)) for turn, same in groupby(runs, itemgetter(0))]
        for index, (turn, turns) in enumerate(merged, 1):
            if turns == 1 and index < len(merged):
                noisy += turn
            else:
                noisy.append(stim.CircuitRepeatBlock(turns, turn, tag=loop.tag))
        return layer

    def next_noiseless(self, layer: _Layer) -> int:
        """Return the number of the first noiseless layer from this one on."""
        index = bisect_left(self.noiseless_layers, layer.number)
        return self.noiseless_layers[index] if index < len(self.noiseless_layers) else _NEVER

    def add_operation(self, noisy: stim.Circuit, step: stim.CircuitInstruction, layer: _Layer) -> _Layer:
        gate, busy, collapses = stim.gate_data(step.name), set(layer.busy), layer.collapses
        is_spared = self.next_noiseless(layer) == layer.number
        for is_noisy, run in groupby(
            step.target_groups(), lambda group: not is_spared and self.noiseless_qubits.isdisjoint(_qubits(group))
        ):
            groups = list(run)
            targets = [
                target for group in groups for target in (_product(group) if gate.takes_pauli_targets else group)
            ]
            flip = [self.rates.readout] if is_noisy and gate.produces_measurements and self.rates.readout else []
            noisy.append(stim.CircuitInstruction(step.name, targets, flip, tag=step.tag))
            supports = [_qubits(group) for group in groups]
            for qubit in chain.from_iterable(supports):
                if is_noisy and qubit in busy:
                    raise ValueError(
                        f"qubit {qubit} is used twice in layer {layer.number}, the second time by {step.name}, so the "
                        "other qubits would get too little idle noise; put a TICK between the two"
                    )
                busy.add(qubit)
            if is_noisy:
                self.add_faults(noisy, gate, supports)
                collapses |= not gate.is_unitary
        return _Layer(layer.number, frozenset(busy), collapses)

    def add_faults(self, noisy: stim.Circuit, gate: stim.GateData, supports: list[list[int]]) -> None:
        if gate.is_reset:
            flip = "Z_ERROR" if gate.name.endswith("X") else "X_ERROR"
            _add_channel(noisy, flip, self.rates.reset, (qubit for [qubit] in supports))
            return
        for size in sorted(set(map(len, supports))):
            gate_rate = self.rates.one_qubit if size == 1 else self.rates.two_qubit
            rate = gate_rate if gate.is_unitary else self.rates.measured
            qubits = (qubit for support in supports if len(support) == size for qubit in support)
            _add_channel(noisy, "DEPOLARIZE2" if size == 2 else "DEPOLARIZE1", rate, qubits)
        if gate.is_unitary:
            _add_channel(
                noisy, LOSS, self.loss, (qubit for support in supports if len(support) > 1 for qubit in support)
            )

    def add_idling(self, noisy: stim.Circuit, layer: _Layer) -> None:
        if self.next_noiseless(layer) == layer.number:
            return
        idle = sorted(self.qubits - layer.busy)
        _add_channel(noisy, "DEPOLARIZE1", self.rates.one_qubit, idle)
        _add_channel(noisy, "DEPOLARIZE1", self.rates.waiting * layer.collapses, idle)


def _used_qubits(circuit: stim.Circuit, depth: int = 0) -> frozenset[int]:
    """Return the qubits that some operation acts on, and refuse a circuit that has noise already."""
    if depth > MAX_NESTING:
        raise ValueError(f"the circuit's repeat blocks are nested more than {MAX_NESTING} deep, which is the limit")
    qubits: set[int] = set()
    for step in circuit:
        if isinstance(step, stim.CircuitRepeatBlock):
            qubits |= _used_qubits(step.body_copy(), depth + 1)
        elif is_loss(step):
            continue  # it stays, as without_noise() would drop it
        elif (stim.gate_data(step.name).is_noisy_gate or step.name == "MPAD") and any(step.gate_args_copy()):
            raise ValueError(f"the circuit has noise already, in {step.name}; pass circuit.without_noise()")
        elif _is_operation(step):
            qubits.update(target.value for target in step.targets_copy() if target.qubit_value is not None)
    return frozenset(qubits)


def _indices(values: Iterable[int], name: str, least: int, stop: int, most: int) -> list[int]:
    if not isinstance(values, Iterable):
        raise TypeError(f"{name} must be a list of whole numbers, got {values!r}")
    indices = [whole_number(value, f"each of {name}", least, stop - 1) for value in islice(values, most + 1)]
    if len(indices) > most:
        raise ValueError(f"{name} has more entries than the limit of {most:,}")
    return indices


def _count_layers(circuit: stim.Circuit) -> int:
    """Count the layers up to the last that has an operation."""
    ticks = circuit.num_ticks
    for index in reversed(range(len(circuit))):
        step = circuit[index]
        if isinstance(step, stim.CircuitRepeatBlock):
            body = step.body_copy()
            if count := _count_layers(body):
                return int(ticks - body.num_ticks + count)
            ticks -= step.repeat_count * body.num_ticks
        elif _is_operation(step):
            return int(ticks + 1)
        else:
            ticks -= step.name == "TICK"
    return 0


def _written_ticks(circuit: stim.Circuit, noiseless_layers: int) -> int:
    """Bound the TICKs that get written. A noiseless layer can take two turns out of a loop, and split it."""
    return sum(
        min(step.repeat_count, 2 + 3 * noiseless_layers) * _written_ticks(step.body_copy(), noiseless_layers)
        if isinstance(step, stim.CircuitRepeatBlock)
        else step.name == "TICK"
        for step in circuit
    )


def _is_operation(step: stim.CircuitInstruction) -> bool:
    gate = stim.gate_data(step.name)
    is_measurement = gate.produces_measurements and not step.name.startswith(("MPAD", "HERALDED"))
    return gate.is_unitary or gate.is_reset or is_measurement


def _qubits(group: _Group) -> list[int]:
    """A Pauli that a measurement or a sweep bit controls is done in software, and touches no qubit."""
    qubits = [target.qubit_value for target in group]
    return [] if None in qubits else list(dict.fromkeys(qubits))


def _product(group: _Group) -> _Group:
    return [part for target in group for part in (stim.target_combiner(), target)][1:]


def _add_channel(noisy: stim.Circuit, name: str, rate: float, qubits: Iterable[int]) -> None:
    targets = " ".join(map(str, qubits))  # stim parses text far faster than it appends numbers
    if rate and targets:
        noisy.append_from_stim_program_text(f"{name}({rate}) {targets}")
