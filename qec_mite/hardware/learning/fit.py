"""Stochastic expectation-maximisation: sample each shot's error, then set the priors from those errors."""

from collections.abc import Callable

import numpy as np

from qec_mite.binary import Bits
from qec_mite.decoding.decoder import Decoder
from qec_mite.decoding.results import UnreachableSyndromeError
from qec_mite.hardware.learning.additions import supported_sums
from qec_mite.hardware.learning.columns import Column, Cycle, Rows
from qec_mite.hardware.learning.sampling.chain import BURN_IN, explain, likelihood_gains, quick_decoder, sweep
from qec_mite.hardware.learning.sampling.moves import list_moves, trial_cycles
from qec_mite.hardware.learning.sampling.planes import Floats, Indices, Planes
from qec_mite.hardware.learning.shrinkage import Evidence, Shrinkage
from qec_mite.hardware.learning.source import Source

_STEPS = 12  # of maximisation, in an epoch
_STEP_WORK, _MOST_SWEEPS = 40_000, 8  # in moves times tiles: small problems can afford more sweeps for each step
_SAMPLING_NOISE = 0.1  # of an epoch's mean count, as a share of the variance of one sample's
_LEAST_SUPPORT = 4.0  # an added error stays while its prior is this many variances (z^2) from zero
_LAST_RESORT = 1e-6  # the first prior of a lone flip of one row


class Fit:
    """The model so far, with an error for each shot of the groups that it is being fitted to."""

    def __init__(self, source: Source, priors: Floats, rng: np.random.Generator, tick: Callable[[], object]) -> None:
        self.source, self.columns, self.priors = source, source.columns, priors
        self.groups: list[Planes] = []
        self._rng, self._tick = rng, tick
        self._cycles: dict[Cycle, None] = {}
        self._rejected: set[Rows] = set()
        self._lacks_rank = False  # whether some shot was no sum of the columns
        self._evidence = self._past = Evidence(np.zeros(len(priors)), np.zeros(len(priors)))
        self._overlaps = np.zeros(len(priors))  # shots that held each column at both ends of the last epoch
        self._blocks = 0
        # A flip that no detector shows would otherwise be blamed on a whole chain of errors.
        self._add_lone_flips(range(source.detectors, self.columns.num_rows))

    def add(self, new: list[Column], parts: list[Indices] | None = None) -> None:
        """Add columns, and drop the rejected ones that no shot holds. `parts` are columns that add up to each."""
        in_use = sum((errors.counts() for errors in self.groups), np.zeros(len(self.priors))) > 0
        kept = np.flatnonzero((self.priors > 0) | in_use)
        old_keys, self.columns = self.columns.keys, self.columns.changed(kept, new)
        for key, own in zip(self.columns.keys[len(kept) :].tolist(), parts or [], strict=False):
            if len(own):
                self._cycles[(key, *old_keys[own].tolist())] = None
        self.priors = np.append(self.priors[kept], self.columns.priors[len(kept) :])
        for index, errors in enumerate(self.groups):
            self.groups[index] = errors.take(kept, len(new))
        self._overlaps = np.pad(self._overlaps[kept], (0, len(new)))
        self._evidence, self._past = (
            Evidence(*(np.pad(values[kept], (0, len(new))) for values in evidence))
            for evidence in (self._evidence, self._past)
        )
        self._shrinkage = Shrinkage(self.columns, np.where(self.priors > 0, self.priors, self.columns.priors))
        self._shrinkage.adapt(self._evidence)
        self._list_moves()

    def _add_lone_flips(self, rows: range) -> None:
        known, group = {entry.rows for entry in self.columns.entries}, int(self.columns.groups.max()) + 1
        self.add(
            [
                Column((row,), self.source.name(row), _LAST_RESORT, group + row, True)
                for row in rows
                if (row,) not in known
            ]
        )

    def _list_moves(self) -> None:
        self._moves = list_moves(self.columns, self.priors + 1e-12, list(self._cycles))

    def _find_moves(self, decoder: Decoder) -> None:
        self._cycles |= dict.fromkeys(trial_cycles(self.columns, self.priors, decoder.decode_batch, self._rng))
        self._list_moves()

    def start(self, blocks: list[Bits], find_moves: bool = True) -> None:
        """Take up these groups of packed shots, with errors from a fresh decode."""
        self.groups = []
        decoder, self.groups = self._explained(blocks)
        if find_moves:
            self._find_moves(decoder)
        sweep(self.groups, self._moves, self.priors, self._rng, BURN_IN)
        self._tick()

    def _explained(self, blocks: list[Bits]) -> tuple[Decoder, list[Planes]]:
        try:
            decoder = quick_decoder(self.columns, self.priors)
            groups = [explain(decoder, block) for block in blocks]
        except UnreachableSyndromeError:
            self._lacks_rank = True
            self._add_lone_flips(range(self.columns.num_rows))
            decoder = quick_decoder(self.columns, self.priors)
            groups = [explain(decoder, block) for block in blocks]
        # A decoder turns to a rejected column only for a shot that nothing else explains.
        is_needed = (self.priors == 0) & (sum(errors.counts() for errors in groups) > 0) & self._is_lone_flip()
        self.priors = np.where(is_needed, _LAST_RESORT, self.priors)
        return decoder, groups

    def _is_lone_flip(self) -> np.ndarray:
        return self.columns.is_added & (np.diff(self.columns.matrix.indptr) == 1) & self._lacks_rank

    def run(self, epochs: int, averaged: int = 1) -> None:
        """Improve the priors, and end with their mean over the last `averaged` epochs."""
        means = [self._epoch() for _ in range(epochs)]
        self.priors = np.where(self.columns.priors >= 0.5, self.priors, np.mean(means[-averaged:], axis=0))

    def _epoch(self) -> Floats:
        shots, before = sum(errors.shots for errors in self.groups), [errors.words.copy() for errors in self.groups]
        work = len(self._moves.starts) * sum(len(errors.words) for errors in self.groups)
        sweeps = int(np.clip(_STEP_WORK // work, 1, _MOST_SWEEPS))
        mean_counts, mean_priors, mean_updates = np.zeros((3, len(self.priors)))
        for _ in range(_STEPS):
            counts = np.zeros(len(self.priors))
            for _ in range(sweeps):
                sweep(self.groups, self._moves, self.priors, self._rng)
                counts += sum(errors.counts() for errors in self.groups) / sweeps
            mean_counts += counts / _STEPS
            mean_priors += self.priors / _STEPS
            evidence = self._past.plus(Evidence(counts, np.full(len(counts), float(shots))))
            self.priors = self._shrinkage.priors(evidence) * (self.priors > 0)
            mean_updates += self.priors / _STEPS
        pairs = zip(self.groups, before, strict=True)
        self._overlaps = np.sum([errors.counts(Planes(old, errors.shots)) for errors, old in pairs], 0, float)
        self._weigh(mean_counts, mean_priors, shots, _SAMPLING_NOISE / sweeps)
        self._tick()
        return mean_updates

    def _weigh(self, counts: Floats, priors: Floats, shots: int, noise: float) -> None:
        """A sampled error is partly the prior's own echo. The share that the shots pin down is that which stays put."""
        groups = self.columns.groups
        pinned = ((np.bincount(groups, self._overlaps) + 1) / (np.bincount(groups, counts) + 1))[groups].clip(0, 1)
        pinned += (1 - pinned) * noise
        self._evidence = self._past.plus(Evidence((counts - (1 - pinned) * shots * priors).clip(0), pinned * shots))
        self._shrinkage.adapt(self._evidence)

    def grow(self) -> bool:
        """Add the sums that the first group proposes and the second supports. Say whether there were any."""

        def advance() -> None:
            sweep(self.groups, self._moves, self.priors, self._rng, 2)

        groups = self.groups[0], self.groups[1]
        new = supported_sums(self.source, self.columns, self.priors, groups, advance, self._rejected)
        del groups
        if new:
            self.add(new)
            self._find_moves(quick_decoder(self.columns, self.priors))
            sweep(self.groups, self._moves, self.priors, self._rng, BURN_IN // 2)
        return bool(new)

    def prune(self) -> None:
        """Reject the added errors that the shots can do without, as when another has taken over their work."""
        support = np.bincount(self.columns.groups, self._overlaps)[self.columns.groups]
        is_weak = np.where(self._is_lone_flip(), support == 0, self.columns.is_added & (support < _LEAST_SUPPORT))
        self.priors = np.where(is_weak, 0, self.priors)
        self._rejected.update(self.columns.entries[j].rows for j in np.flatnonzero(is_weak))

    def final_priors(self) -> Floats:
        """The priors, without the added errors that have died out, or that came late and that no shot needed."""
        seen = np.bincount(self.columns.groups, self._evidence.counts)[self.columns.groups]
        is_unseen = seen < np.where(self._is_lone_flip(), 1e-3, _LEAST_SUPPORT)
        return np.where(self.columns.is_added & is_unseen, 0, self.priors)

    def judge(self, block: Bits) -> Floats:
        """Return the gain in log-likelihood over the source on each of these new shots, and then take them up too."""
        (errors,) = self._explained([block])[1]
        old = np.where(self.columns.is_added, 0, self.columns.priors)
        gains = likelihood_gains(errors, self._moves, old, self.priors, self._rng)
        self.groups.append(errors)
        self._tick()
        return gains

    def move_on(self, block: Bits) -> None:
        """Keep only the evidence of the present shots, and take up the next block."""
        # Earlier blocks were sampled under poorer priors, so each counts in proportion to its place in the run.
        self._blocks += 1
        self._past = Evidence(*(values * self._blocks / (self._blocks + 1) for values in self._evidence))
        self.start([block], find_moves=False)
