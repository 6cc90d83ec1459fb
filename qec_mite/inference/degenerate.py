"""The paper's degenerate decoding: each coset's probability is the partition function of a network of its own.

The errors of one syndrome and logical class are one of them times any product of stabilisers. So the network has a
bit for each stabiliser generator, and for each qubit a factor: the probability of the Pauli that those bits leave on
it. All cosets share that structure, so it is planned once, and shots and classes run side by side.
"""

from collections import Counter
from dataclasses import replace
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qec_mite.arguments import whole_number
from qec_mite.binary import Bits, binary_array
from qec_mite.codes import CssCode, PauliNoise
from qec_mite.codes.conversion import as_code
from qec_mite.inference.options import checked_options
from qec_mite.inference.solving.network import natural_form
from qec_mite.inference.solving.solvers import loaded_memory, plan_solver

__all__ = ["DegenerateDecoder", "DegenerateResult", "decode_degenerate"]

MAX_OBSERVABLES = 12  # every one of the 2^k classes gets a network
MAX_QUBITS = 5_000
MAX_CHECKS_PER_QUBIT = 16
_ENTRIES_AT_ONCE = 2**23  # of all tables, over all lanes
_MOST_LANES = 512
_DEFAULTS = {"max_iterations": 30, "tolerance": 1e-4, "schedule": "serial"}


class DegenerateResult(NamedTuple):
    classes: Bits  # (2^k, k): the observable flips of each class; observable 0 is the lowest bit of the index
    class_probabilities: NDArray[np.float64]  # (shots, 2^k), given the syndrome
    predictions: Bits  # (shots, k): the likeliest class
    converged: NDArray[np.bool_]  # (shots,): whether the messages of every class converged


def decode_degenerate(
    code: CssCode,
    noise: PauliNoise,
    syndromes: ArrayLike,
    method: str = "mite",
    loop_parameter: int | None = None,
    *,
    block_size: int | None = None,
    **options: Any,
) -> DegenerateResult:
    """Plan a `DegenerateDecoder`, and decode these syndromes with it."""
    return DegenerateDecoder(code, noise, method, loop_parameter, block_size=block_size, **options).decode(syndromes)


class DegenerateDecoder:
    """Weighs every logical class of a CSS code under code-capacity noise.

    `method` is "mite", "te" or "exact" (maximum likelihood). With `block_size`, "te" runs on compact blocks of that
    many qubits, as BlockBP does. `loop_parameter` and further `options` are those of `infer`. Syndromes and
    observables are ordered as in `noise.matrices(code)`.
    """

    def __init__(
        self,
        code: CssCode,
        noise: PauliNoise,
        method: str = "mite",
        loop_parameter: int | None = None,
        *,
        block_size: int | None = None,
        **options: Any,
    ) -> None:
        code = cast(CssCode, as_code(code))
        if not isinstance(code, CssCode) or not isinstance(noise, PauliNoise):
            raise TypeError(
                f"expected a CssCode and a PauliNoise, not {type(code).__name__} and {type(noise).__name__}"
            )
        checks, observables, _ = replace(noise, joint=False).matrices(code)
        if observables.shape[0] > MAX_OBSERVABLES or code.n > MAX_QUBITS:
            raise ValueError(
                f"{code} has 2^{observables.shape[0]} classes on {code.n} qubits; degenerate decoding takes up to "
                f"2^{MAX_OBSERVABLES} on {MAX_QUBITS:,}. Use Decoder, whose coset readout has no such limit"
            )
        # An error is a vector of bits: its X part and then, unless the noise is bit flips, its Z part.
        self._num_checks = checks.shape[0]
        self._effects = np.vstack([checks.toarray(), observables.toarray()])
        self._inverse = _right_inverse(self._effects)
        self.classes = _all_bits(observables.shape[0])[:, ::-1].copy()
        generators = _generators(code, has_z_part=checks.shape[1] > code.n)
        self._sites = _sites(code.n, checks.shape[1], noise, generators)

        scopes = [site.scope for site in self._sites]
        blocks = None if block_size is None else _compact_blocks(scopes, block_size)
        checked = checked_options(
            len(scopes), method=method, loop_parameter=loop_parameter, blocks=blocks, **{**_DEFAULTS, **options}
        )
        self._tolerance = checked.tolerance
        self._solver = plan_solver(scopes, [2] * len(generators), natural_form(scopes), checked)

    def decode(self, syndromes: ArrayLike) -> DegenerateResult:
        """Decode an array with a row for each shot."""
        shots = binary_array(syndromes, "syndromes")
        if shots.ndim != 2 or shots.shape[1] != self._num_checks:
            raise ValueError(f"syndromes have shape {shots.shape}, but need (shots, {self._num_checks})")
        distinct, which = np.unique(shots, axis=0, return_inverse=True)
        which = which.ravel()  # NumPy 2.0.0 gives it a second axis
        count = len(self.classes)
        logs, residuals = np.empty((2, len(distinct) * count))
        step = min(max(_ENTRIES_AT_ONCE // self._solver.layout.entries, 1), _MOST_LANES)
        for start in range(0, len(logs), step):
            lanes = np.arange(start, min(start + step, len(logs)))
            targets = np.hstack([distinct[lanes // count], self.classes[lanes % count]])
            logs[lanes], residuals[lanes] = self._log_probabilities(targets)

        logs, residuals = logs.reshape(-1, count)[which], residuals.reshape(-1, count)[which]
        peaks = logs.max(axis=1, keepdims=True)
        if np.isinf(peaks).any():
            raise ValueError(f"no error of this noise produces the syndrome of shot {np.isinf(peaks).argmax()}")
        weights = np.exp(logs - peaks)
        return DegenerateResult(
            self.classes.copy(),
            weights / weights.sum(axis=1, keepdims=True),
            self.classes[logs.argmax(axis=1)],
            residuals.max(axis=1) <= self._tolerance,
        )

    def _log_probabilities(self, targets: Bits) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Return ln P(syndrome, class) for each row of the two, and how far its messages are from converging."""
        errors = targets @ self._inverse.T % 2  # uint8 wraps round, which keeps parity
        reachable = (errors @ self._effects.T % 2 == targets).all(axis=1)
        tables = [site.table(errors) for site in self._sites]
        logs, convergence = self._solver.solve(loaded_memory(self._solver, tables, lanes=len(targets)))
        return np.where(reachable, logs, -np.inf), convergence.residuals


class _Site(NamedTuple):
    """One factor: a qubit, or one part of it when the X and Z parts are taken as independent."""

    scope: tuple[int, ...]  # the generators that act on it
    columns: list[int]  # its bits in an error
    applied: NDArray[np.intp]  # for each state of the scope, the Pauli that the generators apply, as x + 2 z
    probabilities: NDArray[np.float64]  # of each Pauli

    def table(self, errors: Bits) -> NDArray[np.float64]:
        paulis = errors[:, self.columns] @ (1 << np.arange(len(self.columns)))
        return self.probabilities[self.applied[:, None] ^ paulis]


def _sites(n: int, num_columns: int, noise: PauliNoise, generators: Bits) -> list[_Site]:
    px, py, pz = noise.px, noise.py, noise.pz
    if noise.joint and num_columns > n:
        parts = [([qubit, n + qubit], [1 - px - py - pz, px, pz, py]) for qubit in range(n)]
    else:
        parts = [([column], [1 - p, p]) for column, p in enumerate(np.repeat([px + py, pz + py], n)[:num_columns])]
    sites = []
    for columns, probabilities in parts:
        scope = np.flatnonzero(generators[:, columns].any(axis=1))
        if len(scope) > MAX_CHECKS_PER_QUBIT:
            raise ValueError(f"qubit {columns[0] % n} is in {len(scope)} checks; the limit is {MAX_CHECKS_PER_QUBIT}")
        applied = (_all_bits(len(scope)) @ generators[scope][:, columns] % 2) @ (1 << np.arange(len(columns)))
        sites.append(_Site(tuple(scope.tolist()), columns, applied, np.maximum(probabilities, 0.0)))
    return sites


def _generators(code: CssCode, has_z_part: bool) -> Bits:
    """Return independent stabilisers, as errors. A redundant one would add a symmetry that messages cannot break."""
    hx, hz = code.hx.toarray(), code.hz.toarray()
    rows = np.block([[hx, np.zeros_like(hx)], [np.zeros_like(hz), hz]]) if has_z_part else hx
    return rows[_independent_rows(rows)]


def _independent_rows(matrix: Bits) -> NDArray[np.intp]:
    """Return the rows that are no sum of earlier ones."""
    from ldpc.mod2 import pivot_rows

    return np.sort(pivot_rows(matrix)).astype(np.intp) if matrix.any() else np.zeros(0, np.intp)


def _right_inverse(matrix: Bits) -> Bits:
    """Return R with matrix @ R @ b = b modulo 2, for every b that has a solution."""
    from ldpc.mod2 import PluDecomposition

    rows = _independent_rows(matrix)
    inverse = np.zeros(matrix.shape[::-1], np.uint8)
    if len(rows):
        decomposition = PluDecomposition(matrix[rows])
        for row, unit in zip(rows, np.eye(len(rows), dtype=np.uint8), strict=True):
            inverse[:, row] = decomposition.lu_solve(unit)
    return inverse


def _all_bits(count: int) -> Bits:
    return (np.arange(2**count)[:, None] >> np.arange(count)[::-1] & 1).astype(np.uint8)


def _compact_blocks(scopes: list[tuple[int, ...]], size: int) -> list[list[int]]:
    """Grow each block from the first free factor, always adding the one that shares most variables with its members."""
    size = whole_number(size, "block_size", 1)
    holders: dict[int, list[int]] = {}
    for factor, scope in enumerate(scopes):
        for variable in scope:
            holders.setdefault(variable, []).append(factor)
    free = set(range(len(scopes)))
    blocks: list[list[int]] = []
    while free:
        blocks.append([])
        ties = Counter([min(free)])
        while ties and len(blocks[-1]) < size:
            chosen = max(ties, key=ties.__getitem__)
            del ties[chosen]
            free.remove(chosen)
            blocks[-1].append(chosen)
            ties.update(other for variable in scopes[chosen] for other in holders[variable] if other in free)
    return blocks
