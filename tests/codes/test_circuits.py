import math

import numpy as np
import pymatching
import pytest

from qec_mite import codes
from qec_mite.formats.dem import dem_matrices

HAMMING = [[1, 0, 1, 0, 1, 0, 1], [0, 1, 1, 0, 0, 1, 1], [0, 0, 0, 1, 1, 1, 1]]
CODES = {
    "surface": codes.surface(3),
    "unrotated": codes.surface(3, rotated=False),
    "toric": codes.toric(2),
    "bb72": codes.named("bb72"),
    "four terms": codes.bivariate_bicycle(3, 3, "1+x+y+xy^2", "1+x"),
    "steane": codes.css(HAMMING, HAMMING),
    "empty and repeated rows": codes.css([[1, 1, 1, 1, 0], [0] * 5, [1, 1, 1, 1, 0]], [[1, 1, 0, 0, 0], [0] * 5]),
    "no X checks": codes.css(np.zeros((0, 3)), [[1, 1, 0], [0, 1, 1]]),
}
LATTICES = {"surface": codes.surface, "unrotated": lambda d: codes.surface(d, rotated=False), "toric": codes.toric}


@pytest.fixture(autouse=True)
def no_search(monkeypatch):
    """The search for short logical errors starts a process for each code, and has tests of its own."""
    monkeypatch.setattr("qec_mite.codes.circuits.fewest_faults_found", lambda circuit: None)


def effects(checks, observables, priors):
    """Map each effect to its probability, whatever the order of the columns."""
    merged = {}
    for column, p in zip(np.vstack([checks.toarray(), observables.toarray()]).T, priors, strict=True):
        if column.any() and p > 1e-12:
            q = merged.get(column.tobytes(), 0)
            merged[column.tobytes()] = p + q - 2 * p * q
    return merged


@pytest.mark.parametrize("code", CODES.values(), ids=CODES)
@pytest.mark.parametrize("noise", ["phenomenological", "circuit"])
@pytest.mark.parametrize("basis", "zx")
def test_circuits_are_deterministic_with_detectors_in_time_order(code, noise, basis):
    own, other = (code.hz.shape[0], code.hx.shape[0])[:: 1 if basis == "z" else -1]
    for rounds, detectors, count in [(1, "all", 2 * own), (2, None, 3 * own), (4, "all", 5 * own + 3 * other)]:
        circuit = codes.memory_circuit(code, 0.01, noise=noise, rounds=rounds, basis=basis, detectors=detectors)
        assert (circuit.num_detectors, circuit.num_observables) == (count, code.k)
        assert circuit.detector_error_model().num_errors  # stim refuses a detector that is random without noise
        quiet = circuit.without_noise()
        converter = quiet.compile_m2d_converter(skip_reference_sample=True)
        assert not converter.convert(measurements=quiet.compile_sampler().sample(20), append_observables=True).any()
        coordinates = [tuple(at) for at in circuit.get_detector_coordinates().values()]
        assert len(set(coordinates)) == count
        assert [at[2] for at in coordinates] == sorted(at[2] for at in coordinates)


@pytest.mark.parametrize("code", CODES.values(), ids=CODES)
def test_each_qubit_does_one_noisy_thing_in_each_layer_of_a_middle_round(code):
    circuit = codes.memory_circuit(code, 0.01, rounds=3).flattened()
    layers, gates = [[]], 0
    for step in circuit:
        if step.name == "TICK":
            layers.append([])
        elif step.gate_args_copy() == [0.01]:
            layers[-1] += [target.value for target in step.targets_copy()]
        gates += len(step.targets_copy()) // 2 * (step.name == "CX")
    assert gates == 3 * (code.hx.nnz + code.hz.nnz)
    depth = (circuit.num_ticks - 1) // 3
    assert all(sorted(layer) == list(range(circuit.num_qubits)) for layer in layers[1 + depth : 1 + 2 * depth])


@pytest.mark.parametrize("seed", range(10))
def test_the_plain_cycle_is_as_shallow_as_the_weights_allow(seed):
    hz = np.random.default_rng(seed).random((12, 20)) < 0.3
    code = codes.css(np.zeros((0, 20)), hz)
    circuit = codes.memory_circuit(code, 0.01, rounds=1)
    layers = [[target.value for target in step.targets_copy()] for step in circuit if step.name == "CX"]
    assert len(layers) == max(hz.sum(axis=0).max(), hz.sum(axis=1).max())
    assert all(len(set(layer)) == len(layer) for layer in layers)
    pairs = np.concatenate(layers).reshape(-1, 2)
    assert sorted((ancilla - 20, data) for data, ancilla in pairs) == list(map(tuple, np.argwhere(hz)))


@pytest.mark.parametrize("family", LATTICES.values(), ids=LATTICES)
@pytest.mark.parametrize("noise", ["bitflip", "phenomenological", "circuit"])
@pytest.mark.parametrize("basis", "zx")
@pytest.mark.parametrize("d", [3, 4, 5, 7])
def test_lattice_circuits_keep_the_full_distance(family, noise, basis, d):
    circuit = codes.memory_circuit(family(d), 0.001, noise=noise, basis=basis)
    assert len(circuit.shortest_graphlike_error(ignore_ungraphlike_errors=False)) == d


@pytest.mark.parametrize("basis", "zx")
def test_the_gross_circuit_has_the_published_size(basis):
    circuit = codes.memory_circuit(codes.named("gross"), 0.004, basis=basis)
    assert circuit.num_ticks == 1 + 12 * 8
    idle = [len(step.targets_copy()) for step in circuit.flattened() if step.name == "DEPOLARIZE1"]
    assert idle == ([72, 72, 144] * 12)[1:-1]  # nothing idles before its first gate or during the readout
    checks = dem_matrices(circuit).checks
    assert checks.shape == (936, 8784)
    assert (checks.getnnz(axis=0).max(), checks.getnnz(axis=1).max()) == (6, 35)


@pytest.mark.parametrize("code", CODES.values(), ids=CODES)
@pytest.mark.parametrize(
    ("options", "noise"),
    [
        ({"noise": "bitflip"}, codes.bit_flip(0.1)),
        ({"noise": "depolarizing"}, codes.depolarizing(0.1)),
        ({"noise": "biased", "bias": 10}, codes.biased(0.1, 10)),
        ({"noise": "biased", "bias": math.inf}, codes.biased(0.1, math.inf)),
    ],
)
def test_code_capacity_circuits_pose_the_same_problem_as_the_matrices(code, options, noise):
    model = dem_matrices(codes.memory_circuit(code, 0.1, **options))
    assert effects(*model[:3]) == pytest.approx(effects(*noise.matrices(code)))


def test_one_basis_at_code_capacity_sees_its_part_of_the_noise():
    code = CODES["surface"]
    for noise, seen in [("bitflip", 0.09), ("depolarizing", 0.06)]:
        model = dem_matrices(codes.memory_circuit(code, 0.09, noise=noise, basis="x", detectors="basis"))
        assert effects(*model[:3]) == pytest.approx(effects(code.hx, code.lx, [seen] * code.n))


def test_phenomenological_curves_cross_near_the_known_threshold():
    def failures(d, p):
        circuit = codes.memory_circuit(codes.toric(d), p, noise="phenomenological")
        syndromes, flips = circuit.compile_detector_sampler(seed=1).sample(4000, separate_observables=True)
        matching = pymatching.Matching.from_detector_error_model(circuit.detector_error_model())
        return (matching.decode_batch(syndromes) != flips).any(axis=1).sum()

    # Matching's threshold is 2.93% (Wang, Harrington and Preskill, 2003).
    assert failures(8, 0.022) < failures(4, 0.022)
    assert failures(8, 0.036) > failures(4, 0.036)


def test_default_rounds_follow_the_distance():
    assert [codes.default_rounds(CODES["bb72"], noise) for noise in ("bitflip", "circuit")] == [1, 6]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"p": 0.8}, "p must be from 0 to 0.75"),
        ({"noise": "thermal"}, "noise must be one of bitflip"),
        ({"basis": "y"}, "basis must be one of z, x"),
        ({"detectors": "some"}, "detectors must be one of basis, all"),
        ({"rounds": 0}, "rounds must be at least 1"),
        ({"rounds": 10**9}, "limit"),
        ({"noise": "bitflip", "rounds": 3}, "single round"),
        ({"noise": "biased"}, "bias=None"),
        ({"bias": 10}, "biased noise and no other"),
        ({"code": CODES["steane"]}, "rounds must be given"),
        ({"code": codes.css([[1, 1]], [[1, 1]]), "rounds": 1}, "no logical qubit"),
        ({"code": codes.css(np.ones((1, 2000)), np.ones((1, 2000))), "rounds": 1}, "so dense"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        codes.memory_circuit(**{"code": CODES["surface"], "p": 0.01, **options})


@pytest.mark.filterwarnings("ignore:.*distance at most")
@pytest.mark.parametrize(
    ("code", "noise"),
    [
        (codes.surface(3), "circuit"),
        (codes.toric(3), "si1000"),
        (codes.named("bb72"), "circuit"),
        (codes.color(3), "circuit"),
        (codes.surface(3, rotated=False), "depolarizing"),
        (codes.surface(3), "phenomenological"),
        (codes.xzzx(3), "bitflip"),
    ],
    ids=str,
)
def test_each_qubit_has_a_place_of_its_own(code, noise):
    circuit = codes.memory_circuit(code, 0.01, noise=noise)
    places = circuit.get_final_qubit_coordinates()
    assert len(set(map(tuple, places.values()))) == len(places) == circuit.num_qubits
    if code.name == "surface:3":
        pairs = [pair for step in circuit.flattened() if step.name == "CX" for pair in step.target_groups()]
        assert all(np.abs(np.subtract(places[a.value], places[b.value])).tolist() == [1, 1] for a, b in pairs)
