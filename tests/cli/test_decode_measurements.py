from pathlib import Path

import numpy as np
import pytest
import stim
from hardware.lossy_circuits import parsed, stim_memory

from qec_mite import codes
from qec_mite.cli import main
from qec_mite.formats.shots import encode_shots
from qec_mite.hardware import MeasurementDecoder, sample_with_loss

CIRCUIT = parsed("CZ sweep[2] 1") + stim_memory(3, 0.01, 0.02, rounds=2)
BITS, LOST = sample_with_loss(CIRCUIT, 128, 1)
SWEEP, DOUBTS = np.ones((128, 3), bool), np.random.default_rng(0).random(BITS.shape).round(2) / 4
FLAGS = "--circuit c.stim --sweep sweep --lost lost"


def save(shot_format, **files):
    for name, bits in files.items():
        Path(name).write_bytes(encode_shots(bits.astype(np.uint8), shot_format, "D"))


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("qec_mite.cli.decode._BATCH_SHOTS", 64)
    CIRCUIT.to_file("c.stim")
    save("b8", bits=BITS, lost=LOST, sweep=SWEEP)


@pytest.fixture
def decode(capsys):
    return lambda flags: (main(["decode", *flags.split()]), *capsys.readouterr())


@pytest.mark.parametrize(
    ("shot_format", "doubts", "write"),
    [
        ("b8", "d.npy", np.save),
        ("01", "d.csv", lambda path, table: np.savetxt(path, table, delimiter=";", encoding="utf-16")),
        ("hits", "d.npz", lambda path, table: np.savez(path, doubts=table, other=[1])),
        ("ptb64", "d.txt.gz", np.savetxt),
        ("r8", "d.npy", lambda path, table: np.save(path, np.asfortranarray(table))),
    ],
)
def test_files_give_the_librarys_answers(decode, shot_format, doubts, write):
    save(shot_format, bits=BITS, lost=LOST, sweep=SWEEP)
    write(doubts, DOUBTS)
    status, out, err = decode(
        f"{FLAGS} --measurements bits --in_format {shot_format} --doubts {doubts} --confidence_out c"
    )
    corrected, confidence = MeasurementDecoder(CIRCUIT).correct_with_confidence(BITS, SWEEP, DOUBTS, LOST)
    assert status == 0 and "warning" not in err and out.split() == list(map(str, corrected.ravel()))
    assert np.loadtxt("c") == pytest.approx(confidence)


def test_a_model_and_a_format_for_each_file(decode):
    model = stim_memory(3, 0.05, 0, rounds=2).detector_error_model()
    model.to_file("m.dem")
    save("01", lost=LOST)
    _, out, _ = decode(f"{FLAGS} --measurements --in bits --lost_format 01 --model m.dem")
    assert out.split() == list(map(str, MeasurementDecoder(CIRCUIT, model).correct(BITS, SWEEP, lost=LOST).ravel()))


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--circuit c.stim --in bits --lost lost", "--lost goes only with --measurements"),
        ("--dem c.stim --measurements bits", "does not go with --dem"),
        ("--circuit c.stim --measurements bits --window", "does not go with --window"),
        ("--circuit c.stim --measurements bits --in bits", "not both"),
        (f"{FLAGS} --measurements bits --out lost", "would overwrite lost"),
        (f"{FLAGS} --measurements short", "short ends after 64 shots, but lost has more"),
        (f"{FLAGS} --measurements bits --lost short", "short ends after 64 shots, but bits has more"),
        (f"{FLAGS} --measurements bits --doubts high.npy", "2.0 for measurement 3 of shot 100"),
        (f"{FLAGS} --measurements bits --doubts high.csv", "line 101: got '2' for measurement 3"),
        (f"{FLAGS} --measurements bits --doubts cents.csv", "line 1: the doubts seem to be in per cent"),
        (f"{FLAGS} --measurements bits --doubts narrow.npy", "row of 25 floats"),
        (f"{FLAGS} --measurements bits --lost narrow.npy", "3 bits, but the circuit has 25 measurements"),
    ],
)
def test_mistakes_are_named(decode, flags, message):
    high = DOUBTS.copy()
    high[100, 3] = 2
    save("b8", short=BITS[:64])
    np.save("high.npy", high)
    np.savetxt("high.csv", high, "%g", ",")
    np.savetxt("cents.csv", DOUBTS, header="doubts (%)")
    np.save("narrow.npy", 0 * DOUBTS[:, :3])
    status, _, err = decode(flags)
    assert status == 1 and message in err


@pytest.mark.parametrize("window", ["", "--window"])
@pytest.mark.parametrize("p", [0.001, 0.008])
def test_files_that_are_not_events_get_a_warning(decode, monkeypatch, window, p):
    monkeypatch.setattr("qec_mite.cli.decode._BATCH_SHOTS", 4096)
    circuit = codes.add_noise(
        stim.Circuit.generated("surface_code:rotated_memory_z", distance=3, rounds=3), p, "uniform"
    )
    circuit.to_file("c.stim")
    events = circuit.compile_detector_sampler(seed=1).sample(600, append_observables=True)
    save("b8", events=events[:, :-1], appended=events, raw=circuit.compile_sampler(seed=1).sample(600))
    flags = f"--circuit c.stim {window} --in"
    assert (
        "warning"
        not in decode(f"{flags} events")[2] + decode(f"{flags} appended --in_includes_appended_observables")[2]
    )
    assert "--in_includes_appended_observables" in decode(f"{flags} appended")[2]
    assert "far more often than the model expects" in decode(f"{flags} raw")[2]


def test_noise_in_either_spelling(decode):
    Path("one.01").write_text("00000000\n")
    assert (
        decode("--code colour:3 --noise depolarising --p 0.1 --in one.01 --in_format 01")[2].count("6 detectors") == 1
    )
    assert decode("--code surface:3 --noise depolarising --p 0.1 --in one.01 --in_format 01")[:2] == (0, "00\n")
