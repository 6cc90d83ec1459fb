"""One thread's working arrays for one model, and the calls of the kernels on them."""

import functools

import numpy as np
from numpy.typing import NDArray

from qec_mite.binary import Bits
from qec_mite.decoding.kernels import readout
from qec_mite.decoding.kernels.answers import Answers, new_answers
from qec_mite.decoding.kernels.cosets.attempts import Search
from qec_mite.decoding.kernels.cosets.chain import new_chain
from qec_mite.decoding.kernels.cosets.message import new_message
from qec_mite.decoding.kernels.cosets.open_checks import new_open_checks
from qec_mite.decoding.kernels.cosets.trail import new_trail
from qec_mite.decoding.kernels.local.exchange import new_exchange
from qec_mite.decoding.kernels.local.prices import new_prices
from qec_mite.decoding.kernels.local.rungs import MOST_FAULTS, Local
from qec_mite.decoding.kernels.osd import Elimination, new_elimination, solve_by_osd
from qec_mite.decoding.kernels.passing.beliefs import Rule, new_beliefs
from qec_mite.decoding.kernels.passing.loops import Loops
from qec_mite.decoding.kernels.pinning import pinned
from qec_mite.decoding.kernels.readout import DECIDE, SCAN, SEND_TO_PARTS, SETTLE, Workspace
from qec_mite.decoding.kernels.tanner import Shots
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
                local=pinned(
                    Local(
                        plan.local,
                        new_prices(tanner),
                        new_exchange(tanner, plan.blocks),
                        np.zeros(MOST_FAULTS + 1, np.int64),
                    )
                ),
                single=new_beliefs(tanner, 1, plan.regions),
                group=new_beliefs(tanner, LANES, plan.regions),
                search=self._new_search(),
                waiting=np.zeros(LANES, np.int64),
            )
        )
        self._arrays = (tanner, plan.strategy, self._space)
        self._loops = _new_loops(plan.loops) if plan.loops else None
        self._weighed_odds: np.ndarray | None = None
        # Made once, since making them takes as long as decoding an easy shot
        self._one_shot = plan.shots(np.zeros((1, len(tanner.check_start) - 1), np.uint8), None)
        self._one_answer = self.new_answers(1, corrections=True)
        # A rare shot needs OSD. Load it now, so that no compilation falls into the middle of someone's timing.
        osd_arguments = (new_elimination(tanner, 0, rank=0), False, np.zeros(0, np.int64), self._one_shot, 0)
        solve_by_osd.load(tanner, *osd_arguments, self._one_answer, False)

    def new_answers(self, shots: int, corrections: bool, classes: bool = False) -> Answers:
        observables, columns = self.plan.problem.observables.shape
        return new_answers(shots, observables, columns, corrections, classes, not self._is_coset)

    def decode(self, shots: Shots, answers: Answers, job: int = SETTLE | SCAN) -> list[int]:
        """Fill `answers`, and return the shots whose syndrome no error gives."""
        if not self.run(job if self._is_coset else DECIDE, shots, answers):
            return []
        return self.finish(shots, answers)

    def decode_one(self, syndromes: Bits, priors: NDArray[np.float64] | None) -> Bits | None:
        """Return a correction, or None if no error gives the syndrome."""
        shots, answers = self._one_shot, self._one_answer
        shots.syndromes[:] = syndromes
        if self.decode(shots if priors is None else self.plan.shots(shots.syndromes, priors), answers):
            return None
        return answers.corrections[0].copy()

    def settle_one(self, syndromes: Bits) -> Bits | None:
        """Return the local search's correction, which the next call overwrites, or None if it is in doubt."""
        return (
            None
            if self.run(SETTLE, self.plan.shots(syndromes, None), self._one_answer)
            else self._one_answer.corrections[0]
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
        self.run(SEND_TO_PARTS, shots, answers, rule)
        return answers.posteriors

    def run(self, job: int, shots: Shots, answers: Answers, rule: Rule | None = None) -> int:
        """Do a job of `readout.decode_shots`, and return how many shots it left unsolved."""
        rule = rule or self.plan.rule
        if shots.odds is not self._weighed_odds:
            self._space.local.prices.noise["row"], self._weighed_odds = -1, shots.odds
        if self._loops is None:
            return int(readout.decode_shots.run(*self._arrays, False, rule, job, shots, answers))
        unsolved = 0
        for first in range(0, len(shots.syndromes), LANES):
            group, group_answers = _rows(shots, answers, slice(first, first + LANES))
            rows = np.arange(len(group.syndromes))
            readout.pass_loop_messages.run(self.plan.tanner, rule, self._loops, self._space.group, group, rows)
            self._space.local.prices.noise["row"] = -1
            unsolved += readout.decode_shots.run(*self._arrays, True, rule, job, group, group_answers)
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
            rule = self.plan.last_resort_rule
            unsolved = readout.decode_shots.run(*self._arrays, False, rule, DECIDE, shots, answers)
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
        width = int(plan.strategy.attempts["width"].max(initial=1))
        columns, edges = len(tanner.column_key), len(tanner.edge_column)
        is_large = plan.rule.cavities and edges > _CACHED_EDGES
        return pinned(
            Search(
                attempts=plan.strategy.attempts.copy(),
                chain=new_chain(tanner),
                message=new_message(width, plan.most_open),
                checks=new_open_checks(tanner, plan.most_open),
                trail=new_trail(_TRAIL_NODES_PER_ENTRY * width + 2 * columns),
                disordered=new_beliefs(tanner, LANES),
                schedule=np.zeros(len(tanner.check_start) - 1, np.uint32),
                row=np.zeros(1, np.int64),
                lane_by_lane=np.zeros((LANES if is_large else 0, columns + edges), np.float32),
                found=self.new_answers(1, corrections=True, classes=True),
                zone_margins=np.zeros(plan.strategy.column_zone.max(initial=0) + 1, np.float32),
                stretch=self.new_answers(1, corrections=True, classes=True),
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
