"""The decoder that users see."""

import functools
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike, NDArray

from qec_mite.binary import Bits, binary_array
from qec_mite.decoding.batches import Batch, run_in_chunks
from qec_mite.decoding.confidence import leading_classes
from qec_mite.decoding.distance import estimate_distance
from qec_mite.decoding.heralds import Heralds
from qec_mite.decoding.kernels.answers import MAX_CLASSES, REPORT
from qec_mite.decoding.ladder.ladder import Ladder
from qec_mite.decoding.network import ExtendedNetwork
from qec_mite.decoding.options import Options
from qec_mite.decoding.planning.plan import Plan, PlanSummary
from qec_mite.decoding.planning.settling_plan import SettlingPlan
from qec_mite.decoding.problem import Problem, checked_priors, checked_syndromes
from qec_mite.decoding.results import DecodeResult, UnreachableSyndromeError
from qec_mite.decoding.shot_priors import ChangedPriors, FullPriors, ShotPriors
from qec_mite.decoding.ties import Ties

if TYPE_CHECKING:
    from qec_mite.codes import CssCode, PauliNoise
    from qec_mite.formats.dem import DemSource


_CHUNK_SECONDS = 1.0  # a large chunk fills the lanes of the later rungs
_PROGRESS = np.dtype([("converged", np.bool_), ("iterations", np.int32)])


class Decoder:
    """Decodes syndromes of a parity-check matrix whose columns flip independently.

    >>> Decoder([[1, 1, 0], [0, 1, 1]], 0.1).decode([1, 1])
    array([0, 1, 0], dtype=uint8)

    A shot's answer depends on neither its batch nor the number of threads. A decoder can be pickled, and shared between
    threads. Every decoding method takes `priors`, of shape (n,) or (shots, n), to use for that call alone.

    Args:
        H: the (m, n) check matrix, of zeros and ones: dense, SciPy sparse, or nested lists.
        priors: the probability that a column flips: one number, or one for each column. 0 and 1 are certain.
        observables: the (k, n) logical matrix. With it, the coset readout finds the likeliest logical class;
            without, the likeliest single error.
        method: where the beliefs come from: "mite" (overlapping neighbourhoods) or "te" (disjoint regions).
        loop_parameter: the paper's l0: cycles of up to l0 + 2 edges are summed exactly. 0 is plain BP.
            "auto" sums the loops of columns that share checks, in a model that has them, and is otherwise 0.
        readout: "coset", "osd", or "marginal" (a hard decision, which may miss the syndrome).
        effort: of the coset readout: "fast", "balanced" or "best".
        osd_order: 0 is OSD-0; above that, the order of `osd_method`.
        osd_method: "combination_sweep" or "exhaustive".
        max_iterations: of message passing. None chooses by readout and effort.
        schedule: "serial" or "flooding".
        damping: the share of its old value that a message keeps.
        neighbourhood_budget: the most on-cycle edges in one neighbourhood. None chooses by cost.
        threads: how many decode a batch.
        seed: for the column orders and the disordered beliefs that hard shots get.
    """

    _herald_checks: Sequence[int] = ()

    def __init__(
        self,
        H: Any,
        priors: ArrayLike,
        *,
        observables: Any = None,
        method: str = "mite",
        loop_parameter: int | str = "auto",
        readout: str = "coset",
        effort: str = "balanced",
        osd_order: int = 0,
        osd_method: str = "combination_sweep",
        max_iterations: int | None = None,
        schedule: str = "serial",
        damping: float = 0.0,
        neighbourhood_budget: int | None = None,
        threads: int = 1,
        seed: int = 0,
    ) -> None:
        options = Options(
            method=method,
            loop_parameter=loop_parameter,
            readout=readout,
            effort=effort,
            osd_order=osd_order,
            osd_method=osd_method,
            max_iterations=max_iterations,
            schedule=schedule,
            damping=damping,
            neighbourhood_budget=neighbourhood_budget,
            threads=threads,
            seed=seed,
        )
        problem = Problem.validated(H, priors, observables)
        self._set_up(problem, options, observables is not None, herald_checks=self._herald_checks)

    def _set_up(
        self,
        problem: Problem,
        options: Options,
        has_observables: bool,
        instructions: list[tuple[int, ...]] | None = None,
        herald_checks: Sequence[int] = (),
    ) -> None:
        self._herald_checks, self._heralds = herald_checks, Heralds(problem, herald_checks) if herald_checks else None
        self._problem, self._plan = problem, Plan(self._heralds.quiet if self._heralds else problem, options)
        self._has_observables, self._instructions = has_observables, instructions
        self._syndrome_shape = problem.checks.shape[:1]
        self._idle_ladders: list[Ladder] = []

    def __getstate__(self) -> tuple[Any, ...]:
        return self._problem, self._plan.options, self._has_observables, self._instructions, self._herald_checks

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        self._set_up(*state)

    @classmethod
    def _of_problem(cls, problem: Problem, options: Options) -> Self:
        decoder = cls.__new__(cls)
        decoder._set_up(problem, options, True)
        return decoder

    @classmethod
    def from_dem(cls, dem: "DemSource", *, allow_gauge_detectors: bool = False, **options: Any) -> Self:
        """Build a decoder for a stim.DetectorErrorModel, a stim.Circuit, or the path or text of either."""
        from qec_mite.formats.dem import matrices_and_heralds

        matrices, heralds = matrices_and_heralds(dem, allow_gauge_detectors)
        decoder = cls._with_heralds(heralds, matrices.checks, matrices.priors, matrices.observables, options)
        decoder._instructions = matrices.instructions
        return decoder

    @classmethod
    def _with_heralds(
        cls, heralds: Sequence[int], H: Any, priors: ArrayLike, observables: Any, options: dict[str, Any]
    ) -> Self:
        """For shots from a circuit, in which each of those checks is a herald."""
        decoder = cls.__new__(cls)
        decoder._herald_checks = heralds
        cls.__init__(decoder, H, priors, observables=observables, **options)
        return decoder

    @classmethod
    def from_code(cls, code: "CssCode", noise: "PauliNoise", **options: Any) -> Self:
        """Build a decoder for a code from `qec_mite.codes`, under noise such as `codes.depolarizing(0.1)`."""
        if not hasattr(noise, "matrices"):
            raise TypeError(
                f"noise is {noise!r}; give codes.bit_flip(p), codes.depolarizing(p) or codes.biased(p, bias)"
            )
        checks, observables, priors = noise.matrices(code)
        return cls(checks, priors, observables=observables, **options)

    @property
    def check_matrix(self) -> scipy.sparse.csr_matrix:
        """A copy of H."""
        return self._plan.problem.checks.copy()

    @property
    def observables(self) -> scipy.sparse.csr_matrix | None:
        """A copy of the logical matrix, if there is one."""
        return self._plan.problem.observables.copy() if self._has_observables else None

    @property
    def priors(self) -> NDArray[np.float64]:
        """A copy of the priors."""
        return self._problem.priors.copy()

    @property
    def num_checks(self) -> int:
        return int(self._syndrome_shape[0])

    @property
    def num_columns(self) -> int:
        return len(self._plan.problem.priors)

    @property
    def num_observables(self) -> int:
        return int(self._plan.problem.observables.shape[0])

    @property
    def dem_instructions(self) -> list[tuple[int, ...]] | None:
        """After `from_dem`: for each column, the indices of its errors in `dem.flattened()`."""
        return self._instructions

    @property
    def plan(self) -> PlanSummary:
        """What the decoder planned, and what that costs."""
        return self._plan.summary

    def network(self, syndrome: ArrayLike) -> ExtendedNetwork:
        """Return the extended tensor network that holds a syndrome."""
        return ExtendedNetwork(self._problem, self._one_syndrome(syndrome).copy())

    def decode(self, syndrome: ArrayLike, *, priors: ArrayLike | None = None) -> Bits:
        """Return a correction, uint8 (n,), for a syndrome of shape (m,)."""
        bits = self._one_syndrome(syndrome)
        own = self._priors(priors, 1)
        if self._heralds:
            own = self._heralds.priors_for(bits[None], own)
        ladder = self._take_ladder()
        correction = ladder.decode_one(bits, own)
        self._idle_ladders.append(ladder)
        if correction is None:
            raise self._unreachable(0, bits)
        return correction

    def decode_batch(self, syndromes: ArrayLike, *, priors: ArrayLike | None = None, bit_packed: bool = False) -> Bits:
        """Return corrections, uint8 (shots, n), for syndromes of shape (shots, m).

        If `bit_packed`, both are packed as by stim: eight bits to a byte, the first in the lowest.
        """
        return self._decode_all(syndromes, priors, bit_packed, corrections=True)

    def predict(self, syndromes: ArrayLike, *, priors: ArrayLike | None = None, bit_packed: bool = False) -> Bits:
        """Return observable flips, uint8 (shots, k), for syndromes of shape (shots, m); `bit_packed` as above."""
        if not self._has_observables:
            raise ValueError("predict needs observables: pass observables=..., or use from_dem or from_code")
        return self._decode_all(syndromes, priors, bit_packed, corrections=False)

    def decode_detailed(self, syndromes: ArrayLike, *, priors: ArrayLike | None = None) -> DecodeResult:
        """Decode syndromes of shape (shots, m), with confidences and marginals. Unreachable ones are not `valid`."""
        shots, k, readout = (
            self._shots(syndromes, priors, bit_packed=False),
            self.num_observables,
            self._plan.options.readout,
        )
        count, listed = len(shots.syndromes), min(2**k, MAX_CLASSES) if k and readout == "coset" else 0
        kept = _Shots(
            np.empty((count, (self.num_checks + 7) // 8), np.uint8), True, shots.priors and shots.priors.copy()
        )
        distance = self._distance if listed and not self._plan.whole.exact else 0
        progress, ones = np.empty(count, _PROGRESS), list[NDArray[np.int64]]()
        result = DecodeResult(
            observables=np.empty((count, k), np.uint8),
            valid=np.empty(count, bool),
            confidence=np.full(count, np.nan),
            classes=np.empty((count, listed, k), np.uint8),
            class_probabilities=np.empty((count, listed)),
            _ones=ones,
            _shape=(count, self.num_columns),
            _find_marginals=functools.partial(self._marginals, kept),
            _find_progress=functools.partial(self._progress, kept) if readout == "coset" else progress.copy,
        )

        def work(ladder: Ladder, batch: Batch, rows: slice) -> None:
            _, answers, unreachable = chunk = ladder.decode(batch, corrections=True, classes=listed > 0)
            answers.corrections[unreachable], answers.flips[unreachable] = 0, 0
            result.observables[rows] = answers.flips
            ones.append(rows.start * self.num_columns + np.flatnonzero(answers.corrections.view(bool)))
            kept.syndromes[rows], progress[rows] = batch.packed, answers.reports[["converged", "iterations"]]
            result.valid[rows] = answers.reports["solved"] if readout == "marginal" else True
            result.valid[rows][unreachable] = False
            if listed:
                answers.reports["solved"][unreachable] = False
                result.classes[rows], probabilities = leading_classes(answers, ladder.look_for_rivals(chunk), distance)
                probabilities[unreachable] = 0
                if not self._plan.whole.exact:
                    self._ties.even_out(batch, result.classes[rows], probabilities)
                result.class_probabilities[rows], result.confidence[rows] = probabilities, probabilities[:, 0]

        self._in_chunks(shots, work, bytes_per_column=1)
        return result

    def _decode_all(self, syndromes: ArrayLike, priors: ArrayLike | None, bit_packed: bool, corrections: bool) -> Bits:
        shots = self._shots(syndromes, priors, bit_packed)
        width = self.num_columns if corrections else self.num_observables
        output = np.empty((len(shots.syndromes), (width + 7) // 8 if bit_packed else width), np.uint8)

        def work(ladder: Ladder, batch: Batch, rows: slice) -> None:
            _, answers, unreachable = ladder.decode(batch, corrections, classes=False)
            if unreachable:
                raise self._unreachable(rows.start + unreachable[0], batch.syndromes(unreachable[0]))
            found = answers.corrections if corrections else answers.flips
            output[rows] = np.packbits(found, axis=1, bitorder="little") if bit_packed else found

        self._in_chunks(shots, work, bytes_per_column=int(corrections))
        return output

    def _marginals(self, shots: "_Shots") -> NDArray[np.float32]:
        return self._by_messages(
            shots, Ladder.marginals, np.empty((len(shots.syndromes), self.num_columns), np.float32)
        )

    def _progress(self, shots: "_Shots") -> np.ndarray:
        return self._by_messages(shots, Ladder.progress, np.empty(len(shots.syndromes), REPORT))

    def _by_messages(self, shots: "_Shots", find: Callable[..., np.ndarray], output: np.ndarray) -> np.ndarray:
        def work(ladder: Ladder, batch: Batch, rows: slice) -> None:
            for group, syndromes, priors in batch.groups(np.arange(len(batch.packed))):
                output[rows.start + group] = find(ladder, syndromes, priors)

        self._in_chunks(shots, work, bytes_per_column=8)
        return output

    def _in_chunks(self, shots: "_Shots", work: Callable[[Ladder, Batch, slice], None], bytes_per_column: int) -> None:
        def run(rows: slice) -> None:
            bits = shots.syndromes[rows].astype(np.uint8, order="C", copy=False)
            packed = bits.copy() if shots.is_packed else np.packbits(bits, axis=1, bitorder="little")
            batch = Batch(packed, self.num_checks, shots.priors and shots.priors.take(rows))
            if self._heralds:
                batch = batch._replace(priors=self._heralds.priors_for(batch.syndromes(slice(None)), batch.priors))
            ladder = self._take_ladder()
            work(ladder, batch, rows)
            self._idle_ladders.append(ladder)

        has_full_rows = isinstance(shots.priors, FullPriors) and (len(shots.priors.rows) > 1 or self._heralds)
        if self._plan.options.readout != "coset" or has_full_rows:
            bytes_per_column = 8  # for the posteriors, or the priors
        bytes_per_shot = 2 * (REPORT.itemsize + self.num_checks) + MAX_CLASSES * self.num_observables
        bytes_per_shot += bytes_per_column * self.num_columns
        run_in_chunks(run, len(shots.syndromes), self._plan.options.threads, bytes_per_shot, _CHUNK_SECONDS)

    @functools.cached_property
    def _distance(self) -> int:
        first = self._plan.rungs[0]
        return estimate_distance(first.problem if isinstance(first, SettlingPlan) else self._plan.problem, Decoder)

    @functools.cached_property
    def _ties(self) -> Ties:
        return Ties(self._plan.problem)

    def _take_ladder(self) -> Ladder:
        try:
            return self._idle_ladders.pop()
        except IndexError:
            return Ladder(self._plan)

    def _unreachable(self, shot: int, syndrome: Bits) -> UnreachableSyndromeError:
        untouched = np.flatnonzero((syndrome != 0) & (self._plan.problem.checks.getnnz(axis=1) == 0))
        return UnreachableSyndromeError(shot, int(untouched[0]) if len(untouched) else None)

    def _one_syndrome(self, syndrome: ArrayLike) -> Bits:
        bits = binary_array(syndrome, "syndrome")
        if bits.shape != self._syndrome_shape:
            hint = "; decode_batch takes several" if bits.ndim == 2 else ""
            raise ValueError(
                f"syndrome has shape {bits.shape}, but H has {self.num_checks} checks: give a bit each{hint}"
            )
        return bits

    def _shots(self, syndromes: ArrayLike, priors: Any, bit_packed: bool) -> "_Shots":
        checked = checked_syndromes(syndromes, self.num_checks, bit_packed)
        return _Shots(checked, bit_packed, self._priors(priors, len(checked)))

    def _priors(self, priors: Any, shots: int) -> ShotPriors | None:
        if priors is None or isinstance(priors, ChangedPriors):
            return priors
        return FullPriors(checked_priors(priors, self.num_columns, shots))


class _Shots(NamedTuple):
    """As a caller gave them, checked."""

    syndromes: NDArray[Any]
    is_packed: bool
    priors: ShotPriors | None
