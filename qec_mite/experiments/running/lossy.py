"""Sweeps of circuits that lose atoms. stim's sampler would ignore the loss, and sinter's decoders take no flags."""

from typing import Any

import numpy as np
import stim

from qec_mite.binary import Bits
from qec_mite.decoding.sinter_adapter import SinterDecoder
from qec_mite.experiments.running.sampling import Shots, ShotSequence
from qec_mite.hardware import MeasurementDecoder
from qec_mite.hardware.loss.sampling import LossSampler


def takes_flags(decoder: Any) -> bool:
    return type(decoder) is SinterDecoder and "window" not in decoder.options


class LossySequence(ShotSequence):
    """With `raw`, a shot's events are followed by its measurements and its flags, and its flips are 0."""

    def __init__(self, circuit_text: str, seed: int, raw: bool) -> None:
        super().__init__(circuit_text, seed)
        self._sampler, self._converter, self._raw = LossSampler(self.circuit), self.circuit.compile_m2d_converter(), raw
        self._block_shots = self._sampler.block_shots

    def _sample(self, seed: int) -> Shots:
        sampled = self._sampler.sample(self._block_shots, np.random.default_rng(seed))
        measurements, lost = (np.ascontiguousarray(np.packbits(bits, axis=1, bitorder="little")) for bits in sampled)
        events, flips = self._converter.convert(measurements=measurements, separate_observables=True, bit_packed=True)
        return (np.hstack([events, measurements, lost]), np.zeros_like(flips)) if self._raw else (events, flips)


class RawDecoder:
    """One of our decoders, for the raw shots of a `LossySequence`. It returns the observables after correction."""

    def __init__(self, circuit: stim.Circuit, model: Any, allow_gauge_detectors: bool, options: dict[str, Any]) -> None:
        options = dict(options)
        self._discard_below = options.pop("discard_below", None)
        self._decoder = MeasurementDecoder(circuit, model, allow_gauge_detectors=allow_gauge_detectors, **options)
        self._has_confidence = options.get("readout", "coset") == "coset"

    def compile_decoder_for_dem(self, *, dem: stim.DetectorErrorModel) -> "RawDecoder":
        return self

    def decode_shots_bit_packed(self, *, bit_packed_detection_event_data: Bits) -> Bits:
        if self._discard_below is not None:
            return self.decode_with_confidence(bit_packed_detection_event_data)[0]
        return np.packbits(self._decoder.correct(**self._unpacked(bit_packed_detection_event_data)), 1, "little")

    def decode_with_confidence(self, shots: Bits) -> tuple[Bits, Any]:
        if not self._has_confidence:
            return self.decode_shots_bit_packed(bit_packed_detection_event_data=shots), np.nan
        corrected, confidence = self._decoder.correct_with_confidence(**self._unpacked(shots))
        return np.column_stack(
            [np.packbits(corrected, 1, "little"), confidence < (self._discard_below or 0)]
        ), confidence

    def _unpacked(self, shots: Bits) -> dict[str, Any]:
        count = self._decoder.num_measurements
        parts = np.hsplit(shots[:, -2 * ((count + 7) // 8) :], 2)
        measurements, lost = (np.unpackbits(part, 1, count, "little") for part in parts)
        sweep_bits = np.zeros((len(shots), self._decoder.num_sweep_bits), bool)
        return {"measurements": measurements, "sweep_bits": sweep_bits, "lost": lost}
