"""Syndrome cycles: which gates measure a code's checks, and in what order."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import count

from scipy.sparse import csr_matrix

Gates = Sequence[tuple[int, int]]  # CNOTs, as (check, data qubit)
Position = tuple[int, int]


@dataclass(frozen=True)
class Layer:
    """One time step. An X check's ancilla controls its CNOTs; a Z check's ancilla is their target."""

    x_gates: Gates = ()
    z_gates: Gates = ()
    prepare: str = ""  # the types of check whose ancillas are prepared: "x", "z" or both
    measure: str = ""


@dataclass(frozen=True)
class Layout:
    """What a family knows beyond its matrices: where its checks and qubits sit, and its own cycle if it has one."""

    positions: dict[str, list[Position]]  # of the "x" and the "z" checks, and of the "data" qubits
    cycle: list[Layer] | None = None
    is_published: bool = False  # this code with this cycle; other circuits are searched for short logical errors


def plain_cycle(hx: csr_matrix, hz: csr_matrix) -> list[Layer]:
    """Measure all X checks and then all Z checks. That is right for any CSS code, but may lower its distance."""
    return [
        Layer(prepare="x"),
        *(Layer(x_gates=gates) for gates in _parallel_gates(hx)),
        Layer(measure="x", prepare="z"),
        *(Layer(z_gates=gates) for gates in _parallel_gates(hz)),
        Layer(measure="z"),
    ]


def _parallel_gates(checks: csr_matrix) -> list[Gates]:
    """Split the CNOTs into the fewest layers in which no qubit acts twice: König's bipartite edge colouring."""
    num_checks = checks.shape[0]
    partners: dict[int, dict[int, int]] = defaultdict(dict)  # node -> layer -> node; data qubits follow the checks
    for check, qubit in zip(*(axis.tolist() for axis in checks.nonzero()), strict=True):
        node = num_checks + qubit
        layer, spare = (next(t for t in count() if t not in partners[end]) for end in (check, node))
        if layer in partners[node]:
            _swap_layers_along_path(partners, node, layer, spare)
        partners[check][layer], partners[node][layer] = node, check
    layers = defaultdict(list)
    for check in range(num_checks):
        for layer, node in partners[check].items():
            layers[layer].append((check, node - num_checks))
    return [layers[layer] for layer in sorted(layers)]


def _swap_layers_along_path(partners: dict[int, dict[int, int]], start: int, busy: int, spare: int) -> None:
    """Free layer `busy` at `start`, by exchanging it with `spare` along the path on which the two alternate."""
    node: int | None = start
    while node is not None:
        onward, back = partners[node].pop(busy, None), partners[node].pop(spare, None)
        if onward is not None:
            partners[node][spare] = onward
        if back is not None:
            partners[node][busy] = back
        node, busy, spare = onward, spare, busy
