"""Take rows of a batch, and cut it into chunks, for one thread or several. Answers do not depend on the cuts."""

import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qec_mite.binary import Bits
from qec_mite.decoding.kernels.vectors.lanes import LANES
from qec_mite.decoding.shot_priors import ShotPriors

_SLOW_SHOT_SECONDS = 0.1  # such a shot gains nothing from sharing the lanes, and goes alone
_FIRST_GUESS_SECONDS = 0.1  # for sixteen shots
_MAX_CHUNK_BYTES, _LARGE_SHOT_BYTES = 2**24, 2**17


Rows = NDArray[np.int64]


class Batch(NamedTuple):
    packed: Bits  # the syndromes, as stim packs them
    checks: int
    priors: ShotPriors | None  # None for the plan's

    def syndromes(self, rows: Rows | slice | int) -> Bits:
        return np.unpackbits(self.packed[rows], -1, self.checks, "little")

    def changes_of(self, row: int) -> tuple[Rows | slice, NDArray[np.float64]]:
        """Some columns and their priors in one shot. The others are as in the model."""
        return (np.zeros(0, np.int64), np.zeros(0)) if self.priors is None else self.priors.changes_of(row)

    def groups(self, rows: Rows, size: int | None = None) -> Iterator[tuple[Rows, Bits, NDArray[np.float64] | None]]:
        """Yield some of the rows at a time, with their syndromes and priors in full."""
        size = size or (len(rows) + 1 if self.priors is None else self.priors.rows_at_once)
        for first in range(0, len(rows), size):
            group = rows[first : first + size]
            yield group, self.syndromes(group), None if self.priors is None else self.priors.in_full(group)


def run_in_chunks(work: Callable[[slice], None], shots: int, threads: int, bytes_per_shot: int, seconds: float) -> None:
    """Call `work` on slices that cover the shots. If some calls raise, raise the error of the earliest slice.

    Python sees Ctrl-C only between calls of a kernel, so slices grow until they take about `seconds`.
    """
    largest = max(_MAX_CHUNK_BYTES // bytes_per_shot // LANES, 1) * LANES
    threads = min(threads, -(-shots // LANES))
    lock, stop = threading.Lock(), threading.Event()
    errors: dict[int, Exception] = {}
    taken = 0

    def take_chunks() -> None:
        nonlocal taken
        size = (
            min(_next_size(LANES, _FIRST_GUESS_SECONDS, seconds), largest) if bytes_per_shot < _LARGE_SHOT_BYTES else 1
        )
        while not stop.is_set():
            with lock:
                if threads > 1:  # smaller towards the end, so that the threads finish together
                    size = min(size, max((shots - taken) // (2 * threads * LANES), 1) * LANES)
                rows = slice(taken, min(taken + size, shots))
                taken = rows.stop
            if rows.start == shots:
                return
            start = time.perf_counter()
            try:
                work(rows)
            except Exception as error:
                errors[rows.start] = error
                stop.set()
            size = min(_next_size(rows.stop - rows.start, time.perf_counter() - start, seconds), largest)

    if threads <= 1:
        take_chunks()
    else:
        with ThreadPoolExecutor(threads - 1) as pool:
            try:
                for _ in range(threads - 1):
                    pool.submit(take_chunks)
                take_chunks()
            finally:
                stop.set()
    if errors:
        raise errors[min(errors)]


def _next_size(size: int, seconds: float, wanted_seconds: float) -> int:
    if seconds > max(_SLOW_SHOT_SECONDS, wanted_seconds / 2) * size:
        return 1
    growth = min(wanted_seconds / (seconds + 1e-9), 8)
    return max(int(size * growth) // LANES, 1) * LANES
