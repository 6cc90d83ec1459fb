"""`infer`: from a model and a method to marginals, ln Z, energy and entropy."""

import numbers
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from qec_mite.inference.limits import DEFAULT_MAX_TABLE_SIZE
from qec_mite.inference.model import GraphicalModel
from qec_mite.inference.options import DEFAULT_MAX_ITERATIONS, DEFAULT_TOLERANCE, Options, check_choice, checked_options
from qec_mite.inference.solving.contraction import Array, Labels
from qec_mite.inference.solving.network import FORMS, fits_form, natural_form
from qec_mite.inference.solving.solvers import loaded_memory, plan_solver


@dataclass(frozen=True)
class InferenceResult:
    """`marginals[variable]` is a vector, and `factor_marginals[index]` has the shape of that factor's table.

    `energy` is U = -sum over factors of <ln f>, and `entropy` is ln Z + U, in nats. `residual` is the largest
    relative change of a message in the last iteration. `form` names the graph on which messages passed.
    """

    marginals: dict[Hashable, Array] = field(repr=False)
    factor_marginals: list[Array] = field(repr=False)
    log_partition: float
    energy: float
    entropy: float
    converged: bool
    iterations: int
    residual: float
    form: str


def infer(
    model: GraphicalModel,
    method: str = "mite",
    loop_parameter: int | None = None,
    *,
    evidence: Mapping[Hashable, int] | None = None,
    form: str = "auto",
    neighbourhoods: str = "cycles",
    seed: Hashable | None = None,
    blocks: Iterable[Iterable[int]] | None = None,
    schedule: str = "flooding",
    damping: float = 0.0,
    max_iterations: int = DEFAULT_MAX_ITERATIONS,
    tolerance: float = DEFAULT_TOLERANCE,
    max_table_size: float = DEFAULT_MAX_TABLE_SIZE,
) -> InferenceResult:
    """Estimate a model's marginals, ln Z, energy and entropy; exactly, if no loop is longer than loop_parameter + 2.

    Args:
        method: "mite", "te" (tree-equivalent regions) or "exact".
        loop_parameter: the paper's l0, 2 by default; 0 is belief propagation.
        evidence: the observed state of some variables. ln Z then sums over the states that agree with it.
        form: the graph in which loops are measured. "tensor" (T-MITE) has factors as nodes, "network" (N-MITE) has
            variables, and "factor" has both. "auto" takes the first of these that fits the model.
        neighbourhoods: "cycles", or "tnmp" for those of tensor network message passing.
        seed: where TE starts: a factor's index in the "tensor" form, otherwise a variable.
        blocks: for "te", lists of factor indices to use as regions (BlockBP). Any other factor is a block by itself.
        schedule: "flooding" or "serial".
        damping: the share of the old message kept in each update.
        tolerance: iteration stops once no message changes by more than this fraction.
        max_table_size: the most entries in one table. A plan that needs more is refused before it runs.
    """
    if not isinstance(model, GraphicalModel):
        raise TypeError(f"model must be a GraphicalModel, not {type(model).__name__}")
    options = checked_options(
        len(model.factors),
        method=method,
        loop_parameter=loop_parameter,
        neighbourhoods=neighbourhoods,
        blocks=blocks,
        schedule=schedule,
        damping=damping,
        max_iterations=max_iterations,
        tolerance=tolerance,
        max_table_size=max_table_size,
    )
    form = _checked_form(model, form)
    free = _FreePart(model, {} if evidence is None else evidence)
    solver = plan_solver(free.scopes, free.sizes, form, options, free.seed_node(seed, form, options))
    readout, estimates = solver.plan_marginals()

    memory = loaded_memory(solver, free.tables)
    log_partitions, convergence = solver.solve(memory)
    readout.run(memory)
    beliefs = [np.sum([memory[slot] for slot in slots], axis=0)[..., 0] / len(slots) for slots in estimates]
    if not np.isfinite(log_partitions[0]) or not all(belief.any() for belief in beliefs):
        raise ValueError(
            "no state has positive weight (Z = 0): the factors and the evidence contradict each other, "
            "or make the messages so extreme that they underflow"
        )
    log_partition, residual = float(log_partitions[0]), float(convergence.residuals[0])
    options.warn_unless_converged(residual)
    energy = -sum(_mean_log(table, belief) for table, belief in zip(free.tables, beliefs, strict=False))
    return InferenceResult(
        marginals=free.variable_marginals([slot.labels for slot in solver.factors], beliefs),
        factor_marginals=free.factor_marginals(beliefs),
        log_partition=log_partition,
        energy=energy,
        entropy=log_partition + energy,
        converged=residual <= tolerance,
        iterations=convergence.iterations,
        residual=residual,
        form=form,
    )


class _FreePart:
    """A model with its variables numbered, and without those that the evidence or their size fixes."""

    def __init__(self, model: GraphicalModel, evidence: Mapping[Hashable, int]) -> None:
        self.model = model
        self.fixed = {variable: 0 for variable, size in model.sizes.items() if size == 1}
        self.fixed.update(_checked_evidence(model, evidence))
        free = [variable for variable in model.sizes if variable not in self.fixed]
        self.labels = {variable: label for label, variable in enumerate(free)}
        self.sizes = [model.sizes[variable] for variable in free]
        self.scopes: list[Labels] = [tuple([self.labels[v] for v in s if v in self.labels]) for s, _ in model.factors]
        self.tables = [table[self._selection(scope)] for scope, table in model.factors]
        # Factors of ones stand in for variables that are in no factor, and for an empty model.
        unused = sorted(set(range(len(free))).difference(*self.scopes))
        self.scopes += [(label,) for label in unused] if self.scopes or unused else [()]

    def seed_node(self, seed: Hashable | None, form: str, options: Options) -> int | None:
        if seed is None:
            return None
        if options.method != "te" or options.blocks is not None:
            raise ValueError("seed is the node at which method='te' starts, and goes with neither MITE nor blocks")
        if form != "tensor":
            if seed not in self.labels:
                raise ValueError(f"in the {form} form, seed must be an unobserved variable, not {seed!r}")
            return self.labels[seed]
        if not isinstance(seed, numbers.Integral) or not 0 <= int(seed) < len(self.model.factors):
            raise ValueError(f"in the tensor form, seed must be a factor's index, not {seed!r}")
        return int(seed)

    def factor_marginals(self, beliefs: list[Array]) -> list[Array]:
        marginals = []
        for (scope, table), belief in zip(self.model.factors, beliefs, strict=False):
            marginals.append(np.zeros(table.shape))
            marginals[-1][self._selection(scope)] = belief
        return marginals

    def variable_marginals(self, scopes: list[Labels], beliefs: list[Array]) -> dict[Hashable, Array]:
        """Use a variable's own belief if it has one, else the mean of its factors' marginals."""
        own = {scope[0]: belief for scope, belief in zip(scopes, beliefs, strict=True) if len(scope) == 1}
        sums = [own[label].copy() if label in own else np.zeros(size) for label, size in enumerate(self.sizes)]
        for scope, belief in zip(scopes, beliefs, strict=True):
            for axis, label in enumerate(scope):
                if label not in own:
                    sums[label] += belief.sum(axis=(*range(axis), *range(axis + 1, len(scope))))
        marginals = {}
        for variable, size in self.model.sizes.items():
            weights = (
                sums[self.labels[variable]] if variable in self.labels else np.arange(size) == self.fixed[variable]
            )
            marginals[variable] = weights / weights.sum()
        return marginals

    def _selection(self, scope: tuple[Hashable, ...]) -> tuple[Any, ...]:
        return (*[self.fixed.get(variable, slice(None)) for variable in scope], ...)


def _checked_form(model: GraphicalModel, form: str) -> str:
    check_choice("form", form, ("auto", *FORMS))
    scopes = [scope for scope, _ in model.factors]
    if form == "auto":
        return natural_form(scopes)
    if not fits_form(scopes, form):
        if form == "tensor":
            raise ValueError("form='tensor' needs each variable in at most two factors; use model.to_tensor_network()")
        raise ValueError("form='network' needs factors of at most two variables; use model.to_network()")
    return form


def _checked_evidence(model: GraphicalModel, evidence: Mapping[Hashable, int]) -> dict[Hashable, int]:
    if not isinstance(evidence, Mapping):
        raise TypeError(f"evidence must map variables to their states, not be a {type(evidence).__name__}")
    for variable, state in evidence.items():
        if variable not in model.sizes:
            raise ValueError(f"the evidence names {variable!r}, which is not a variable of the model")
        if not isinstance(state, numbers.Integral | np.bool_) or not 0 <= state < model.sizes[variable]:
            last = model.sizes[variable] - 1
            raise ValueError(f"the evidence gives {variable!r} the state {state!r}; its states are 0 to {last}")
    return {variable: int(state) for variable, state in evidence.items()}


def _mean_log(table: Array, probabilities: Array) -> float:
    return float(np.vdot(probabilities, np.log(table, out=np.zeros(table.shape), where=table > 0)))
