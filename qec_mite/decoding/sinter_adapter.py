"""The decoder as sinter takes it."""

from collections.abc import Iterator
from numbers import Real
from typing import Any

import numpy as np
import sinter
import stim
from numpy.typing import NDArray

from qec_mite.binary import Bits
from qec_mite.decoding.decoder import Decoder
from qec_mite.decoding.problem import checked_syndromes
from qec_mite.decoding.results import DecodeResult, UnreachableSyndromeError
from qec_mite.decoding.windows.decoder import WindowDecoder, WindowResult

_MAX_RESULT_BYTES = 2**26  # of the corrections that come with confidences


class SinterDecoder(sinter.Decoder):
    """Builds a `Decoder` with the given options for each detector error model.

    With `discard_below`, it discards the shots whose confidence is lower, and sinter counts them as discards.
    With `window`, which may be None, it builds a `WindowDecoder`.
    """

    def __init__(self, **options: Any) -> None:
        least = options.get("discard_below")
        if least is not None and not (isinstance(least, Real) and 0 <= float(least) <= 1):
            raise ValueError(f"discard_below is {least!r}; it must be a confidence from 0 to 1")
        if least is not None and options.get("readout", "coset") != "coset":
            raise ValueError("discard_below needs a confidence, which only the coset readout gives")
        self.options = options

    def __repr__(self) -> str:
        return f"SinterDecoder({', '.join(f'{name}={value!r}' for name, value in sorted(self.options.items()))})"

    def compile_decoder_for_dem(self, dem: stim.DetectorErrorModel) -> sinter.CompiledDecoder:
        options = dict(self.options)
        discard_below = options.pop("discard_below", None)
        decoder = WindowDecoder(dem, **options) if "window" in options else Decoder.from_dem(dem, **options)
        return _CompiledDecoder(decoder, discard_below, options.get("readout", "coset"))

    def decode_via_files(self, **files: Any) -> None:
        if self.options.get("discard_below") is not None:
            raise ValueError(
                "discard_below does not work with sinter's predict_on_disk and predict_observables, whose output has "
                "no place for a decoder's discards. Leave it out, and get confidences from Decoder.decode_detailed or "
                "`qec-mite decode --confidence_out`; sinter.collect does count discards"
            )
        super().decode_via_files(**files)


class _CompiledDecoder(sinter.CompiledDecoder):
    def __init__(self, decoder: Decoder | WindowDecoder, discard_below: float | None, readout: str) -> None:
        self._decoder, self._discard_below, self._readout = decoder, discard_below, readout

    def decode_shots_bit_packed(self, bit_packed_detection_event_data: Bits) -> Bits:
        if self._discard_below is None:
            return self._decoder.predict(bit_packed_detection_event_data, bit_packed=True)
        return self.decode_with_confidence(bit_packed_detection_event_data)[0]

    def decode_with_confidence(self, packed: Bits) -> tuple[Bits, NDArray[np.float64]]:
        """For a sweep that records confidences. If shots can be discarded, an extra byte marks them, as sinter asks."""
        packed = checked_syndromes(packed, self._decoder.num_checks, bit_packed=True)
        flips, confidence = np.empty((len(packed), self._decoder.num_observables), np.uint8), np.empty(len(packed))
        for rows, result in self._in_detail(packed):
            if not result.valid.all() and self._readout != "marginal":
                raise UnreachableSyndromeError(rows.start + int(result.valid.argmin()))
            flips[rows], confidence[rows] = result.observables, result.confidence
        predictions = np.packbits(flips, axis=1, bitorder="little")
        if self._discard_below is not None:
            predictions = np.column_stack([predictions, confidence < self._discard_below])
        return predictions, confidence

    def _in_detail(self, packed: Bits) -> Iterator[tuple[slice, DecodeResult | WindowResult]]:
        decoder = self._decoder
        if isinstance(decoder, WindowDecoder):
            yield slice(0, len(packed)), decoder.decode_detailed(packed, bit_packed=True)
            return
        step = max(_MAX_RESULT_BYTES // (decoder.num_columns + decoder.num_checks + 1), 1)
        for rows in (slice(first, first + step) for first in range(0, len(packed), step)):
            yield rows, decoder.decode_detailed(np.unpackbits(packed[rows], 1, decoder.num_checks, "little"))


def sinter_decoders(**options: Any) -> dict[str, sinter.Decoder]:
    """Return our decoders by name, for sinter's `custom_decoders`. Options, such as `discard_below`, go to each."""
    presets: dict[str, dict[str, Any]] = {"mite": {}, "mite-fast": {"effort": "fast"}, "mite-best": {"effort": "best"}}
    if "discard_below" not in options:
        presets["mite-osd"] = {"readout": "osd", "osd_order": 10}
    presets["mite-window"] = {"window": None}
    return {name: SinterDecoder(**preset | options) for name, preset in presets.items()}
