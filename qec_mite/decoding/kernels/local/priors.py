"""The priors in force, of the columns and of the parts. Changing a few costs no more than their surroundings.

The state after any changes is, to the last bit, that of a model which had those priors from the start.
"""

import math
from typing import NamedTuple

import numpy as np

from qec_mite.decoding.kernels.compilation import kernel, small_kernel
from qec_mite.decoding.kernels.local.parts import Links, Partners
from qec_mite.decoding.kernels.local.prices import Prices, price_check, set_weight
from qec_mite.decoding.kernels.pinning import pinned
from qec_mite.decoding.kernels.tanner import Tanner
from qec_mite.decoding.kernels.vectors.lanes import integer

_UNIT = 2.0**36  # sums are of whole numbers, so that their order does not matter
_SUMS = np.dtype([(name, np.int64) for name in ("faults", "fired", "weight", "likely", "bound", "changed", "stale")])


class Changes(NamedTuple):
    """Row i gives columns[start[i] : start[i + 1]] other priors. There is a row for each shot, or one for all."""

    start: np.ndarray
    columns: np.ndarray
    priors: np.ndarray


class Priors(NamedTuple):
    sums: np.ndarray  # one record
    model: np.ndarray
    of_column: np.ndarray
    terms: np.ndarray  # for each part, what it adds to the sums of faults and of weight, and whether it is bound
    changed: np.ndarray  # the columns that differ from the model
    stale: np.ndarray  # parts to weigh again; then checks to price again
    is_stale: np.ndarray  # for each part, then for each check


def new_priors(model: np.ndarray, parts: int, checks: int) -> Priors:
    """Every part starts out stale."""
    sums, is_stale = np.zeros(1, _SUMS), np.arange(parts + checks) < parts
    sums["likely"], sums["stale"] = (model > 0.5).sum(), parts
    changed, stale = np.zeros(len(model), np.uint32), np.arange(parts + checks + 1, dtype=np.uint32)
    return pinned(Priors(sums, model, model.copy(), np.zeros((parts, 3), np.int64), changed, stale, is_stale))


@kernel
def change_priors(
    tanner: Tanner, links: Links, priors: Priors, partners: Partners, prices: Prices, changes: Changes, row: int
) -> None:
    """Put the model's priors in force, with one row of changes."""
    sums = priors.sums[0]
    first, end = changes.start[row], changes.start[row + 1]
    for index in range(sums.changed):
        column = priors.changed[index]
        if not (first + index < end and changes.columns[first + index] == column):
            _set_prior(links, priors, column, priors.model[column])
    for index in range(end - first):
        priors.changed[index] = changes.columns[first + index]
        _set_prior(links, priors, priors.changed[index], changes.priors[first + index])
    sums.changed = end - first
    if not sums.stale:
        return

    parts, count = len(priors.terms), sums.stale
    for index in range(sums.stale):
        part = priors.stale[index]
        partners.unweighed[part] = _weigh_part(tanner, links, priors, prices, part) + 1e-300
        for leg in range(tanner.column_start[part], tanner.column_start[part + 1]):
            count = _mark_stale(priors, count, parts + tanner.leg_check[leg])
    for index in range(count):
        priors.is_stale[priors.stale[index]] = False
        if index >= sums.stale:
            price_check(tanner, prices, priors.stale[index] - parts)
    noise, sums.stale = prices.noise[0], 0
    noise.faults, noise.fired = sums.faults / _UNIT, sums.fired / _UNIT
    noise.typical_weight = max((sums.weight + math.log(_UNIT)) / (sums.faults + 1), 1.0)


@small_kernel
def _mark_stale(priors: Priors, count: int, item: int) -> int:
    priors.stale[np.uint64(count)] = item
    count += not priors.is_stale[item]
    priors.is_stale[item] = True
    return count


@small_kernel
def _set_prior(links: Links, priors: Priors, column: int, prior: float) -> None:
    sums = priors.sums[0]
    if prior != priors.of_column[column]:
        sums.likely += integer(prior > 0.5) - integer(priors.of_column[column] > 0.5)
        priors.of_column[column] = prior
        for at in range(links.parts_of.start[column], links.parts_of.start[column + 1]):
            sums.stale = _mark_stale(priors, sums.stale, links.parts_of.items[at])


@small_kernel
def _weigh_part(tanner: Tanner, links: Links, priors: Priors, prices: Prices, part: int) -> float:
    """Return the chance that an odd number of its columns flips. A *bound* part can flip, but not alone."""
    prior = 0.0
    for member in range(links.members.start[part], links.members.start[part + 1]):
        own = min(priors.of_column[links.members.items[member]], 0.5)
        prior = prior * (1 - 2 * own) + own
    weight = math.log((1 - prior) / prior)
    set_weight(prices, part, weight)

    sums, terms = priors.sums[0], priors.terms[part]
    faults, weighed = integer(_UNIT * prior), integer(_UNIT * prior * min(weight, 1000.0))
    is_bound = integer(prior > 0 and priors.of_column[links.own_column[part]] == 0)
    sums.fired += (faults - terms[0]) * integer(tanner.column_start[part + 1] - tanner.column_start[part])
    sums.bound += is_bound - terms[2]
    if part < links.observed:
        sums.faults += faults - terms[0]
        sums.weight += weighed - terms[1]
    terms[0], terms[1], terms[2] = faults, weighed, is_bound
    return prior
