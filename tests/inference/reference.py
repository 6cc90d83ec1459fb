"""Slow, plain answers for the inference tests, and random models to ask about."""

import itertools

import networkx as nx
import numpy as np

from qec_mite.inference import GraphicalModel


def brute_force(model, evidence=None):
    """Return (marginals, factor marginals, ln Z, energy, entropy) from the full joint table."""
    axis = {variable: index for index, variable in enumerate(model.sizes)}
    everything = list(range(len(axis)))
    weights = np.ones(list(model.sizes.values()))
    clamps = [((v,), np.eye(model.sizes[v])[state]) for v, state in (evidence or {}).items()]
    for scope, table in [*model.factors, *clamps]:
        weights = np.einsum(weights, everything, table, [axis[v] for v in scope], everything)
    joint = weights / weights.sum()
    support = joint > 0
    return (
        {variable: np.einsum(joint, everything, [axis[variable]]) for variable in axis},
        [np.einsum(joint, everything, [axis[v] for v in scope]) for scope, _ in model.factors],
        np.log(weights.sum()),
        -np.sum(joint[support] * np.log(weights[support])),
        -np.sum(joint[support] * np.log(joint[support])),
    )


def assert_exact(result, model, evidence=None):
    marginals, factor_marginals, *totals = brute_force(model, evidence)
    assert result.converged
    for variable, expected in marginals.items():
        np.testing.assert_allclose(result.marginals[variable], expected, rtol=0, atol=1e-10)
    for found, expected in zip(result.factor_marginals, factor_marginals, strict=False):
        np.testing.assert_allclose(found.ravel(), expected.ravel(), rtol=0, atol=1e-10)
    np.testing.assert_allclose([result.log_partition, result.energy, result.entropy], totals, rtol=0, atol=1e-10)


def random_tables(scopes, rng, zeros=0.0, sizes=(1, 2, 2, 2, 2, 3)):
    """Give the scopes random sizes and entries. The first state of all variables keeps a positive weight."""
    size = {variable: rng.choice(sizes) for variable in dict.fromkeys(itertools.chain(*scopes))}
    factors = []
    for scope in scopes:
        shape = [size[variable] for variable in scope]
        table = np.array(np.exp(rng.normal(size=shape)) * (rng.random(shape) >= zeros))
        table.flat[0] = 1.5
        factors.append((scope, table))
    return GraphicalModel(factors)


def random_cactus(rng, longest, num_edges):
    """Edges of tails, double edges and loops of up to `longest` edges that meet only at nodes; maybe in two parts."""
    edges, size = [], 1
    while len(edges) < num_edges:
        length = rng.integers(1, longest + 1)
        start = int(rng.integers(size))
        if rng.random() < 0.1:
            start, size = size, size + 1
        path = [start, *range(size, size + max(length - 1, 1))]
        edges += itertools.pairwise(path if length == 1 else [*path, start])
        size = path[-1] + 1
    return edges


def scopes_of(edges, form, rng):
    """Lay a model of the given form on a graph, with dangling legs or fields, and a constant."""
    nodes = sorted(set(itertools.chain(*edges)))
    if form == "network":
        return [*edges, *((node,) for node in nodes if rng.random() < 0.5), ()]
    scopes = [[index for index, edge in enumerate(edges) if node in edge] for node in nodes]
    scopes[rng.integers(len(nodes))].append("dangling")
    return [*(tuple(rng.permutation(np.array(scope, dtype=object))) for scope in scopes), ()]


def short_cycles_through(graph, node, loop_parameter):
    """E(node) of a simple networkx graph, as a set of frozen pairs."""
    edges = {frozenset(edge) for edge in graph.edges(node)}
    for cycle in nx.simple_cycles(graph, length_bound=loop_parameter + 2):
        if node in cycle:
            edges |= {frozenset(pair) for pair in itertools.pairwise([*cycle, cycle[0]])}
    return edges


def contract(tables, output):
    """Contract (labels, array) pairs, and normalise."""
    number = {label: i for i, label in enumerate(dict.fromkeys(x for labels, _ in tables for x in labels))}
    operands = [part for labels, array in tables for part in (array, [number[label] for label in labels])]
    result = np.einsum(*operands, [number[label] for label in output], optimize="greedy")
    return result / result.sum()


def plain_t_mite(graph, tensors, near, iterations):
    """T-MITE with explicit intersection messages. `tensors[node]` is (edges, array), and `near[node]` is E(node)."""
    members = {i: set().union(*near[i]) - {i} for i in graph}
    outer = {(k, i): [e for e in tensors[k][0] if e not in near[i]] for i in graph for k in members[i]}
    messages = {(k, i): np.ones([tensors[k][1].shape[tensors[k][0].index(e)] for e in outer[k, i]]) for k, i in outer}

    def seen(k, i):
        inner = [e for e in tensors[k][0] if e in near[i]]
        return inner, contract([tensors[k], (outer[k, i], messages[k, i])], inner)

    def updated(i, j):
        far = set().union(*(near[i] - near[j])) - {i}
        cut = [e for e in near[i] if len(e & far) == 1 and e not in outer[i, j]]
        intersection = contract([seen(i, j), *(seen(k, i) for k in members[i] - far)], cut)
        return contract([(cut, intersection), *(seen(k, i) for k in far)], outer[i, j])

    for _ in range(iterations):
        messages = {pair: updated(*pair) if outer[pair] else np.ones(()) for pair in messages}
    return [contract([tensors[i], *(seen(k, i) for k in members[i])], tensors[i][0]) for i in graph]


def plain_n_mite(graph, tables, near, iterations):
    """The paper's first update equation. `tables[edge]` is (ends, array), on bits."""
    messages = {(k, i): np.ones(2) for i in graph for k in set().union(*near[i]) - {i}}

    def over(edges, i):
        incoming = [([k], messages[k, i]) for k in set().union(*edges) - {i}]
        return contract([([i], np.ones(2)), *(tables[edge] for edge in edges), *incoming], [i])

    for _ in range(iterations):
        messages = {(i, j): over(near[i] - near[j], i) for i, j in messages}
    return {i: over(near[i], i) for i in graph}
