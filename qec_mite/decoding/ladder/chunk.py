"""What the rungs work on, and what they hand on."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qec_mite.decoding.batches import Batch, Rows
from qec_mite.decoding.kernels.answers import Answers

NO_ROWS = np.zeros(0, np.int64)


class Chunk(NamedTuple):
    """Some shots, and what is known of them so far."""

    batch: Batch
    answers: Answers
    unreachable: list[int]  # the shots whose syndrome no error gives


class Spotted(NamedTuple):
    """A shot whose correction holds, but for the surroundings of some checks."""

    row: int
    columns: NDArray[np.uint32]
    seeds: NDArray[np.uint32]


class Doubts(NamedTuple):
    whole: Rows  # the shots that are one large spot
    spotted: Sequence[Spotted] = ()
    close: Rows = NO_ROWS  # the shots that have an answer, but only just


Rung = Callable[[Chunk, Doubts], Doubts]


def take_rows(answers: Answers, rows: Rows) -> Answers:
    return Answers._make(array[rows] if len(array) else array for array in answers)


def put_rows(source: Answers, target: Answers, rows: Rows) -> None:
    for found, array in zip(source, target, strict=True):
        if len(array) and len(found):
            array[rows] = found
