"""Between the three forms of a model, and from and to other libraries. Models here are plain lists of factors."""

import math
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from qec_mite.inference.options import check_choice
from qec_mite.inference.solving.contraction import Array

Factors = list[tuple[tuple[Hashable, ...], Array]]

_LARGEST_EXPONENT = 300  # of ten, that a float holds


def with_copy_tensors(factors: Factors, sizes: Mapping[Hashable, int]) -> Factors:
    """Replace each variable of more than two factors by a chain of three-legged copy tensors, a leg for each factor."""
    scopes = [list(scope) for scope, _ in factors]
    uses: dict[Hashable, list[tuple[int, int]]] = {}
    for index, scope in enumerate(scopes):
        for axis, variable in enumerate(scope):
            uses.setdefault(variable, []).append((index, axis))
    copies: Factors = []
    for variable, places in uses.items():
        if len(places) <= 2:
            continue
        legs = [variable, *(_new_name(f"{variable!r} at factor {index}", sizes) for index, _ in places[1:])]
        for (index, axis), leg in zip(places, legs, strict=True):
            scopes[index][axis] = leg
        links = [legs[0], *(_new_name(f"link to {leg}", sizes) for leg in legs[2:-1]), legs[-1]]
        delta = np.einsum("ij,jk->ijk", *[np.eye(sizes[variable])] * 2)
        copies += [(scope, delta) for scope in zip(links[:-1], legs[1:-1], links[1:], strict=True)]
    return [(tuple(scope), table) for scope, (_, table) in zip(scopes, factors, strict=True)] + copies


def with_pairwise_factors(factors: Factors, sizes: Mapping[Hashable, int]) -> Factors:
    """Turn each factor of more than two variables into a variable, tied to each of them by an indicator."""
    kept: Factors = []
    ties: Factors = []
    for index, (scope, table) in enumerate(factors):
        if len(scope) <= 2:
            kept.append((scope, table))
            continue
        joint = _new_name(f"factor {index}", sizes)
        kept.append(((joint,), table.ravel()))
        for variable, states in zip(scope, np.unravel_index(np.arange(table.size), table.shape), strict=True):
            ties.append(((joint, variable), states[:, None] == np.arange(sizes[variable])))
    return kept + ties


def factors_of_quimb(network: Any) -> Factors:
    if not hasattr(network, "tensor_map"):
        raise TypeError(f"expected a quimb TensorNetwork, not {type(network).__name__}")
    factors: Factors = []
    for tensor in network.tensor_map.values():
        scope = tuple(dict.fromkeys(tensor.inds))  # a repeated index selects the diagonal
        axes = [scope.index(index) for index in tensor.inds]
        factors.append((scope, np.einsum(np.asarray(tensor.data), axes, range(len(scope)))))
    exponent = float(network.exponent)
    pieces = math.ceil(abs(exponent) / _LARGEST_EXPONENT)
    return factors + [((), np.array(10 ** (exponent / pieces))) for _ in range(pieces)]


def quimb_network(factors: Factors, sizes: Mapping[Hashable, int]) -> Any:
    from quimb.tensor import Tensor, TensorNetwork

    names = {variable: str(variable) for variable in sizes}
    if len(set(names.values())) < len(names):  # such as 1 and "1"
        names = {variable: repr(variable) for variable in sizes}
    used = {variable for scope, _ in factors for variable in scope}
    unused = [((variable,), np.ones(size)) for variable, size in sizes.items() if variable not in used]
    return TensorNetwork(
        Tensor(table.copy(), [names[variable] for variable in scope], tags=f"F{index}")
        for index, (scope, table) in enumerate(factors + unused)
    )


def factors_of_networkx(graph: Any, variables: str) -> Factors:
    check_choice("variables", variables, ("nodes", "edges"))
    if not hasattr(graph, "is_multigraph"):
        raise TypeError(f"expected a networkx graph, not {type(graph).__name__}")
    return _tensors_on_nodes(graph) if variables == "edges" else _tables_on_edges(graph)


def _tables_on_edges(graph: Any) -> Factors:
    factors: Factors = []
    for u, v, attributes in graph.edges(data=True):
        table = _table(attributes, f"edge {(u, v)!r}")
        if not graph.is_directed() and not np.array_equal(table, table.T):
            raise ValueError(
                f"the table of edge {(u, v)!r} is not symmetric, and an undirected graph does not keep the order of "
                "an edge's ends; use a DiGraph"
            )
        factors.append(((u,), table.diagonal()) if u == v else ((u, v), table))
    for node, attributes in graph.nodes(data=True):
        if "table" in attributes or not graph.degree(node):
            factors.append(((node,), _table(attributes, f"node {node!r}")))
    return factors


def _tensors_on_nodes(graph: Any) -> Factors:
    if graph.is_directed():
        raise ValueError("variables='edges' needs an undirected graph")
    name = {(edge[1], edge[0], *edge[2:]): edge for edge in graph.edges}
    keys = {"keys": True} if graph.is_multigraph() else {}
    return [
        (tuple(name.get(edge, edge) for edge in graph.edges([node], **keys)), _table(attributes, f"node {node!r}"))
        for node, attributes in graph.nodes(data=True)
    ]


def _table(attributes: Mapping[str, Any], owner: str) -> Array:
    if "table" not in attributes:
        raise ValueError(f"{owner} has no attribute 'table'")
    return np.asarray(attributes["table"])


def _new_name(name: str, taken: Mapping[Hashable, int]) -> str:
    while name in taken:
        name += "'"
    return name
