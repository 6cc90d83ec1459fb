import gzip
import subprocess
import sys

import numpy as np
import pytest
import stim

from qec_mite.formats.dem import dem_matrices, load_circuit, load_dem

MODEL = "# µ\nerror(0.1) D0 L0\nrepeat 2 {\n    error[a) {b](0.02) D0 D1\n    shift_detectors(1, 2) 1\n}\ndetector D1\n"
CIRCUIT = "X_ERROR(0.1) 0 1\nM 0 1\ndetector rec[-1] rec[-2]\nOBSERVABLE_INCLUDE(0) rec[-1]\n"


def dense(source):
    model = dem_matrices(source)
    return model.checks.toarray().tolist(), model.observables.toarray().tolist(), model.priors.tolist()


def surface_circuit():
    noise = {"after_clifford_depolarization": 0.01, "before_measure_flip_probability": 0.02}
    return stim.Circuit.generated("surface_code:rotated_memory_z", distance=3, rounds=12, **noise)


def test_loops_shifts_tags_and_unused_detectors():
    checks, observables, priors = dense(stim.DetectorErrorModel(MODEL))
    assert checks == [[1, 1, 0], [0, 1, 1], [0, 0, 1], [0, 0, 0]]
    assert observables == [[1, 0, 0]]
    assert priors == [0.1, 0.02, 0.02]


def test_equal_effects_merge_in_order_of_first_appearance():
    dem = stim.DetectorErrorModel("error(.1) D1 D0\ndetector D0\nerror(.3) D0 D1 L0\nerror(.2) D0 D2 L0 ^ D2 D1 L0")
    model = dem_matrices(dem)
    assert model.checks.toarray().tolist() == [[1, 1], [1, 1], [0, 0]]
    assert model.priors == pytest.approx([0.1 * 0.8 + 0.2 * 0.9, 0.3])
    assert model.instructions == [(0, 3), (2,)]


def test_extreme_priors_stay_exact():
    dem = "error(1e-300) D0\nerror(0) D1\nerror(1) D2\nerror(1) D3\nerror(1) D3\nerror(1e-300) D4\nerror(1e-300) D4"
    assert dense(stim.DetectorErrorModel(dem))[2] == [1e-300, 0, 1, 0, 2e-300]


def test_columns_reproduce_what_stim_samples():
    dem = surface_circuit().detector_error_model(decompose_errors=True)
    assert "repeat" in str(dem) and "^" in str(dem)
    model = dem_matrices(dem)
    detectors, flips, fired = dem.compile_sampler(seed=1).sample(200, return_errors=True)
    is_error = np.array([instruction.type == "error" for instruction in dem.flattened()])
    rank = np.cumsum(is_error) - 1
    errors = np.array([fired[:, rank[list(indices)]].sum(axis=1) % 2 for indices in model.instructions])
    assert np.array_equal((model.checks @ errors).T % 2, detectors)
    assert np.array_equal((model.observables @ errors).T % 2, flips)
    assert model.checks.dtype == model.observables.dtype == np.uint8


def test_a_circuit_may_have_disjoint_channels_and_undecomposable_errors():
    circuit = stim.Circuit("E(0.1) X0 X1 X2\nELSE_CORRELATED_ERROR(0.2) X0\nM 0 1 2")
    circuit += stim.Circuit("DETECTOR rec[-1]\nDETECTOR rec[-2]\nDETECTOR rec[-3]")
    checks, _, priors = dense(circuit)
    assert checks == [[1, 0], [1, 0], [1, 1]]
    assert priors == pytest.approx([0.1, 0.18])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(tmp_path, encoding, newline):
    path = tmp_path / "model.dem"
    path.write_bytes(MODEL.replace("\n", newline).encode(encoding))
    assert load_dem(path) == stim.DetectorErrorModel(MODEL)


@pytest.mark.parametrize("name", ["a.dem", "a.stim", "a.dem.gz", "a.STIM.GZ", "a.txt", "a"])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_file_is_told_by_its_content(tmp_path, name, pack):
    path = tmp_path / name
    for text, kind in [(MODEL, stim.DetectorErrorModel), (CIRCUIT, stim.Circuit)]:
        path.write_bytes(pack(text.encode()))
        assert dense(path) == dense(str(path)) == dense(kind(text))
    assert load_circuit(path) == stim.Circuit(CIRCUIT)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("repeat 2 {\nerror(0.1) D0\n}\nerror(1.5) D0", "line 4"),
        ("error(0.1) D0\nerror(0.1) Dé", "line 2"),
        ("error(0.1) D0\nerror[open", "line 2"),
        ("error(nan) D0", "line 1"),
        ("repeat 2 {\nerror(0.1) D0", "Unterminated block"),
        ("H 0\nFOO 1", "line 2"),
        ("H 0\nM 0\nDETECTOR rec[-1]", "non-deterministic"),
        ("# nothing\n", "empty"),
    ],
)
def test_a_bad_file_names_the_cause(tmp_path, text, message):
    path = tmp_path / "model"
    path.write_text(text, encoding="utf-8")
    with pytest.raises(ValueError, match=message):
        load_dem(path)


@pytest.mark.parametrize(
    "text",
    [
        "repeat 1000000000 {\nerror(0.1) D0\n}",
        "repeat 1000000000 {\n}\nerror(0.1) D0",
        "repeat 1000000000 {\ndetector D0\n}",
        "repeat 4294967296 {\nrepeat 4294967296 {\nerror(0.1) D0\n}\n}",
        "repeat 32 {\nshift_detectors 576460752303423488\n}\nerror(0.1) D0",
        "repeat 9000000 {\nerror(0.1) D0 D1 D2 D3 D4 D5\n}",
        "error(0.1) D4000000000",
        "error(0.1) D0 L4000000000",
        "repeat 1 {\n" * 100_000 + "error(0.1) D0\n" + "}\n" * 100_000,
        "REPEAT 1000000000 {\nX_ERROR(0.1) 0\nM 0\n}",
        "M 16000000",
        "M 0\nOBSERVABLE_INCLUDE(4000000000) rec[-1]",
    ],
    ids=lambda text: text[:40],
)
def test_sizes_past_the_limits_are_refused(tmp_path, text):
    path = tmp_path / "model"
    path.write_text(text)
    with pytest.raises(ValueError, match="limit"):
        dem_matrices(path)


def test_limits_hold_for_objects_too():
    with pytest.raises(ValueError, match="4,000,000,001 detectors"):
        dem_matrices(stim.DetectorErrorModel("error(0.1) D4000000000"))
    with pytest.raises(ValueError, match="limit"):
        dem_matrices(surface_circuit() * 10**9)
    with pytest.raises(TypeError, match="got list"):
        load_dem([])


def test_loading_a_model_does_not_wait_for_heavy_imports():
    script = "import sys, qec_mite.cli.decode; print({'numba', 'ldpc', 'sinter', 'quimb'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"
