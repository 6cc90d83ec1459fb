"""Branches of a neighbourhood, and the messages that they exchange.

A node i sees every other node k of its neighbourhood as D(k,i): k's tensor contracted with the message m[k->i], a
table over the legs of k that lie outside the neighbourhood. To update m[i->j], contract D(k,i) over each branch of i.
In the branch that holds the legs shared with j, close those legs with D(i,j) and leave the others open; the paper's
intersection message is a step of that contraction. Then multiply the branches.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from qec_mite.regions.graph import Graph
from qec_mite.regions.neighbourhoods import Neighbourhoods


class Branch(NamedTuple):
    """A part of a neighbourhood that stays connected without its centre. `edges` includes the legs at the centre."""

    centre: int
    edges: frozenset[int]


class Message(NamedTuple):
    """What `sender` tells every branch that holds exactly its legs `inner`."""

    sender: int
    inner: frozenset[int]


@dataclass(frozen=True)
class MessagePlan:
    """Every distinct message, with who reads it and who writes it.

    `incoming[node][b]` maps each other member of the node's branch b to the id of its message.
    `outgoing[node][b]` lists the ids of the node's messages with inner legs in its branch b. With symmetric
    neighbourhoods, and with regions, a message's inner legs all lie in one branch.
    """

    messages: list[Message]
    branches: list[list[Branch]]
    incoming: list[list[dict[int, int]]]
    outgoing: list[list[list[int]]]


def neighbourhood_branches(
    graph: Graph, neighbourhoods: Neighbourhoods | Sequence[frozenset[int]]
) -> list[list[Branch]]:
    """Split each node's neighbourhood into its branches, in the order of their first legs."""
    edge_sets = neighbourhoods.edges if isinstance(neighbourhoods, Neighbourhoods) else neighbourhoods
    return [node_branches(graph, node, edges) for node, edges in enumerate(edge_sets)]


def node_branches(graph: Graph, centre: int, edges: frozenset[int]) -> list[Branch]:
    """Split one neighbourhood into the connected pieces that are left when its centre is removed."""
    own = graph.edges_at[centre]
    far_ends = [graph.far_end(edge, centre) for edge in own]
    if len(edges) == len(own) == len(set(far_ends)):
        return [Branch(centre, frozenset((edge,))) for edge in own]
    legs = graph.legs_within(edges)
    seen = {centre}
    branches = []
    for start in far_ends:
        if start in seen:
            continue
        seen.add(start)
        members = [start]
        for node in members:
            for _, other in legs[node]:
                if other not in seen:
                    seen.add(other)
                    members.append(other)
        branches.append(Branch(centre, frozenset(edge for node in members for edge, _ in legs[node])))
    return branches


def plan_messages(graph: Graph, branches: list[list[Branch]]) -> MessagePlan:
    """Number the messages that the branches read. m[k->i] depends on i only through k's legs in i's branch."""
    ids: dict[tuple[int, frozenset[int]], int] = {}
    incoming = []
    for centre, own in enumerate(branches):
        read = []
        for _, edges in own:
            if len(edges) == 1:
                (edge,) = edges
                sender = graph.far_end(edge, centre)
                read.append({sender: ids.setdefault((sender, edges), len(ids))})
            else:
                read.append(
                    {
                        sender: ids.setdefault((sender, frozenset([edge for edge, _ in legs])), len(ids))
                        for sender, legs in graph.legs_within(edges).items()
                        if sender != centre
                    }
                )
        incoming.append(read)

    messages = list(map(Message._make, ids))
    sent: list[list[int]] = [[] for _ in branches]
    for index, message in enumerate(messages):
        sent[message.sender].append(index)
    outgoing = []
    for own, indices in zip(branches, sent, strict=True):
        branch_of = {edge: position for position, branch in enumerate(own) for edge in branch.edges}
        written: list[list[int]] = [[] for _ in own]
        for index in indices:
            for position in {branch_of[edge] for edge in messages[index].inner}:
                written[position].append(index)
        outgoing.append(written)
    return MessagePlan(messages, branches, incoming, outgoing)


def plan_network_messages(graph: Graph, branches: list[list[Branch]]) -> MessagePlan:
    """Plan N-MITE, whose m[k->i] leaves out every edge that k's neighbourhood shares with i's.

    Here a message's `inner` holds all of those edges, not only the sender's legs.
    """
    branch_of = [{edge: position for position, (_, edges) in enumerate(own) for edge in edges} for own in branches]
    ids: dict[Message, int] = {}
    outgoing: list[list[list[int]]] = [[[] for _ in own] for own in branches]

    def message_id(sender: int, reader: int) -> int:
        message = Message(sender, frozenset(branch_of[sender].keys() & branch_of[reader].keys()))
        if message not in ids:
            ids[message] = len(ids)
            for position in {branch_of[sender][edge] for edge in message.inner}:
                outgoing[sender][position].append(ids[message])
        return ids[message]

    incoming = [
        [{k: message_id(k, centre) for k in graph.legs_within(edges) if k != centre} for centre, edges in own]
        for own in branches
    ]
    return MessagePlan(list(ids), branches, incoming, outgoing)
