import numpy as np
import pytest
import stim
from scipy.sparse.csgraph import connected_components

from qec_mite import Decoder, codes
from qec_mite.codes.building.transversal import clifford_circuit
from qec_mite.formats.dem import dem_matrices


def gates_of(circuit):
    return {instruction.name for instruction in circuit}


@pytest.mark.parametrize(("d", "blocks", "seed"), [(3, 1, 0), (3, 2, 1), (3, 5, 2), (5, 3, 3)])
def test_stim_accepts_every_detector_and_none_is_missing(d, blocks, seed):
    code = codes.color(d)
    circuit = clifford_circuit(code, 0.001, blocks=blocks, layers=4, seed=seed)
    model = circuit.detector_error_model()  # refuses a detector or an observable that is random
    assert model.num_observables == blocks
    assert model.num_detectors == blocks * code.hz.shape[0] * (1 + 2 * 8 + 1)
    assert circuit.without_noise().count_determined_measurements() == model.num_detectors + blocks


def test_the_seed_chooses_the_gates():
    first, again, other = (clifford_circuit(codes.color(3), 0.001, blocks=4, layers=4, seed=seed) for seed in (0, 0, 1))
    assert first == again != other
    assert {"H", "S", "S_DAG"} <= gates_of(first)
    assert any(max(target.value for target in gate.targets_copy()) < 4 * 7 for gate in first if gate.name == "CX")


def sectors_of(circuit):
    """Count the groups of detectors that no single X or Z error links."""
    qubits = " ".join(map(str, range(circuit.num_qubits)))
    flips = f"X_ERROR(0.01) {qubits}\nZ_ERROR(0.01) {qubits}"
    checks = dem_matrices(stim.Circuit(str(circuit.without_noise()).replace("TICK", flips))).checks.astype(int)
    return connected_components(checks @ checks.T)[0]


def test_s_joins_the_x_and_z_checks_into_one_sector():
    circuits = [clifford_circuit(codes.color(3), 0.001, blocks=1, layers=1, seed=seed) for seed in range(4)]
    found = {("S" in gates_of(circuit), sectors_of(circuit)) for circuit in circuits}
    assert found == {(True, 1), (False, 2)}


@pytest.mark.parametrize(("code", "blocks"), [(codes.color(5), 2), (codes.surface(5), 3)])
def test_the_blocks_are_protected(code, blocks):
    circuit = clifford_circuit(code, 0.0005, blocks=blocks, layers=1)
    events, flips = circuit.compile_detector_sampler(seed=1).sample(1000, separate_observables=True)
    failures = np.any(Decoder.from_dem(circuit).predict(events) != flips, axis=1).sum()
    assert 10 * failures < flips.any(axis=1).sum()


@pytest.mark.parametrize("code", [codes.surface(4), codes.css([[1, 1, 1, 1]], [[1, 1, 1, 1]])])
def test_other_codes_are_refused(code):
    with pytest.raises(ValueError, match="one logical qubit, and as many X checks as Z checks"):
        clifford_circuit(code, 0.001, blocks=2, layers=1)
