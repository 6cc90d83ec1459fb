import itertools

import numpy as np
import pytest

from qec_mite import codes
from qec_mite.experiments.degenerate import DegenerateDecoder, decode_degenerate

NOISES = [
    codes.bit_flip(0.1),
    codes.depolarizing(0.15),
    codes.depolarizing(0.15, joint=False),
    codes.biased(0.2, 5),
    codes.biased(0.2, np.inf),
]


def class_probabilities(code, noise, syndromes):
    """Sum over every Pauli error."""
    px, py, pz = noise.px, noise.py, noise.pz
    channel = np.array([[1 - px - py - pz, pz], [px, py]])
    if not noise.joint:
        channel = np.outer(channel.sum(axis=1), channel.sum(axis=0))
    parts = np.array(list(itertools.product((0, 1), repeat=code.n)))
    weights = channel[parts[:, None], parts[None, :]].prod(axis=2)  # by X part and Z part

    def index(matrix):
        return (parts @ matrix.T % 2) @ (1 << np.arange(matrix.shape[0]))

    classes = index(code.lz)[:, None] + (index(code.lx) << code.k)
    rows = []
    for syndrome in syndromes:
        z_bits, x_bits = np.split(syndrome, [code.hz.shape[0]])
        fits = (parts @ code.hz.T % 2 == z_bits).all(axis=1)[:, None]
        fits = fits & ((parts @ code.hx.T % 2 == x_bits).all(axis=1) if x_bits.size else True)
        totals = np.bincount(classes.ravel(), (weights * fits).ravel())[: None if x_bits.size else 2**code.k]
        rows.append(totals / totals.sum())
    return np.array(rows)


@pytest.mark.parametrize("code", [codes.surface(3), codes.toric(2)], ids=str)
@pytest.mark.parametrize("noise", NOISES, ids=str)
def test_class_probabilities_equal_brute_force_when_every_loop_is_covered(code, noise):
    syndromes, _ = noise.sample(code, 8, seed=1)
    expected = class_probabilities(code, noise, syndromes)
    for options in [{"method": "exact"}, {"loop_parameter": 20}, {"method": "te", "block_size": 20}]:
        result = decode_degenerate(code, noise, syndromes, **options)
        np.testing.assert_allclose(result.class_probabilities, expected, atol=1e-10)
        predicted = result.predictions @ (1 << np.arange(result.predictions.shape[1]))
        np.testing.assert_allclose(expected[np.arange(8), predicted], expected.max(axis=1), atol=1e-10)


def test_loops_and_blocks_come_closer_to_maximum_likelihood_than_bp():
    code, noise = codes.surface(5), codes.depolarizing(0.12)
    syndromes, flips = noise.sample(code, 60, seed=2)
    exact = decode_degenerate(code, noise, syndromes, "exact")
    assert (exact.predictions != flips).any(axis=1).mean() < 0.25

    def distance(*method, **options):
        result = decode_degenerate(code, noise, syndromes, *method, **options)
        return np.abs(result.class_probabilities - exact.class_probabilities).mean()

    assert max(distance("mite", 2), distance("te", block_size=9)) < distance("mite", 0) / 2


def test_batches_of_any_size_and_bad_input():
    code = codes.toric(3)
    decoder = DegenerateDecoder(code, codes.bit_flip(0.1))
    assert decoder.decode(np.zeros((0, 9))).predictions.shape == (0, 2)
    with pytest.raises(ValueError, match="shot 1"):
        decoder.decode([[0] * 9, [1] + [0] * 8])
    with pytest.raises(ValueError, match=r"need \(shots, 9\)"):
        decoder.decode([[0] * 8])
    with pytest.raises(ValueError, match=r"2\^24 classes"):
        DegenerateDecoder(codes.named("gross"), codes.depolarizing(0.1))
