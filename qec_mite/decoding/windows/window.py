"""One window: its decoder, and what its committed columns do to the observables and to later detectors."""

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from qec_mite.binary import Bits
from qec_mite.decoding.decoder import Decoder
from qec_mite.decoding.options import Options
from qec_mite.decoding.planning.parts import find_parts
from qec_mite.decoding.problem import Problem
from qec_mite.decoding.results import UnreachableSyndromeError
from qec_mite.decoding.windows.errors import Errors, Indices, ends, joined


class Window:
    """Of `length` detectors; the errors that start in the first `committed` of them are `final`."""

    def __init__(self, errors: Errors, length: int, committed: int, options: Options) -> None:
        self.length, self.committed = length, committed
        first, last = ends(errors.checks)
        if ((last >= length) & (first < committed)).any():
            raise ValueError("an error of the model is longer than the window can hold; give a larger window")
        # An exit is cut by the far edge. It stays as a way out, but the next window decides what it flips.
        inner, cut = errors.within(length), errors.take(last >= length)
        exits = Errors(cut.checks[:length], scipy.sparse.csc_matrix(cut.observables.shape), cut.priors).merged()
        self._observables = errors.observables.shape[0]
        checks, observables, priors = joined([inner, exits], self._observables)
        checks, observables = checks.tocsr(), observables.tocsr()
        is_exit = np.arange(len(priors)) >= len(inner.priors)
        problem = Problem(checks, priors, _with_exits_as_their_parts(checks, observables, is_exit), is_exit)
        self.decoder = Decoder._of_problem(problem, options)

        self.final = inner.take(ends(inner.checks)[0] < committed)  # the first columns, as they are sorted
        self._finals = len(self.final.priors)
        effects = scipy.sparse.vstack([self.final.observables, self.final.checks[committed:]], "coo")
        self._effect_bits = max(int(effects.row.max(initial=-1)) + 1, self._observables)
        self._effects = np.zeros((self._finals, self._effect_bits // 64 + 1), "<u8")
        np.bitwise_or.at(
            self._effects, (effects.col, effects.row // 64), np.uint64(1) << (effects.row % 64).astype(np.uint64)
        )
        # For one shot, Python's integers are several times quicker than arrays.
        self.effect_of = [0] * self._finals
        for column in np.unique(effects.col).tolist():
            self.effect_of[column] = int.from_bytes(self._effects[column].tobytes(), "little")

    def choose_one(self, syndrome: Bits) -> list[int]:
        """Return the final columns of a shot's correction."""
        return self.decoder.decode(syndrome)[: self._finals].view(bool).nonzero()[0].tolist()

    def choose(self, syndromes: Bits) -> tuple[Indices, Indices]:
        """The same for a batch, as pairs of a shot and a column."""
        corrections = self.decoder.decode_batch(syndromes)
        shots, columns = np.divmod(np.flatnonzero(corrections.view(bool)), max(corrections.shape[1], 1))
        return shots[columns < self._finals], columns[columns < self._finals]

    def choose_where_valid(self, syndromes: Bits, valid: NDArray[np.bool_]) -> tuple[Indices, Indices]:
        """As `choose`, for the shots that are `valid`. One whose syndrome no error gives is so no longer."""
        rows = np.flatnonzero(valid)
        try:
            shots, columns = self.choose(syndromes[rows])
        except UnreachableSyndromeError:
            valid[rows] = self.decoder.decode_detailed(syndromes[rows]).valid
            shots, columns = self.choose(syndromes[rows := np.flatnonzero(valid)])
        return rows[shots], columns

    def effects(self, count: int, shots: Indices, columns: Indices) -> tuple[Bits, Bits]:
        """For `count` shots: the observables that their columns flip, and the detectors after the committed ones."""
        words = np.zeros((count, self._effects.shape[1]), "<u8")
        np.bitwise_xor.at(words, shots, self._effects[columns])
        bits = np.unpackbits(words.view(np.uint8), 1, self._effect_bits, "little")
        return bits[:, : self._observables], bits[:, self._observables :]


def _with_exits_as_their_parts(
    checks: scipy.sparse.csr_matrix, observables: scipy.sparse.csr_matrix, is_exit: NDArray[np.bool_]
) -> scipy.sparse.csr_matrix:
    """Let each exit flip the observables of its parts, or the window would lose the parts that its model has."""
    parts = find_parts(checks, observables[:0]) if is_exit.any() else None
    if parts is None:
        return observables
    own = observables[:, ~is_exit]  # the exits come last
    implied = observables[:, parts.columns] @ parts.members[:, is_exit]
    implied.data %= 2
    joined = scipy.sparse.hstack([own, implied], "csr", np.uint8)
    joined.eliminate_zeros()
    return joined
