"""Run each table of benchmark_circuits.py on small circuits."""

import gzip
import re
from pathlib import Path

import numpy as np
import pytest
import stim

from qec_mite import Decoder, codes
from qec_mite.codes.building.transversal import clifford_circuit

SCRIPT = "benchmarks/benchmark_circuits.py"


def rows_of(output):
    return [[cell.strip() for cell in line.split("|")[1:-1]] for line in output.splitlines() if line[:1] == "|"][2:]


def count(cell):
    return int(cell.split()[0].replace(",", ""))


@pytest.fixture
def memory(run):
    circuit = codes.memory_circuit(codes.surface(3), 0.01, detectors="all")
    Path("memory.stim.gz").write_bytes(gzip.compress(str(circuit).encode()))
    return circuit


def test_speed_runs_matching_only_where_the_model_decomposes(run, memory):
    pytest.importorskip("pymatching")
    clifford_circuit(codes.color(5), 0.001, blocks=1, layers=1).to_file("gates.stim")
    surface, gates = rows_of(run(f"{SCRIPT} speed memory.stim.gz gates.stim --shots 500 --postselected 0 9"))
    assert 250 < count(surface[1]) < 480 and all(0 < count(cell) < 50 for cell in surface[2:])
    assert count(gates[2]) < 100 and gates[3:] == ["", ""]


def test_length_prints_ratios(run):
    rows = rows_of(run(f"{SCRIPT} length --shots 100 --blocks 2 --layers 1 --distance 3 --surface-distance 3"))
    assert len(rows) == 3 and all(float(row[3]) > 0 and float(row[6]) > 0 for row in rows)


def test_discard_agrees_with_the_confidence_of_every_shot(run, memory):
    rows = rows_of(run(f"{SCRIPT} discard memory.stim.gz --accepted 3000 --sample 3000 --postselected 0 9 --seed 5"))
    events, flips = memory.compile_detector_sampler(seed=5).sample(2**15, separate_observables=True)
    accepted = np.flatnonzero(~events[:, [0, 9]].any(axis=1))[:3000]
    result = Decoder.from_dem(memory).decode_detailed(events[accepted])
    surest_first = (result.observables != flips[accepted]).any(axis=1)[np.argsort(-result.confidence)]
    assert [count(row[3]) for row in rows] == [surest_first[: count(row[2])].sum() for row in rows]
    assert count(rows[0][2]) == 3000 and count(rows[-1][2]) == pytest.approx(2100, abs=50)
    assert count(rows[0][3]) > 3 * count(rows[-1][3])
    assert Path("results/discard.png").read_bytes().startswith(b"\x89PNG")


def test_discard_keeps_shots_of_equal_confidence_together(run):
    stim.Circuit("X_ERROR(0.1) 0 1\nM 0 1\nDETECTOR rec[-1]\nOBSERVABLE_INCLUDE(0) rec[-2]").to_file("blind.stim")
    rows = rows_of(run(f"{SCRIPT} discard blind.stim --accepted 40000 --sample 100 --postselected 0 --no-published"))
    assert {(row[0], count(row[2]), len(row)) for row in rows} == {("0.0%", 40_000, 5)}
    assert count(rows[-1][3]) == pytest.approx(4000, abs=250)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("speed missing.stim", "missing.stim"),
        ("speed never.stim --postselected 1", "1 cannot be post-selected"),
        ("speed never.stim --postselected 0", "none of the 20,000 shots"),
        ("discard never.stim --postselected 0", "only 0 of"),
    ],
)
def test_mistakes_end_in_one_line(run, command, message):
    Path("never.stim").write_text("X_ERROR(1) 0\nM 0\nDETECTOR rec[-1]\nOBSERVABLE_INCLUDE(0) rec[-1]")
    with pytest.raises(SystemExit, match=f"error: .*{re.escape(message)}"):
        run(f"{SCRIPT} {command}")
