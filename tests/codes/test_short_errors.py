import sys
import warnings

import numpy as np
import pytest

from qec_mite import codes
from qec_mite.codes.building import short_errors
from qec_mite.experiments import memory_experiments

HAMMING = codes.color(3).hx


@pytest.fixture(autouse=True)
def ample_time(monkeypatch):
    monkeypatch.setattr(short_errors, "SECONDS", 120)
    short_errors.fewest_faults_found.cache_clear()
    yield
    short_errors.fewest_faults_found.cache_clear()


def test_steanes_circuit_has_distance_two():
    with pytest.warns(UserWarning, match="circuit of steane has distance at most 2, though the code is labelled d=3"):
        experiments = memory_experiments(
            codes.css(HAMMING, HAMMING, name="steane", distance=3), "circuit", [1e-3, 2e-3]
        )
    assert short_errors.fewest_faults_found.cache_info().misses == 1
    # In the whole circuit too, two errors flip the same detectors and differ in the observable.
    errors = [error for error in experiments[0].circuit.detector_error_model().flattened() if error.type == "error"]
    symptoms = [str([t for t in error.targets_copy() if t.is_relative_detector_id()]) for error in errors]
    assert len(set(symptoms)) < len({str(error.targets_copy()) for error in errors})


def test_a_code_without_a_distance_is_compared_with_its_lightest_logical_operator():
    with pytest.warns(
        UserWarning, match="x-basis .* at most 2, though the lightest logical operator found has weight 3"
    ):
        codes.memory_circuit(codes.css(HAMMING, HAMMING), 0.001, noise="si1000", rounds=2, basis="x")


def test_sound_circuits_give_no_warning_and_published_ones_no_search():
    with warnings.catch_warnings(action="error"):
        codes.memory_circuit(codes.surface(3), 0.001)
        codes.memory_circuit(codes.named("bb72"), 0.001)
        codes.memory_circuit(codes.color(3), 0.001, noise="phenomenological")
        assert short_errors.fewest_faults_found.cache_info().misses == 0
        codes.memory_circuit(codes.hypergraph_product(np.array([[1, 1, 0], [0, 1, 1]]), distance=3), 0.001)
        assert short_errors.fewest_faults_found.cache_info().misses == 1


def test_a_search_out_of_time_finds_nothing(monkeypatch):
    monkeypatch.setattr(short_errors, "SECONDS", 0.2)
    assert short_errors.fewest_faults_found(str(codes.memory_circuit(codes.named("bb288"), 0.001, rounds=2))) is None


def test_a_search_that_cannot_start_says_so(monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "executable", str(tmp_path / "missing"))
    with pytest.warns(UserWarning, match="distance was not checked"):
        assert codes.memory_circuit(codes.color(3), 0.001).num_observables == 1
