"""A detector error model as a Poisson process of faults.

Column j fires a Poisson number of times, at the rate r = -ln(1 - 2p) / 2, and flips if that number is odd: this is
exactly the model.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from qec_mite.binary import Bits
from qec_mite.formats.dem import DemMatrices

Indices = NDArray[np.intp]
Floats = NDArray[np.float64]

_REACH_QUANTILE = 0.75


class Errors(NamedTuple):
    """`size` errors, as one list of all their faults in any order. A fault that occurs twice cancels."""

    size: int
    owners: Indices
    faults: Indices

    @classmethod
    def of(cls, listed: list[Indices]) -> "Errors":
        owners = np.repeat(np.arange(len(listed)), [len(faults) for faults in listed] or 0)
        return cls(len(listed), owners, np.concatenate([np.empty(0, np.intp), *listed]))

    def pick(self, chosen: Indices) -> "Errors":
        """Return the errors at these places, which may repeat."""
        starts = np.concatenate([[0], np.cumsum(np.bincount(self.owners, minlength=self.size))])
        owners, places = entries(starts, chosen)
        return Errors(len(chosen), owners, self.faults[np.argsort(self.owners, kind="stable")[places]])

    def where(self, condition: NDArray[np.bool_], other: "Errors") -> "Errors":
        """Return these errors where the condition holds, and the other's elsewhere."""
        return self.only(condition[self.owners]).plus(other.only(~condition[other.owners]))

    def only(self, is_kept: NDArray[np.bool_]) -> "Errors":
        """Return the errors with some of their faults."""
        return Errors(self.size, self.owners[is_kept], self.faults[is_kept])

    def plus(self, other: "Errors") -> "Errors":
        return Errors(self.size, np.append(self.owners, other.owners), np.append(self.faults, other.faults))

    def followed_by(self, other: "Errors") -> "Errors":
        return self.plus(other._replace(owners=other.owners + self.size))._replace(size=self.size + other.size)

    def split(self) -> list[Indices]:
        """Return each error's faults that do not cancel, in ascending order."""
        owners, faults = self._uncancelled()
        return np.split(faults, np.searchsorted(owners, np.arange(1, self.size))) if self.size else []

    def matrix(self, width: int) -> scipy.sparse.csr_matrix:
        """Return a row for each error, with a 1 for each fault that does not cancel."""
        owners, faults = self._uncancelled()
        return scipy.sparse.csr_matrix((np.ones(len(faults), np.uint8), (owners, faults)), (self.size, width))

    def _uncancelled(self) -> tuple[Indices, Indices]:
        width = self.faults.max(initial=0) + 1
        keys, counts = np.unique(self.owners * width + self.faults, return_counts=True)
        return np.divmod(keys[counts % 2 == 1], width)


class FaultModel:
    """The faults are the model's columns that can occur and have an effect; `columns` gives their numbers.

    The masks are a task's: bit-packed, and empty where nothing is post-selected.
    """

    def __init__(self, model: DemMatrices, detector_mask: bytes = b"", observable_mask: bytes = b"") -> None:
        effects = model.checks.getnnz(axis=0) + model.observables.getnnz(axis=0)
        self.columns = np.flatnonzero((model.priors > 0) & (effects > 0))
        self.priors = model.priors[self.columns]
        if np.any(self.priors >= 0.5):
            raise ValueError(
                f"an estimate needs every error's probability below 1/2, and the model has {self.priors.max():g}, as "
                "gauge detectors give; a sweep can sample it"
            )
        self.rates = -np.log1p(-2 * self.priors) / 2
        self._by_detector = model.checks[:, self.columns].tocsr()
        self._checks = self._by_detector.tocsc()
        self._observables = model.observables[:, self.columns].tocsc()
        self.degrees = np.diff(self._checks.indptr)
        self.keys = effect_keys(model)[self.columns]
        self.watched = self._checks[_selected(detector_mask, self._checks)].tocsc()  # the post-selected detectors
        self.is_watched = self.watched.getnnz(axis=0) > 0
        self.watches_all = 0 < self.watched.nnz == self._checks.nnz
        is_spared = _selected(observable_mask, self._observables)
        # A logical operator that can fail a kept shot flips none of these rows, and has a harmful fault.
        self.must_cancel = scipy.sparse.vstack([self._checks, self._observables[is_spared]], "csr", bool)
        self.is_harmful = self._observables[~is_spared].getnnz(axis=0) > 0
        self.shot_bytes = self._checks.shape[0] // 8 + 1
        # Detectors are mostly in order of time, and a fault reaches about one round far. In another order, there is
        # only a round or two, and nothing relies on these.
        middles = self._checks.T @ np.arange(self._checks.shape[0], dtype=float) / self.degrees.clip(min=1)
        self.places = np.argsort(np.argsort(middles, kind="stable")) / max(len(middles), 1)  # from 0 to 1
        starts = self._checks.indptr[:-1][self.degrees > 0]
        first, last = (end.reduceat(self._checks.indices, starts) for end in (np.minimum, np.maximum))
        self.rounds = self._checks.shape[0] / np.quantile(last - first + 1, _REACH_QUANTILE) if len(starts) else 1.0

    def sample(self, size: int, rng: np.random.Generator) -> Errors:
        return draw(self.rates, np.ones(size), rng)

    def neighbours(self, faults: Indices, rng: np.random.Generator) -> Indices:
        """Return a random fault of a random detector of each."""
        return _random_entry(self._by_detector, _random_entry(self._checks, faults, rng), rng)

    def shots(self, errors: Errors) -> tuple[Bits, Bits]:
        """Return the bit-packed detection events and observable flips."""
        return _packed_sums(self._checks, errors), _packed_sums(self._observables, errors)

    def describe(self, fault: int) -> str:
        """Return the fault as a line of a detector error model."""
        parts = (("D", self._checks), ("L", self._observables))
        targets = [f"{letter}{row}" for letter, matrix in parts for row in sorted(matrix[:, [fault]].indices)]
        return f"error({self.priors[fault]:.6g}) {' '.join(targets)}"


def effect_keys(model: DemMatrices) -> NDArray[np.uint64]:
    """Return a hash of each column's effect. The hash of a sum of columns is the exclusive or of theirs."""
    effects = scipy.sparse.vstack([model.checks, model.observables], "csc")
    of_rows = np.random.default_rng(0).integers(2**64, size=effects.shape[0], dtype=np.uint64)
    running = np.bitwise_xor.accumulate(np.append(np.uint64(0), of_rows[effects.indices]))
    return running[effects.indptr[1:]] ^ running[effects.indptr[:-1]]


def _selected(mask: bytes, matrix: scipy.sparse.csc_matrix) -> NDArray[np.bool_]:
    packed = np.frombuffer(mask.ljust(matrix.shape[0] // 8 + 1, b"\0"), np.uint8)
    return np.unpackbits(packed, count=matrix.shape[0], bitorder="little").astype(bool)


def draw(rates: Floats, shares: Floats, rng: np.random.Generator) -> Errors:
    """Draw an error for each of `shares`, at that share of the rates."""
    edges = np.concatenate([[0], np.cumsum(rates)])
    owners = np.repeat(np.arange(len(shares)), rng.poisson(shares * edges[-1]))
    return Errors(len(shares), owners, np.searchsorted(edges[1:-1], rng.random(len(owners)) * edges[-1], "right"))


def entries(starts: Indices, lines: Indices) -> tuple[Indices, Indices]:
    """List the entries of some lines of a compressed matrix: each one's place in `lines`, and in the matrix."""
    lengths = starts[lines + 1] - starts[lines]
    owners = np.repeat(np.arange(len(lines)), lengths)
    return owners, np.arange(len(owners)) + (starts[lines] - np.cumsum(lengths) + lengths)[owners]


def _random_entry(matrix: scipy.sparse.spmatrix, lines: Indices, rng: np.random.Generator) -> Indices:
    return matrix.indices[rng.integers(matrix.indptr[lines], matrix.indptr[lines + 1])]


def _packed_sums(matrix: scipy.sparse.csc_matrix, errors: Errors) -> Bits:
    faults, places = entries(matrix.indptr, errors.faults)
    rows, width = matrix.indices[places], -(-matrix.shape[0] // 8)
    packed = np.zeros(errors.size * width, np.uint8)
    np.bitwise_xor.at(packed, errors.owners[faults] * width + (rows >> 3), (1 << (rows & 7)).astype(np.uint8))
    return packed.reshape(errors.size, width)
