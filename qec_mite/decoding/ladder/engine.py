"""One thread's working arrays for one model, and the calls of the kernels on them."""

import functools

import numpy as np
from numpy.typing import NDArray

from qec_mite.decoding.kernels.answers import Answers, new_answers
from qec_mite.decoding.kernels.cosets.attempts import Search, Strategy
from qec_mite.decoding.kernels.cosets.chain import new_chain
from qec_mite.decoding.kernels.cosets.message import new_message
from qec_mite.decoding.kernels.cosets.open_checks import new_open_checks
from qec_mite.decoding.kernels.cosets.trail import new_trail
from qec_mite.decoding.kernels.local.opinion import Opinion
from qec_mite.decoding.kernels.local.prices import new_prices
from qec_mite.decoding.kernels.local.rarity import MOST_FAULTS
from qec_mite.decoding.kernels.local.state import new_exchange
from qec_mite.decoding.kernels.osd import Elimination, new_elimination, solve_by_osd
from qec_mite.decoding.kernels.passing.beliefs import Rule, new_beliefs
from qec_mite.decoding.kernels.passing.loops import Loops
from qec_mite.decoding.kernels.pinning import pinned
from qec_mite.decoding.kernels.readout import (
    DECIDE,
    SCAN_AND_CHECK,
    SEND_TO_PARTS,
    Workspace,
    pass_loop_messages,
    read_out,
)
from qec_mite.decoding.kernels.tanner import Shots, Tanner
from qec_mite.decoding.kernels.vectors.lanes import LANES, aligned
from qec_mite.decoding.planning.loop_plan import LoopPlan
from qec_mite.decoding.planning.model_plan import ModelPlan

MAX_OSD_CHECKS = 130_000  # its table of checks^2 bits is then 2 GB
_CACHED_EDGES = 40_000  # beyond this, reading one lane in sixteen misses the cache more than sorting them costs
_TRAIL_NODES_PER_ENTRY = 128  # entries differ in their last few dozen flips at most; the rest is shared


class Engine:
    def __init__(self, plan: ModelPlan) -> None:
        self.plan = plan
        tanner = plan.tanner
        self._is_coset = plan.options.readout == "coset"
        self._space = pinned(
            Workspace(
                opinion=pinned(
                    Opinion(
                        plan.opinion,
                        new_prices(tanner),
                        new_exchange(tanner, plan.blocks),
                        np.zeros(MOST_FAULTS + 1, np.int64),
                    )
                ),
                single=new_beliefs(tanner, 1, plan.regions),
                group=new_beliefs(tanner, LANES, plan.regions),
                search=self._new_search(),
                rows=np.zeros(LANES, np.int64),
            )
        )
        self._loops = _new_loops(plan.loops) if plan.loops else None
        self._weighed_odds: np.ndarray | None = None
        # A rare shot needs these kernels. Load them now, so that no compilation falls into someone's timing.
        shots, answers = plan.shots(np.zeros((0, 0), np.uint8), None), self.new_answers(0, corrections=True)
        read_out.load(tanner, plan.strategy, self._space, False, plan.rule, DECIDE, shots, answers)
        elimination = new_elimination(tanner, 0, rank=0)
        solve_by_osd.load(tanner, elimination, False, np.zeros(0, np.int64), shots, 0, answers, False)

    def new_answers(self, shots: int, corrections: bool, classes: bool = False) -> Answers:
        observables, columns = self.plan.problem.observables.shape
        return new_answers(shots, observables, columns, corrections, classes, not self._is_coset)

    def decode(self, shots: Shots, answers: Answers) -> list[int]:
        """Fill `answers`, and return the shots whose syndrome no error gives."""
        return (
            self.finish(shots, answers)
            if self.run(SCAN_AND_CHECK if self._is_coset else DECIDE, shots, answers)
            else []
        )

    def pass_messages(self, shots: Shots, rule: Rule) -> Answers:
        """Return the posteriors, and how message passing went."""
        observables, columns = self.plan.problem.observables.shape
        answers = new_answers(len(shots.syndromes), observables, columns, corrections=False, posteriors=True)
        self.run(DECIDE, shots, answers, rule)
        return answers

    def send_to_parts(self, shots: Shots, rule: Rule) -> NDArray[np.float32]:
        """In a model with regions: each part's probability, given all but the checks that it flips."""
        answers = new_answers(len(shots.syndromes), 0, self.plan.regions, corrections=False, posteriors=True)
        self.run(SEND_TO_PARTS, shots, answers, rule._replace(only_upward=True))
        return answers.posteriors

    def run(
        self,
        job: int,
        shots: Shots,
        answers: Answers,
        rule: Rule | None = None,
        strategy: Strategy | None = None,
        spot: Tanner | None = None,
    ) -> int:
        """Do a job of `read_out`, in the model or in a spot of it, and return how many shots it left unsolved."""
        rule, noise = rule or self.plan.rule, self._space.opinion.prices.noise
        arrays = (spot or self.plan.tanner, strategy or self.plan.strategy, self._space)
        if spot or shots.odds is not self._weighed_odds:
            noise["row"], self._weighed_odds = -1, shots.odds
        if spot or self._loops is None:
            return int(read_out.run(*arrays, False, rule, job, shots, answers))
        unsolved = 0
        for first in range(0, len(shots.syndromes), LANES):
            group, group_answers = _rows(shots, answers, slice(first, first + LANES))
            rows = np.arange(len(group.syndromes))
            pass_loop_messages.run(self.plan.tanner, rule, self._loops, self._space.group, group, rows)
            noise["row"] = -1
            unsolved += read_out.run(*arrays, True, rule, job, group, group_answers)
        return unsolved

    def finish(self, shots: Shots, answers: Answers) -> list[int]:
        """Give each unsolved shot to the last resort, and return those that no error gives."""
        left = np.flatnonzero(~answers.reports["solved"]).tolist()
        return [shot for shot in left if not self._finish(shots, shot, answers)]

    def _finish(self, shots: Shots, shot: int, answers: Answers) -> bool:
        """Solve a shot by OSD or, for the marginal readout, only find out whether it can be solved."""
        options = self.plan.options
        if self._is_coset:
            # In a large code every scan can lose its way where plain BP, run for longer, does not.
            shots, answers = _rows(shots, answers, slice(shot, shot + 1))
            shot, answers = 0, answers._replace(posteriors=np.empty(shots.odds.shape, np.float32))
            arrays = (self.plan.tanner, self.plan.strategy, self._space)
            unsolved = read_out.run(*arrays, False, self.plan.last_resort_rule, DECIDE, shots, answers)
            answers.reports["solved"] = False  # no class has a weight
            if not unsolved:
                return True
        ranking = (-answers.posteriors[shot]).argsort(kind="stable")
        exhaustive, write = options.osd_method == "exhaustive", options.readout != "marginal"
        return bool(
            solve_by_osd.run(self.plan.tanner, self._elimination, exhaustive, ranking, shots, shot, answers, write)
        )

    @functools.cached_property
    def _elimination(self) -> Elimination:
        checks, columns = self.plan.problem.checks.shape
        if checks > MAX_OSD_CHECKS:
            raise ValueError(f"a shot needs OSD, which is limited to {MAX_OSD_CHECKS:,} checks; H has {checks:,}")
        return new_elimination(self.plan.tanner, self.plan.osd_order, rank=min(checks, columns))

    def _new_search(self) -> Search:
        plan, tanner = self.plan, self.plan.tanner
        attempts = np.concatenate([plan.strategy.attempts, *plan.other_attempts])
        width = int(attempts["width"].max(initial=1))
        columns, edges = len(tanner.column_key), len(tanner.edge_column)
        is_large = plan.rule.cavities and edges > _CACHED_EDGES
        return pinned(
            Search(
                attempts=attempts,
                chain=new_chain(tanner),
                message=new_message(width, plan.most_open),
                checks=new_open_checks(tanner, plan.most_open),
                trail=new_trail(_TRAIL_NODES_PER_ENTRY * width + 2 * columns),
                disordered=new_beliefs(tanner, LANES),
                row=np.zeros(1, np.int64),
                lane_by_lane=np.zeros((LANES if is_large else 0, columns + edges), np.float32),
                found=self.new_answers(1, corrections=True, classes=True),
            )
        )


def _rows(shots: Shots, answers: Answers, rows: slice) -> tuple[Shots, Answers]:
    own_shots = Shots._make(array[rows] if len(array) > 1 else array for array in shots)
    return own_shots, Answers._make(array[rows] for array in answers)


def _new_loops(plan: LoopPlan) -> Loops:
    program = plan.program
    messages = aligned((plan.messages, LANES))
    most_branches = int(np.diff(program.branch_start).max(initial=0))
    return pinned(
        Loops(
            program=pinned(program),
            messages=messages,
            fresh=aligned(messages.shape) if program.flooding else messages,
            table=aligned((int(program.branches["size"].max(initial=0)), LANES)),
            whole=aligned((most_branches, LANES)),
            others=aligned((most_branches, LANES)),
        )
    )
