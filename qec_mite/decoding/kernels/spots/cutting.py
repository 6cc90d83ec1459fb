"""Copy a spot into a model of its own: its checks, and the columns that touch no others."""

import math
from typing import NamedTuple

import numpy as np

from qec_mite.decoding.kernels.compilation import kernel, small_kernel, step
from qec_mite.decoding.kernels.pinning import pinned
from qec_mite.decoding.kernels.spots.growth import Growth, Shot
from qec_mite.decoding.kernels.tanner import Shots, Tanner
from qec_mite.decoding.kernels.vectors.lanes import integer
from qec_mite.decoding.kernels.vectors.odds import MAX_PRIOR_ODDS

ORDERS = 4


class Cut(NamedTuple):
    """The arrays have room for the whole model, and only what a spot uses of them is ever touched."""

    tanner: Tanner
    shots: Shots
    orders: np.ndarray
    columns: np.ndarray  # for each of the spot's columns, the model's
    number: np.ndarray  # for each of the model's checks, the spot's
    sequence: np.ndarray  # of the spot's checks
    last_seen: np.ndarray  # for each of the spot's checks, then columns: by which order


def new_cut(model: Tanner) -> Cut:
    checks, columns = len(model.check_start) - 1, len(model.column_key)
    tanner = pinned(
        Tanner._make(np.zeros(array.shape, array.dtype) for array in (getattr(model, name) for name in Tanner._fields))
    )
    return pinned(
        Cut(
            tanner=tanner,
            shots=Shots(np.zeros((1, checks), np.uint8), *np.zeros((2, 1, columns), np.float32)),
            orders=np.zeros((ORDERS, columns + 1), np.uint32),
            columns=np.zeros(columns + 1, np.uint32),
            number=np.zeros(checks, np.uint32),
            sequence=np.zeros(checks + 1, np.uint32),
            last_seen=np.zeros(checks + columns, np.uint8),
        )
    )


@step
def cut_out(model: Tanner, growth: Growth, shot: Shot, cut: Cut) -> None:
    """Here and below, counting takes the place of branches, which the processor could not foresee."""
    spot, checks, met, columns = cut.tanner, growth.size[0], np.uint64(0), 0
    for index in range(checks):
        check = growth.checks[index]
        cut.number[check], cut.shots.syndromes[0, index], spot.check_start[index + 1] = index, shot.syndrome[check], 0
        for edge in range(model.check_start[check], model.check_start[check + 1]):
            column = cut.columns[met] = model.edge_column[edge]
            met += np.uint64(model.leg_edge[model.column_start[column]] == edge)
    for index in range(met):
        column = cut.columns[np.uint64(columns)] = cut.columns[index]
        is_inside = shot.priors[column] > 0
        for leg in range(model.column_start[column], model.column_start[column + 1]):
            is_inside &= growth.nearness[model.leg_check[leg]] > 0
        columns += is_inside
    for place in range(columns):
        _copy_column(model, cut.columns[place], shot.priors[cut.columns[place]], cut, place)
    spot.size[0], spot.size[1], spot.size[2] = checks, columns, spot.column_start[columns]
    _number_edges(spot)
    for index in range(checks + columns):
        cut.last_seen[index] = ORDERS
    start = checks - 1
    for order in range(ORDERS // 2):
        start = _order_from(cut, order, start)


@small_kernel
def _copy_column(model: Tanner, column: int, prior: float, cut: Cut, place: int) -> None:
    spot = cut.tanner
    at = spot.column_start[place]
    for leg in range(model.column_start[column], model.column_start[column + 1]):
        check = spot.leg_check[at] = cut.number[model.leg_check[leg]]
        spot.check_start[check + 1] += 1
        at += np.uint32(1)
    spot.column_start[place + 1], at = at, spot.flip_start[place]
    for index in range(model.flip_start[column], model.flip_start[column + 1]):
        spot.flipped[at] = model.flipped[index]
        at += np.uint32(1)
    spot.flip_start[place + 1] = at
    spot.column_key[place], spot.is_exit[place] = model.column_key[column], model.is_exit[column]
    odds = prior / (1 - prior)
    cut.shots.odds[0, place] = min(max(odds, 1 / MAX_PRIOR_ODDS), MAX_PRIOR_ODDS)
    cut.shots.log_odds[0, place] = math.log(odds)


@kernel
def _number_edges(spot: Tanner) -> None:
    """`check_start[c + 1]` comes with the number of c's columns."""
    total = 0
    for check in range(spot.size[0]):
        total, spot.check_start[check + 1] = total + spot.check_start[check + 1], total
    for column in range(spot.size[1]):
        for leg in range(spot.column_start[column], spot.column_start[column + 1]):
            edge = spot.leg_edge[leg] = spot.check_start[spot.leg_check[leg] + 1]
            spot.edge_column[edge] = column
            spot.check_start[spot.leg_check[leg] + 1] += 1


@kernel
def _order_from(cut: Cut, order: int, start: int) -> int:
    """List the columns breadth first, which keeps few checks open, and in reverse. Return the farthest check."""
    spot, sequence, seen, columns = cut.tanner, cut.sequence, cut.last_seen, cut.orders[order]
    checks, found, listed, unseen, one = np.uint64(spot.size[0]), np.uint64(1), np.uint64(0), 0, np.uint64(1)
    sequence[0], seen[start], farthest = start, order, np.uint32(start)
    for position in range(checks):
        if position == found:
            while seen[unseen] == order:
                unseen += 1
            sequence[found], seen[unseen] = unseen, order
            found += one
        check, first = sequence[position], listed
        for edge in range(spot.check_start[check], spot.check_start[check + one]):
            column = columns[listed] = spot.edge_column[edge]
            listed += np.uint64(seen[checks + column] != order)
            seen[checks + column] = order
        farthest = check if listed > first else farthest
        for index in range(first, listed):
            for leg in range(spot.column_start[columns[index]], spot.column_start[columns[index] + one]):
                other = sequence[found] = spot.leg_check[leg]
                found += np.uint64(seen[other] != order)
                seen[other] = order
    for index in range(listed):
        cut.orders[ORDERS - 1 - order, index] = columns[listed - one - index]
    return integer(farthest)
