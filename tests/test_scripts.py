"""Run the demo, the comparison with BP-OSD and the benchmark, at small sizes."""

import csv
import re
import runpy
from pathlib import Path

import numpy as np
import pytest

from qec_mite import codes
from qec_mite.experiments.decoders import peers


def failures(output, decoder):
    return [int(count.replace(",", "")) for count in re.findall(rf"^\| {decoder} +\| +([\d,]+) ", output, re.MULTILINE)]


def is_picture(path):
    return Path(path).read_bytes().startswith(b"\x89PNG")


def benchmark_rows():
    return list(csv.DictReader(Path("results/benchmark.csv").read_text().splitlines()))


def test_demo_prints_tables_and_saves_a_plot(run):
    output = run("demo.py --scale 0.02")
    assert len(failures(output, "mite")) == len(failures(output, "bposd-cs")) == 4
    assert is_picture("results/demo.png")


@pytest.mark.parametrize(
    "model",
    [
        "--code surface:3 --p 0.1",
        "--code surface:3 --p 0.01 --noise circuit --rounds 2 --basis x",
        "--circuit memory.stim",
        "--dem memory.dem",
        "--matrix hz.txt --priors 0.1 --observables lz.txt",
    ],
)
def test_comparison_takes_every_kind_of_model(run, model):
    code = codes.surface(3)
    codes.memory_circuit(code, 0.01).to_file("memory.stim")
    codes.memory_circuit(code, 0.01).detector_error_model().to_file("memory.dem")
    np.savetxt("hz.txt", code.hz.toarray(), fmt="%d")
    np.savetxt("lz.txt", code.lz.toarray(), fmt="%d")
    output = run(f"compare_bposd.py {model} --shots 500")
    (ours,), (theirs,) = failures(output, "mite"), failures(output, "bposd")
    only_theirs, only_ours, _ = output.strip("|\n").split("|")[-3:]
    assert 0 < ours < 100
    assert theirs - ours == int(only_theirs) - int(only_ours)


def test_a_bare_matrix_is_a_classical_code(run):
    Path("h.csv").write_text("1,1,0\n0,1,1\n0,0,0\n")
    output = run("compare_bposd.py --matrix h.csv --priors 0.2 --shots 10000")
    majority_wrong = 3 * 0.2**2 * 0.8 + 0.2**3
    assert failures(output, "mite") == failures(output, "bposd") == [pytest.approx(10_000 * majority_wrong, abs=130)]


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("compare_bposd.py --code nothing --p 0.1", "neither a file nor"),
        ("compare_bposd.py --code gross --p 0.1 --decoders guess", "unknown decoder"),
        ("compare_bposd.py --circuit missing.stim", "missing.stim"),
        ("benchmarks/benchmark.py --report-only", "no results"),
    ],
)
def test_mistakes_end_in_one_line(run, command, message):
    with pytest.raises(SystemExit, match=f"error: .*{message}"):
        run(command)


def test_benchmark_saves_replaces_and_reports_again(run, monkeypatch):
    find_spec = peers.find_spec
    monkeypatch.setattr(peers, "find_spec", lambda package: None if package == "relay_bp" else find_spec(package))
    models = "--models surface9_bitflip gross_bitflip"
    output = run(f"benchmarks/benchmark.py {models} --decoders mite bposd-0 relay matching --shots 300")
    assert "Skipping relay" in output
    assert [row["decoder"] for row in benchmark_rows()] == ["mite", "bposd-0", "matching", "mite", "bposd-0"]
    report = Path("results/benchmark.md").read_text()
    assert failures(report, "mite") == [int(row["failures"]) for row in benchmark_rows() if row["decoder"] == "mite"]

    for name in ("benchmark.md", "benchmark.png"):
        Path("results", name).unlink()
    run("benchmarks/benchmark.py --report-only")
    assert Path("results/benchmark.md").read_text() == report
    assert is_picture("results/benchmark.png")

    output = run("benchmarks/benchmark.py --models gross_bitflip --decoders bposd-0 --shots 200 --seed 5")
    assert [row["shots"] for row in benchmark_rows()] == ["300"] * 4 + ["200"]
    assert output.count("| Decoder") == 3  # the other seed's shots are not paired with the first's


def test_benchmark_takes_a_users_circuit(run):
    codes.memory_circuit(codes.surface(3), 0.02).to_file("mine.stim")
    output = run("benchmarks/benchmark.py --circuits mine.stim --decoders mite bposd-0 --shots 500")
    assert re.search(r"## Your circuits.*mine\.stim +\| +[1-9]\d* / 500", output, re.DOTALL)


def test_every_benchmark_model_builds(run):
    path = Path(__file__).parents[1] / "scripts" / "benchmarks" / "benchmark_models.py"
    for name, model in runpy.run_path(str(path))["MODELS"].items():
        assert model.build().num_observables, name


def test_calibration_and_ablation_print_their_tables(run):
    Path("counts.csv").write_text("experiment,decoder,selection,failures,shots,foretold\nother,mite,all,1,2,\n")
    for _ in range(2):
        output = run("benchmarks/calibration.py --scale 0.0005 --efforts fast --counts counts.csv")
    other, *counts = csv.DictReader(Path("counts.csv").read_text().splitlines())
    assert other["experiment"] == "other" and len(counts) == 36
    assert re.findall(r"\d+/[\d.]+", output) == [f"{row['failures']}/{row['foretold']}" for row in counts]
    output = run("benchmarks/ablation.py --scale 0.001")
    assert output.count("TE, l0=") == 6 and "Coset readout" in output and "Coset, regions" in output


def test_the_confidence_can_be_fitted_again(run):
    output = run("benchmarks/fit_confidence.py --models surface11_bitflip_7% --scale 0.1")
    failures, expected = map(float, re.search(r"\| +(\d+) \| +([\d.]+) \|\nCALIBRATION", output).groups())
    assert expected == pytest.approx(failures, rel=0.2)


def test_the_list_of_public_names_is_true(run):
    assert run("benchmarks/list_names.py") == (Path(__file__).parents[1] / "docs" / "reference.md").read_text()
