"""The first rung: a correction by local search on the parts, and the checks around which it is in doubt."""

from typing import NamedTuple

import numpy as np

from qec_mite.decoding.kernels.answers import MAX_CLASSES, Answers, copy_bits
from qec_mite.decoding.kernels.compilation import EntryPoint, kernel, step
from qec_mite.decoding.kernels.local.correction import explain
from qec_mite.decoding.kernels.local.exchange import FOUND, LIGHTER_OR_RIVAL, NOTHING, RIVAL, Reach, search_exchanges
from qec_mite.decoding.kernels.local.parts import Links, Partners, assemble, favour_partners, forget_partners
from qec_mite.decoding.kernels.local.prices import Prices
from qec_mite.decoding.kernels.local.priors import Changes, Priors, change_priors
from qec_mite.decoding.kernels.local.rarity import rare_work
from qec_mite.decoding.kernels.local.state import (
    UNEXPLAINED,
    WRONG,
    Exchange,
    is_held,
    list_fired,
    make_exchange,
    start_afresh,
)
from qec_mite.decoding.kernels.tanner import Tanner, flip_observables
from qec_mite.decoding.kernels.vectors.lanes import integer

# What becomes of a shot
_SURE, _SPOTS, _WHOLE = range(3)


class SettlingRule(NamedTuple):
    """See `tuning`."""

    reach: Reach
    budget: int  # of work, for a shot
    patience: int  # the same for one search
    most_seeds: int  # with more checks in doubt, the shot is one spot
    most_rare_work: int
    most_fired: float
    few_checks: int


class Settling(NamedTuple):
    rule: SettlingRule
    tanner: Tanner  # of the parts
    links: Links
    priors: Priors
    partners: Partners
    prices: Prices
    work: Exchange
    left: np.ndarray  # for each part, while they are put together
    columns: np.ndarray  # the correction in the model's own columns
    seeds: np.ndarray  # checks in doubt
    sizes: np.ndarray  # of those two lists


@EntryPoint
def settle_shots(local: Settling, syndromes: np.ndarray, changes: Changes, answers: Answers, first: int) -> int:
    """Answer the shots that are sure, from `first` on, in rows that are all 0.

    Stop at one whose doubts are local, and return it. Its correction and its seeds are then in `local`.
    """
    tanner, prices, work, rule = local.tanner, local.prices, local.work, local.rule
    row = -1
    for shot in range(first, len(syndromes)):
        fired = list_fired(work, syndromes[shot])
        if fired > rule.most_fired + rule.few_checks:
            continue
        if row != min(shot, len(changes.start) - 2):
            row = min(shot, len(changes.start) - 2)
            change_priors(tanner, local.links, local.priors, local.partners, prices, changes, row)
        # In a small model, a few faults fire a large share of the checks.
        expected = prices.noise[0].fired
        is_sparse = fired <= rule.most_fired or (expected <= rule.most_fired and fired <= expected + rule.few_checks)
        if local.priors.sums[0].likely or not is_sparse:
            continue
        start_afresh(tanner, prices, work, integer(WRONG | UNEXPLAINED))
        verdict = _settle(local, answers, shot)
        start_afresh(tanner, prices, work, integer(0))
        forget_partners(local.partners, prices)
        if verdict == _SPOTS:
            return shot
    return len(syndromes)


@step
def _settle(local: Settling, answers: Answers, shot: int) -> int:
    tanner, prices, work, rule, sizes = local.tanner, local.prices, local.work, local.rule, local.sizes
    tally, report = work.tally[0], answers.reports[shot]
    tally.work, sizes[1] = rule.budget, 0
    is_explained = explain(tanner, prices, work, rule.patience)
    for index in range(0 if is_explained else tally.fired):
        if work.state[work.fired[index]]:
            _add_seed(local, work.fired[index])
    favour_partners(local.links, local.priors.of_column, local.partners, prices, work)
    report.contested = _probe(local)

    faults = 0
    for index in range(tally.size):
        faults += work.columns[index] < local.links.observed
    if faults and rare_work(prices, faults + (not is_explained), rule.most_rare_work):
        report.rare = True
        return _WHOLE
    if sizes[1] > rule.most_seeds or tally.work < 0:
        return _WHOLE
    if sizes[1] or len(answers.corrections) or local.priors.sums[0].bound:
        sizes[0] = assemble(local.links, local.priors.of_column, work.columns[: tally.size], local.left, local.columns)
        for index in range(sizes[0] if local.priors.sums[0].bound else 0):
            if local.priors.of_column[local.columns[index]] == 0:
                return _WHOLE
    for index in range(tally.size):
        flip_observables(tanner, work.columns[index], answers.flips[shot])
    for index in range(sizes[0] if len(answers.corrections) else 0):
        answers.corrections[shot, local.columns[index]] = 1
    report.solved = True
    if len(answers.classes):
        for slot in range(1, MAX_CLASSES + 1):
            report.log_weights[slot] = -np.inf
        copy_bits(answers.flips[shot], answers.classes[shot, 0])
    return _SPOTS if sizes[1] else _SURE


@step
def _probe(local: Settling) -> bool:
    """Search from each observed part of the correction, and make every exchange that lightens it.

    Where a search meets a rival or does not end, leave seeds. Return whether one met a rival.
    """
    tanner, prices, work, rule = local.tanner, local.prices, local.work, local.rule
    tally, count, is_contested = work.tally[0], 0, False
    budget = tally.work
    tally.era += 1
    for index in range(tally.size):
        work.pending[count] = work.columns[index]
        count += work.columns[index] < local.links.observed
    while count and budget >= 0 and local.sizes[1] <= rule.most_seeds:
        count -= 1
        part = work.pending[count]
        if not is_held(prices, part):
            continue
        allowed = tally.work = min(budget, rule.patience)
        outcome = search_exchanges(
            tanner, prices, work, integer(0), integer(part), integer(LIGHTER_OR_RIVAL), rule.reach
        )
        budget -= allowed - tally.work
        if outcome == FOUND:
            make_exchange(tanner, prices, work)
            for index in range(tally.found):
                work.pending[count] = work.found[index]
                count += is_held(prices, work.found[index])
            budget = budget if count + len(work.found) < len(work.pending) else -1
        elif outcome == RIVAL:
            is_contested, tally.rivals = True, 0
            for index in range(work.rivals[0].size):
                _doubt(local, work.rival_columns[0, index])
        elif outcome != NOTHING:
            _doubt(local, part)
    tally.work = budget
    return is_contested


@kernel
def _doubt(local: Settling, part: int) -> None:
    for leg in range(local.tanner.column_start[part], local.tanner.column_start[part + 1]):
        _add_seed(local, local.tanner.leg_check[leg])


@kernel
def _add_seed(local: Settling, check: int) -> None:
    local.seeds[min(local.sizes[1], local.rule.most_seeds)] = check
    local.sizes[1] += 1
