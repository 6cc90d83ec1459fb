"""One window: its decoder, and what its committed columns do to the observables and to later detectors."""

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from qec_mite.binary import Bits
from qec_mite.decoding.decoder import Decoder
from qec_mite.decoding.options import Options
from qec_mite.decoding.planning.sectors import find_sectors
from qec_mite.decoding.problem import Problem, column_keys, observable_keys
from qec_mite.decoding.windows.timeline import Errors, ends


class Window:
    """Of `length` detectors; the errors that start in the first `committed` of them are final."""

    def __init__(self, errors: Errors, length: int, committed: int, options: Options) -> None:
        self.length, self.committed = length, committed
        first, last = ends(errors.checks)
        checks, is_exit = errors.checks[:length], last >= length
        if (is_exit & (first < committed)).any():
            raise ValueError("an error of the model is longer than the window can hold; give a larger window")
        # An exit is cut by the far edge. It stays as a way out, but the next window decides what it flips.
        keys = column_keys(checks, np.random.default_rng(0).integers(0, 2**64, length, dtype=np.uint64))
        keys ^= np.where(
            is_exit, np.uint64(1), column_keys(errors.observables, observable_keys(errors.observables.shape[0]))
        )
        _, kept, merged = np.unique(keys, return_index=True, return_inverse=True)
        order = np.lexsort((kept, first[kept], is_exit[kept]))
        kept, priors = kept[order], _merged_priors(errors.priors, merged)[order]
        checks, observables, is_exit = checks[:, kept].tocsr(), errors.observables[:, kept].tocsr(), is_exit[kept]
        problem = Problem(checks, priors, _with_exits_as_their_parts(checks, observables, is_exit), is_exit)
        self.decoder = Decoder._of_problem(problem, options)

        self._final = int((first[kept] < committed).sum())
        effects = scipy.sparse.vstack([observables, checks[committed:]], "csc")[:, : self._final]
        self._observables, self._effect_bits = observables.shape[0], int(effects.indices.max(initial=0)) + 1
        self._effect_bits = max(self._effect_bits, self._observables) if effects.shape[0] else 0
        self._effects = np.zeros((self._final, self._effect_bits // 64 + 1), "<u8")
        entries = effects.tocoo()
        np.bitwise_or.at(
            self._effects, (entries.col, entries.row // 64), np.uint64(1) << (entries.row % 64).astype(np.uint64)
        )

    def decode_one(self, syndrome: Bits) -> tuple[Bits, Bits]:
        """Return the observables that the committed columns flip, and the detectors after the committed ones."""
        columns = self.decoder.decode(syndrome)[: self._final].view(bool).nonzero()[0]
        bits = self._unpacked(np.bitwise_xor.reduce(self._effects[columns], axis=0))
        return bits[: self._observables], bits[self._observables :]

    def decode(self, syndromes: Bits) -> tuple[Bits, Bits]:
        """The same for a batch."""
        corrections = self.decoder.decode_batch(syndromes)
        shots, columns = np.divmod(np.flatnonzero(corrections.view(bool)), max(corrections.shape[1], 1))
        words, is_final = np.zeros((len(syndromes), self._effects.shape[1]), "<u8"), columns < self._final
        np.bitwise_xor.at(words, shots[is_final], self._effects[columns[is_final]])
        bits = self._unpacked(words)
        return bits[:, : self._observables], bits[:, self._observables :]

    def _unpacked(self, words: NDArray[np.uint64]) -> Bits:
        return np.unpackbits(words.view(np.uint8), -1, self._effect_bits, "little")


def _merged_priors(priors: NDArray[np.float64], group: NDArray[np.int64]) -> NDArray[np.float64]:
    """The probability that an odd number of each group's errors happens."""
    with np.errstate(divide="ignore"):
        lesser = -np.expm1(np.bincount(group, np.log1p(-2 * np.minimum(priors, 1 - priors)))) / 2
    return np.where(np.bincount(group, priors > 0.5) % 2, 1 - lesser, lesser)


def _with_exits_as_their_parts(
    checks: scipy.sparse.csr_matrix, observables: scipy.sparse.csr_matrix, is_exit: NDArray[np.bool_]
) -> scipy.sparse.csr_matrix:
    """Let each exit flip the observables of its parts, or the window would lose the sectors that its model has."""
    sectors = find_sectors(checks, observables[:0]) if is_exit.any() else None
    if sectors is None:
        return observables
    own = observables[:, ~is_exit]  # the exits come last
    implied = own @ sectors.plain_columns[:, ~is_exit].T @ sectors.members[:, is_exit]
    implied.data %= 2
    joined = scipy.sparse.hstack([own, implied], "csr", np.uint8)
    joined.eliminate_zeros()
    return joined
