"""The one sequence of shots that a circuit and a seed stand for.

It is cut into blocks that each have a seed of their own, so any worker can produce any stretch of it. Changing
anything here, or in the sampler of loss, changes which shots old results files refer to, and so needs a new format
version.
"""

from collections.abc import Iterator

import numpy as np
import stim
from numpy.typing import NDArray

from qec_mite.experiments.decoders.identity import digest

Shots = tuple[NDArray[np.uint8], NDArray[np.uint8]]  # detection events and observable flips, bit-packed

_BLOCK_BITS = 2**23  # enough to hide the cost of seeding a sampler, and few enough to stay in cache
_MIN_BLOCK_SHOTS = 256  # stim samples this many side by side
_MAX_BLOCK_SHOTS = 8192


class ShotSequence:
    def __init__(self, circuit_text: str, seed: int) -> None:
        self.circuit = stim.Circuit(circuit_text)
        self._key = digest([circuit_text, seed])  # circuits share no randomness, so a curve's points are independent
        bits = self.circuit.num_qubits + self.circuit.num_measurements + self.circuit.num_detectors
        self._block_shots = min(max(_BLOCK_BITS >> bits.bit_length(), _MIN_BLOCK_SHOTS), _MAX_BLOCK_SHOTS)
        self._last: tuple[int, Shots] | None = None  # slow decoders take many batches from one block

    def pieces(self, span: range) -> Iterator[Shots]:
        """Yield copies of the shots in `span`, at most a block at a time."""
        size = self._block_shots
        for block in range(span.start // size, -(-span.stop // size)):
            events, flips = self._block(block)
            part = slice(max(span.start - block * size, 0), span.stop - block * size)
            yield events[part].copy(), flips[part].copy()

    def _block(self, index: int) -> Shots:
        if self._last is None or self._last[0] != index:
            self._last = index, self._sample(int(digest([self._key, index])[:16], 16))
        return self._last[1]

    def _sample(self, seed: int) -> Shots:
        sampler = self.circuit.compile_detector_sampler(seed=seed)
        return sampler.sample(self._block_shots, separate_observables=True, bit_packed=True)
