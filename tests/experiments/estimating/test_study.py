"""`estimate_rate` and its command, from sources to saved runs."""

import json
from pathlib import Path

import numpy as np
import pymatching
import pytest
import sinter
import stim
from experiments.stand_ins import Guesser, coin

from qec_mite.cli import main
from qec_mite.experiments import estimate_rate, read_estimates, sweep
from qec_mite.experiments.estimating.annealing import Annealed
from qec_mite.formats.dem import dem_matrices

pytestmark = pytest.mark.usefixtures("in_process")

PAIR = stim.DetectorErrorModel("error(0) D1 L0\nerror(1e-4) D0 L0\nerror(1e-4) D0 D1\nerror(1e-4) D1")
QUICK = {"seed": 1, "population": 32, "relative_error": 0.5}


def test_common_failures_are_sampled_directly_and_agree_with_a_sweep():
    circuit = stim.Circuit.generated("repetition_code:memory", distance=3, rounds=3, after_clifford_depolarization=0.05)
    estimate = estimate_rate(circuit, "pymatching", seed=1, relative_error=0.05)
    [result] = sweep(circuit, "pymatching", max_shots=200_000, seed=1)
    assert estimate.method == "direct" and estimate.converged and 0.03 < estimate.relative_error <= 0.05
    assert estimate.rate == pytest.approx(result.rate(), rel=0.1)


def test_a_mask_applies():
    circuit = stim.Circuit("X_ERROR(0.4) 0\nX_ERROR(0.1) 1\nM 0 1\nDETECTOR rec[-2]")
    circuit += stim.Circuit("OBSERVABLE_INCLUDE(0) rec[-1] rec[-2]")
    task = sinter.Task(circuit=circuit, postselection_mask=np.ones(1, np.uint8))
    assert estimate_rate(task, "vacuous", seed=1).rate == pytest.approx(0.1, rel=0.2)


def test_erasures_are_only_approximated_and_it_says_so():
    circuit = stim.Circuit("HERALDED_ERASE(0.3) 0\nM 0\nDETECTOR rec[-2]\nOBSERVABLE_INCLUDE(0) rec[-1]")
    with pytest.warns(RuntimeWarning, match="HERALDED_ERASE"):
        estimate_rate(circuit, "vacuous", **QUICK)


def test_a_file_cut_anywhere_resumes_to_the_same_estimate():
    path = Path("runs.jsonl")
    whole = estimate_rate(PAIR, "pymatching", out=path, **QUICK)
    assert whole.method == "annealing" and whole.rate == pytest.approx(3e-8, rel=0.25)
    checks, observables, _, _ = dem_matrices(PAIR)
    errors = whole.runs[1].final_errors.toarray()
    assert len(errors) == 32
    assert np.all(pymatching.Matching(PAIR).decode_batch(errors @ checks.T % 2) != errors @ observables.T % 2)
    assert {error.columns for error in whole.lightest} == {(1, 2), (1, 3), (2, 3)}

    saved = path.read_bytes()
    last = saved.rindex(b"\n", 0, -1)
    for length in (len(saved), len(saved) - 1, len(saved) - 2, last + 5, last):
        path.write_bytes(saved[:length])
        assert estimate_rate(PAIR, "pymatching", out=path, **QUICK | {"seed": None}) == whole
        assert read_estimates(path, path) == [whole]
        assert len(path.read_text().splitlines()) == len(whole.runs)


def test_a_single_fatal_fault_that_no_population_holds_is_counted(monkeypatch):
    monkeypatch.setattr("qec_mite.experiments.estimating.work.anneal", lambda *_: Annealed(0.0, [], 0.0))
    estimate = estimate_rate(PAIR + stim.DetectorErrorModel("error(5e-8) L0"), "pymatching", **QUICK)
    assert estimate.converged and estimate.rate == pytest.approx(8e-8, rel=0.1)
    assert estimate.lightest[0].faults == ("error(5e-08) L0",)


def test_blind_annealing_is_caught_where_the_seeds_cannot_make_up_for_it(monkeypatch):
    monkeypatch.setattr("qec_mite.experiments.estimating.work.anneal", lambda *_: Annealed(0.0, [], 0.0))
    monkeypatch.setattr("qec_mite.experiments.estimating.jobs.EstimateJob._is_settled", lambda job: len(job.runs) > 7)
    many = stim.DetectorErrorModel(
        "repeat 900 {\nerror(1e-6) D0 L0\nerror(1e-6) D0 D1\nerror(1e-6) D1\nshift_detectors 2\n}"
    )
    with pytest.warns(RuntimeWarning, match="too many light logical operators"):
        estimate = estimate_rate(many, "pymatching", **QUICK)
    assert 2 * estimate.rate < 900 * 3e-12 < 1.2 * estimate.interval[1] < 900 * 6e-12


@pytest.mark.parametrize("model", [PAIR, stim.DetectorErrorModel("error(0.1) L0")], ids=["rare", "common"])
def test_a_probe_that_time_cut_short_is_redone(model):
    with pytest.warns(RuntimeWarning, match="before any shot"):
        estimate_rate(model, "pymatching", max_seconds=1e-9, out="runs.jsonl", **QUICK)
    resumed = estimate_rate(model, "pymatching", out="runs.jsonl", **QUICK)
    assert resumed.converged and [resumed] == read_estimates("runs.jsonl") == [
        estimate_rate(model, "pymatching", **QUICK)
    ]


@pytest.mark.parametrize("text", ["error(0.3) D0 L0", "logical_observable L0"])
def test_a_decoder_that_never_fails_gets_an_upper_bound(text):
    with pytest.warns(RuntimeWarning, match="no failure was found"):
        estimate = estimate_rate(stim.DetectorErrorModel(text), "pymatching", **QUICK)
    assert estimate.rate == 0 == estimate.interval[0] < estimate.interval[1] < 0.001


def test_a_slow_decoder_is_stopped_in_mid_run():
    with pytest.warns(RuntimeWarning, match="time ran out before any annealing run ended"):
        estimate_rate(stim.DetectorErrorModel("error(1e-9) L0"), Guesser(1e-3), max_seconds=0.3)


def test_the_command_explains_a_bad_hook_and_plot_joins_it_to_a_sweep(capsys):
    for p in (0.2, 1e-6):
        Path(f"d=1,p={p}.stim").write_text(f"R 0\nTICK\nX_ERROR({p}) 0\nM 0\nOBSERVABLE_INCLUDE(0) rec[-1]")
    flags = "--decoders vacuous --population 16 --relative-error 0.5 --seed 1 --explain 1 --out rare.jsonl"
    assert main(f"estimate --circuit d=1,p=1e-06.stim {flags}".split()) == 0
    printed = capsys.readouterr().out
    assert "annealing" in printed and "error(1e-06) L0" in printed and "after 1 TICKs" in printed
    assert main(["sweep", "--circuit", "d=1,p=0.2.stim", "--decoders", "vacuous", "--out", "r.csv"]) == 0
    assert main(["plot", "r.csv", "rare.jsonl", "--out", "both.svg"]) == 0
    assert "hollow: estimated by annealing" in Path("both.svg").read_text()
    assert main(["plot", "rare.jsonl", "--kind", "time"]) == 1


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"qec_mite_estimate": 2}, "upgrade qec-mite"),
        ({"errors": 10**9}, "impossible"),
        ({"rate": -1}, "negative"),
        ({"lightest": [3]}, "line 1"),
        ({"check": {"seeded": -1, "annealed": 0, "unlisted": 0}}, "its check"),
        ({"scores": {"reset": [1]}}, "its scores"),
        (None, "not a run of an estimate"),
    ],
)
def test_a_bad_file_is_refused_and_left_alone(change, message):
    path, model = Path("runs.jsonl"), stim.DetectorErrorModel("error(0.3) L0")
    estimate_rate(model, "vacuous", out=path, **QUICK)
    text = "shots,errors" if change is None else json.dumps(json.loads(path.read_text().splitlines()[0]) | change)
    path.write_text(text)
    with pytest.raises(ValueError, match=message):
        estimate_rate(model, "vacuous", out=path)
    assert path.read_text() == text


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (PAIR, {"max_seconds": float("nan")}, "max_seconds"),
        (PAIR, {"max_seconds": "5"}, "max_seconds must be a number, got '5'"),
        (PAIR, {"relative_error": None}, "relative_error must be a number"),
        (
            stim.Circuit("I_ERROR[loss](0.01) 0\nM(0.1) 0\nOBSERVABLE_INCLUDE(0) rec[-1]"),
            {},
            "loses atoms.*run a sweep",
        ),
        (PAIR, {"relative_error": -1}, "relative_error"),
        (PAIR, {"relative_error": 0, "max_seconds": float("inf")}, "never end"),
        (PAIR, {"population": 1}, "population"),
        (PAIR, {"decoder": ["vacuous", "bposd"]}, "one decoder"),
        (stim.DetectorErrorModel("error(0.1) D0"), {}, "no observable"),
        (coin(), {"decoder": "vacuous"}, "below 1/2"),
    ],
)
def test_bad_arguments_are_named(source, options, message):
    with pytest.raises(ValueError, match=message):
        estimate_rate(source, **options)


def test_the_script_compares_with_direct_sampling_and_draws_its_figure(run):
    Path("m.dem").write_text("error(0.05) D0 L0\nerror(0.05) D0 D1\nerror(0.05) D1")
    command = "benchmarks/rare_events.py agree m.dem --decoder pymatching --direct-seconds 0.01"
    assert "the intervals overlap" in run(command)
    run("benchmarks/rare_events.py figure --codes surface:7 --decoders matching --seconds 0.2 --picture f.svg")
    assert Path("f.svg").exists()


def test_the_script_compares_a_budget_with_finite_differences(run):
    lines = run("benchmarks/rare_budget.py --distance 3 --p 0.01 --relative-error 0.1").splitlines()[2:]
    assert len(lines) == 4 and all(float(line.split(" | ")[-1]) < 3.5 for line in lines)
