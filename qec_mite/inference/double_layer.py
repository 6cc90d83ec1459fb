"""A complex tensor network state, such as a PEPS, contracted with its conjugate: its norm and local expectations.

Each site's tensor and its conjugate make one tensor, whose legs are pairs of bonds. Messages start as identity
matrices on those pairs and stay positive semidefinite, so every estimate of the norm is positive.
"""

import math
from collections import Counter
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qec_mite.inference.conversions import Factors, factors_of_quimb
from qec_mite.inference.model import checked_factors
from qec_mite.inference.options import Options, check_choice, checked_options
from qec_mite.inference.solving.contraction import Array, Labels, paired_diagonal
from qec_mite.inference.solving.program import Layout, Slot
from qec_mite.inference.solving.solvers import MessageSolver, loaded_memory


def infer_double_layer(
    state: Any, method: str = "mite", loop_parameter: int | None = None, **options: Any
) -> "DoubleLayerResult":
    """Pass messages on <state|state>.

    `state` is a quimb TensorNetwork or a list of (indices, tensor). An index of two tensors is a bond, and an index
    of one is physical. `method` is "mite" or "te"; `options` are `infer`'s from `neighbourhoods` on, but for `seed`.
    """
    check_choice("method", method, ("mite", "te"))
    sizes: dict[Hashable, int] = {}
    tensors = checked_factors(factors_of_quimb(state) if hasattr(state, "tensor_map") else state, sizes)
    if not tensors:
        raise ValueError("the state has no tensors")
    checked = checked_options(len(tensors), method=method, loop_parameter=loop_parameter, **options)
    result = DoubleLayerResult(tensors, sizes, checked)
    checked.warn_unless_converged(result.residual)
    return result


class DoubleLayerResult:
    """What `infer_double_layer` returns.

    Attributes:
        log_norm: ln <state|state>.
        converged, iterations, residual: as for `infer`, but the residual is an absolute change.
    """

    def __init__(self, tensors: Factors, sizes: dict[Hashable, int], options: Options) -> None:
        uses = Counter(index for indices, _ in tensors for index in indices)
        for index, count in uses.items():
            if count > 2:
                raise ValueError(f"index {index!r} is on {count} tensors; a state's bonds join two")
        self._sizes = sizes
        self._site = {index: site for site, (indices, _) in enumerate(tensors) for index in indices if uses[index] == 1}
        bonds = [index for index in sizes if uses[index] == 2 and sizes[index] > 1]
        self._label = {index: label for label, index in enumerate([*bonds, *self._site])}
        self._bonds = [[i for i in indices if uses[i] == 2 and sizes[i] > 1] for indices, _ in tensors]
        scopes = [self._labels(own) for own in self._bonds]
        self._solver = solver = MessageSolver(scopes, [sizes[index] ** 2 for index in self._label], "tensor", options)

        peaks = [np.abs(tensor).max() or 1.0 for _, tensor in tensors]  # squaring a large entry would overflow
        self._tensors = [(indices, tensor / peak) for (indices, tensor), peak in zip(tensors, peaks, strict=True)]
        tables = [self._doubled(site, []) for site in range(len(tensors))]
        self._memory = memory = loaded_memory(solver, tables, dtype=complex)
        for slot in solver.passing.blanks:
            identity = np.zeros(slot.size)
            identity[paired_diagonal(tuple(solver.layout.shape(slot.labels)))] = 1
            memory.load(slot, identity)
        log_norms, convergence = solver.solve(memory)
        if not np.isfinite(log_norms[0]):
            raise ValueError("the state has norm 0")
        self.log_norm = float(log_norms[0] + 2 * np.log(peaks).sum())
        self.iterations = convergence.iterations
        self.residual = float(convergence.residuals[0])
        self.converged = self.residual <= options.tolerance

    def __repr__(self) -> str:
        return f"DoubleLayerResult(log_norm={self.log_norm}, converged={self.converged}, iterations={self.iterations})"

    def density_matrix(self, *indices: Hashable) -> Array:
        """Return the reduced density matrix, of trace 1, on physical indices that lie in one site's neighbourhood.

        The first index varies slowest, as in `numpy.kron`.
        """
        if not indices or len(set(indices)) < len(indices) or not all(index in self._site for index in indices):
            example = next(iter(self._site), None)
            raise ValueError(f"expected different physical indices of the state, such as {example!r}, not {indices!r}")
        passing = self._solver.passing
        opened = {self._site[i]: [j for j in indices if self._site[j] == self._site[i]] for i in indices}
        nodes = {node for node, sites in enumerate(passing.network.node_factors) if not opened.keys().isdisjoint(sites)}
        centres = [node for node in sorted(nodes) if nodes <= {node}.union(*passing.plan.incoming[node])]
        if not centres:
            raise ValueError(
                f"the indices {indices!r} are not all in the neighbourhood of one of them; raise loop_parameter"
            )
        return np.mean([self._density_matrix(centre, nodes, opened, indices) for centre in centres], axis=0)

    def expectation(self, operator: ArrayLike, *indices: Hashable) -> complex:
        """Return <state|operator|state> / <state|state>, for a square matrix on the given physical indices."""
        density, matrix = self.density_matrix(*indices), np.asarray(operator)
        if matrix.shape != density.shape:
            raise ValueError(f"the operator has shape {matrix.shape}, but the indices {indices!r} need {density.shape}")
        return complex(np.sum(matrix * density.T))

    def _density_matrix(
        self, centre: int, nodes: set[int], opened: dict[int, list[Hashable]], indices: Sequence[Hashable]
    ) -> Array:
        passing, layout = self._solver.passing, self._solver.layout
        operands = self._opened_tables(centre, opened)
        for environment, incoming in zip(passing.environments[centre], passing.plan.incoming[centre], strict=True):
            if nodes.isdisjoint(incoming):
                operands += self._stored([environment])
                continue
            for member, message in incoming.items():
                view = passing.views[message]
                if member in nodes:  # contracted apart: two members may share a bond that lies outside the branch
                    labels = view.labels + self._labels([i for i in indices if self._site[i] in self._sites(member)])
                    tables = self._opened_tables(member, opened) + self._stored(passing.outside[message])
                    operands.append((labels, _contract(layout, tables, labels)))
                else:
                    operands += self._stored([view])
        shape = [self._sizes[index] for index in indices]
        pairs = _contract(layout, operands, self._labels(indices)).reshape(np.repeat(shape, 2))
        return pairs.transpose(*range(0, pairs.ndim, 2), *range(1, pairs.ndim, 2)).reshape(math.prod(shape), -1)

    def _sites(self, node: int) -> list[int]:
        return self._solver.passing.network.node_factors[node]

    def _stored(self, slots: list[Slot]) -> list[tuple[Labels, Array]]:
        return [(slot.labels, self._memory[slot]) for slot in slots]

    def _opened_tables(self, node: int, opened: dict[int, list[Hashable]]) -> list[tuple[Labels, Array]]:
        tables = []
        for site in self._sites(node):
            indices = opened.get(site, [])
            labels = self._labels([*self._bonds[site], *indices])
            self._solver.layout.limits.check_table(math.prod(self._solver.layout.shape(labels)))
            tables.append((labels, self._doubled(site, indices)[..., None]))
        return tables

    def _labels(self, indices: Sequence[Hashable]) -> Labels:
        return tuple(self._label[index] for index in indices)

    def _doubled(self, site: int, opened: list[Hashable]) -> Array:
        """Return the site's tensor times its conjugate, with an axis of pairs for each bond and each opened index."""
        indices, tensor = self._tensors[site]
        kept = [indices.index(index) for index in (*self._bonds[site], *opened)]
        shape = [tensor.shape[axis] for axis in kept]
        matrix = np.moveaxis(tensor, kept, range(len(kept))).reshape(math.prod(shape), -1)
        pairs = (matrix @ matrix.conj().T).reshape(shape * 2)
        interleaved = [axis + layer * len(kept) for axis in range(len(kept)) for layer in (0, 1)]
        return pairs.transpose(interleaved).reshape([size**2 for size in shape])


def _contract(layout: Layout, tables: list[tuple[Labels, Array]], output: Labels) -> Array:
    return layout.recipe([labels for labels, _ in tables], output)([table for _, table in tables])[0]
