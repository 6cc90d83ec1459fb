import random

import pytest
import stim

from qec_mite import codes
from qec_mite.experiments import memory_experiments


def noisy(text, p=0.01, model="si1000", **options):
    return codes.add_noise(stim.Circuit(text.replace(";", "\n")), p, model, **options)


def test_si1000_has_the_published_rates():
    assert noisy("R 0 1 2; TICK; H 0; TICK; CZ 0 1; TICK; M 0; DETECTOR(0.123456789) rec[-1]; TICK") == stim.Circuit("""
        R 0 1 2
        X_ERROR(0.02) 0 1 2
        TICK
        H 0
        DEPOLARIZE1(0.001) 0 1 2
        TICK
        CZ 0 1
        DEPOLARIZE2(0.01) 0 1
        DEPOLARIZE1(0.001) 2
        TICK
        M(0.05) 0
        DEPOLARIZE1(0.01) 0
        DETECTOR(0.123456789) rec[-1]
        DEPOLARIZE1(0.001) 1 2
        DEPOLARIZE1(0.02) 1 2
        TICK
    """)


@pytest.mark.parametrize(
    ("layer", "expected"),
    [
        ("RX 0; RY 1", "RX 0; Z_ERROR(0.01) 0; RY 1; X_ERROR(0.01) 1"),
        ("MRX[late] !0", "MRX[late](0.01) !0; Z_ERROR(0.01) 0"),
        ("MZZ 0 1", "MZZ(0.01) 0 1; DEPOLARIZE2(0.01) 0 1"),
        ("MPP X0*!Y1 Z2*Z3*Z4", "MPP(0.01) X0*!Y1 Z2*Z3*Z4; DEPOLARIZE2(0.01) 0 1; DEPOLARIZE1(0.01) 2 3 4"),
        ("SPP X0*Z1", "SPP X0*Z1; DEPOLARIZE2(0.01) 0 1"),
        ("CX 0 1; I_ERROR[loss](0.2) 1", "CX 0 1; DEPOLARIZE2(0.01) 0 1; I_ERROR[loss](0.2) 1"),
        ("MPAD 1; CX rec[-1] 0 sweep[0] 1", "MPAD 1; CX rec[-1] 0 sweep[0] 1; DEPOLARIZE1(0.01) 0 1"),
        (
            "QUBIT_COORDS(1, 1) 5; H 0; TICK",
            "QUBIT_COORDS(1, 1) 5; H 0; DEPOLARIZE1(0.01) 0; TICK; DEPOLARIZE1(0.01) 0",
        ),
    ],
)
def test_uniform_noise_on_each_kind_of_operation(layer, expected):
    assert noisy(f"{layer}; TICK", model="uniform") == stim.Circuit(f"{expected}; TICK".replace(";", "\n"))


def random_block(rng, depth):
    steps = [*["TICK"] * 12, "H {}", "CX {} {}", "M {}", "RX {}", "MR {} {}", "MPP X{}*Z{}", *["REPEAT"] * 4]
    block = stim.Circuit()
    for step in rng.choices(steps if depth else steps[:-4], k=rng.randint(1, 6)):
        if step == "REPEAT":
            block.append(stim.CircuitRepeatBlock(rng.randint(1, 3), random_block(rng, depth - 1)))
        else:
            block += stim.Circuit(step.format(*rng.sample(range(8), 2)))
    return block


@pytest.mark.parametrize("model", ["si1000", "uniform"])
def test_loops_get_the_noise_of_the_unrolled_circuit(model):
    def one_by_one(circuit):
        """Each operation and fault in order of time, for each qubit."""
        history = {qubit: [] for qubit in range(8)}
        for step in circuit.flattened():
            for group in step.target_groups():
                for target in group:
                    history[target.value].append((step.name, step.gate_args_copy(), group))
        return history

    compared = 0
    for seed in range(90):
        rng = random.Random(seed)
        circuit = random_block(rng, 2) + stim.Circuit("TICK") + random_block(rng, 2) * 3 + random_block(rng, 1)
        layers = [rng.randint(-1, circuit.num_ticks) for _ in range(seed % 3)]
        try:
            unrolled = codes.add_noise(circuit.flattened(), 0.01, model, noiseless_layers=layers)
        except ValueError:
            with pytest.raises(ValueError, match="used twice"):
                codes.add_noise(circuit, 0.01, model, noiseless_layers=layers)
            continue
        result, compared = codes.add_noise(circuit, 0.01, model, noiseless_layers=layers), compared + 1
        assert one_by_one(result) == one_by_one(unrolled), seed
        assert result.flattened().without_noise() == circuit.flattened(), seed
    assert compared >= 30


def test_noiseless_qubits_and_layers():
    text = "MPP X0*X1 Z0*Z1; TICK; CX 0 1 2 3; TICK; M 3; TICK; MPP X0*X1 Z0*Z1; TICK"
    assert noisy(text, noiseless_qubits=[3], noiseless_layers=[0, -1], loss=0.5) == stim.Circuit("""
        MPP X0*X1 Z0*Z1
        TICK
        CX 0 1
        DEPOLARIZE2(0.01) 0 1
        I_ERROR[loss](0.5) 0 1
        CX 2 3
        TICK
        M 3
        DEPOLARIZE1(0.001) 0 1 2
        TICK
        MPP X0*X1 Z0*Z1
        TICK
    """)
    long = noisy("REPEAT 1000000000 {; M 0; TICK; }", noiseless_layers=[0, -1])
    assert [long[0].name, long[2].repeat_count, long[3].body_copy()] == ["M", 10**9 - 2, stim.Circuit("M 0\nTICK")]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"noiseless_layers": [2]}, "each of noiseless_layers must be at most 1"),
        ({"noiseless_layers": [0] * 20_000}, "limit of 10,000"),
        ({"noiseless_qubits": [1]}, "each of noiseless_qubits must be at most 0"),
        ({"loss": 2}, "loss must be from 0 to 1"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        noisy("H 0; TICK", **options)


@pytest.mark.parametrize("noise", ["circuit", "si1000"])
def test_built_in_circuits_lose_atoms_in_their_gates(noise):
    lossy, plain = (codes.memory_circuit(codes.surface(3), 0.001, noise=noise, loss=loss) for loss in (0.01, 0))
    gates, marks = ([step for step in lossy.flattened() if step.name == name] for name in ("CX", "I_ERROR"))
    assert marks == [stim.CircuitInstruction("I_ERROR", gate.targets_copy(), [0.01], tag="loss") for gate in gates]
    assert lossy.detector_error_model() == plain.detector_error_model()
    with pytest.raises(ValueError, match="phenomenological noise has none"):
        codes.memory_circuit(codes.surface(3), 0.001, noise="phenomenological", loss=0.01)


def test_a_long_loop_is_kept_whole():
    circuit = stim.Circuit.generated("surface_code:rotated_memory_x", distance=3, rounds=10**9)
    assert codes.add_noise(circuit, 0.001, "si1000").without_noise() == circuit
    assert codes.add_noise(circuit, 0, "uniform") == circuit


@pytest.mark.parametrize("basis", "zx")
def test_built_in_circuits_under_si1000(basis):
    [experiment] = memory_experiments("surface:3", "si1000", 0.001, basis=basis)
    circuit = experiment.circuit
    assert (experiment.metadata["noise"], experiment.metadata["rounds"]) == ("si1000", 3)
    assert circuit.without_noise() == codes.memory_circuit(codes.surface(3), 0.001, basis=basis).without_noise()
    assert {step.gate_args_copy()[0] for step in circuit.flattened() if step.name in ("M", "MX")} == {0.005}
    assert len(circuit.shortest_graphlike_error()) == 3


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("X_ERROR(0.1) 0; TICK",), "noise already, in X_ERROR.*without_noise"),
        (("TICK; REPEAT 2 {; M(0.1) 0; }",), "noise already, in M"),
        (("H 0; M 0",), "no TICK"),
        (("CX 0 2; CX 1 2; M 2; TICK",), "qubit 2 is used twice in layer 0, the second time by CX"),
        (("TICK; REPEAT 2 {; H 0; TICK; M 0; }",), "qubit 0 is used twice in layer 2"),
        ((f"H {' '.join(map(str, range(10_000)))}" + "; TICK" * 20_000,), "200,000,000 fault .* limit is 50,000,000"),
        (("TICK", 0.3), "p must be from 0 to 0.2"),
        (("TICK", 0.1, "sd6"), "model must be one of si1000, uniform"),
        (("REPEAT 2 {;" * 11 + "TICK;" + "};" * 11,), "nested"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        noisy(*arguments)
