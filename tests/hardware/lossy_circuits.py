"""Circuits that lose atoms, and the rules of loss applied plainly, one gate of one shot at a time."""

import random

import numpy as np
import stim

from qec_mite import codes

ONE_QUBIT = ["H", "S", "X", "Y", "Z", "SQRT_X", "C_XYZ", "H_YZ"]
TWO_QUBITS = ["CX", "CZ", "CY", "XCX", "XCY", "XCZ", "YCX", "YCY", "YCZ", "SWAP", "ISWAP", "SQRT_ZZ", "CXSWAP", "II"]


def parsed(text):
    return stim.Circuit(text.replace(";", "\n"))


def stim_memory(distance, p, loss, basis="z", rounds=None):
    rates = dict.fromkeys(["after_clifford_depolarization", "before_measure_flip_probability"], p)
    task = f"surface_code:rotated_memory_{basis}"
    return with_loss(stim.Circuit.generated(task, distance=distance, rounds=rounds or distance, **rates), loss)


def with_loss(circuit, loss):
    lines = str(circuit.flattened()).splitlines()
    return parsed(";".join(f"{line};I_ERROR[loss]({loss}){line[2:]}" if line[:3] == "CX " else line for line in lines))


def transversal_cx(distance, p, loss):
    """Two surface codes in the Z basis, with two rounds of checks on each side of a CX from the first to the second."""
    code = codes.surface(distance)
    single = codes.memory_circuit(code, p, rounds=1, loss=loss)
    size, n, (xs, zs) = single.num_qubits, code.n, (code.hx.shape[0], code.hz.shape[0])
    lines = [line.split() for line in str(single).splitlines() if not line.startswith(("QUBIT", "SHIFT", "DET", "OBS"))]
    cycle = lines[next(i for i, line in enumerate(lines) if line == ["TICK"]) : -1]
    data = [q + block * size for q in range(n) for block in (0, 1)]
    text, count = [f"R {' '.join(map(str, data))}"], xs + zs
    for turn in range(4):
        if turn == 2:
            text += [
                f"{gate} {' '.join(map(str, data))}" for gate in ("CX", f"DEPOLARIZE2({p})", f"I_ERROR[loss]({loss})")
            ]
        for block in (0, 1):
            text += [" ".join([name, *(str(int(q) + block * size) for q in qubits)]) for name, *qubits in cycle]
        for block, check in np.ndindex(2, count):
            records = [(block - 2) * count + check, (block - 4) * count + check][: 1 + (turn > 0)]
            records += [(-3 - block) * count + check] * (turn == 2 and block == (check >= xs))
            text += ["DETECTOR " + " ".join(f"rec[{r}]" for r in records)] * (turn > 0 or check >= xs)
    text.append(f"M {' '.join(map(str, data))}")
    for block in (0, 1):
        for check, row in enumerate([*code.hz, *code.lz]):
            records = " ".join(f"rec[{2 * (q - n) + block}]" for q in row.indices)
            last = f"rec[{(block - 2) * count + xs + check - 2 * n}]"
            text.append(f"DETECTOR {records} {last}" if check < zs else f"OBSERVABLE_INCLUDE({block}) {records}")
    return parsed(";".join(text))


def random_mirror(seed, loss, qubits=5):
    """Any gates and then their inverses, with a product measured twice between them. Each outcome is a detector."""
    rng, half = random.Random(seed), stim.Circuit()
    for _ in range(12):
        a, b, c = rng.sample(range(qubits), 3)
        gates = [
            f"{rng.choice(ONE_QUBIT)} {a}",
            f"{rng.choice(TWO_QUBITS)} {a} {b}",
            f"CZ {a} {b}",
            f"SPP X{a}*Y{b}*Z{c}",
        ]
        half += stim.Circuit(rng.choices(gates, [6, 6, 4, 1])[0])
    simulator = stim.TableauSimulator()
    simulator.do(half + stim.Circuit(f"I {qubits - 1}"))
    stabilizer = rng.choice(simulator.canonical_stabilizers())
    product = "*".join(f"{'_XYZ'[stabilizer[q]]}{q}" for q in stabilizer.pauli_indices())
    # A coin toss on one more qubit controls a Pauli twice over, with gates between the two.
    coin, undo = (
        f"R {qubits};H {qubits};M {qubits};CX rec[-1] 0;CZ 0 1;CX rec[-1] 0;CZ rec[-1] 1;CZ 0 1",
        half.inverse(),
    )
    body = half + parsed(f"MPP {product};DETECTOR rec[-1];{coin}") + undo
    body += parsed(";".join(f"{rng.choice(['M', 'MR'])} {q};DETECTOR rec[-1]" for q in range(qubits)))
    lines = (
        str(body * 2 + parsed("M 0;OBSERVABLE_INCLUDE(0) rec[-1]")).replace("REPEAT 2 {", "REPEAT 2 {\nI").splitlines()
    )
    return parsed(";".join(f"{line};I_ERROR[loss]({loss}) {rng.randrange(qubits + 1)}" for line in lines))


def plain_sample(circuit, shots, seed):
    rng = np.random.default_rng(seed)
    uses = []
    for step in circuit.flattened():
        gate = stim.gate_data(step.name)
        if gate.is_unitary or gate.is_reset or gate.is_noisy_gate or step.name == "MPAD":
            for group in step.target_groups():
                is_product = step.name.startswith(("MPP", "SPP"))
                targets = stim.target_combined_paulis(group) if is_product else group
                qubits = {target.qubit_value for target in group if step.name != "MPAD"}
                uses.append(
                    (stim.CircuitInstruction(step.name, targets, step.gate_args_copy()), gate, qubits, step.tag)
                )
    bits, flags = [], []
    for _ in range(shots):
        simulator, gone = stim.TableauSimulator(seed=int(rng.integers(2**62))), set()
        for use, gate, qubits, tag in uses:
            is_gone = bool(gone & qubits)
            flags += [is_gone and not use.name.startswith("HERALDED")] * gate.produces_measurements
            if tag == "loss":
                gone |= qubits if rng.random() < use.gate_args_copy()[0] else set()
            elif not is_gone:
                simulator.do(use)
            elif gate.produces_measurements:
                simulator.do(stim.CircuitInstruction("MPAD", [0]))
            if is_gone and gate.is_reset:
                simulator.do(stim.CircuitInstruction(use.name.removeprefix("M"), [*qubits]))
                gone -= qubits
        bits.append(simulator.current_measurement_record())
    return np.array(bits), np.reshape(flags, (shots, -1))
