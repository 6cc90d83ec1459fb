"""Scan the surroundings of each doubt, with the rest of the correction held fixed."""

import numpy as np
from numpy.typing import NDArray

from qec_mite.binary import Bits
from qec_mite.decoding.kernels.answers import MAX_CLASSES, Answers
from qec_mite.decoding.kernels.readout import SCAN
from qec_mite.decoding.kernels.spots.cutting import new_cut
from qec_mite.decoding.kernels.spots.growth import IS_SEED, Shot, new_growth
from qec_mite.decoding.kernels.spots.spot import cut_spot
from qec_mite.decoding.ladder.chunk import Chunk, Doubts, Spotted
from qec_mite.decoding.ladder.engine import Engine
from qec_mite.decoding.planning.spot_plan import SpotPlan

Columns = NDArray[np.uint32]
Rivals = dict[int, tuple[float, Bits]]  # by their key's difference from the answer's: log odds, and flips likewise

_MOST_WIDENINGS = 4
_CLEARLY = 0.1  # in nats
_HOPELESS = 50.0  # a spot that needs so heavy a column, such as a quiet herald's, is too small
_EDGE = 3  # times the least nearness


class Spots:
    """A rung; and the sequel to a survey, in a long model."""

    def __init__(self, plan: SpotPlan, engine: Engine) -> None:
        columns = len(engine.plan.problem.priors)
        self._plan, self._engine = plan, engine
        self._growth, self._cut = new_growth(engine.plan.tanner), new_cut(engine.plan.tanner)
        self._orders = self._cut.orders if plan.positions is None else np.zeros(plan.positions.shape, np.uint32)
        self._strategy = engine.plan.strategy_with(plan.attempts, self._orders)
        self._held, self._priors = np.zeros(columns, np.uint8), engine.plan.problem.priors.copy()
        self._answer = engine.new_answers(1, corrections=True, classes=True)
        self._model = (engine.plan.tanner, self._growth, self._cut)
        cut_spot.load(*self._model, plan.radius, Shot(self._priors, self._held, self._held), self._growth.checks, 0)

    def __call__(self, chunk: Chunk, doubts: Doubts) -> Doubts:
        batch, model, left = chunk.batch, self._engine.plan.problem.priors, []
        for spotted in doubts.spotted:
            changed, priors = batch.changes_of(spotted.row)
            self._priors[changed] = priors
            if not self.mend(spotted, batch.syndromes(spotted.row), self._priors, chunk.answers, {}):
                left.append(spotted.row)
            self._priors[changed] = model[changed]
        return Doubts(np.sort(np.append(doubts.whole, left)) if left else doubts.whole)

    def mend(self, shot: Spotted, syndrome: Bits, priors: NDArray[np.float64], answers: Answers, known: Rivals) -> bool:
        """Bring the shot's row of `answers` up to date, or return False if a spot grows too large."""
        held, marks, tanner = self._held, self._growth.marks, self._engine.plan.tanner
        held[shot.columns], marks[shot.seeds] = 1, IS_SEED
        touched, rivals = [shot.columns], Rivals()
        try:
            for seed in shot.seeds:
                if not marks[seed]:  # an earlier spot took it in
                    continue
                if (changed := self._solve(seed, Shot(priors, syndrome, held))) is None:
                    return False
                if len(changed):
                    held[changed] ^= 1
                    touched.append(changed)
                    np.bitwise_xor.at(answers.flips[shot.row], _entries(tanner.flip_start, tanner.flipped, changed), 1)
                    if len(answers.corrections):
                        answers.corrections[shot.row, changed] ^= 1
                if len(answers.classes):
                    _take_in(self._answer, rivals, answers.reports[shot.row])
        finally:
            held[np.concatenate(touched)], marks[shot.seeds] = 0, 0
        if len(answers.classes):
            heavier = {key: own for key, own in known.items() if key not in rivals or own[0] > rivals[key][0]}
            _write_classes(answers, shot.row, rivals | heavier)
        return True

    def _solve(self, seed: np.uint32, shot: Shot) -> Columns | None:
        """Return the columns to toggle. The spot grows while it has no answer, or one that reaches its edge."""
        growth, spot, radius, seeds = self._growth, self._cut.tanner, self._plan.radius, np.array([seed])
        try:
            for _ in range(_MOST_WIDENINGS):
                if not cut_spot.run(*self._model, radius, shot, seeds, self._plan.most_checks):
                    return None
                if (changed := self._scan()) is None:
                    radius = radius._replace(least_nearness=radius.least_nearness**1.5)
                    continue
                if not len(changed):
                    return changed
                reached = growth.checks[_entries(spot.column_start, spot.leg_check, changed)]
                seeds = reached[growth.nearness[reached] < min(_EDGE * radius.least_nearness, 1)]
                if not len(seeds):
                    return self._cut.columns[changed]
            return None
        finally:
            checks = growth.checks[: growth.size[0]].astype(np.intp)
            growth.nearness[checks], growth.marks[checks], growth.size[0] = 0, 0, 0

    def _scan(self) -> Columns | None:
        """Return which of the spot's columns change, or None if the scans lose their way."""
        spot, shots = self._cut.tanner, self._cut.shots
        checks, columns, _ = spot.size.tolist()
        if self._plan.positions is not None:
            self._orders[:, :columns] = self._plan.positions.take(self._cut.columns[:columns], axis=1).argsort(axis=1)
        answer = self._answer._replace(corrections=self._answer.corrections[:, :columns])
        if self._engine.run(SCAN, shots, answer, self._plan.rule, self._strategy, spot):
            return None
        before = self._held[self._cut.columns[:columns]]
        changed, held = (bits.nonzero()[0].astype(np.uint32) for bits in (before ^ answer.corrections[0], before))
        if shots.log_odds[0, answer.corrections[0].nonzero()[0]].min(initial=0) < -_HOPELESS:
            return None
        if len(changed) and shots.log_odds[0, held].sum() > answer.reports["log_weights"].max() + _CLEARLY:
            parities = np.bincount(_entries(spot.column_start, spot.leg_check, held), minlength=checks) % 2
            if (parities == shots.syndromes[0, :checks]).all():  # so they missed the correction that was there
                return None
        return changed


def _entries(starts: Columns, items: Columns, columns: Columns) -> Columns:
    return np.concatenate([items[:0], *(items[starts[column] : starts[column + 1]] for column in columns.tolist())])


def rivals_of(answers: Answers, row: int) -> Rivals:
    report = answers.reports[row]
    odds = report["log_weights"][:MAX_CLASSES] - report["log_weights"][:MAX_CLASSES].max()
    keys, flips = report["keys"] ^ report["key"], answers.classes[row] ^ answers.flips[row]
    return {int(keys[slot]): (odds[slot], flips[slot]) for slot in np.flatnonzero((odds > -np.inf) & (keys != 0))}


def _take_in(spot: Answers, rivals: Rivals, report: np.record) -> None:
    """The spots' odds add up. The report keeps the weakest evidence."""
    for key, (odds, flips) in rivals_of(spot, 0).items():
        rivals[key] = np.logaddexp(odds, rivals.get(key, (-np.inf,))[0]), flips
    own = spot.reports[0]
    if own["evidence"] * report["attempts"] <= report["evidence"] * own["attempts"]:
        report["evidence"], report["attempts"] = own["evidence"], own["attempts"]


def _write_classes(answers: Answers, row: int, rivals: Rivals) -> None:
    report, leading = answers.reports[row], sorted(rivals, key=lambda key: -rivals[key][0])[: MAX_CLASSES - 1]
    report["key"], report["keys"], report["log_weights"], answers.classes[row] = 0, 0, -np.inf, answers.flips[row]
    report["log_weights"][0] = 0
    for slot, key in enumerate(leading, 1):
        report["keys"][slot], report["log_weights"][slot] = key, min(rivals[key][0], 0)
        answers.classes[row, slot] ^= rivals[key][1]
