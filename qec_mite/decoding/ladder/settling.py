"""The first rung: the local search."""

import numpy as np
from numpy.typing import NDArray

from qec_mite.decoding import tuning
from qec_mite.decoding.batches import Batch
from qec_mite.decoding.kernels.local.parts import new_partners
from qec_mite.decoding.kernels.local.prices import new_prices
from qec_mite.decoding.kernels.local.priors import Changes, new_priors
from qec_mite.decoding.kernels.local.rivals import Lookout, find_rivals
from qec_mite.decoding.kernels.local.settling import Settling, settle_shots
from qec_mite.decoding.kernels.local.state import new_exchange
from qec_mite.decoding.kernels.pinning import pinned
from qec_mite.decoding.ladder.chunk import Chunk, Doubts, Spotted
from qec_mite.decoding.planning.settling_plan import SettlingPlan

_NO_CHANGES = Changes(np.zeros(2, np.int64), np.zeros(0, np.uint32), np.zeros(0))


class SettlingRung:
    def __init__(self, plan: SettlingPlan) -> None:
        checks, parts, _ = plan.tanner.size.tolist()
        self.plan, prices = plan, new_prices(plan.tanner)
        prices.noise["markup"] = tuning.MARKUP
        self.space = pinned(
            Settling(
                rule=plan.rule,
                tanner=plan.tanner,
                links=plan.links,
                priors=new_priors(plan.priors, parts, checks),
                partners=new_partners(plan.links),
                prices=prices,
                work=new_exchange(plan.tanner, plan.blocks),
                left=np.zeros(parts, np.uint8),
                columns=np.zeros(len(plan.priors) + 1, np.uint32),
                seeds=np.zeros(plan.rule.most_seeds + 1, np.uint32),
                sizes=np.zeros(2, np.int64),
            )
        )
        self._lookout = pinned(Lookout(np.array(tuning.MARGINS, np.float32), plan.work_per_part, plan.blind))

    def __call__(self, chunk: Chunk, doubts: Doubts) -> Doubts:
        space, packed, changes = self.space, chunk.batch.packed, self.changes(chunk.batch)
        spotted, shot = [], -1
        while (shot := settle_shots.run(space, packed, changes, chunk.answers, shot + 1)) < len(packed):
            spotted.append(Spotted(shot, space.columns[: space.sizes[0]].copy(), space.seeds[: space.sizes[1]].copy()))
        return Doubts((~chunk.answers.reports["solved"]).nonzero()[0], spotted)

    def look_for_rivals(self, chunk: Chunk) -> NDArray[np.int32]:
        """Add to the answers' classes, and return how many parts of each shot cleared how many margins."""
        stops = np.zeros((len(chunk.batch.packed), len(tuning.MARGINS) + 1), np.int32)
        find_rivals.run(self.space, self._lookout, chunk.batch.packed, self.changes(chunk.batch), chunk.answers, stops)
        return stops

    def changes(self, batch: Batch) -> Changes:
        if batch.priors is None:
            return _NO_CHANGES
        starts, columns, priors = batch.priors.changes(self.plan.priors)
        return Changes(starts.astype(np.int64), columns.astype(np.uint32), np.require(priors, np.float64, ("C", "W")))
