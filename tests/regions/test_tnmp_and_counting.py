import itertools
import random

import networkx as nx
import pytest

from qec_mite.regions import Graph, counting_numbers, cycle_neighbourhoods, tnmp_neighbourhood


def by_the_rules(graph, node, loop_parameter):
    """Ri and Rii, with networkx listing the paths."""
    inside = {frozenset(edge) for edge in graph.edges(node)}
    for length in range(1, loop_parameter + 1):
        while True:
            outside = nx.Graph(edge for edge in graph.edges if frozenset(edge) not in inside)
            pairs = itertools.combinations(set().union(*inside) & set(outside), 2)
            paths = [path for a, b in pairs for path in nx.all_simple_edge_paths(outside, a, b, cutoff=length)]
            if not paths:
                break
            inside |= {frozenset(edge) for path in paths for edge in path}
    return inside


@pytest.mark.parametrize("loop_parameter", range(6))
def test_tnmp_neighbourhoods_follow_the_rules(loop_parameter):
    for seed in range(25):
        graph = nx.gnm_random_graph(16, 21, seed=seed)
        numbered = Graph(16, graph.edges)
        for node in range(4):
            found = {frozenset(numbered.edges[edge]) for edge in tnmp_neighbourhood(numbered, node, loop_parameter)}
            assert found == by_the_rules(graph, node, loop_parameter)


def test_every_set_of_edges_inside_a_region_is_counted_once():
    for seed in range(40):
        rng = random.Random(seed)
        regions = [frozenset(rng.sample(range(7), rng.randint(1, 5))) for _ in range(6)]
        weights = counting_numbers(regions)
        for size in range(1, 8):
            for edges in map(frozenset, itertools.combinations(range(7), size)):
                count = sum(weight for term, weight in weights.items() if edges <= term)
                assert count == any(edges <= region for region in regions)


def test_a_lattice_needs_four_regions_a_node():
    torus = nx.convert_node_labels_to_integers(nx.grid_2d_graph(8, 8, periodic=True))
    weights = counting_numbers(cycle_neighbourhoods(Graph(64, torus.edges), 2).edges)
    assert sorted((len(term), weight) for term, weight in weights.items()) == sorted(
        [(12, 1), (7, -1), (7, -1), (4, 1)] * 64
    )
