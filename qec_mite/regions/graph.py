"""An undirected multigraph with numbered nodes and edges."""

from collections.abc import Iterable, Mapping, Sequence

Leg = tuple[int, int]  # an edge, and the node at its far end
Legs = Sequence[Sequence[Leg]] | Mapping[int, Sequence[Leg]]  # by node


class Graph:
    """Nodes 0 to num_nodes - 1, with `edges[e] = (u, v)`. Parallel edges are allowed, self-loops are not."""

    def __init__(self, num_nodes: int, edges: Iterable[Sequence[int]]) -> None:
        self.num_nodes = int(num_nodes)
        self.edges = [(int(u), int(v)) for u, v in edges]
        self.edges_at: list[list[int]] = [[] for _ in range(self.num_nodes)]
        for edge, (u, v) in enumerate(self.edges):
            if u == v or not (0 <= u < self.num_nodes and 0 <= v < self.num_nodes):
                raise ValueError(f"edge {edge} is ({u}, {v}); it must join two different nodes below {self.num_nodes}")
            self.edges_at[u].append(edge)
            self.edges_at[v].append(edge)

    def __repr__(self) -> str:
        return f"Graph({self.num_nodes} nodes, {len(self.edges)} edges)"

    def far_end(self, edge: int, node: int) -> int:
        u, v = self.edges[edge]
        return v if u == node else u

    def legs(self, node: int) -> list[Leg]:
        return [(edge, self.far_end(edge, node)) for edge in self.edges_at[node]]

    def legs_within(self, edges: Iterable[int]) -> dict[int, list[Leg]]:
        """Return the legs of each node of the subgraph made of `edges`, in order of edge."""
        legs: dict[int, list[Leg]] = {}
        for edge in sorted(edges):
            u, v = self.edges[edge]
            legs.setdefault(u, []).append((edge, v))
            legs.setdefault(v, []).append((edge, u))
        return legs

    def nodes_of(self, edges: Iterable[int]) -> set[int]:
        return {node for edge in edges for node in self.edges[edge]}

    def is_bipartite(self) -> bool:
        side: list[bool | None] = [None] * self.num_nodes
        for start in range(self.num_nodes):
            if side[start] is not None:
                continue
            side[start] = False
            queue = [start]
            for node in queue:
                for edge in self.edges_at[node]:
                    other = self.far_end(edge, node)
                    if side[other] is None:
                        side[other] = not side[node]
                        queue.append(other)
                    elif side[other] == side[node]:
                        return False
        return True

    def blocks(self, edges: Iterable[int]) -> list[frozenset[int]]:
        """Split a set of edges into biconnected blocks; a bridge is a block of one edge (Hopcroft and Tarjan)."""
        legs = self.legs_within(edges)
        depth: dict[int, int] = {}
        highest_reach: dict[int, int] = {}
        pending: list[int] = []
        blocks = []
        for root in legs:
            if root in depth:
                continue
            depth[root] = highest_reach[root] = 0
            stack = [(root, -1, 0, iter(legs[root]))]
            while stack:
                node, entry, mark, remaining = stack[-1]
                for edge, other in remaining:
                    if other not in depth:
                        depth[other] = highest_reach[other] = len(stack)
                        stack.append((other, edge, len(pending), iter(legs[other])))
                        pending.append(edge)
                        break
                    if edge != entry and depth[other] < depth[node]:
                        pending.append(edge)
                        highest_reach[node] = min(highest_reach[node], depth[other])
                else:
                    stack.pop()
                    if stack:
                        parent = stack[-1][0]
                        highest_reach[parent] = min(highest_reach[parent], highest_reach[node])
                        if highest_reach[node] >= depth[parent]:
                            blocks.append(frozenset(pending[mark:]))
                            del pending[mark:]
        return blocks
