"""Decode the same shots with several decoders in one process, keeping each shot's outcome for paired tests."""

import hashlib
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import sinter
import stim
from numpy.typing import NDArray
from tqdm import tqdm

from qec_mite.binary import Bits
from qec_mite.codes.loss import refuse_loss
from qec_mite.experiments.analysing.units import duration, three_digits
from qec_mite.experiments.statistics import confidence_interval, paired_p_value
from qec_mite.formats.dem import load_dem

MAX_SHOT_BYTES = 2**30  # the shots stay in memory
_BLOCK_SHOTS = 1024  # sampled at a time, so that fewer shots are a prefix of more
_MAX_BATCH_SHOTS = 4096
_BATCH_SECONDS = 1.0  # long enough for a vectorised decoder to fill its lanes
_WARM_UP_SECONDS = 0.2
_WARM_UP_SHOTS = 256


class Shots(NamedTuple):
    dem: stim.DetectorErrorModel
    events: Bits  # bit-packed, one row per shot
    flips: Bits
    sequence: str  # equal for two samples if the shorter is a prefix of the longer


class Trial(NamedTuple):
    """What one decoder made of the first `len(failed)` shots. Times are CPU seconds."""

    failed: NDArray[np.bool_]
    seconds: float
    set_up_seconds: float

    @property
    def shots(self) -> int:
        return len(self.failed)

    @property
    def failures(self) -> int:
        return int(self.failed.sum())


def sample_shots(source: stim.Circuit | stim.DetectorErrorModel, count: int, seed: int) -> Shots:
    """Sample a circuit or a model. As in sinter, a circuit's errors are decomposed where that is possible."""
    if isinstance(source, stim.Circuit):
        refuse_loss(source, "the circuit", "a comparison")
    dem = load_dem(source)
    if dem.num_observables == 0:
        raise ValueError("the model has no observables, so no shot could be judged a failure")
    most = MAX_SHOT_BYTES // ((dem.num_detectors + dem.num_observables) // 8 + 2)
    if not 1 <= count <= most:
        raise ValueError(f"shots must be from 1 to {most:,} for this model, got {count:,}")
    starts = range(0, count, _BLOCK_SHOTS)
    if isinstance(source, stim.Circuit):
        sampler = source.compile_detector_sampler(seed=seed)
        blocks = [sampler.sample(_BLOCK_SHOTS, separate_observables=True, bit_packed=True) for _ in starts]
        with suppress(ValueError):
            dem = source.detector_error_model(decompose_errors=True, approximate_disjoint_errors=True)
    else:
        sampler = dem.compile_sampler(seed=seed)
        blocks = [sampler.sample(_BLOCK_SHOTS, bit_packed=True)[:2] for _ in starts]
    events, flips = (np.vstack(part)[:count] for part in zip(*blocks, strict=True))
    return Shots(dem, events, flips, hashlib.sha256(blocks[0][0].tobytes()).hexdigest()[:12])


def run_trial(
    decoder: sinter.Decoder, shots: Shots, count: int | None = None, label: str = "", max_seconds: float = np.inf
) -> Trial:
    """Decode the first `count` shots or as many as the time allows. A discarded shot counts as a failure."""
    events, flips = shots.events[:count], shots.flips[:count]
    failed = np.zeros(len(events), bool)
    with tqdm(total=len(events), desc=label, unit="shot", leave=False) as bar:
        start = time.process_time()
        compiled = decoder.compile_decoder_for_dem(dem=shots.dem)
        set_up_seconds = time.process_time() - start
        size = _warm_up(compiled, events)
        bar.reset()
        done, total = 0, 0.0
        while done < len(events) and total < max_seconds:
            batch = slice(done, done + size)
            predicted, seconds = _timed(compiled, events[batch])
            failed[batch] = _wrong(predicted, flips[batch], shots.dem.num_observables)
            done, total = done + len(predicted), total + seconds
            size = int(np.clip(_BATCH_SECONDS * done / max(total, 1e-6), 1, min(4 * size, _MAX_BATCH_SHOTS)))
            bar.update(len(predicted))
    return Trial(failed[:done], total, set_up_seconds)


def _warm_up(compiled: sinter.CompiledDecoder, events: Bits) -> int:
    """Pay for first calls off the clock, and return a batch size to start from."""
    size = 1
    while _timed(compiled, events[:size])[1] < _WARM_UP_SECONDS / 4 and size < min(len(events), _WARM_UP_SHOTS):
        size *= 4
    return size


def _timed(compiled: sinter.CompiledDecoder, events: Bits) -> tuple[Bits, float]:
    """Time a batch, a second time if a rare hard shot in it made Numba compile or load a kernel."""
    from numba.core.event import install_recorder

    for _ in range(2):
        copy = events.copy()  # later decoders need these shots as they were
        with install_recorder("numba:compiler_lock") as compilations:
            start = time.process_time()
            predicted = compiled.decode_shots_bit_packed(bit_packed_detection_event_data=copy)
            seconds = time.process_time() - start
        if not compilations.buffer:
            break
    return predicted, seconds


def _wrong(predicted: Bits, flips: Bits, num_observables: int) -> NDArray[np.bool_]:
    width = flips.shape[1]
    differences = np.unpackbits(predicted[:, :width] ^ flips, axis=1, count=num_observables, bitorder="little")
    return np.asarray(differences.any(axis=1) | predicted[:, width:].any(axis=1))


def disagreements(a: Trial, b: Trial) -> tuple[int, int]:
    """Of the shots that both decoded, count those on which only `a` failed, and those on which only `b` did."""
    shared = min(a.shots, b.shots)
    in_a, in_b = a.failed[:shared], b.failed[:shared]
    return int((in_a & ~in_b).sum()), int((in_b & ~in_a).sum())


def comparison_rows(trials: Mapping[str, Trial], reference: str) -> list[list[str]]:
    """Return a header and a row for each decoder, with a paired test against the decoder `reference`."""
    header = ["Decoder", "Failures", "Shots", "Rate (95% interval)", "CPU per shot", "Set-up"]
    rows = [[*header, "Only it fails", f"Only {reference} fails", "p-value"]]
    for name, trial in trials.items():
        low, high = confidence_interval(trial.failures, trial.shots)
        rate = f"{_percent(trial.failures / trial.shots)} ({_percent(low)} to {_percent(high)})"
        times = [duration(trial.seconds / trial.shots), duration(trial.set_up_seconds)]
        paired = ["", "", ""]
        if name != reference:
            only = disagreements(trial, trials[reference])
            paired = [str(only[0]), str(only[1]), f"{paired_p_value(*only):.2g}"]
        rows.append([name, f"{trial.failures:,}", f"{trial.shots:,}", rate, *times, *paired])
    return rows


def markdown_table(rows: Sequence[Sequence[str]]) -> str:
    """Align the columns, so that the table also reads well in a terminal."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    rule = ["-" * widths[0], *("-" * (width - 1) + ":" for width in widths[1:])]
    cells = [[row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])] for row in (rows[0], rule, *rows[1:])]
    return "\n".join(f"| {' | '.join(row)} |" for row in cells)


def _percent(rate: float) -> str:
    return f"{three_digits(100 * rate)}%"
