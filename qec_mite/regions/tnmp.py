"""The neighbourhoods of tensor network message passing (Wang et al.), by the paper's rules Ri and Rii."""

from qec_mite.regions.graph import Graph
from qec_mite.regions.neighbourhoods import checked_loop_parameter


def tnmp_neighbourhood(graph: Graph, node: int, loop_parameter: int) -> frozenset[int]:
    """Start from the node's legs, and absorb outside paths of up to `loop_parameter` edges between two members.

    The shortest such paths go first, until none is left. Unlike the cycle-based ones, these neighbourhoods are not
    symmetric, and on a lattice they swallow everything once the parameter reaches a face's length less one.
    """
    loop_parameter = checked_loop_parameter(loop_parameter)
    edges = set(graph.edges_at[node])
    boundary = graph.nodes_of(edges)
    while paths := _shortest_outside_paths(graph, edges, boundary, loop_parameter):
        edges |= paths
        boundary = {end for end in boundary | graph.nodes_of(paths) if not edges.issuperset(graph.edges_at[end])}
    return frozenset(edges)


def _shortest_outside_paths(graph: Graph, inside: set[int], boundary: set[int], max_length: int) -> set[int]:
    """Return the edges of the shortest paths that join two boundary nodes without using an edge inside.

    Each such path's nodes are nearest to its own ends, so one breadth-first search from the whole boundary finds
    them, as the edges whose ends are nearest to different boundary nodes.
    """
    depth = dict.fromkeys(boundary, 0)
    origins = {node: {node} for node in boundary}
    ways_back: dict[int, list[int]] = {node: [] for node in boundary}
    meetings: dict[int, list[int]] = {}
    queue = list(boundary)
    for node in queue:
        if 2 * depth[node] + 1 > min(meetings, default=max_length):
            break
        for edge, other in graph.legs(node):
            if edge in inside or depth.get(other, depth[node]) < depth[node]:
                continue
            if other not in depth:
                depth[other], origins[other], ways_back[other] = depth[node] + 1, set(), []
                queue.append(other)
            if depth[other] > depth[node]:
                origins[other] |= origins[node]
                ways_back[other].append(edge)
            length = depth[node] + depth[other] + 1
            if length <= max_length and len(origins[node] | origins[other]) > 1:
                meetings.setdefault(length, []).append(edge)

    found = set(meetings[min(meetings)]) if meetings else set()
    seen = graph.nodes_of(found)
    trail = list(seen)
    for node in trail:
        found.update(ways_back[node])
        earlier = graph.nodes_of(ways_back[node]) - seen
        seen |= earlier
        trail += earlier
    return found
