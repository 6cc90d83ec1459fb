"""Logical classes that are exactly as likely as each other, because the operator between them was erased.

A search can lose its way among erasures, which all weigh the same. Elimination cannot.
"""

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from qec_mite.binary import Bits
from qec_mite.decoding.batches import Batch
from qec_mite.decoding.problem import Problem

Floats = NDArray[np.float64]
Columns = NDArray[np.intp]

_MOST_ERASURES = 10_000  # in one shot; more would take seconds


class Ties:
    """An erasure is a column with the prior 1/2, or a *herald* that fired: a check whose columns are equally likely,
    and are that check alone and its sums with one Pauli error or with all three.

    Here a set of checks and observables is an integer, with the observables in its lowest bits.
    """

    def __init__(self, problem: Problem) -> None:
        self._effects = scipy.sparse.vstack([problem.observables, problem.checks], "csc")
        self._observables, self._model_priors = problem.observables.shape[0], problem.priors[None]
        checks = problem.checks
        has_lone_column = checks @ (np.diff(self._effects.indptr) == 1).astype(np.intp) > 0
        heralds = np.flatnonzero(has_lone_column & np.isin(np.diff(checks.indptr), (2, 4)))
        cases = checks.indices[checks.indptr[heralds, None] + np.arange(4) % np.diff(checks.indptr)[heralds, None]]
        is_herald = np.array([not self._sum(own) for own in cases], bool)
        if len(cases) <= _MOST_ERASURES and not self._erased_operators(heralds[:0], cases[is_herald]):
            is_herald[:] = False  # a few checks at a code's corners look like heralds
        self._heralds, self._cases = heralds[is_herald], cases[is_herald]

    def even_out(self, batch: Batch, classes: Bits, probabilities: Floats) -> None:
        """Give tied classes the same probability, in lists that have the likeliest first."""
        for shots, syndromes, own in batch.groups(np.flatnonzero(probabilities[:, 0])):
            priors = self._model_priors if own is None else own
            chances, is_half = priors[:, self._cases], priors == 0.5
            is_erased = (syndromes[:, self._heralds] > 0) & (np.ptp(chances, axis=2) <= 1e-9 * chances[:, :, 0])
            has_herald, has_half = is_erased.any(axis=1), is_half.any(axis=1)
            if len(priors) == 1 and has_half[0] and not has_herald.any():
                tied = self._erased_operators(np.flatnonzero(is_half[0]), self._cases[:0])
                for shot in shots if tied else ():
                    _even_out(classes[shot], probabilities[shot], tied)
                continue
            for row in np.flatnonzero(has_herald | has_half):
                halves = np.flatnonzero(is_half[min(row, len(priors) - 1)])
                if tied := self._erased_operators(halves, self._cases[is_erased[row]]):
                    _even_out(classes[shots[row]], probabilities[shots[row]], tied)

    def _erased_operators(self, halves: Columns, cases: Columns) -> list[int]:
        """Return a basis of the flips of observables that erasures can make unseen, each with its own highest bit."""
        erasures = [*halves[:, None], *cases[:, :2], *cases[:, 1:3]]
        basis: dict[int, int] = {}
        for columns in erasures if len(erasures) <= _MOST_ERASURES else ():
            effect = self._sum(columns)
            while effect.bit_length() in basis:
                effect ^= basis[effect.bit_length()]
            if effect:
                basis[effect.bit_length()] = effect
        return [basis[length] for length in sorted(basis, reverse=True) if length <= self._observables]

    def _sum(self, columns: Columns) -> int:
        starts, rows, effect = self._effects.indptr, self._effects.indices, 0
        for column in columns.tolist():
            for row in rows[starts[column] : starts[column + 1]].tolist():
                effect ^= 1 << row
        return effect


def _even_out(classes: Bits, probabilities: Floats, tied: list[int]) -> None:
    """The searches found lower bounds, so the likeliest of some tied classes stands for them all."""
    leaders: dict[int, tuple[int, float]] = {}
    for bits, probability in zip(classes, probabilities.tolist(), strict=True):
        flips = reduced = int.from_bytes(np.packbits(bits, bitorder="little").tobytes(), "little")
        for operator in tied:
            reduced = min(reduced, reduced ^ operator)
        leaders.setdefault(reduced, (flips, probability))
    total = sum(probability for _, probability in leaders.values()) + max(1 - probabilities.sum(), 0)
    changes = [0]
    for operator in tied[: len(classes).bit_length()]:
        changes += [change ^ operator for change in changes]
    listed = ((flips ^ change, probability) for flips, probability in leaders.values() for change in changes)
    for place, (flips, probability) in zip(range(len(classes)), listed, strict=False):
        classes[place] = [flips >> bit & 1 for bit in range(classes.shape[1])]
        probabilities[place] = probability / total * 0.5 ** len(tied)
