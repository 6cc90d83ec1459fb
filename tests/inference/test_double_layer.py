import itertools

import networkx as nx
import numpy as np
import pytest

from qec_mite.inference import infer_double_layer

Y = np.array([[0, -1j], [1j, 0]])


def random_state(graph, seed=0, offset=0.0):
    rng = np.random.default_rng(seed)
    tensors = []
    for node in graph:
        indices = [f"k{node}", *(str(sorted(edge)) for edge in graph.edges(node))]
        shape = [2] * len(indices)
        tensors.append((indices, offset + rng.normal(size=shape) + 1j * rng.normal(size=shape)))
    return tensors


def dense(tensors):
    number = {index: i for i, index in enumerate(dict.fromkeys(x for indices, _ in tensors for x in indices))}
    operands = [part for indices, tensor in tensors for part in (tensor, [number[index] for index in indices])]
    return np.einsum(*operands, [number[indices[0]] for indices, _ in tensors], optimize="greedy")


def dense_density(vector, sites):
    matrix = np.moveaxis(vector, sites, range(len(sites))).reshape(2 ** len(sites), -1)
    return matrix @ matrix.conj().T / np.vdot(vector, vector)


@pytest.mark.parametrize(
    "options",
    [{}, {"neighbourhoods": "tnmp"}, {"method": "te"}, {"method": "te", "blocks": [[0, 1, 2], [3, 4, 5, 6]]}],
    ids=str,
)
def test_bounded_loops_are_exact(options):
    graph = nx.empty_graph(8)
    graph.add_edges_from([(0, 1), (1, 2), (2, 0), (2, 3), (3, 4), (4, 5), (5, 6), (6, 3), (6, 7)])
    tensors = random_state(graph)
    vector = dense(tensors)
    result = infer_double_layer(tensors, **options)
    assert result.converged
    assert result.log_norm == pytest.approx(np.log(np.vdot(vector, vector).real), abs=1e-10)
    for sites in [(0,), (7,), (3, 2), (5, 3), (7, 6), (1, 2, 3)]:
        density = result.density_matrix(*(f"k{site}" for site in sites))
        np.testing.assert_allclose(density, dense_density(vector, sites), atol=1e-10)
    applied = np.einsum("ab,b...->a...", Y, vector)
    assert result.expectation(Y, "k0") == pytest.approx(np.vdot(vector, applied) / np.vdot(vector, vector))


def test_plaquettes_improve_a_peps():
    graph = nx.convert_node_labels_to_integers(nx.grid_2d_graph(3, 4))
    tensors = random_state(graph, offset=0.5)
    vector = dense(tensors)

    def errors(loop_parameter):
        result = infer_double_layer(tensors, loop_parameter=loop_parameter)
        assert result.converged
        pairs = [result.density_matrix(f"k{u}", f"k{v}") - dense_density(vector, (u, v)) for u, v in graph.edges]
        return np.array([abs(result.log_norm - np.log(np.vdot(vector, vector).real)), np.abs(pairs).mean()])

    assert (errors(2) < errors(0) / 2).all()
    assert (errors(10) < 1e-10).all()


def test_a_quimb_peps_with_its_exponent():
    import quimb.tensor as qtn

    peps = qtn.PEPS.rand(2, 3, bond_dim=3, dtype="complex128", seed=1)
    vector = peps.to_dense(optimize="greedy").reshape([2] * 6)
    peps.exponent = 400.0
    result = infer_double_layer(peps, loop_parameter=4)
    assert result.log_norm == pytest.approx(np.log(np.vdot(vector, vector).real) + 800 * np.log(10), abs=1e-9)
    np.testing.assert_allclose(result.density_matrix(peps.site_ind(0, 1)), dense_density(vector, [1]), atol=1e-10)


def test_a_state_orthogonal_to_flat_messages():
    minus = np.array([1, -1]) / np.sqrt(2)
    ring = [((f"k{i}", i, (i + 1) % 6), np.einsum("a,b,c->abc", minus, minus, minus)) for i in range(6)]
    result = infer_double_layer(ring, loop_parameter=0)
    assert result.log_norm == pytest.approx(0, abs=1e-12)
    assert result.expectation([[0, 1], [1, 0]], "k2") == pytest.approx(-1)


def test_bad_requests_are_named():
    tensors = random_state(nx.path_graph(4))
    result = infer_double_layer(tensors)
    with pytest.raises(ValueError, match="raise loop_parameter"):
        result.density_matrix("k0", "k3")
    with pytest.raises(ValueError, match="physical indices"):
        result.density_matrix("[0, 1]")
    with pytest.raises(ValueError, match=r"need \(4, 4\)"):
        result.expectation(Y, "k0", "k1")
    with pytest.raises(ValueError, match="norm 0"):
        infer_double_layer([(("k0", "b"), [[1, 0], [0, 0]]), (("k1", "b"), [[0, 1], [0, 0]])])
    with pytest.raises(ValueError, match="on 3 tensors"):
        infer_double_layer(itertools.repeat((("b",), [1, 1]), 3))
