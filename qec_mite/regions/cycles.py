"""Searches for short cycles through one node."""

import heapq
from collections.abc import Callable, Iterable
from typing import NamedTuple

from qec_mite.regions.graph import Leg, Legs


class Cycle(NamedTuple):
    nodes: tuple[int, ...]
    edges: tuple[int, ...]


def edges_on_short_cycles(
    root: int, legs_of: Callable[[int], Iterable[Leg]], max_length: int, stop_above: float = float("inf")
) -> tuple[set[int], int]:
    """Return the edges on simple cycles through `root` of up to `max_length` edges, and how many nodes were seen.

    Cycles are too many to list. The shortest one through the root and an edge is the shortest pair of disjoint paths
    to that edge, and Suurballe and Tarjan's algorithm finds all those pairs at once: cut the breadth-first tree above
    each node in order of its detour (the pair's length beyond twice the depth); an edge closes its shortest cycle
    when its ends first fall into different pieces. Stops early with more than `stop_above` edges.
    """
    depth = {root: 0}
    children: dict[int, list[int]] = {}
    piece = {root: root}
    ball = [root]
    for node in ball:
        if depth[node] == max_length // 2:
            break
        children[node] = below = []
        for _, other in legs_of(node):
            if other not in depth:
                depth[other] = depth[node] + 1
                piece[other] = other if node == root else piece[node]
                below.append(other)
        ball += below

    found: set[int] = set()
    is_cut: set[int] = set()
    detours: list[tuple[int, int]] = []
    # The first leg to each of the root's children is the tree's own, and closes nothing until that child is cut.
    tree_legs = {other: edge for edge, other in reversed(list(legs_of(root)))}
    moved, detour, top = ball[1:], 0, root
    while True:
        for node in moved:
            for edge, other in legs_of(node):
                if edge in found or piece.get(other, piece[node]) == piece[node]:
                    continue
                if other == root and node != top and tree_legs[node] == edge:
                    continue
                length = depth[node] + depth[other] + 1 + detour
                if length <= max_length:
                    found.add(edge)
                    heapq.heappush(detours, (length - 2 * depth[node], node))
                    if other != root:
                        heapq.heappush(detours, (length - 2 * depth[other], other))
            if len(found) > stop_above:
                return found, len(ball)
        while detours and detours[0][1] in is_cut:
            heapq.heappop(detours)
        if not detours:
            return found, len(ball)
        detour, top = heapq.heappop(detours)
        is_cut.add(top)
        moved = [top]
        for node in moved:
            piece[node] = top
            moved += [child for child in children.get(node, ()) if child not in is_cut]


def list_cycles(
    root: int, legs: Legs, rank: Callable[[int], int], lengths: range, max_steps: int
) -> tuple[list[Cycle], int]:
    """List the cycles of the given lengths whose highest-ranked node is `root`; also return the steps taken.

    Legs are tried in the order given, and the search stops after about `max_steps` of them.
    """
    longest, root_rank = lengths[-1], rank(root)
    radius = (longest - 1) // 2
    distance = {root: 0}
    ball = [root]
    steps = 0
    for node in ball:
        if distance[node] == radius or steps > max_steps // 2:
            radius = distance[node]  # every node within this distance has been seen
            break
        steps += len(legs[node])
        for _, other in legs[node]:
            if other not in distance and rank(other) < root_rank:
                distance[other] = distance[node] + 1
                ball.append(other)

    cycles = []
    nodes = [root]
    edges: list[int] = []
    stack = [iter(legs[root])]
    while stack and steps <= max_steps:
        for edge, other in stack[-1]:
            steps += 1
            if other == root:
                if edge > edges[0] and len(nodes) in lengths:  # each cycle in one direction only
                    cycles.append(Cycle(tuple(nodes), (*edges, edge)))
            elif (
                len(nodes) + distance.get(other, radius + 1) <= longest
                and rank(other) < root_rank
                and other not in nodes
            ):
                nodes.append(other)
                edges.append(edge)
                stack.append(iter(legs[other]))
                break
        else:
            stack.pop()
            nodes.pop()
            del edges[-1:]
    return cycles, steps
