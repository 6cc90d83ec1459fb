"""What is worked out once for one model: the user's, a sector of it, or its rewrite with regions."""

import functools
import math

import numpy as np
from numpy.typing import NDArray

from qec_mite.binary import Bits
from qec_mite.decoding import tuning
from qec_mite.decoding.kernels.cosets.attempts import Strategy
from qec_mite.decoding.kernels.cosets.chain import ATTEMPT
from qec_mite.decoding.kernels.cosets.scan import UNLIMITED
from qec_mite.decoding.kernels.local.blocks import Blocks, fit_in_blocks, new_blocks
from qec_mite.decoding.kernels.local.exchange import Reach
from qec_mite.decoding.kernels.local.opinion import OpinionRule
from qec_mite.decoding.kernels.passing.beliefs import Rule
from qec_mite.decoding.kernels.pinning import pinned
from qec_mite.decoding.kernels.spots.cutting import ORDERS
from qec_mite.decoding.kernels.spots.growth import Radius
from qec_mite.decoding.kernels.tanner import Shots
from qec_mite.decoding.kernels.vectors.lanes import LANES, aligned
from qec_mite.decoding.options import Options
from qec_mite.decoding.planning.loop_plan import plan_loops
from qec_mite.decoding.planning.orders import Order, open_checks, positions_in, row_spans, scan_orders, width_if_long
from qec_mite.decoding.planning.spot_plan import SpotPlan
from qec_mite.decoding.problem import Problem, odds_tables

MAX_EXHAUSTIVE_ORDER = 24
MAX_SWEEP_ORDER = 2_000
MAX_WORKSPACE_BYTES = 8 * 2**30
_MAX_ORDERS = 10
_NATS_PER_STEP = 2.5  # by which a spot's nearness falls along the likeliest columns of a circuit
_IN_TURN = np.zeros(0, np.uint32)  # as a schedule


class ModelPlan:
    """Read-only, so threads share it. The first `regions` checks are regions."""

    def __init__(self, problem: Problem, options: Options, regions: int = 0) -> None:
        self.problem, self.options, self.regions = problem, options, regions
        self.osd_order = _osd_order(problem, options)
        _check_workspace_size(problem)
        self.tanner = problem.tanner()
        self._odds = odds_tables(problem.priors[None])

        self.loop_parameter = loop_parameter = options.loop_parameter if isinstance(options.loop_parameter, int) else 0
        is_plain = loop_parameter < 2 and options.schedule == "serial" and not options.damping
        self.loops = None if is_plain else plan_loops(problem, options, loop_parameter)

        effort, iterations = tuning.EFFORTS[options.effort], options.max_iterations or tuning.MARGINAL_ITERATIONS
        self.marginal_rule = Rule(iterations, iterations - 1, np.float32(1), np.float32(-1), False, _IN_TURN)
        self.last_resort_rule = rule_for(tuning.LAST_RESORT_GUIDE)
        self.rule = {
            "marginal": self.marginal_rule,
            "osd": rule_for(tuning.OSD_GUIDE, options.max_iterations),
            "coset": rule_for(effort.guide, options.max_iterations, cavities=True),
        }[options.readout]

        rng = np.random.default_rng(options.seed)
        ladder = effort.ladder if options.readout == "coset" else ()
        wanted = min(sum(scans.times for scans in ladder), _MAX_ORDERS)
        orders = scan_orders(problem.checks, wanted, rng) if ladder else []
        widths = [int(open_checks(problem.checks, order).max(initial=0)) for order in orders]
        self.first_open = widths[0] if widths else None
        exact_width = _exact_width(problem, orders[0], effort) if orders else None
        self.exact = exact_width is not None
        self.is_wide = (self.first_open or 0) > tuning.WIDE_MODEL_OPEN_CHECKS
        self.is_searched = bool(ladder) and not self.exact and fit_in_blocks(problem.checks)

        attempts = _attempts(ladder, len(orders)) if exact_width is None else _exact_attempt(exact_width)
        self.review_attempts, self.spot_attempts = (
            _attempts(effort.review, len(orders) or 1),
            _attempts(effort.spot, ORDERS),
        )
        self.rescan_attempts = _attempts(effort.rescan, len(orders) or 1, first=1)
        self.other_attempts = (
            [self.review_attempts, self.spot_attempts, self.rescan_attempts] if self.is_searched else []
        )
        most_checks = int(2 * tuning.LARGEST_SPOT * problem.checks.shape[0])  # for stretches, which have no rung above
        self.most_open = max([*widths, most_checks * self.is_searched])
        width = width_if_long(problem.checks, orders[0]) if self.is_searched else None
        self.stretches = None
        if width is not None:
            radius = Radius(math.exp(-_NATS_PER_STEP * width), 1.0)
            # A stretch spans the code's whole width, where the model's orders keep fewer checks open than a spot's.
            positions = np.array([positions_in(order) for order in orders], np.int32)
            self.stretches = SpotPlan(radius, self.rule, attempts, most_checks, positions)

        is_disordered = any((own["guide"] >= 0).any() for own in (attempts, *self.other_attempts))
        memory = aligned((len(problem.priors) * is_disordered, LANES))
        memory[:] = rng.uniform(*tuning.MEMORY_RANGE, memory.shape)
        self._strategy = Strategy(
            attempts=attempts,
            usual_weight=np.inf if self.exact else tuning.USUAL_WEIGHT,
            stretch_per_nat=tuning.STRETCH_PER_NAT,
            orders=np.array(orders, np.uint32).reshape(len(orders), len(problem.priors)),
            memory=memory,
            disordered_rule=rule_for(effort.guide, cavities=True),
            agreement_bonus=tuning.AGREEMENT_BONUS,
            close_call_penalty=tuning.CLOSE_CALL_PENALTY,
        )
        self.strategy = pinned(self._strategy)

        work = tuning.LEAST_LOCAL_WORK + effort.work_per_edge * problem.checks.nnz
        self.opinion = OpinionRule(
            budget=int(tuning.SECOND_OPINION_WORK * work) * self.is_searched,
            reach=reach_for(0),
            markup=tuning.MARKUP,
            most_fired=float(tuning.DENSEST * problem.checks.shape[0]),
            few_checks=tuning.FEW_CHECKS,
            decisive_lead=tuning.DECISIVE_LEAD,
            most_rare_work=effort.most_rare_work,
        )

    @functools.cached_property
    def blocks(self) -> Blocks:
        return new_blocks(self.problem.checks if self.is_searched else self.problem.checks[:0])

    def strategy_with(self, attempts: np.ndarray, orders: np.ndarray | None = None) -> Strategy:
        return pinned(
            self._strategy._replace(attempts=attempts, orders=self._strategy.orders if orders is None else orders)
        )

    def shots(self, syndromes: Bits, priors: NDArray[np.float64] | None) -> Shots:
        return Shots(syndromes, *(self._odds if priors is None else odds_tables(priors)))


def reach_for(margin: float) -> Reach:
    return Reach._make(np.array([margin, tuning.GAIN, tuning.DISTRUST, tuning.MOST_BONUS, tuning.SLACK], np.float32))


def rule_for(
    guide: tuning.Guide, iterations: int | None = None, cavities: bool = False, schedule: NDArray[np.uint32] = _IN_TURN
) -> Rule:
    iterations = iterations or guide.iterations
    unaveraged = iterations * guide.unaveraged // guide.iterations
    return Rule(
        iterations, unaveraged, np.float32(guide.check_power), np.float32(guide.settled_doubt), cavities, schedule
    )


def _attempts(ladder: tuple[tuning.Scans, ...], orders: int, first: int = 0) -> np.ndarray:
    rows: list[tuple[float, ...]] = []
    lane = -1
    for scans in ladder:
        for _ in range(scans.times):
            lane += scans.disordered
            guide = lane % LANES if scans.disordered else -1
            limits = (scans.width, scans.depth, scans.cutoff)
            rows.append(
                (guide, (first + len(rows)) % orders, *limits, scans.prior_share, tuning.LOOK_AHEAD, scans.enough)
            )
    return np.array(rows, ATTEMPT)


def _exact_attempt(width: int) -> np.ndarray:
    # Room to spare, for the entries that the scan's lookup table leaves unmerged
    return np.array([(-1, 0, 4 * width + 64, UNLIMITED, 0, 1, 0, 0)], ATTEMPT)


def _exact_width(problem: Problem, order: Order, effort: tuning.Effort) -> int | None:
    """Return the most entries that an untruncated message can have, or None if such a scan costs too much."""
    steps = np.arange(1, len(order) + 1)
    first, last = (np.bincount(ends, minlength=len(order)).cumsum() for ends in row_spans(problem.checks, order))
    observables = np.bincount(row_spans(problem.observables, order)[0], minlength=len(order)).cumsum()
    # The entries form an affine space, no larger than the bits that span it, or the columns on either side
    bits = np.minimum(np.minimum(first - last, len(order) - steps) + observables, steps)
    entries = 2 ** bits.clip(max=32)
    affordable = entries.sum() <= effort.exact_work or len(order) <= tuning.SMALL_MODEL_COLUMNS
    width = int(entries.max(initial=1))
    return width if affordable and width <= tuning.MAX_EXACT_WIDTH else None


def _osd_order(problem: Problem, options: Options) -> int:
    """Clamp the order to the columns that can lie outside a basis, and refuse a search that would not end."""
    checks, columns = problem.checks.shape
    order = options.osd_order or (tuning.LAST_RESORT_OSD_ORDER if options.readout == "coset" else 0)
    most = MAX_EXHAUSTIVE_ORDER if options.osd_method == "exhaustive" else MAX_SWEEP_ORDER
    if min(order, columns - checks) > most:
        raise ValueError(f"osd_order is {order}; with osd_method={options.osd_method!r} the limit is {most:,}")
    return min(order, columns, most)


def _check_workspace_size(problem: Problem) -> None:
    size = 2 * 4 * LANES * (2 * problem.checks.nnz + 6 * len(problem.priors))  # two sets of beliefs
    if size > MAX_WORKSPACE_BYTES:
        raise ValueError(
            f"decoding H, with {len(problem.priors):,} columns and {problem.checks.nnz:,} ones, would take "
            f"{size / 2**30:.0f} GB per thread; the limit is {MAX_WORKSPACE_BYTES // 2**30} GB"
        )
