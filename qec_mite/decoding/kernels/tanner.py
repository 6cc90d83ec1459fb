"""The problem as kernels read it. Indices are unsigned, which spares Numba its test for negative ones."""

from typing import NamedTuple

import numpy as np

from qec_mite.decoding.kernels.compilation import small_kernel


class Tanner(NamedTuple):
    """Edges are numbered check by check. A column's legs list the same edges from the other side."""

    size: np.ndarray  # the numbers of checks, columns and edges. A spot's arrays are longer than that
    check_start: np.ndarray  # the edges of check c are check_start[c] : check_start[c + 1]
    edge_column: np.ndarray
    column_start: np.ndarray  # the legs of column j are column_start[j] : column_start[j + 1]
    leg_check: np.ndarray
    leg_edge: np.ndarray
    flip_start: np.ndarray  # the observables of column j are flipped[flip_start[j] : flip_start[j + 1]]
    flipped: np.ndarray
    column_key: np.ndarray  # a random linear hash of the column's checks and observables
    is_exit: np.ndarray  # whether a window's far edge cuts the column, so that its class is not yet known


class Shots(NamedTuple):
    """What is to be decoded. The priors have a row for each shot, or one row for all."""

    syndromes: np.ndarray
    odds: np.ndarray  # p / (1 - p), clamped for message passing
    log_odds: np.ndarray  # unclamped: infinite where p is 0 or 1


@small_kernel
def prior_row(shots: Shots, shot: int) -> int:
    return min(shot, len(shots.odds) - 1)


@small_kernel
def flip_observables(tanner: Tanner, column: int, flips: np.ndarray) -> None:
    for index in range(tanner.flip_start[column], tanner.flip_start[column + 1]):
        flips[tanner.flipped[index]] ^= 1
