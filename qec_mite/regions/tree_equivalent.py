"""The tree-equivalent (TE) method's regions: neighbourhoods made disjoint, outward from a seed."""

from collections.abc import Iterable, Sequence

from qec_mite.regions.graph import Graph
from qec_mite.regions.messages import Branch
from qec_mite.regions.neighbourhoods import Neighbourhoods


def tree_equivalent_regions(
    graph: Graph, neighbourhoods: Neighbourhoods | Sequence[frozenset[int]], seed: int | None = None
) -> list[frozenset[int]]:
    """Cover every edge once, by the paper's rules Pi to Piv.

    The first region is the seed's neighbourhood. Each node reached, while it has an uncovered leg, adds its own
    neighbourhood less all earlier regions. If every loop is within the bound the regions form a tree. Where the paper
    picks at random we pick the node that adds most edges, so that more loops stay whole; that also picks the default
    seed, and the seed of each further connected component.
    """
    edge_sets = neighbourhoods.edges if isinstance(neighbourhoods, Neighbourhoods) else neighbourhoods
    if seed is not None and not 0 <= seed < graph.num_nodes:
        raise ValueError(f"the seed must be a node from 0 to {graph.num_nodes - 1}, not {seed}")
    largest_first = sorted(range(graph.num_nodes), key=lambda node: -len(edge_sets[node]))
    covered: set[int] = set()
    regions = []
    for start in largest_first if seed is None else [seed, *largest_first]:
        queue = [start]
        for node in queue:
            if covered.issuperset(graph.edges_at[node]):
                continue
            region = edge_sets[node] - covered
            covered |= region
            regions.append(region)
            queue += sorted(graph.nodes_of(region), key=lambda other: (-len(edge_sets[other] - covered), other))
    return regions


def region_branches(graph: Graph, regions: Iterable[frozenset[int]]) -> list[list[Branch]]:
    """Make each biconnected block of each region a branch of all its nodes, so that `plan_messages` plans TE."""
    branches: list[list[Branch]] = [[] for _ in range(graph.num_nodes)]
    for region in regions:
        for block in graph.blocks(region):
            for node in graph.nodes_of(block):
                branches[node].append(Branch(node, block))
    return branches
