"""The local search as a second opinion after the scans, whose beliefs can be sure and wrong."""

from typing import NamedTuple

import numpy as np

from qec_mite.decoding.kernels.answers import Answers, clear_bits, heaviest, record_class, weight_of_class
from qec_mite.decoding.kernels.compilation import kernel, step
from qec_mite.decoding.kernels.local.correction import DEEPENING, explain, find_lightest, improve, within
from qec_mite.decoding.kernels.local.exchange import LIGHTER, TIE, Reach
from qec_mite.decoding.kernels.local.prices import Prices, set_prices
from qec_mite.decoding.kernels.local.rarity import LEAST_RARE_WORK, rare_work
from qec_mite.decoding.kernels.local.state import UNEXPLAINED, WRONG, Exchange, list_ones, start_afresh, toggle
from qec_mite.decoding.kernels.tanner import Shots, Tanner, flip_observables, prior_row
from qec_mite.decoding.kernels.vectors.lanes import integer


class OpinionRule(NamedTuple):
    """See `tuning`. With a budget of 0 there is no second opinion."""

    budget: int
    reach: Reach
    markup: float
    most_fired: float  # expected, for a thorough search. Up to twice as many, it looks for large savings
    few_checks: int
    decisive_lead: float
    most_rare_work: int


class Opinion(NamedTuple):
    rule: OpinionRule
    prices: Prices
    work: Exchange
    budgets: np.ndarray  # for each number of faults up to MOST_FAULTS


@step
def second_opinion(tanner: Tanner, local: Opinion, shots: Shots, shot: int, answer: Answers) -> None:
    """Look for errors that the beliefs hid from the scans, and let one that outweighs their answer replace it."""
    rule, prices, work, tally = local.rule, local.prices, local.work, local.work.tally[0]
    report, correction, noise = answer.reports[0], answer.corrections[0], prices.noise[0]
    if not rule.budget or noise.least_weight == -np.inf:
        return
    faults = list_ones(correction, work.pending) if report.solved else 0
    extra_work = rare_work(prices, faults, rule.most_rare_work)
    if noise.fired > 2 * rule.most_fired and not extra_work and report.solved:
        return
    tally.fired = list_ones(shots.syndromes[shot], work.fired)
    is_sparse = noise.fired <= rule.most_fired and tally.fired <= max(noise.fired + rule.few_checks, rule.most_fired)
    is_thorough = extra_work > 0 or is_sparse
    set_prices(tanner, prices, shots, rule.markup)

    weight = np.inf
    for from_nothing in range(report.solved * (1 + is_thorough)):
        start_afresh(tanner, prices, work, integer(WRONG | UNEXPLAINED))
        for index in range(0 if from_nothing else faults):
            toggle(tanner, prices, work, work.pending[index])
        tally.work = (rule.budget // 4 if from_nothing else rule.budget) + extra_work
        if not from_nothing or explain(tanner, prices, work, tally.work):
            weight = min(weight, _propose(tanner, local, is_thorough, shots, shot, answer))
    start_afresh(tanner, prices, work, integer(0))

    if extra_work or not report.solved:
        for count in range(len(local.budgets)):
            local.budgets[count] = max(rare_work(prices, count, rule.most_rare_work), extra_work, LEAST_RARE_WORK)
        set_prices(tanner, prices, shots, 1.0)
        if find_lightest(tanner, prices, work, weight, local.budgets):
            _propose(tanner, local, is_thorough, shots, shot, answer)
        start_afresh(tanner, prices, work, integer(0))


@kernel
def _propose(tanner: Tanner, local: Opinion, is_thorough: bool, shots: Shots, shot: int, answer: Answers) -> float:
    """Improve the correction, and return its weight.

    It becomes the answer if it outweighs every class, or is a likelier error in the answer's own, or is a far likelier
    error in a class that the scans missed: that class is then taken to hold as many errors as the answer's.
    """
    work, report = local.work, answer.reports[0]
    # The largest savings first, as the search for them is the narrowest
    for level in range(-2, 2 if is_thorough else 0):
        reach = within(DEEPENING * level * local.prices.noise[0].typical_weight)
        improve(tanner, local.prices, work, integer(LIGHTER), local.rule.reach if level > 0 else reach)
    log_odds, leading, standing = shots.log_odds[prior_row(shots, shot)], heaviest(report), 0.0
    for index in range(list_ones(answer.corrections[0], work.pending)):
        standing += log_odds[work.pending[index]]
    key, log_weight, weight = np.uint64(0), 0.0, 0.0
    for index in range(work.tally[0].size):
        key ^= tanner.column_key[work.columns[index]]
        log_weight += log_odds[work.columns[index]]
        weight += local.prices.weight[work.columns[index]]
    class_weight = log_weight
    if report.solved and key != report.key and weight_of_class(report, key) < log_weight + TIE:
        class_weight += max(leading - standing - local.rule.decisive_lead, 0)
    slot = record_class(report, key, class_weight)
    if slot >= 0 and len(answer.classes):
        _write_flips(tanner, work, answer.classes[0, slot])
    if (log_weight > standing + TIE) if report.solved and key == report.key else (class_weight > leading + TIE):
        report.solved, report.key = True, key
        _write_flips(tanner, work, answer.flips[0])
        clear_bits(answer.corrections[0])
        for index in range(work.tally[0].size):
            answer.corrections[0, work.columns[index]] = 1
    return weight


@kernel
def _write_flips(tanner: Tanner, work: Exchange, flips: np.ndarray) -> None:
    clear_bits(flips)
    for index in range(work.tally[0].size):
        flip_observables(tanner, work.columns[index], flips)
