"""A worker's compiled decoders, and its verdict on each shot."""

import gc
import tempfile
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import cloudpickle
import numpy as np
import stim
from numpy.typing import NDArray

from qec_mite.binary import Bits
from qec_mite.codes.loss import without_loss
from qec_mite.experiments.decoders.identity import package_version
from qec_mite.experiments.running.tasks import Task
from qec_mite.formats.dem import load_dem
from qec_mite.formats.stim_limits import check_model_growth

# A worker keeps its latest decoders, as many as fit both limits. The one in use always stays.
MAX_CACHED_DECODERS = 4
MAX_CACHED_ERRORS = 200_000  # error mechanisms, to which a decoder's memory is roughly proportional
_WARM_UP_SECONDS = 0.01

Kind = TypeVar("Kind", bound="Runner")

_caches: dict[int, dict[tuple[str, int], Any]] = {}  # one per thread, as decoders need not be thread-safe
_loaded_version = cache(package_version)  # an upgrade on disk does not change what a running worker has imported


class Verdicts(NamedTuple):
    failed: NDArray[np.bool_]  # wrong, and not discarded
    discarded: NDArray[np.bool_]
    confidence: NDArray[np.float64]  # NaN where none was asked for or given
    decoding_seconds: float


def runner_for(task: Task, kind: Callable[[Task, stim.DetectorErrorModel], Kind]) -> Kind:
    runners = _caches.setdefault(threading.get_ident(), {})
    key = task.strong_id, task.seed
    if key in runners:
        runners[key] = runners.pop(key)  # the most recent comes last
        return runners[key]
    for package, version in task.versions.items():
        if (found := _loaded_version(package)) != version:
            raise RuntimeError(f"a worker has {package} {found or 'missing'}, but the study began with {version}")
    dem = _decoders_model(task)
    room = MAX_CACHED_ERRORS - dem.num_errors
    while runners and (len(runners) >= MAX_CACHED_DECODERS or sum(old.size for old in runners.values()) > room):
        del runners[next(iter(runners))]
    runners[key] = kind(task, dem)
    return runners[key]


def forget_decoders() -> None:
    """Free the memory of every thread's decoders, but for those in use."""
    _caches.clear()
    gc.collect()


def _decoders_model(task: Task) -> stim.DetectorErrorModel:
    """Return the model that sinter would hand a decoder: decomposed, where that is possible."""
    if task.model_text:
        return load_dem(stim.DetectorErrorModel(task.model_text))
    circuit, gauge = without_loss(stim.Circuit(task.circuit_text)), task.allow_gauge_detectors
    check_model_growth(circuit, "the circuit")
    with suppress(ValueError):
        options = {"decompose_errors": True, "approximate_disjoint_errors": True, "allow_gauge_detectors": gauge}
        return load_dem(circuit.detector_error_model(**options))
    return load_dem(circuit, allow_gauge_detectors=gauge)


class Runner:
    """A compiled decoder, with the task's rules for discarding shots."""

    def __init__(self, task: Task, dem: stim.DetectorErrorModel, decoder: Any = None) -> None:
        self.size, self._dem, self.num_observables = dem.num_errors, dem, dem.num_observables
        self._detector_mask = np.frombuffer(task.detector_mask, np.uint8)
        self._observable_mask = np.frombuffer(task.observable_mask, np.uint8)
        self._decoder = cloudpickle.loads(task.pickled_decoder) if decoder is None else decoder
        self._compiled: Any = None
        if hasattr(self._decoder, "compile_decoder_for_dem"):
            with suppress(NotImplementedError):  # sinter's sign that the decoder works through files
                self._compiled = self._decoder.compile_decoder_for_dem(dem=dem)
        self._with_confidence = task.confidence and hasattr(self._compiled, "decode_with_confidence")

    def warm_up(self, events: Bits) -> None:
        """Pay for first calls on 128 shots that are never counted, in case the decoder remembers its answers."""
        self._decode(events[:1])
        deadline = time.perf_counter() + _WARM_UP_SECONDS
        for size in (1, 2, 4, 8, 16, 32, 64):
            if time.perf_counter() < deadline and size < len(events):
                self._decode(events[size : 2 * size])

    def judge(self, events: Bits, flips: Bits) -> Verdicts:
        """As in sinter, a shot is discarded by a masked detector, an extra byte, or a wrong masked observable."""
        return self.judge_observables(events, flips)[0]

    def judge_observables(self, events: Bits, flips: Bits) -> tuple[Verdicts, Bits]:
        """Also return the wrong observables of each failed shot, bit-packed."""
        failed, discarded = np.zeros((2, len(events)), bool)
        confidence = np.full(len(events), np.nan)
        kept: Any = slice(None)
        if self._detector_mask.size:
            discarded = np.any(events[:, : self._detector_mask.size] & self._detector_mask, axis=1)
            kept = ~discarded
        if discarded.all():
            return Verdicts(failed, discarded, confidence, 0.0), flips[:0]
        events, flips = events[kept], flips[kept]
        start = time.perf_counter()
        predictions, confidence[kept] = self._decode(events)
        seconds = time.perf_counter() - start
        _check_predictions(predictions, flips)
        width = flips.shape[1]
        differences = predictions[:, :width] ^ flips
        differences[:, -1] &= 255 >> (-self.num_observables % 8)  # the rest is padding
        declined = predictions[:, width:].any(axis=1)
        if self._observable_mask.size:
            declined |= np.any(differences & self._observable_mask, axis=1)
        failed[kept], discarded[kept] = differences.any(axis=1) & ~declined, declined
        return Verdicts(failed, discarded, confidence, seconds), differences[failed[kept]]

    def _decode(self, events: Bits) -> tuple[Any, Any]:
        if self._with_confidence:
            return self._compiled.decode_with_confidence(events)
        if self._compiled is not None:
            return self._compiled.decode_shots_bit_packed(bit_packed_detection_event_data=events), np.nan
        return self._decode_via_files(events), np.nan

    def _decode_via_files(self, events: Bits) -> Bits:
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            (folder / "scratch").mkdir()
            self._dem.to_file(folder / "model.dem")
            events.tofile(folder / "events.b8")
            self._decoder.decode_via_files(
                num_shots=len(events),
                num_dets=self._dem.num_detectors,
                num_obs=self.num_observables,
                dem_path=folder / "model.dem",
                dets_b8_in_path=folder / "events.b8",
                obs_predictions_b8_out_path=folder / "flips.b8",
                tmp_dir=folder / "scratch",
            )
            return np.fromfile(folder / "flips.b8", np.uint8).reshape(len(events), -1)


def _check_predictions(predictions: Any, flips: Bits) -> None:
    shots, width = flips.shape
    if getattr(predictions, "dtype", None) != np.uint8 or predictions.shape not in [flips.shape, (shots, width + 1)]:
        found = f"{getattr(predictions, 'dtype', type(predictions).__name__)} of shape {np.shape(predictions)}"
        raise ValueError(f"the decoder returned {found}, where bit-packed uint8 of shape {flips.shape} is needed")
