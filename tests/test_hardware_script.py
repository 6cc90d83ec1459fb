"""Run scripts/decode_hardware.py on folders made here, in the layout of Google's data set."""

from pathlib import Path

import numpy as np
import pytest
import stim
from scipy.stats import binomtest


def write_experiment(folder, shots, wrong):
    """Each half of the shots follows its own model, so that decoding it with the other model fails."""
    folder = Path(folder)
    folder.mkdir(parents=True)
    events, flips = np.zeros((shots, 10), bool), np.zeros((shots, 1), bool)
    for first, name in enumerate(["pij_from_odd_for_even.dem", "pij_from_even_for_odd.dem"]):
        model = stim.DetectorErrorModel("\n".join(f"error(0.3) D{i}" + " L0" * (i == 9 * first) for i in range(10)))
        model.to_file(folder / name)
        events[first::2], flips[first::2], _ = model.compile_sampler(seed=first).sample(len(events[first::2]))
    stim.write_shot_data_file(data=events, path=folder / "detection_events.b8", format="b8", num_detectors=10)
    np.savetxt(folder / "obs_flips_actual.01", flips, fmt="%d")
    for decoder, count in wrong.items():
        np.savetxt(folder / f"obs_flips_predicted_by_{decoder}.01", flips[:, 0] ^ (np.arange(shots) < count), fmt="%d")
    return events, flips


def cells(output):
    rows = [[cell.strip() for cell in line.split("|")[1:-1]] for line in output.splitlines()]
    return {row[0]: row[1:] for row in rows}


def test_each_half_gets_its_own_model_and_shipped_predictions_are_counted(run):
    write_experiment("data/a", 9001, {"belief_matching": 3, "pymatching": 7})
    write_experiment("data/b", 100, {"belief_matching": 2})
    table = cells(run("decode_hardware.py data data/a"))
    assert table["Experiment"] == ["Shots", "qec-mite", "belief matching", "pymatching"]
    assert table["a"] == ["9,001", "0", "3", "7"]
    assert table["b"] == ["100", "0", "2", ""]
    assert table["All"] == ["9,101", "0", "5", ""]
    assert float(table["p-value against qec-mite"][2]) == pytest.approx(binomtest(0, 5).pvalue, abs=0.001)
    assert cells(run("decode_hardware.py data/a --shots 1 --effort fast"))["a"] == ["1", "0", "1", "1"]


def test_one_model_serves_all_shots_where_none_is_fitted(run):
    events, flips = write_experiment("a", 200, {})
    Path("a/pij_from_odd_for_even.dem").rename("a/circuit_detector_error_model.dem")
    Path("a/pij_from_even_for_odd.dem").unlink()
    failures = (events[:, 0] != flips[:, 0]).sum()
    assert failures > 20
    assert cells(run("decode_hardware.py a"))["a"] == ["200", str(failures)]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("detection_events.b8", None, "holds no experiment"),
        ("detection_events.b8", "abc", "cannot be read as shots of 10 bits"),
        ("detection_events.b8", "", "holds no shots"),
        ("obs_flips_actual.01", None, "obs_flips_actual.01"),
        ("obs_flips_predicted_by_x.01", "0\n1\n", "holds 2 shots, but detection_events.b8 holds 20"),
        ("pij_from_even_for_odd.dem", None, "pij_from_even_for_odd.dem"),
        ("pij_from_even_for_odd.dem", "error(0.1) D0 L0", "differ"),
    ],
)
def test_a_damaged_folder_is_named(run, name, content, message):
    write_experiment("a", 20, {})
    Path("a", name).unlink() if content is None else Path("a", name).write_text(content)
    with pytest.raises(SystemExit, match=message):
        run("decode_hardware.py a")


def test_learning_takes_each_halfs_model_from_the_other_half(run):
    """Only the even shots flip the observable with D0, so a model learnt from a shot's own half would not fail."""
    Path("a").mkdir()
    Path("a/circuit_detector_error_model.dem").write_text("error(0.05) D0 L0\nerror(0.05) D0\nerror(0.3) D1 L0")
    events = np.random.default_rng(1).random((4000, 2)) < [0.1, 0.3]
    flips = events[:, 1] ^ (events[:, 0] & (np.arange(4000) % 2 == 0))
    rival = flips ^ (np.arange(4000) % 5 == 0)
    stim.write_shot_data_file(data=events, path="a/detection_events.b8", format="b8", num_detectors=2)
    np.savetxt("a/obs_flips_actual.01", flips, fmt="%d")
    np.savetxt("a/obs_flips_predicted_by_tensor_network_contraction.01", rival, fmt="%d")
    counts, ratios = map(cells, run("decode_hardware.py a --learn").split("\n\n"))
    assert counts["a"] == ["4,000", str(events[:, 0].sum()), "800"]
    ratio, error = map(float, ratios["a"][0].split("+-"))
    assert ratio == pytest.approx(np.log1p(-2 * events[:, 0].mean()) / np.log(0.6), abs=0.001)
    resampled = np.random.default_rng(2).integers(0, 4000, (300, 4000))
    ours, theirs = (np.log1p(-2 * failed[resampled].mean(axis=1)) for failed in (events[:, 0], rival != flips))
    assert error == pytest.approx((ours / theirs).std(), rel=0.15)
