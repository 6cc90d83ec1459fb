import itertools
import math

import numpy as np
import pytest

from qec_mite import codes

CODE = codes.surface(3)


def channel_of(qx, qy, qz):
    """Multiply out independent X, Y and Z errors into (px, py, pz)."""
    table = np.zeros((2, 2))
    for x, y, z in itertools.product([0, 1], repeat=3):
        table[x ^ y, z ^ y] += [1 - qx, qx][x] * [1 - qy, qy][y] * [1 - qz, qz][z]
    return table[1, 0], table[1, 1], table[0, 1]


def joint_priors(noise):
    return noise.matrices(CODE)[2][:: CODE.n]


def test_bit_flips_are_just_hz_and_lz():
    checks, observables, priors = codes.bit_flip(0.1).matrices(CODE)
    assert (checks != CODE.hz).nnz == (observables != CODE.lz).nnz == 0
    assert priors.tolist() == [0.1] * 9


@pytest.mark.parametrize("joint", [True, False])
def test_rows_and_columns_are_laid_out_as_documented(joint):
    checks, observables, priors = codes.depolarizing(0.3, joint).matrices(CODE)
    for matrix, z_type, x_type in [(checks, CODE.hz, CODE.hx), (observables, CODE.lz, CODE.lx)]:
        z, x = z_type.toarray(), x_type.toarray()
        expected = [[z, z, 0 * z], [0 * x, x, x]] if joint else [[z, 0 * z], [0 * x, x]]
        assert np.array_equal(matrix.toarray(), np.block(expected))
        assert matrix.dtype == np.uint8
    assert priors == pytest.approx([(1 - math.sqrt(0.6)) / 2] * 27 if joint else [0.2] * 18)


@pytest.mark.parametrize("p", [0, 1e-200, 1e-12, 0.01, 0.3, 0.45])
@pytest.mark.parametrize("bias", [0.5, 3, 1000, math.inf])
def test_joint_priors_reproduce_biased_noise(p, bias):
    px = p / (2 + 2 * bias)
    assert channel_of(*joint_priors(codes.biased(p, bias))) == pytest.approx((px, px, p - 2 * px), rel=1e-9, abs=0)


def test_joint_priors_exist_for_every_product_of_independent_errors():
    edges = list(itertools.product([0, 0.1, 0.5, 0.8, 1], repeat=3))
    for rates in [*np.random.default_rng(1).random((200, 3)), *edges]:
        channel = channel_of(*rates)
        assert channel_of(*joint_priors(codes.PauliNoise(*channel))) == pytest.approx(channel, abs=1e-9)


@pytest.mark.parametrize("channel", [(0.3, 0.3, 0.3), (0.05, 0, 0.05), (0.25, 0.25, 0.1)])
def test_channels_with_no_independent_form_are_refused_jointly(channel):
    with pytest.raises(ValueError, match="joint=False"):
        codes.PauliNoise(*channel).matrices(CODE)
    assert codes.PauliNoise(*channel, joint=False).matrices(CODE)[2][0] == channel[0] + channel[1]


@pytest.mark.parametrize("joint", [True, False])
def test_samples_come_from_the_channel_itself(joint):
    bare_qubit = codes.css(np.zeros((0, 1)), np.zeros((0, 1)))
    _, flips = codes.PauliNoise(0.1, 0.2, 0.3, joint).sample(bare_qubit, 100_000, seed=2)
    assert np.bincount(flips @ [1, 2]) / len(flips) == pytest.approx([0.4, 0.1, 0.3, 0.2], abs=0.006)


def test_samples_follow_the_rows_of_the_matrices():
    code = codes.css([[1, 1, 1, 1]], [[1, 1, 0, 0], [0, 0, 1, 1]])
    assert codes.bit_flip(0.2).sample(code, 5, seed=0)[0].shape == (5, 2)
    syndromes, _ = codes.biased(0.1, math.inf).sample(code, 300_000, seed=0)
    assert syndromes.mean(axis=0) == pytest.approx([0, 0, (1 - 0.8**4) / 2], abs=0.003)


@pytest.mark.parametrize(
    ("build", "error", "message"),
    [
        (lambda: codes.bit_flip(1.5), ValueError, "p must be from 0 to 1, got 1.5"),
        (lambda: codes.depolarizing(math.nan), ValueError, "got nan"),
        (lambda: codes.depolarizing("0.1"), TypeError, "must be a number"),
        (lambda: codes.biased(0.1, -1), ValueError, "bias must be"),
        (lambda: codes.PauliNoise(0.5, 0.5, 0.5), ValueError, "at most 1"),
        (lambda: codes.bit_flip(0.1).matrices(CODE.hz), TypeError, "expected a CssCode"),
    ],
)
def test_bad_arguments_are_named(build, error, message):
    with pytest.raises(error, match=message):
        build()
