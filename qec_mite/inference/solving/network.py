"""A model's structure as the graph on which messages pass: which factors sit on each node and edge."""

import itertools
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from qec_mite.inference.solving.contraction import Labels
from qec_mite.regions import Graph

FORMS = ("tensor", "network", "factor")
_MOST_BLOCKS_COMPARED = 50  # a variable in more blocks than this is passed along them in order


@dataclass(frozen=True)
class Network:
    """Variables are numbered, and called labels. `scopes` may end with factors of ones that the model lacks."""

    graph: Graph
    scopes: list[Labels]
    node_factors: list[list[int]]
    edge_labels: list[Labels]  # at each of the edge's two ends
    edge_factors: list[int]  # empty unless the edges carry factors
    variable_nodes: dict[int, int]  # node -> label; all of such a node's legs carry that label

    def labels_at(self, node: int, edges: frozenset[int]) -> Labels:
        """Return the labels on those of the node's legs that are among `edges`."""
        if node in self.variable_nodes:
            return (self.variable_nodes[node],)
        return tuple(dict.fromkeys([self.edge_labels[e][0] for e in self.graph.edges_at[node] if e in edges]))


def natural_form(scopes: Sequence[Sequence[object]]) -> str:
    """Return the form with the fewest nodes that fits the model."""
    return next(form for form in FORMS if fits_form(scopes, form))


def fits_form(scopes: Sequence[Sequence[object]], form: str) -> bool:
    if form == "tensor":
        return max(Counter(itertools.chain(*scopes)).values(), default=0) <= 2
    return form == "factor" or all(len(scope) <= 2 for scope in scopes)


def tensor_network(scopes: list[Labels]) -> Network:
    """Node a is factor a, and each variable that two factors share is an edge."""
    return block_network(scopes, [[factor] for factor in range(len(scopes))])


def block_network(scopes: list[Labels], blocks: list[list[int]]) -> Network:
    """Each block of factors is a node, and blocks are joined by one edge for each variable that they share.

    A variable in three or more blocks runs along a tree of them, which prefers pairs that share most: if the blocks
    can be arranged as a junction tree, this finds it.
    """
    block_labels = [{label for factor in block for label in scopes[factor]} for block in blocks]
    holders: dict[int, list[int]] = {}
    for node, labels in enumerate(block_labels):
        for label in sorted(labels):
            holders.setdefault(label, []).append(node)
    edges = [(pair, label) for label, nodes in holders.items() for pair in _spanning_tree(nodes, block_labels)]
    graph = Graph(len(blocks), [pair for pair, _ in edges])
    return Network(graph, scopes, blocks, [(label, label) for _, label in edges], [], {})


def variable_network(scopes: list[Labels], num_labels: int, form: str) -> Network:
    """Node x is variable x, with its one-variable factors. Other factors are edges ("network") or nodes ("factor")."""
    node_factors: list[list[int]] = [[] for _ in range(num_labels)]
    edges: list[Labels] = []
    edge_labels: list[Labels] = []
    edge_factors = []
    for factor, scope in enumerate(scopes):
        if len(scope) == 1:
            node_factors[scope[0]].append(factor)
        elif len(scope) == 2 and form == "network":
            edges.append(scope)
            edge_labels.append(scope)
            edge_factors.append(factor)
        else:
            edges += [(label, len(node_factors)) for label in scope]
            edge_labels += [(label, label) for label in scope]
            node_factors.append([factor])
    scopes = list(scopes)
    for label in range(num_labels):
        if not node_factors[label]:
            node_factors[label].append(len(scopes))
            scopes.append((label,))
    variable_nodes = {label: label for label in range(num_labels)}
    return Network(Graph(len(node_factors), edges), scopes, node_factors, edge_labels, edge_factors, variable_nodes)


def _spanning_tree(nodes: list[int], labels: list[set[int]]) -> list[tuple[int, int]]:
    if not 2 < len(nodes) <= _MOST_BLOCKS_COMPARED:
        return list(itertools.pairwise(nodes))
    group = {node: node for node in nodes}
    tree = []
    for a, b in sorted(itertools.combinations(nodes, 2), key=lambda pair: -len(labels[pair[0]] & labels[pair[1]])):
        if group[a] != group[b]:
            tree.append((a, b))
            group = {node: group[a] if own == group[b] else own for node, own in group.items()}
    return tree
