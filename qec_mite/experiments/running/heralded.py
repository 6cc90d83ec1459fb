"""Sweeps of circuits with heralded errors. A model does not say which detectors are heralds, but the circuit does."""

from typing import Any

import sinter
import stim

from qec_mite.decoding.sinter_adapter import SinterDecoder
from qec_mite.experiments.running.lossy import takes_flags
from qec_mite.experiments.running.tasks import Task


def knowing_heralds(decoder: Any, task: Task) -> Any:
    return _CircuitDecoder(task, decoder.options) if takes_flags(decoder) else decoder


class _CircuitDecoder(SinterDecoder):
    def __init__(self, task: Task, options: dict[str, Any]) -> None:
        super().__init__(**options | {"allow_gauge_detectors": task.allow_gauge_detectors})
        self._circuit = stim.Circuit(task.circuit_text)

    def compile_decoder_for_dem(self, dem: stim.DetectorErrorModel) -> sinter.CompiledDecoder:
        return super().compile_decoder_for_dem(self._circuit)
