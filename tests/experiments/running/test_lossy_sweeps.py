import numpy as np
import pytest
import sinter
from scipy.stats import fisher_exact

from qec_mite.cli import main
from qec_mite.experiments import estimate_rate, memory_experiments, read_results, sweep
from qec_mite.experiments.comparison import sample_shots
from qec_mite.hardware import MeasurementDecoder, sample_with_loss

pytestmark = pytest.mark.usefixtures("in_process")

[LOSSY] = memory_experiments("surface:3", "circuit", 0.001, loss=0.02, detectors="all")


def test_loss_is_sampled_and_our_decoder_gets_the_flags():
    with pytest.warns(UserWarning, match="loses atoms, and matching, mite-window cannot take their flags"):
        ours, *blind = sweep(LOSSY, ["mite", "matching", "mite-window"], max_shots=3000, seed=1)
    bits, lost = sample_with_loss(LOSSY.circuit, 3000, 1)
    failures = MeasurementDecoder(LOSSY.circuit).correct(bits, lost=lost).sum()
    assert fisher_exact([[ours.errors, 3000 - ours.errors], [failures, 3000 - failures]]).pvalue > 1e-3
    assert all(30 < 1.5 * ours.errors < other.errors for other in blind)


def test_a_resumed_sweep_counts_the_same_shots():
    command = "sweep --code surface:3 --noise circuit --p 0.001 --loss 0.02 --detectors all --seed 4 --out r.csv"
    assert [main([*command.split(), "--max-shots", shots]) for shots in ("700", "2500")] == [0, 0]
    [resumed], [whole] = read_results("r.csv"), sweep(LOSSY, max_shots=2500, seed=4, workers=3)
    assert (resumed.shots, resumed.errors, resumed.metadata) == (2500, whole.errors, whole.metadata)
    assert whole.metadata["loss"] == 0.02


def test_masks_and_confidences_work_with_loss():
    task = sinter.Task(circuit=LOSSY.circuit, postselection_mask=np.array([1, 0, 0], np.uint8))
    plain, choosy = sweep(task, ["mite", "mite:discard_below=0.9"], max_shots=800, seed=1, confidence=True)
    [fired] = sweep(task, "mite-osd", max_shots=800, seed=1, confidence=True)
    assert 0 < fired.discards == plain.discards < choosy.discards and choosy.errors < plain.errors
    assert len(plain.postselection_curve()) > 5


@pytest.mark.parametrize("run", [estimate_rate, lambda circuit: sample_shots(circuit, 10, 1)])
def test_what_cannot_sample_loss_refuses_it(run):
    with pytest.raises(ValueError, match="loses atoms"):
        run(LOSSY.circuit)
