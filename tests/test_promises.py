"""Programs written against release 0.1.0 or commit 66eea45 keep working, and their files open and resume."""

import csv
import re
import shutil
from importlib.metadata import version
from pathlib import Path

import pytest
from experiments.stand_ins import ThisProcess

from qec_mite.cli import main
from qec_mite.experiments import read_estimates, read_results
from qec_mite.formats.code_files import load_code

FIRST, SECOND = "release_0_1_0", "release_66eea45"
PEERS = {"ldpc": "2.4.1", "pymatching": "2.4.0"}  # the versions that made the files


@pytest.fixture(autouse=True)
def folder(release, tmp_path, monkeypatch):
    shutil.copytree(Path(__file__).parent / release, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")
    if release == SECOND:  # starting its many workers would take most of the time
        monkeypatch.setattr("qec_mite.experiments.running.pools.LocalWorkers", ThisProcess)


def needs(package):
    """A decoder of another version starts totals of its own, so only a peer's can go on."""
    if version(package) != PEERS[package]:
        pytest.skip(f"the results are those of {package} {PEERS[package]}")


@pytest.mark.parametrize(
    ("release", "lists", "pictures"),
    [
        (FIRST, ["flips.01", "confidence.txt"], ["toric", "threshold", "time"]),
        (SECOND, [], ["low-noise", "postselection"]),
    ],
)
def test_the_examples_of_its_docs_run(lists, pictures):
    program, commands = re.findall(r"^```\w+\n(.*?)^```", Path("examples.md").read_text(), re.M | re.S)
    exec(compile(program, "examples.md", "exec"), {"__name__": "__main__"})
    for command in commands.splitlines():
        assert main(command.split()[1:]) == 0, command
    assert all(len(Path(name).read_text().split()) == 100 for name in lists)
    assert all(Path(f"{name}.png").stat().st_size for name in pictures)


@pytest.mark.parametrize(
    ("release", "file", "parameters"),
    [
        (FIRST, "steane", "[[7,1,3]]"),
        (FIRST, "bb72", "[[72,12,6]]"),
        (FIRST, "surface5", "[[25,1,5]]"),
        (FIRST, "toric6", "[[72,2,6]]"),
        (FIRST, "files", "four [[4,2"),
        (SECOND, "color5", "[[19,1,5]]"),
        (SECOND, "five_qubit", "[[5,1,3]]"),
        (SECOND, "hamming_by_repetition", "[[27,4,3]]"),
        (SECOND, "xzzx3", "[[9,1,3]]"),
    ],
)
def test_its_code_files_open(file, parameters):
    assert parameters in str(load_code(f"{file}.toml"))


def counts():
    results = read_results("results.csv")
    return sorted((result.decoder, result.shots, result.errors, result.discards) for result in results)


@pytest.mark.parametrize(("release", "points", "confidences"), [(FIRST, 7, 0), (SECOND, 4, 200)])
def test_its_results_open_whole(points, confidences):
    totals = {}
    for row in csv.DictReader(Path("results.csv").read_text().splitlines()):
        decoder, *so_far = totals.get(row["strong_id"], (row["decoder"], 0, 0, 0))
        names = "shots", "errors", "discards"
        totals[row["strong_id"]] = decoder, *(count + int(row[name]) for count, name in zip(so_far, names, strict=True))
    assert len(totals) == points and counts() == sorted(totals.values())
    assert sum(shots for result in read_results("results.csv") for _, shots, _ in result.gaps) == confidences


@pytest.mark.parametrize(
    ("release", "flags", "decoder"),
    [
        (FIRST, "--code surface:3 steane.toml --noise depolarizing --p 0.1", "bposd"),
        (FIRST, "--code surface:3 --noise circuit --p 0.01 --rounds 2", "pymatching"),
        (SECOND, "--code surface:3 --noise si1000 --p 0.005 --rounds 2", "matching"),
        (SECOND, "--code five_qubit.toml --noise biased --bias 3 --p 0.1", "bposd"),
        (SECOND, "--code toric:3 --noise phenomenological --p 0.03 --postselect-observables 1", "pymatching"),
    ],
    ids=["code capacity", "circuit", "si1000", "stabiliser code", "post-selection"],
)
def test_its_results_resume(flags, decoder):
    needs("ldpc" if decoder == "bposd" else "pymatching")
    before, written = counts(), Path("results.csv").read_text()
    assert main(f"sweep {flags} --decoders {decoder} --max-shots 300 --workers 1 --out results.csv".split()) == 0
    assert [row[:2] for row in counts()] == [(name, 300 if name == decoder else 200) for name, *_ in before]
    assert Path("results.csv").read_text().startswith(written)


@pytest.mark.parametrize("release", [SECOND])
def test_its_runs_open_with_the_figures_that_it_gave(caplog):
    direct, annealed = read_estimates("runs.jsonl")
    assert [(one.method, len(one.runs), one.converged) for one in (direct, annealed)] == [
        ("direct", 4, True),
        ("annealing", 25, True),
    ]
    assert (direct.rate, *direct.interval) == pytest.approx((0.12882096, 0.09952975, 0.16300455))
    assert (annealed.rate, *annealed.interval) == pytest.approx(
        (1.77169163e-9, 1.66502286e-9, 1.88519408e-9), rel=1e-6, abs=0
    )
    assert len(annealed.lightest) == 7 and "1 of the estimates have runs without seeds" in caplog.text


@pytest.mark.parametrize("release", [SECOND])
def test_its_direct_runs_add_up_and_its_annealed_ones_give_way_to_new_totals(caplog):
    needs("pymatching")
    written, (direct, annealed) = Path("runs.jsonl").read_text(), read_estimates("runs.jsonl")
    command = "estimate --code surface:3 --noise bitflip --decoders pymatching --population 16 --out runs.jsonl"
    assert main(f"{command} --p 0.1 --relative-error 0.1".split()) == 0
    assert "new totals" not in caplog.text
    assert main(f"{command} --p 1e-5 --relative-error 0.5".split()) == 0
    assert "starting new totals; 24 earlier runs" in caplog.text
    more, new = read_estimates("runs.jsonl")
    assert more.runs[:4] == direct.runs and more.relative_error <= 0.1
    assert (
        new.converged and new.rate == pytest.approx(annealed.rate, rel=0.15) and all(run.check for run in new.runs[1:])
    )
    assert Path("runs.jsonl").read_text().startswith(written)
