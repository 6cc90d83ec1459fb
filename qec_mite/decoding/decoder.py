"""The decoder that users see."""

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike, NDArray

from qec_mite.binary import Bits, binary_array
from qec_mite.decoding.batches import Batch, run_in_chunks
from qec_mite.decoding.confidence import leading_classes
from qec_mite.decoding.kernels.answers import MAX_CLASSES, REPORT
from qec_mite.decoding.ladder.ladder import Ladder
from qec_mite.decoding.network import ExtendedNetwork
from qec_mite.decoding.options import Options
from qec_mite.decoding.planning.plan import Plan, PlanSummary
from qec_mite.decoding.problem import Problem, checked_priors, checked_syndromes
from qec_mite.decoding.results import DecodeResult, UnreachableSyndromeError
from qec_mite.decoding.tuning import EFFORTS

if TYPE_CHECKING:
    from qec_mite.codes import CssCode, PauliNoise
    from qec_mite.formats.dem import DemSource


# By sectors, a chunk is many calls of kernels, and a large one fills the lanes of the later rungs.
_CHUNK_SECONDS, _SECTOR_CHUNK_SECONDS = 0.03, 1.5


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
        self._set_up(Problem.validated(H, priors, observables), options, observables is not None, None)

    def _set_up(
        self, problem: Problem, options: Options, has_observables: bool, instructions: list[tuple[int, ...]] | None
    ) -> None:
        self._plan = Plan(problem, options)
        self._has_observables, self._instructions = has_observables, instructions
        self._syndrome_shape = problem.checks.shape[:1]
        self._idle_ladders: list[Ladder] = []

    def __getstate__(self) -> tuple[Any, ...]:
        return self._plan.problem, self._plan.options, self._has_observables, self._instructions

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        self._set_up(*state)

    @classmethod
    def _of_problem(cls, problem: Problem, options: Options) -> Self:
        decoder = cls.__new__(cls)
        decoder._set_up(problem, options, True, None)
        return decoder

    @classmethod
    def from_dem(cls, dem: "DemSource", *, allow_gauge_detectors: bool = False, **options: Any) -> Self:
        """Build a decoder for a stim.DetectorErrorModel, a stim.Circuit, or the path or text of either."""
        from qec_mite.formats.dem import dem_matrices

        matrices = dem_matrices(dem, allow_gauge_detectors=allow_gauge_detectors)
        decoder = cls(matrices.checks, matrices.priors, observables=matrices.observables, **options)
        decoder._instructions = matrices.instructions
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
        return self._plan.problem.priors.copy()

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
        return ExtendedNetwork(self._plan.problem, self._one_syndrome(syndrome).copy())

    def decode(self, syndrome: ArrayLike, *, priors: ArrayLike | None = None) -> Bits:
        """Return a correction, uint8 (n,), for a syndrome of shape (m,)."""
        bits = self._one_syndrome(syndrome)
        batch = Batch(
            np.ascontiguousarray(bits[None]), None if priors is None else checked_priors(priors, self.num_columns, 1)
        )
        ladder = self._take_ladder()
        correction = ladder.decode_one(batch)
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
        batch, batch_priors = self._batch(syndromes, priors, bit_packed=False)
        calibration = None if self._plan.whole.exact else EFFORTS[self._plan.options.effort].calibration
        shots, k, readout = len(batch), self.num_observables, self._plan.options.readout
        listed = min(2**k, MAX_CLASSES) if k and readout == "coset" else 0
        kept_priors = None if batch_priors is None else batch_priors.copy()
        result = DecodeResult(
            correction=np.empty((shots, self.num_columns), np.uint8),
            observables=np.empty((shots, k), np.uint8),
            valid=np.empty(shots, bool),
            confidence=np.full(shots, np.nan),
            classes=np.empty((shots, listed, k), np.uint8),
            class_probabilities=np.empty((shots, listed)),
            converged=np.empty(shots, bool),
            iterations=np.empty(shots, np.int32),
            _find_marginals=functools.partial(self._marginals, batch.astype(np.uint8), kept_priors),
        )

        def work(ladder: Ladder, chunk: Batch, rows: slice) -> None:
            answers, unreachable = ladder.decode(chunk, corrections=True, classes=readout == "coset")
            answers.corrections[unreachable], answers.flips[unreachable] = 0, 0
            result.correction[rows], result.observables[rows] = answers.corrections, answers.flips
            result.converged[rows], result.iterations[rows] = (
                answers.reports["converged"],
                answers.reports["iterations"],
            )
            result.valid[rows] = answers.reports["solved"] if readout == "marginal" else True
            result.valid[rows][unreachable] = False
            if listed:
                classes, probabilities = leading_classes(answers, calibration)
                probabilities[unreachable] = 0
                result.classes[rows], result.class_probabilities[rows] = classes[:, :listed], probabilities[:, :listed]
                result.confidence[rows] = probabilities[:, 0]

        self._in_chunks(batch, batch_priors, work, bytes_per_column=1)
        return result

    def _decode_all(self, syndromes: ArrayLike, priors: ArrayLike | None, bit_packed: bool, corrections: bool) -> Bits:
        batch, batch_priors = self._batch(syndromes, priors, bit_packed)
        width = self.num_columns if corrections else self.num_observables
        output = np.empty((len(batch), (width + 7) // 8 if bit_packed else width), np.uint8)

        def work(ladder: Ladder, chunk: Batch, rows: slice) -> None:
            if bit_packed:
                bits = np.unpackbits(chunk.syndromes, axis=1, count=self.num_checks, bitorder="little")
                chunk = Batch(bits, chunk.priors)
            answers, unreachable = ladder.decode(chunk, corrections, classes=False)
            if unreachable:
                raise self._unreachable(rows.start + unreachable[0], chunk.syndromes[unreachable[0]])
            found = answers.corrections if corrections else answers.flips
            output[rows] = np.packbits(found, axis=1, bitorder="little") if bit_packed else found

        self._in_chunks(batch, batch_priors, work, bytes_per_column=int(corrections))
        return output

    def _marginals(self, batch: Bits, priors: NDArray[Any] | None) -> NDArray[np.float32]:
        output = np.empty((len(batch), self.num_columns), np.float32)

        def work(ladder: Ladder, chunk: Batch, rows: slice) -> None:
            output[rows] = ladder.marginals(chunk)

        self._in_chunks(batch, priors, work, bytes_per_column=8)
        return output

    def _in_chunks(
        self,
        batch: NDArray[Any],
        priors: NDArray[Any] | None,
        work: Callable[[Ladder, Batch, slice], None],
        bytes_per_column: int,
    ) -> None:
        def run(rows: slice) -> None:
            chunk = Batch(batch, priors).take(rows)
            ladder = self._take_ladder()
            work(ladder, Batch(chunk.syndromes.astype(np.uint8, order="C"), chunk.priors), rows)
            self._idle_ladders.append(ladder)

        if self._plan.options.readout != "coset" or (priors is not None and len(priors) > 1):
            bytes_per_column = 8  # for the posteriors, or the priors
        bytes_per_shot = 2 * (REPORT.itemsize + self.num_checks) + MAX_CLASSES * self.num_observables
        bytes_per_shot += bytes_per_column * self.num_columns
        seconds = _SECTOR_CHUNK_SECONDS if self._plan.by_sectors else _CHUNK_SECONDS
        run_in_chunks(run, len(batch), self._plan.options.threads, bytes_per_shot, seconds)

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

    def _batch(
        self, syndromes: ArrayLike, priors: ArrayLike | None, bit_packed: bool
    ) -> tuple[NDArray[Any], NDArray[Any] | None]:
        batch = checked_syndromes(syndromes, self.num_checks, bit_packed)
        return batch, None if priors is None else checked_priors(priors, self.num_columns, len(batch))
