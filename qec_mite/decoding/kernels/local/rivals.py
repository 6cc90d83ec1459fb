"""Look for the rivals of a finished correction, for the confidence: from each part, at ever wider margins."""

import math
from typing import NamedTuple

import numpy as np

from qec_mite.decoding.kernels.answers import Answers, copy_bits, heaviest, record_class, weight_of_class
from qec_mite.decoding.kernels.compilation import EntryPoint, kernel, step
from qec_mite.decoding.kernels.local.correction import improve, with_margin, within
from qec_mite.decoding.kernels.local.exchange import EVERY_RIVAL, LIGHTER_ALIKE, NOTHING, search_exchanges
from qec_mite.decoding.kernels.local.parts import assemble, favour_partners, forget_partners
from qec_mite.decoding.kernels.local.priors import Changes, change_priors
from qec_mite.decoding.kernels.local.settling import Settling
from qec_mite.decoding.kernels.local.state import (
    UNEXPLAINED,
    WRONG,
    list_fired,
    list_ones,
    start_afresh,
    toggle,
)
from qec_mite.decoding.kernels.tanner import flip_observables
from qec_mite.decoding.kernels.vectors.lanes import LANES, above, integer, load_run, lowest_one

_MOST_SHARES = 6  # of the work, for one search
_NEARLY_FREE = np.float32(1)  # a rival can be made of such parts alone, as of erasures
_LEAST_GAP_IF_SCANNED = 7.0  # scans weigh a close rival better than a single exchange does


class Lookout(NamedTuple):
    margins: np.ndarray  # rising
    work_per_part: int
    blind: np.ndarray  # parts that flip observables and no check


@EntryPoint
def find_rivals(
    local: Settling, lookout: Lookout, syndromes: np.ndarray, changes: Changes, answers: Answers, stops: np.ndarray
) -> None:
    """Add rivals to the answers' classes. `stops[shot, i]` counts the parts that cleared just the first i margins."""
    tanner, prices, work, links = local.tanner, local.prices, local.work, local.links
    for shot in range(len(syndromes)):
        change_priors(tanner, links, local.priors, local.partners, prices, changes, min(shot, len(changes.start) - 2))
        report, faults = answers.reports[shot], list_ones(answers.corrections[shot], local.columns)
        report.typical_weight = prices.noise[0].typical_weight
        if local.priors.sums[0].likely or not report.solved:
            stops[shot, 0] = faults
            continue
        list_fired(work, syndromes[shot])
        start_afresh(tanner, prices, work, integer(WRONG | UNEXPLAINED))
        for index in range(faults):
            column = local.columns[index]
            for at in range(links.parts_of.start[column], links.parts_of.start[column + 1]):
                toggle(tanner, prices, work, links.parts_of.items[at])
        favour_partners(links, local.priors.of_column, local.partners, prices, work)
        _search(local, lookout, stops[shot])
        _record(local, answers, shot)
        start_afresh(tanner, prices, work, integer(0))
        forget_partners(local.partners, prices)


@step
def _search(local: Settling, lookout: Lookout, stops: np.ndarray) -> None:
    tanner, prices, work, tally = local.tanner, local.prices, local.work, local.work.tally[0]
    tally.work = lookout.work_per_part * tally.size // 4
    improve(tanner, prices, work, integer(LIGHTER_ALIKE), within(0.0))
    count, nearest, level = _list_starts(local, lookout), np.inf, 0
    budget = lookout.work_per_part * count
    # What lies far beyond the nearest rival adds little.
    while count and level < len(lookout.margins) and (not level or lookout.margins[level - 1] < nearest + 2):
        reach, kept = with_margin(local.rule.reach, lookout.margins[level]), 0
        tally.era += 1
        for index in range(count):
            part = work.pending[index]
            allowed = tally.work = min(budget, _MOST_SHARES * lookout.work_per_part)
            outcome = search_exchanges(tanner, prices, work, integer(0), integer(part), integer(EVERY_RIVAL), reach)
            work.pending[kept], budget = part, budget - (allowed - tally.work)
            kept += outcome == NOTHING
        stops[level], count = count - kept, kept
        level += 1
        for index in range(tally.rivals):
            nearest = min(nearest, work.rivals[index].gap)
    stops[level] = count


@kernel
def _list_starts(local: Settling, lookout: Lookout) -> int:
    """The observed parts that are in the correction, or nearly free, or unseen by any check."""
    work, offer, observed, count = local.work, local.prices.offer, local.links.observed, 0
    for run in range(0, observed, LANES):
        lanes = above(_NEARLY_FREE, load_run(offer, run)) & (1 << min(observed - run, LANES)) - 1
        while lanes:
            work.pending[count] = run + lowest_one(lanes)
            count, lanes = count + 1, lanes & lanes - 1
    for index in range(len(lookout.blind)):
        work.pending[count] = lookout.blind[index]
        count += offer[lookout.blind[index]] >= _NEARLY_FREE
    return count


@kernel
def _record(local: Settling, answers: Answers, shot: int) -> None:
    """A rival that changes two parts of one column looks twice as far as it is. So weigh its columns too."""
    tanner, work, report = local.tanner, local.work, answers.reports[shot]
    has_parts = len(local.links.partners) > 0 and work.tally[0].rivals > 0
    leading, standing = heaviest(report), _weigh_columns(local) if has_parts else 0.0
    for index in range(work.tally[0].rivals):
        rival = work.rivals[index]
        key, gap, parts = report.key ^ rival.key, rival.gap + 0.0, work.rival_columns[index, : rival.size]
        for turn in range(2 * has_parts):
            for at in range(len(parts)):
                toggle(tanner, local.prices, work, parts[at])
            gap = gap if turn else min(gap, _weigh_columns(local) - standing)
        gap = max(gap, _LEAST_GAP_IF_SCANNED if weight_of_class(report, key) > -np.inf else 1e-9)
        slot = record_class(report, key, leading - gap)
        if slot >= 0:
            copy_bits(answers.flips[shot], answers.classes[shot, slot])
            for at in range(len(parts)):
                flip_observables(tanner, parts[at], answers.classes[shot, slot])


@kernel
def _weigh_columns(local: Settling) -> float:
    weight, priors, parts = 0.0, local.priors.of_column, local.work.columns[: local.work.tally[0].size]
    for index in range(assemble(local.links, priors, parts, local.left, local.columns)):
        weight += math.log(1 / (priors[local.columns[index]] + 1e-300) - 1)
    return weight
