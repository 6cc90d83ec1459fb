import gzip
from pathlib import Path

import numpy as np
import pytest
import stim

from qec_mite.cli import main
from qec_mite.hardware import learn_model


def circuit(p):
    noise = {"before_round_data_depolarization": 0.03, "before_measure_flip_probability": p}
    return stim.Circuit.generated("repetition_code:memory", distance=3, rounds=2, **noise)


def with_sweep(circuit):
    return circuit[:1] + stim.Circuit("CX sweep[0] 2") + circuit[1:]


RECORDS = circuit(0.06).compile_sampler(seed=1).sample(1024)
EVENTS, FLIPS = circuit(0.06).compile_m2d_converter().convert(measurements=RECORDS, separate_observables=True)


@pytest.fixture(scope="module")
def expected():
    return learn_model(circuit(0.01), EVENTS, FLIPS)


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    circuit(0.01).to_file("c.stim")
    with_sweep(circuit(0.01)).to_file("swept.stim")
    sweep = np.arange(1024)[:, None] % 3 == 0
    swept = RECORDS ^ (sweep & np.array([1, 1, 1, 1, 0, 1, 0], bool))
    both = np.hstack([EVENTS, FLIPS])
    for name, bits, detectors in [
        ("events.b8", EVENTS, 6),
        ("flips.01", FLIPS, 0),
        ("short.01", FLIPS[1:], 0),
        ("flips.dets", FLIPS, 0),
        ("both.dets", both, 6),
        ("both.b8", both, 6),
        ("records.b8", RECORDS, 7),
        ("swept.b8", swept, 7),
        ("sweep.b8", sweep, 1),
    ]:
        sizes = {"num_detectors": detectors, "num_observables": bits.shape[1] - detectors}
        stim.write_shot_data_file(data=bits, path=name, format=name.split(".")[1], **sizes)
    Path("both.dets.gz").write_bytes(gzip.compress(Path("both.dets").read_bytes()))


@pytest.mark.parametrize(
    "flags",
    [
        "--circuit c.stim --in events.b8 --obs_in flips.01",
        "--circuit c.stim --in events.b8 --obs_in flips.dets --obs_in_format dets",
        "--circuit c.stim --in both.b8 --in_includes_appended_observables",
        "--circuit c.stim --in both.dets.gz --in_format dets --in_includes_appended_observables",
        "--circuit c.stim --measurements records.b8",
        "--circuit swept.stim --in swept.b8 --measurements --sweep sweep.b8",
    ],
)
def test_every_way_to_give_the_shots_learns_the_same(flags, expected, capsys):
    assert main(f"learn {flags} --out learnt.dem".split()) == 0
    assert stim.DetectorErrorModel.from_file("learnt.dem") == expected
    assert "Failures in 103 decoded" in capsys.readouterr().out


def test_a_matrix_gets_an_error_for_each_column_and_the_report_stays_off_the_model(capsys):
    Path("h.txt").write_text("1 1 0\n0 1 1\n0 0 0\n")
    errors = np.random.default_rng(1).random((5000, 3)) < [0.02, 0.2, 0.1]
    np.save("shots.npy", errors @ np.loadtxt("h.txt").T % 2)
    assert main(["learn", "--matrix", "h.txt", "--priors", "0.05", "--in", "shots.npy"]) == 0
    output = capsys.readouterr()
    model = stim.DetectorErrorModel(output.out)
    assert [line.args_copy()[0] for line in model[:3]] == pytest.approx([0.02, 0.2, 0.1], abs=0.015)
    assert model.num_detectors == 3 and "held back" in output.err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--in events.b8 --obs_in short.01", "--obs_in holds fewer shots"),
        ("--in events.b8 --obs_in flips.01 --in_includes_appended_observables", "use one"),
        ("--in events.b8 --sweep sweep.b8", "only with --measurements"),
        ("--measurements records.b8 --sweep sweep.b8", "has no sweep bits"),
        ("--in events.b8 --p 0.1", "--p goes only with --code"),
        ("--in events.b8 --picture report.txt", "cannot write a picture"),
        ("--in events.b8 --picture nowhere/report.png", "no such folder"),
        ("--in old.dem", "would overwrite"),
        ("--in /dev/null", "too few shots"),
    ],
)
def test_a_mistake_is_named_and_loses_nothing(flags, message, capsys):
    Path("old.dem").write_text("kept")
    assert main(f"learn --circuit c.stim {flags} --out old.dem".split()) == 1
    assert message in capsys.readouterr().err and Path("old.dem").read_text() == "kept"
