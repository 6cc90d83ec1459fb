"""A table of bits, shots by rows, stored 64 shots to a word."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from qec_mite.binary import Bits
from qec_mite.hardware.learning.sampling.kernels import WORDS, count_together, list_shots

Indices = NDArray[np.int64]
Floats = NDArray[np.float64]

TILE = 64 * WORDS


@dataclass
class Planes:
    words: NDArray[np.uint64]  # contiguous, (tiles, rows, WORDS); shots past the last are zero
    shots: int

    @classmethod
    def zeros(cls, shots: int, rows: int) -> Self:
        return cls(np.zeros((-(-shots // TILE), rows, WORDS), np.uint64), shots)

    @classmethod
    def of_packed(cls, packed: Bits, rows: int) -> Self:
        """From a row of bytes for each shot, as stim packs them."""
        planes = cls.zeros(len(packed), rows)
        for start in range(0, len(packed), TILE):
            planes.fill(start, np.unpackbits(packed[start : start + TILE], axis=1, count=rows, bitorder="little"))
        return planes

    @property
    def rows(self) -> int:
        return self.words.shape[1]

    def fill(self, start: int, bits: Bits) -> None:
        """Set the shots from `start` on, which were zero, to (shots, rows) bits."""
        shots, rows = np.divmod(np.flatnonzero(bits.view(bool)), bits.shape[1])
        tiles, shots = np.divmod(shots + start, TILE)
        places = (tiles * self.rows + rows) * WORDS + shots // 64
        np.add.at(self.words.reshape(-1), places, np.uint64(1) << (shots % 64).astype(np.uint64))

    def present(self) -> NDArray[np.uint64]:
        """(tiles, WORDS), with a bit set for each shot."""
        exists = np.arange(len(self.words) * TILE) < self.shots
        return np.packbits(exists, bitorder="little").view("<u8").astype(np.uint64).reshape(-1, WORDS)

    def take(self, rows: Indices, spare: int = 0) -> "Planes":
        """A copy of these rows, followed by `spare` empty ones."""
        taken = Planes.zeros(self.shots, len(rows) + spare)
        for source, target in zip(self.words, taken.words, strict=True):
            target[: len(rows)] = source[rows]
        return taken

    def together(self, first: Indices, second: Indices, other: "Planes | None" = None) -> Indices:
        """Count the shots that have both rows of each pair. The second row is of `other`, if that is given."""
        counts = np.zeros(len(first), np.int64)
        pairs = (np.array(rows, np.int64) for rows in (first, second))
        count_together.run(self.words, (other or self).words, *pairs, counts)
        return counts

    def counts(self, other: "Planes | None" = None) -> Indices:
        """Count the shots that have each row, both here and in `other`."""
        return self.together(np.arange(self.rows), np.arange(self.rows), other)

    def sparse(self) -> scipy.sparse.csc_matrix:
        starts = np.append(0, np.cumsum(self.counts()))
        shots = np.empty(starts[-1], np.int64)
        list_shots.run(self.words, shots)
        return scipy.sparse.csc_matrix((np.ones(len(shots), np.uint8), shots, starts), shape=(self.shots, self.rows))
