"""Graphical models: products of non-negative tables over variables with finitely many states."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from qec_mite.arguments import whole_number
from qec_mite.formats.text import FilePath
from qec_mite.formats.uai import read_uai
from qec_mite.inference import conversions
from qec_mite.inference.solving.contraction import Array

Scope = tuple[Hashable, ...]


class GraphicalModel:
    """P(x) = 1/Z times the product of the factors, each a pair (variables, table) with one axis for each variable.

    Any hashable value names a variable. `sizes` may add variables that are in no factor. The tables are copied.

    Attributes:
        factors: the (variables, table) pairs, in the order given, with read-only float tables.
        sizes: each variable's number of states.
    """

    def __init__(
        self, factors: Iterable[tuple[Iterable[Hashable], ArrayLike]], *, sizes: Mapping[Hashable, int] | None = None
    ) -> None:
        self.sizes: dict[Hashable, int] = {}
        for variable, size in (sizes or {}).items():
            self.sizes[variable] = whole_number(size, f"the number of states of variable {variable!r}", 1)
        self.factors = checked_factors(factors, self.sizes)
        for index, (_, table) in enumerate(self.factors):
            if table.dtype.kind == "c" or table.min() < 0:
                raise ValueError(
                    f"factor {index} has negative or complex entries, but a graphical model's are weights of 0 or "
                    "more; for a quantum state, use infer_double_layer"
                )

    def __repr__(self) -> str:
        return f"GraphicalModel({len(self.sizes)} variables, {len(self.factors)} factors)"

    @property
    def variables(self) -> list[Hashable]:
        return list(self.sizes)

    @classmethod
    def from_quimb(cls, network: Any) -> Self:
        """Make each tensor a factor, in order, and each index a variable. Outer indices are summed over in Z.

        A non-zero `exponent` becomes constant factors at the end.
        """
        return cls(conversions.factors_of_quimb(network))

    @classmethod
    def from_networkx(cls, graph: Any, variables: str = "nodes") -> Self:
        """Read tables from the attribute "table" of a networkx graph.

        With variables="nodes", each edge (u, v) has a table over u and v, and a node may have a vector. The edges'
        factors come first. An undirected graph does not keep the order of u and v, so its tables must be symmetric.
        With variables="edges", each node has a tensor whose axes follow `graph.edges(node)`, and the variables are
        named as in `graph.edges`.
        """
        return cls(conversions.factors_of_networkx(graph, variables))

    @classmethod
    def from_uai(cls, path: FilePath) -> Self:
        """Read a MARKOV or BAYES file in the UAI format. Its variables are 0, 1, and so on."""
        sizes, factors = read_uai(path)
        return cls(factors, sizes=dict(enumerate(sizes)))

    def to_quimb(self) -> Any:
        """Return a quimb TensorNetwork whose contraction with `output_inds=()` is Z. Factor i is tagged "F{i}"."""
        return conversions.quimb_network(self.factors, self.sizes)

    def to_tensor_network(self) -> Self:
        """Return an equivalent model with each variable in at most two factors, by adding copy tensors.

        Z, energy and entropy are unchanged, and so are the marginals of this model's variables and factors.
        """
        return type(self)(conversions.with_copy_tensors(self.factors, self.sizes), sizes=self.sizes)

    def to_network(self) -> Self:
        """Return an equivalent model with factors of at most two variables.

        A larger factor keeps its index, flattened, on a new variable whose states are those of its scope.
        """
        return type(self)(conversions.with_pairwise_factors(self.factors, self.sizes), sizes=self.sizes)


def checked_factors(
    factors: Iterable[tuple[Iterable[Hashable], ArrayLike]], sizes: dict[Hashable, int]
) -> list[tuple[Scope, Array]]:
    """Return finite float or complex copies of the factors, and record their variables in `sizes`."""
    checked = []
    for index, factor in enumerate(factors):
        scope, table = _checked_factor(index, factor)
        for variable, size in zip(scope, table.shape, strict=True):
            if sizes.setdefault(variable, size) != size:
                raise ValueError(
                    f"factor {index} gives {variable!r} {size} states, but elsewhere it has {sizes[variable]}"
                )
        checked.append((scope, table))
    return checked


def _checked_factor(index: int, factor: tuple[Iterable[Hashable], ArrayLike]) -> tuple[Scope, Array]:
    try:
        variables, values = factor
        scope = (variables,) if isinstance(variables, str) else tuple(variables)
        repeats = len(set(scope)) < len(scope)
        table = np.asarray(values)
        if table.dtype.kind == "c" and not table.imag.any():
            table = table.real
        table = np.array(table, dtype=complex if table.dtype.kind == "c" else float)
    except (TypeError, ValueError) as error:
        raise TypeError(f"factor {index} must be a pair (variables, table of numbers): {error}") from None
    if isinstance(variables, set | frozenset) and len(scope) > 1:
        raise TypeError(f"factor {index} lists its variables in a set, which has no order to match the table's axes")
    if repeats:
        raise ValueError(f"factor {index} names a variable twice in {scope!r}; give the table's diagonal instead")
    if table.ndim != len(scope) or table.size == 0:
        raise ValueError(
            f"factor {index} has the variables {scope!r} but a table of shape {table.shape}; "
            "it needs one non-empty axis for each"
        )
    if not np.isfinite(table).all():
        raise ValueError(f"factor {index} holds NaN or infinity; its entries must be finite")
    table.flags.writeable = False
    return scope, table
