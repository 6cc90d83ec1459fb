"""Error budgets, against the derivatives of exact rates."""

import math
from pathlib import Path

import numpy as np
import pytest
import sinter
import stim

from qec_mite import codes
from qec_mite.cli import main
from qec_mite.experiments import budget_table, estimate_rate, plot_budget, read_estimates
from qec_mite.experiments.estimating.faults import FaultModel
from qec_mite.experiments.estimating.kinds import NoiseKinds, _tagged
from qec_mite.formats.dem import dem_matrices

pytestmark = pytest.mark.usefixtures("in_process")

GATES = {"one-qubit gates", "two-qubit gates", "measurement", "reset", "idling"}


def majority(a, b, flag=0.0):
    """Three bits. Both kinds of noise flip the first, and so does a post-selected flag of the kind a."""
    circuit = stim.Circuit(f"""
        X_ERROR[a]({a}) 0
        X_ERROR[b]({b}) 0 1 2
        E[a]({flag}) X0 X3
        M 0 1 2 3
        DETECTOR rec[-1]
        DETECTOR rec[-2] rec[-3]
        DETECTOR rec[-3] rec[-4]
        OBSERVABLE_INCLUDE(0) rec[-2]
    """)
    return sinter.Task(circuit=circuit, postselection_mask=np.ones(1, np.uint8))


def log_rate(a, b):
    return math.log(b * b + (a + b - 2 * a * b) * 2 * b * (1 - b))


@pytest.mark.parametrize(
    ("a", "b", "flag", "method"),
    [
        (3e-5, 1e-5, 0, "annealing"),
        (3e-5, 1e-5, 0.4, "annealing"),
        (0.1, 0.15, 0, "direct"),
        (0.1, 0.15, 0.01, "direct"),
    ],
)
def test_the_budget_is_the_derivative_of_the_rate_per_kept_shot(a, b, flag, method):
    class Majority(sinter.Decoder, sinter.CompiledDecoder):
        def compile_decoder_for_dem(self, *, dem):
            return self

        def decode_shots_bit_packed(self, *, bit_packed_detection_event_data):
            return (bit_packed_detection_event_data == 2).astype(np.uint8)

    error = 0.03 if method == "direct" else 0.2
    estimate = estimate_rate(majority(a, b, flag), Majority(), seed=1, population=32, relative_error=error)
    exact = {"a": log_rate(a * 1.0001, b), "b": log_rate(a, b * 1.0001)}
    assert estimate.method == method and list(estimate.budget) == ["b", "a"]
    for kind, (value, (low, high)) in estimate.budget.items():
        assert abs(value - (exact[kind] - log_rate(a, b)) / 1e-4) < 0.75 * (high - low) < 0.15


@pytest.mark.parametrize(
    ("setting", "kinds"),
    [
        ("after_clifford_depolarization", {"one-qubit gates", "two-qubit gates"}),
        ("before_round_data_depolarization", {"idling"}),
        ("before_measure_flip_probability", {"measurement"}),
        ("after_reset_flip_probability", {"reset"}),
    ],
)
def test_each_of_stims_settings_has_its_own_kinds(setting, kinds):
    circuit = stim.Circuit.generated("surface_code:rotated_memory_x", distance=3, rounds=4, **{setting: 0.01})
    assert set(NoiseKinds(circuit, FaultModel(dem_matrices(circuit))).names) == kinds


@pytest.mark.parametrize(
    ("source", "kinds"),
    [
        (codes.memory_circuit(codes.surface(3), 0.01, noise="bitflip"), {"idling"}),
        (codes.memory_circuit(codes.surface(3), 0.01, noise="phenomenological"), {"idling", "measurement"}),
        (codes.memory_circuit(codes.surface(3), 0.01, noise="circuit"), GATES - {"one-qubit gates"}),
        (codes.memory_circuit(codes.surface(3), 0.01, noise="si1000"), GATES - {"one-qubit gates"}),
        (stim.Circuit("X_ERROR[a (b\\C](0.1) 0\nH[c] 1\nM(0.1) !0\nDETECTOR[d](1) rec[-1]"), {"a (b]", "measurement"}),
        (stim.DetectorErrorModel("error[leak](0.1) D0\nerror(0.1) D0\nerror[idle](0.1)"), {"leak", "untagged"}),
    ],
    ids=["bitflip", "phenomenological", "circuit", "si1000", "tags", "model"],
)
def test_kinds_are_named_and_tagging_changes_no_noise(source, kinds):
    assert set(NoiseKinds(source, FaultModel(dem_matrices(source))).names) == kinds
    if isinstance(source, stim.Circuit):
        tagged = dem_matrices(stim.Circuit(_tagged(source)))
        assert np.sort(tagged.priors) == pytest.approx(np.sort(dem_matrices(source).priors))


def test_the_command_prints_and_draws_it_and_a_file_keeps_it(capsys):
    flags = "--code surface:3 --noise circuit --p 0.02 --decoders pymatching --seed 1 --out r.jsonl --budget"
    assert main(f"estimate {flags} r.jsonl".split()) == 1
    assert main(f"estimate {flags} b.svg".split()) == 0
    [estimate] = read_estimates("r.jsonl")
    assert budget_table(estimate) in capsys.readouterr().out and "two-qubit gates" in Path("b.svg").read_text()
    assert [bar.get_width() for bar in plot_budget(estimate).axes[0].patches] == [
        v for v, _ in estimate.budget.values()
    ]
    assert main(["plot", "r.jsonl", "--kind", "budget"]) == 0 and "all noise" in capsys.readouterr().out


def test_without_failures_there_is_no_budget():
    with pytest.warns(RuntimeWarning, match="no failure"):
        estimate = estimate_rate(stim.DetectorErrorModel("error(0.3) D0 L0"), "pymatching", population=8)
    assert estimate.budget == {} and "no budget" in budget_table(estimate)
    with pytest.raises(ValueError, match="no estimate has a budget"):
        plot_budget(estimate)
