"""What decoding returns, and what it raises."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from qec_mite.binary import Bits


class UnreachableSyndromeError(ValueError):
    """No error has this syndrome. `shot` is its row in the batch."""

    def __init__(self, shot: int, detector: int | None = None) -> None:
        super().__init__(shot, detector)
        self.shot, self._detector = shot, detector

    def __str__(self) -> str:
        if self._detector is not None:
            return (
                f"no error can produce the syndrome of shot {self.shot}: detector {self._detector} "
                f"(row {self._detector} of H) fired, and no error touches it"
            )
        return (
            f"no error can produce the syndrome of shot {self.shot}: it is not a sum of columns of H "
            "(leaving out those with prior 0, and including those with prior 1)"
        )


@dataclass(frozen=True, eq=False)
class DecodeResult:
    """One row per shot, for n columns and k observables.

    Attributes:
        observables: uint8 (shots, k), the flips that the correction predicts.
        valid: bool (shots,), whether the correction has the shot's syndrome.
        confidence: float (shots,), the probability that `observables` is right; 0 where not valid. NaN unless the
            readout is "coset" and there are observables.
        classes: uint8 (shots, c, k), the leading logical classes, the predicted one first; c is min(2^k, 16), or 0
            where the confidence is NaN.
        class_probabilities: float (shots, c). The weight that a truncated search may have missed is shared among the
            rivals, of which the last may be ones that it never met. In an exact sum, entries of 0 pad the list.
    """

    observables: Bits
    valid: NDArray[np.bool_]
    confidence: NDArray[np.float64]
    classes: Bits
    class_probabilities: NDArray[np.float64]
    _ones: list[NDArray[np.int64]] = field(repr=False)  # of the corrections, as flat indices
    _shape: tuple[int, int] = field(repr=False)
    _find_marginals: Callable[[], NDArray[np.float32]] = field(repr=False)
    _find_progress: Callable[[], np.ndarray] = field(repr=False)

    @functools.cached_property
    def correction(self) -> Bits:
        """uint8 (shots, n); zeros for a syndrome that no error can produce. It takes its memory on first use."""
        corrections = np.zeros(self._shape, np.uint8)
        for ones in self._ones:
            corrections.put(ones, 1)
        return corrections

    @functools.cached_property
    def _progress(self) -> np.ndarray:
        return self._find_progress()

    @functools.cached_property
    def converged(self) -> NDArray[np.bool_]:
        """bool (shots,): whether the readout's messages alone give a hard decision with the right syndrome."""
        return self._progress["converged"].copy()

    @functools.cached_property
    def iterations(self) -> NDArray[np.int32]:
        """int (shots,): how many they take. For the coset readout, both are computed on first use."""
        return self._progress["iterations"].copy()

    @functools.cached_property
    def marginals(self) -> NDArray[np.float32]:
        """float32 (shots, n): P(column flipped | syndrome), by message passing alone. Computed on first use."""
        return self._find_marginals()
