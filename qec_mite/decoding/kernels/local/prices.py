"""What the local search knows of the priors.

A column weighs w = ln((1 - p) / p). Each check gets a *price*, such that no column weighs less than the prices of its
checks add up to. Any error that mends a set of checks then weighs at least the sum of their prices.
"""

from typing import NamedTuple

import numpy as np

from qec_mite.decoding.kernels.compilation import kernel, small_kernel
from qec_mite.decoding.kernels.pinning import pinned
from qec_mite.decoding.kernels.tanner import Shots, Tanner, prior_row
from qec_mite.decoding.kernels.vectors.lanes import LANES, Real

LEAST_WEIGHT, _HIGHEST_PRICE = np.float32(0.01), np.float32(1000)

NOISE = np.dtype(
    [
        ("row", np.int64),  # of the priors that this describes, or -1
        ("faults", np.float64),  # expected per shot
        ("fired", np.float64),  # checks expected per shot, if no two faults met
        ("typical_weight", np.float64),  # of a fault
        ("least_weight", np.float64),
        ("markup", np.float64),  # of the prices that are set, or 0
    ],
    align=True,
)


class Prices(NamedTuple):
    """A column shares its weight out in favour of checks with few columns: a herald takes most of an erasure's."""

    noise: np.ndarray  # one record
    claim: np.ndarray  # for each check, 1 / its number of columns
    portion: np.ndarray  # for each column, 1 / the sum of its checks' claims
    price: np.ndarray
    weight: np.ndarray
    offer: np.ndarray  # a column's weight; or less, if the correction makes it likelier; or a mark of the search
    swing: np.ndarray  # for each check: what toggling it adds to the search's cost. At rest, its price


def new_prices(tanner: Tanner) -> Prices:
    checks, columns = len(tanner.check_start) - 1, len(tanner.column_key)
    noise = np.zeros(1, NOISE)
    noise["row"] = -1
    lengths = np.diff(tanner.check_start)
    claim = 1 / lengths.clip(min=1)
    portion = 1 / np.bincount(tanner.edge_column, np.repeat(claim, lengths), columns).clip(min=1e-30)
    price, weight = np.zeros(checks, np.float32), np.zeros(columns, np.float32)
    swing, offer = np.zeros(checks + 1, np.float32), np.full(columns + LANES, np.inf, np.float32)  # with padding
    claim, portion = claim.astype(np.float32), portion.astype(np.float32)
    return pinned(Prices(noise, claim, portion, price, weight, offer, swing))


@small_kernel
def set_weight(prices: Prices, column: int, weight: Real) -> None:
    prices.weight[column] = prices.offer[column] = max(np.float32(weight), LEAST_WEIGHT)


@kernel
def price_check(tanner: Tanner, prices: Prices, check: int) -> None:
    """A check gets the least share that any of its columns offers."""
    least = _HIGHEST_PRICE / prices.claim[check]
    for edge in range(tanner.check_start[check], tanner.check_start[check + 1]):
        column = tanner.edge_column[edge]
        least = min(least, prices.weight[column] * prices.portion[column])
    prices.price[check] = prices.swing[check] = np.float32(prices.noise[0].markup) * least * prices.claim[check]


@kernel
def weigh_noise(tanner: Tanner, prices: Prices, shots: Shots, shot: int) -> None:
    """Describe a shot's priors in `prices.noise`, unless it does so already."""
    noise, row = prices.noise[0], prior_row(shots, shot)
    if noise.row == row:
        return
    faults = fired = weight = 0.0
    least = np.inf
    for column in range(tanner.size[1]):
        odds, log_odds = shots.odds[row, column], shots.log_odds[row, column]
        least = min(least, -log_odds)
        if abs(log_odds) < np.inf:
            prior = odds / (1 + odds)
            faults += prior
            fired += prior * (tanner.column_start[column + 1] - tanner.column_start[column])
            weight -= prior * log_odds
    noise.row, noise.markup, noise.least_weight = row, 0, least
    noise.faults, noise.fired, noise.typical_weight = faults, fired, max(weight / (faults + 1e-300), 1.0)


@kernel
def set_prices(tanner: Tanner, prices: Prices, shots: Shots, markup: float) -> None:
    """Price the priors that were weighed last.

    At a `markup` of 1 the prices are fair; higher ones are nearer to what mending a check usually costs.
    """
    noise = prices.noise[0]
    if noise.markup == markup:
        return
    noise.markup = markup
    for column in range(len(prices.weight)):
        set_weight(prices, column, -shots.log_odds[noise.row, column])
    for check in range(len(prices.price)):
        price_check(tanner, prices, check)
