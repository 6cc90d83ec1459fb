"""Between a model's columns and its parts. In a model without parts, each column is its own."""

from typing import NamedTuple

import numpy as np

from qec_mite.decoding.kernels.compilation import EntryPoint, kernel, small_kernel
from qec_mite.decoding.kernels.local.prices import LEAST_WEIGHT, Prices
from qec_mite.decoding.kernels.local.state import Exchange, is_held, list_ones
from qec_mite.decoding.kernels.pinning import pinned
from qec_mite.decoding.kernels.vectors.lanes import integer, prefetch, rough_log

_PARTNER = np.dtype([("part", np.uint32), ("weight", np.float32)])


class Lists(NamedTuple):
    """List i is items[start[i] : start[i + 1]]."""

    start: np.ndarray
    items: np.ndarray


class Links(NamedTuple):
    members: Lists  # for each part, the columns that have it
    companions: np.ndarray  # for each of those entries, another part of that column, if it has one
    parts_of: Lists  # for each column
    own_column: np.ndarray  # for each part, the column that has it alone
    observed: int  # the first so many parts are in sectors that hold observables
    shared: Lists  # for each part, the columns that it shares with an observed one, in order of that *partner*
    partners: np.ndarray  # for each of those entries


class Partners(NamedTuple):
    table: np.ndarray  # as `Links.partners`, each with its weight if the part has flipped
    unweighed: np.ndarray  # for each part, its prior while those weights are out of date, or else 0
    undo: np.ndarray  # the weights to put back
    size: np.ndarray  # of that list


def new_partners(links: Links) -> Partners:
    table = np.zeros(len(links.partners), _PARTNER)
    table["part"] = links.partners
    return pinned(
        Partners(table, np.zeros(len(links.own_column)), np.zeros(len(table), _PARTNER), np.zeros(1, np.int64))
    )


@kernel
def favour_partners(links: Links, priors: np.ndarray, partners: Partners, prices: Prices, work: Exchange) -> None:
    """Lighten the correction's partners: an X error makes a Z error on its qubit likely, and a herald its erasure."""
    start, size, count = links.shared.start, work.tally[0].size, 0
    for index in range(size):
        prefetch(partners.unweighed, work.columns[index])
        prefetch(partners.table, start[work.columns[index]])
        prefetch(partners.table, start[work.columns[index] + 1])
    for index in range(size):
        if partners.unweighed[work.columns[index]]:
            _weigh_partners(links, priors, partners, work.columns[index])
        for at in range(start[work.columns[index]], start[work.columns[index] + 1]):
            part, weight, undo = partners.table[at].part, partners.table[at].weight, partners.undo[np.uint64(count)]
            undo.part = part
            count += 1
            if is_held(prices, part):
                undo.weight, work.held[part].weight = work.held[part].weight, min(weight, work.held[part].weight)
            else:
                undo.weight, prices.offer[part] = prices.offer[part], min(weight, prices.offer[part])
    partners.size[0] = count


@small_kernel
def _weigh_partners(links: Links, priors: np.ndarray, partners: Partners, part: int) -> None:
    """A partner's last entry has the sum over the columns that the two share."""
    unit, chance, last = 1 / partners.unweighed[part], 0.0, -1
    for at in range(links.shared.start[part], links.shared.start[part + 1]):
        entry = partners.table[at]
        chance = (chance if entry.part == last else 1e-30) + priors[links.shared.items[at]] * unit
        weight = max(rough_log(np.float32(1 / min(chance, 0.5) - 1)), LEAST_WEIGHT)
        entry.weight, last = weight if chance > 1e-30 else np.inf, entry.part
    partners.unweighed[part] = 0


@kernel
def forget_partners(partners: Partners, prices: Prices) -> None:
    """Once the correction is empty again."""
    for index in range(partners.size[0] - 1, -1, -1):
        prices.offer[partners.undo[np.uint64(index)].part] = partners.undo[np.uint64(index)].weight
    partners.size[0] = 0


@small_kernel
def _gain(links: Links, priors: np.ndarray, left: np.ndarray, column: int) -> float:
    """How much likelier a column is than its parts one by one; 0 unless they are all left."""
    parts = range(links.parts_of.start[column], links.parts_of.start[column + 1])
    for at in parts:
        if not left[links.parts_of.items[at]]:
            return 0.0
    gain = priors[column]
    for at in parts:
        gain /= priors[links.own_column[links.parts_of.items[at]]] + 1e-70
    return gain


@kernel
def assemble(links: Links, priors: np.ndarray, parts: np.ndarray, left: np.ndarray, columns: np.ndarray) -> int:
    """List likely columns that add up to the parts, and return their number. `left` is all 0, before and after."""
    count = 0
    for index in range(len(parts)):
        left[parts[index]] = 1
        prefetch(links.companions, links.members.start[parts[index]])
        prefetch(links.members.items, links.members.start[parts[index]])
        prefetch(links.parts_of.start, links.own_column[parts[index]])
    for index in range(len(parts)):
        part = parts[index]
        if not left[part]:
            continue
        best, most = integer(links.own_column[part]), 0.0
        for member in range(links.members.start[part], links.members.start[part + 1]):
            gain = _gain(links, priors, left, links.members.items[member]) if left[links.companions[member]] else 0.0
            if gain > most:
                best, most = integer(links.members.items[member]), gain
        for at in range(links.parts_of.start[best], links.parts_of.start[best + 1]):
            left[links.parts_of.items[at]] = 0
        columns[count] = best
        count += 1
    return count


@EntryPoint
def assemble_rows(
    links: Links, priors: np.ndarray, parts: np.ndarray, listed: np.ndarray, corrections: np.ndarray
) -> None:
    """Empty rows of `parts` into `corrections`. `priors` has a row for each, or one for all."""
    for shot in range(len(parts)):
        own = listed[: list_ones(parts[shot], listed)]
        for index in range(assemble(links, priors[min(shot, len(priors) - 1)], own, parts[shot], own)):
            corrections[shot, own[index]] = 1
