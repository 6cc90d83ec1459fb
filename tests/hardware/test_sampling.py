import numpy as np
import pytest
from hardware.lossy_circuits import parsed, plain_sample, random_mirror, stim_memory
from scipy.stats import binom

from qec_mite.hardware import sample_with_loss
from qec_mite.hardware.loss.frames import Frames
from qec_mite.hardware.loss.sampling import LossSampler

LOSE = "I_ERROR[loss](0.25) 0 1 2"
CSS = (
    f"RX 0;R 1 2;H 2;{LOSE};CX 0 1;DEPOLARIZE2(0.2) 0 1;Y 1;CZ 1 2;PAULI_CHANNEL_2(0,0.3,{'0,' * 11}0.1,0) 1 2;{LOSE};"
    "H 2;MR(0.1) 2;PAULI_CHANNEL_1(0.1,0,0.2) 0 0;XCZ 2 0;Y_ERROR(0.1) 1;Z 0;M 2 1;MX 0;MRX 0;M 0"
)
ANY = (
    f"RY 0;H 1;{LOSE};CY 0 1;M(0.1) !0;CX rec[-1] 2;E(0.3) X1 X2;ELSE_CORRELATED_ERROR(0.5) X2;HERALDED_ERASE(0.3) 1;"
    f"CZ rec[-1] 2;MRY 0;SWAP 0 1;MPAD 1;{LOSE};MZZ 0 2;MPP !X0*X1*X2;MYY 1 2;M 0 1 2"
)
TRIANGLE = f"RX 0 1 2;{LOSE};CZ 0 1;CZ 1 2;CZ 0 2;MX 0 1 2"  # the product of the three outcomes is -1


def statistics(bits, flags):
    """Count the parities of 400 sets of bits and flags, among them every single one."""
    both = np.hstack([bits, flags]).astype(np.float32)
    rng, size = np.random.default_rng(0), both.shape[1]
    sets = np.hstack([np.eye(size), rng.random((size, 400)) < rng.choice([2 / size, 4 / size, 0.3], 400)])
    return (both @ sets % 2).sum(axis=0)


@pytest.mark.parametrize(
    ("circuit", "shots", "by_frames"),
    [
        (parsed(CSS), 2000, True),
        (stim_memory(2, 0.02, 0.05, "x"), 800, True),
        (parsed(ANY), 2000, False),
        (parsed(TRIANGLE), 2000, False),
        (random_mirror(1, 0.03), 400, False),
    ],
    ids=["css", "memory", "any", "triangle", "mirror"],
)
def test_it_agrees_with_the_rules_applied_plainly(circuit, shots, by_frames):
    assert isinstance(LossSampler(circuit)._simulator, Frames) == by_frames
    ours, plain = (statistics(*sample(circuit, shots, 1)) for sample in (sample_with_loss, plain_sample))
    assert binom.cdf(np.minimum(ours, plain), ours + plain, 0.5).min() > 1e-5


def test_a_seed_fixes_the_shots_and_lost_atoms_read_zero():
    circuit = stim_memory(3, 0.01, 0.05)
    first, again, other = (sample_with_loss(circuit, 2500, seed) for seed in (1, 1, 2))
    assert np.array_equal(first, again) and not np.array_equal(first, other)
    assert first[1].any() and not (first[0] & first[1]).any()
    assert sample_with_loss(circuit, 0)[0].shape == (0, circuit.num_measurements)


@pytest.mark.parametrize(
    ("text", "shots", "message"),
    [
        ("I_ERROR[loss] 0", 1, "one probability"),
        ("II_ERROR[loss](0.1) 0 1", 1, r"marked as I_ERROR\[loss\]"),
        ("M 30000", 1, "the limit is 20,000"),
        ("M 0", 10**12, "shots must be at most"),
    ],
)
def test_bad_arguments_are_named(text, shots, message):
    with pytest.raises(ValueError, match=message):
        sample_with_loss(parsed(text), shots)
