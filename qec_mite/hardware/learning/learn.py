"""The steps from a source and its shots to a learnt model."""

import sys
from collections.abc import Callable

import numpy as np
import stim
from numpy.typing import ArrayLike
from tqdm import tqdm

from qec_mite.arguments import whole_number
from qec_mite.binary import Bits
from qec_mite.formats.dem import DemSource
from qec_mite.formats.text import FilePath
from qec_mite.hardware.learning.distant import distant_errors
from qec_mite.hardware.learning.fit import Fit
from qec_mite.hardware.learning.judging import screening
from qec_mite.hardware.learning.judging.picture import picture_format, save_picture
from qec_mite.hardware.learning.judging.report import Report, added_errors, hot_detectors, is_worse, verdicts
from qec_mite.hardware.learning.moments import links, unlinked_pairs
from qec_mite.hardware.learning.sampling.planes import TILE, Planes
from qec_mite.hardware.learning.shots import Shots, array_shots
from qec_mite.hardware.learning.source import Source, load_source

_MOST_SHOTS, _MOST_BITS, _MOST_FAULTS = 2**18, 2**31, 2**23  # in a block; each column takes a bit for each shot
_SPLIT = (0.65, 0.9)  # of the first block: shots that propose new errors, that vet them, and that judge the result
_GENERATIONS = 4  # of added errors; each can join the errors of the one before
_FIRST_EPOCHS, _GENERATION_EPOCHS, _LAST_EPOCHS, _BLOCK_EPOCHS = 4, 3, 12, 1
_FEW_COLUMNS = 100  # up to here an epoch takes milliseconds, so the last stage runs twice as long


def learn_model(
    source: DemSource,
    syndromes: ArrayLike,
    flips: ArrayLike | None = None,
    *,
    bit_packed: bool = False,
    seed: int = 0,
    progress: bool | None = None,
    report: bool = False,
    picture: FilePath | None = None,
    allow_gauge_detectors: bool = False,
) -> stim.DetectorErrorModel:
    """Return the source's model with priors learnt from a processor's shots, and with the errors that it lacked.

    The result keeps the detectors' coordinates. It is decomposed if the source is, or is a circuit that stim can
    decompose. Shots that are too few, or plainly not the source's, raise a ValueError.

    Args:
        source: what `Decoder.from_dem` takes.
        syndromes: (shots, detectors) bits. They are read a block at a time, so a memory map will do.
        flips: (shots, observables) bits: the true flips, if they are known.
        bit_packed: whether both are packed as by stim.
        seed: the same seed and shots give the same model.
        progress: whether to draw a bar. None draws one in a terminal or a notebook.
        report: whether to print how well each model explains the held-back shots, and what changed.
        picture: a .png, .pdf, .svg or .jpg file to draw that report in.
    """
    dem = load_source(source, allow_gauge_detectors)
    shots = array_shots(syndromes, flips, dem.num_detectors, dem.num_observables, bit_packed)
    if picture is not None:
        picture_format(picture)
    model, make_report = learn(dem, shots, seed, progress)
    if report or picture is not None:
        findings = make_report()
        if report:
            print(findings)
        if picture is not None:
            save_picture(findings, picture)
    return model


def learn(
    dem: stim.DetectorErrorModel, shots: Shots, seed: int, progress: bool | None
) -> tuple[stim.DetectorErrorModel, Callable[[], Report]]:
    """Return the model, and a function that makes the report, since that may have to decode."""
    rng = np.random.default_rng(whole_number(seed, "seed", 0))
    screening.check_number(shots.total)
    source = Source(dem, shots.with_flips)
    room = min(_MOST_BITS / max(source.columns.matrix.shape), _MOST_FAULTS / source.columns.priors.sum())
    most = int(np.clip(room, TILE, _MOST_SHOTS))
    blocks, later_blocks = shots.blocks(most, rng), (shots.total - 1) // most
    first = next(blocks)
    proposing, vetting, held_back = np.split(first, [int(share * len(first)) for share in _SPLIT])
    last_epochs = _LAST_EPOCHS * (2 if len(source.columns) <= _FEW_COLUMNS else 1)
    steps = 3 + _FIRST_EPOCHS + _GENERATION_EPOCHS * (_GENERATIONS + 1) + last_epochs
    with _bar(steps + later_blocks * (1 + _BLOCK_EPOCHS), progress) as bar:
        events = Planes.of_packed(first, source.columns.num_rows)
        fit = _screened_fit(source, events, proposing, vetting, rng, bar.update)
        _find_errors(fit, [proposing, vetting])
        judged, gains = (fit.columns, fit.priors), fit.judge(held_back)
        bar.update(steps - last_epochs - bar.n)
        if not is_worse(gains):
            fit.run(last_epochs, averaged=last_epochs * 2 // 3)
            for block in blocks:
                fit.move_on(block)
                fit.run(_BLOCK_EPOCHS)
    columns, priors = (source.columns, source.columns.priors) if is_worse(gains) else (fit.columns, fit.final_priors())
    rates = events.counts()[: source.detectors] / events.shots

    def make_report() -> Report:
        old, new = verdicts(source, *judged, held_back)
        return Report(
            shots=shots.total,
            held_back=len(held_back),
            gains=gains,
            held_back_rates=Planes.of_packed(held_back, source.detectors).counts() / len(held_back),
            verdicts=(old, new),
            rates=rates,
            is_hot=hot_detectors(rates, old.rates, len(first)),
            coordinates=dem.get_detector_coordinates(),
            rounds=source.rounds.count,
            priors=(source.columns.priors, priors[: len(source.columns)]),
            added=added_errors(columns, priors),
        )

    return source.model(columns, priors), make_report


def _screened_fit(
    source: Source, events: Planes, proposing: Bits, vetting: Bits, rng: np.random.Generator, tick: Callable[[], object]
) -> Fit:
    """Check the shots, and take from their detectors' statistics all that needs no sampling."""
    priors = screening.scaled_priors(source, events)
    groups = [Planes.of_packed(packed, events.rows) for packed in (proposing, vetting)]
    unlinked = unlinked_pairs(groups[0], source.detectors, links(source.columns.matrix[: source.detectors], priors))
    screening.check_correlations(source, priors, events, unlinked, len(proposing))
    if events.rows > source.detectors:
        screening.check_flips(source, priors, proposing, rng)
    fit = Fit(source, priors, rng, tick)
    if distant := distant_errors(source, unlinked, *groups):
        fit.add([column for column, _ in distant], [parts for _, parts in distant])
    return fit


def _find_errors(fit: Fit, groups: list[Bits]) -> None:
    fit.start(groups)
    fit.run(_FIRST_EPOCHS)
    for _ in range(_GENERATIONS):
        if not fit.grow():
            break
        fit.run(_GENERATION_EPOCHS)
        fit.prune()
    fit.prune()
    fit.run(_GENERATION_EPOCHS, averaged=2)


def _bar(steps: int, progress: bool | None) -> tqdm:
    visible = sys.stderr.isatty() or "ipykernel" in sys.modules if progress is None else progress
    layout = "learning {percentage:3.0f}%|{bar}| {elapsed} so far"
    return tqdm(total=steps, bar_format=layout, disable=not visible, leave=False, dynamic_ncols=True)
