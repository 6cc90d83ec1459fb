"""The decoder of raw measurements."""

import os
import re
import warnings
from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
import stim
from numpy.typing import ArrayLike, NDArray

from qec_mite.binary import Bits
from qec_mite.codes.loss import has_loss, without_loss
from qec_mite.decoding.decoder import Decoder
from qec_mite.decoding.results import UnreachableSyndromeError
from qec_mite.decoding.shot_priors import ChangedPriors
from qec_mite.formats.dem import DemSource, dem_matrices, herald_detectors, load_circuit
from qec_mite.formats.stim_limits import check_circuit_size
from qec_mite.formats.text import FilePath
from qec_mite.hardware.firing import FiringCheck
from qec_mite.hardware.loss.locating import Locator
from qec_mite.hardware.measurements.inputs import check_flags, checked_bits, checked_doubts
from qec_mite.hardware.measurements.model import MeasurementModel

Floats = NDArray[np.float64]

_CHUNK_MEASUREMENTS = 2**21  # shots times measurements: bounds the memory of a chunk's priors
_CHUNK_CORRECTIONS = 2**26  # shots times columns: the same for the corrections that come with confidences
_CHECKED_SHOTS = range(64, 513)  # fewer say too little about the detectors' rates, and more add nothing
_PAULI_OBSERVABLE = re.compile(r"^\s*OBSERVABLE_INCLUDE.*\((\d+)\).* !?[XYZ]\d", re.MULTILINE)


class MeasurementDecoder:
    """Decodes a circuit's raw measurements, with the doubt in each and the flags of lost atoms.

    >>> circuit = stim.Circuit('''
    ...     M(0.1) 0 1 2
    ...     DETECTOR rec[-3] rec[-2]
    ...     DETECTOR rec[-2] rec[-1]
    ...     OBSERVABLE_INCLUDE(0) rec[-1]
    ... ''')
    >>> MeasurementDecoder(circuit).correct([[0, 1, 1], [0, 1, 1]], doubts=[[0.1, 0.1, 0.1], [0.01, 0.4, 0.4]])
    array([[1],
           [0]], dtype=uint8)

    Args:
        circuit: a stim.Circuit, or the path of one. `I_ERROR[loss](p)` marks where atoms can leave.
        model: the noise other than loss, as `Decoder.from_dem` takes it; by default, the circuit's own.
        allow_gauge_detectors: whether to accept detectors that are random without noise.
        options: those of `Decoder`.
    """

    def __init__(
        self,
        circuit: stim.Circuit | FilePath,
        model: DemSource | None = None,
        *,
        allow_gauge_detectors: bool = False,
        **options: Any,
    ) -> None:
        self._circuit = circuit = _checked_circuit(circuit)
        self._options, self._allow_gauge_detectors, self._is_own = options, allow_gauge_detectors, model is None
        source = circuit if model is None else model
        source = without_loss(source) if isinstance(source, stim.Circuit) else source
        self._given = given = dem_matrices(source, allow_gauge_detectors=allow_gauge_detectors)
        self._sizes = circuit.num_measurements, circuit.num_sweep_bits, circuit.num_detectors, circuit.num_observables
        if (given.checks.shape[0], given.observables.shape[0]) != self._sizes[2:]:
            raise ValueError(
                f"the model has {given.checks.shape[0]} detectors and {given.observables.shape[0]} observables, but "
                f"the circuit has {circuit.num_detectors} and {circuit.num_observables}"
            )
        self._has_loss = has_loss(circuit)
        self._heralds = herald_detectors(circuit) if self._is_own else []
        self._decoder(with_doubts=False, with_flags=self._has_loss)  # refuses bad options now

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_converter"}

    @property
    def num_measurements(self) -> int:
        return int(self._sizes[0])

    @property
    def num_sweep_bits(self) -> int:
        return int(self._sizes[1])

    @property
    def num_observables(self) -> int:
        return int(self._sizes[3])

    def correct(
        self,
        measurements: ArrayLike,
        sweep_bits: ArrayLike | None = None,
        doubts: ArrayLike | None = None,
        lost: ArrayLike | None = None,
    ) -> Bits:
        """Return the observables after correction, against a noiseless run's: uint8 (shots, k). In a memory, 1 fails.

        Args:
            measurements: the bits as they were read, of shape (shots, measurements).
            sweep_bits: of shape (shots, sweep bits), if the circuit has any.
            doubts: like `measurements`: the probability that each was read wrongly. It takes the place of p in `M(p)`.
            lost: like `measurements`: 1 where the atom was found gone. A circuit that loses atoms warns without it.
        """
        return self._correct(self._shots(measurements, sweep_bits, doubts, lost), with_confidence=False)[0]

    def correct_with_confidence(
        self,
        measurements: ArrayLike,
        sweep_bits: ArrayLike | None = None,
        doubts: ArrayLike | None = None,
        lost: ArrayLike | None = None,
    ) -> tuple[Bits, Floats]:
        """As `correct`, and also return the probability that each shot's correction is right: float (shots,)."""
        return self._correct(self._shots(measurements, sweep_bits, doubts, lost), with_confidence=True)

    def _shots(
        self, measurements: Any, sweep_bits: Any = None, doubts: Any = None, lost: Any = None, first: int = 0
    ) -> "_Shots":
        """Check a batch, whose shots are numbered from `first` in messages."""
        width = self.num_measurements
        measurements = checked_bits(measurements, "measurements", None, width)
        shots = len(measurements)
        if sweep_bits is not None:
            sweep_bits = checked_bits(sweep_bits, "sweep_bits", shots, self.num_sweep_bits, "sweep bit")
        elif self.num_sweep_bits:
            warnings.warn("the circuit has sweep bits, but none were given; they are taken as 0", stacklevel=3)
        if doubts is not None:
            doubts = checked_doubts(doubts, shots, width, first)
        if lost is not None:
            lost = checked_bits(lost, "lost", shots, width)
            can_flag = self._model.loss.can_flag if self._has_loss else np.zeros(width, bool)
            check_flags(lost, can_flag, self._circuit, first)
        elif self._has_loss:
            warnings.warn(
                "the circuit loses atoms, but no flags were given as lost (--lost); without them far more shots fail, "
                "and confidences are too high",
                stacklevel=3,
            )
        return _Shots(measurements, sweep_bits, doubts, lost if self._has_loss else None, first)

    def _correct(self, shots: "_Shots", with_confidence: bool) -> tuple[Bits, Floats]:
        count, k = len(shots.measurements), self.num_observables
        corrected, confidence = np.empty((count, k), np.uint8), np.full(count, np.nan)
        decoder = self._decoder(shots.doubts is not None, shots.lost is not None)
        is_modelled = shots.lost is not None or not self._has_loss
        size = _CHUNK_MEASUREMENTS // max(self.num_measurements, 1)
        if with_confidence:
            size = min(size, _CHUNK_CORRECTIONS // max(decoder.num_columns, 1))
        for rows in _chunks(count, size):
            chunk = _Shots(*(None if part is None else part[rows] for part in shots[:4]))  # type: ignore[arg-type]
            syndromes, flips = self._convert(chunk)
            priors = self._priors(chunk, syndromes)
            if is_modelled and shots.first + rows.start == 0 and len(syndromes) >= _CHECKED_SHOTS.start:
                _check_firing(decoder, syndromes, priors)
            try:
                predicted, confidence[rows] = _decode(decoder, syndromes, priors, with_confidence)
            except UnreachableSyndromeError as error:
                raise UnreachableSyndromeError(shots.first + rows.start + error.shot, *error.args[1:]) from None
            corrected[rows] = flips ^ predicted
        return corrected, confidence

    def _convert(self, shots: "_Shots") -> tuple[Bits, Bits]:
        """Return the detection events and the observables' flips. stim is quickest on packed bits."""
        measurements, sweep_bits = (
            None if bits is None else np.packbits(bits.astype(bool, copy=False), axis=1, bitorder="little")
            for bits in shots[:2]
        )
        events, flips = self._converter.convert(
            measurements=measurements, sweep_bits=sweep_bits, separate_observables=True, bit_packed=True
        )
        detectors, observables = self._sizes[2:]
        return np.unpackbits(events, 1, detectors, "little"), np.unpackbits(flips, 1, observables, "little")

    def _priors(self, shots: "_Shots", syndromes: Bits) -> scipy.sparse.csr_matrix | None:
        """Return the priors that differ from the decoder's own in each shot."""
        doubted = None if shots.doubts is None else self._model.doubted_priors(shots.doubts, shots.lost is not None)
        if shots.lost is not None:
            return self._locator.priors(shots.lost.astype(np.uint8), syndromes, doubted)
        if doubted is None:
            return None
        count, width = doubted.shape
        columns = np.tile(self._model.doubted.astype(np.int32), count)
        starts = np.arange(count + 1, dtype=np.int32) * width
        return scipy.sparse.csr_matrix((doubted.ravel(), columns, starts), shape=(count, len(self._model.priors)))

    def _decoder(self, with_doubts: bool, with_flags: bool) -> Decoder:
        if with_flags:
            return self._flags_decoder
        # A herald that is in doubt rules nothing out.
        if (with_doubts or self._has_loss) and (
            self._heralds or not np.array_equal(self._model.blind_priors, self._given.priors)
        ):
            return self._blind_decoder
        return self._plain_decoder

    @cached_property
    def _plain_decoder(self) -> Decoder:
        given = self._given
        return Decoder._with_heralds(self._heralds, given.checks, given.priors, given.observables, self._options)

    @cached_property
    def _flags_decoder(self) -> Decoder:
        return Decoder(self._model.checks, self._model.priors, observables=self._model.observables, **self._options)

    @cached_property
    def _blind_decoder(self) -> Decoder:
        model = self._model
        return Decoder(model.checks, model.blind_priors, observables=model.observables, **self._options)

    @cached_property
    def _model(self) -> MeasurementModel:
        return MeasurementModel(self._circuit, self._given, self._is_own, self._allow_gauge_detectors)

    @cached_property
    def _locator(self) -> Locator:
        return Locator(self._model.loss, self._model.checks, self._model.priors, self._model.doubted)

    @cached_property
    def _converter(self) -> stim.CompiledMeasurementsToDetectionEventsConverter:
        return self._circuit.compile_m2d_converter()


class _Shots(NamedTuple):
    measurements: NDArray[Any]
    sweep_bits: NDArray[Any] | None
    doubts: NDArray[Any] | None
    lost: NDArray[Any] | None
    first: int = 0  # the number of the first, for messages


def _checked_circuit(source: Any) -> stim.Circuit:
    if not isinstance(source, stim.Circuit | str | os.PathLike):
        raise TypeError(f"measurements need a stim.Circuit or the path of one, got {type(source).__name__}")
    circuit = source.copy() if isinstance(source, stim.Circuit) else load_circuit(source)
    check_circuit_size(circuit, "the circuit")
    if circuit.num_observables == 0:
        raise ValueError("the circuit has no observable to correct; add OBSERVABLE_INCLUDE")
    if found := _PAULI_OBSERVABLE.search(str(circuit)):
        raise ValueError(f"observable {found[1]} includes a Pauli, whose value no measurement gives; measure it")
    return circuit


def _chunks(count: int, size: int) -> Iterator[slice]:
    return (slice(start, start + max(size, 1)) for start in range(0, count, max(size, 1)))


def _check_firing(decoder: Decoder, syndromes: Bits, priors: scipy.sparse.csr_matrix | None) -> None:
    syndromes, mean = syndromes[: _CHECKED_SHOTS[-1]], decoder.priors
    if priors is not None:
        stored = slice(priors.indptr[len(syndromes)])
        columns = priors.indices[stored]
        mean += np.bincount(columns, priors.data[stored] - mean[columns], len(mean)) / len(syndromes)
    advice = "Check that these are this circuit's measurements, in its order, with their own sweep bits and flags"
    FiringCheck.of_matrices(decoder.check_matrix, None, np.clip(mean, 0, 1), advice).add(syndromes)


def _decode(decoder: Decoder, syndromes: Bits, changes: Any, with_confidence: bool) -> tuple[Bits, Any]:
    priors: Any = None if changes is None else ChangedPriors(changes, decoder.priors)
    if not with_confidence:
        return decoder.predict(syndromes, priors=priors), np.nan
    if decoder.plan.readout != "coset":
        raise ValueError(f"a confidence needs readout='coset', got {decoder.plan.readout!r}")
    result = decoder.decode_detailed(syndromes, priors=priors)
    if not result.valid.all():
        raise UnreachableSyndromeError(int(result.valid.argmin()))
    return result.observables, result.confidence
