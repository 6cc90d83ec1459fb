"""Refuse the shots from which learning would make a confident wrong model."""

import warnings

import numpy as np

from qec_mite.binary import Bits
from qec_mite.decoding.decoder import Decoder
from qec_mite.hardware.learning.moments import Pairs, excess, firing_rates, links, strengths, totals
from qec_mite.hardware.learning.sampling.chain import NEVER
from qec_mite.hardware.learning.sampling.moves import simulated_errors
from qec_mite.hardware.learning.sampling.planes import Floats, Indices, Planes
from qec_mite.hardware.learning.source import Source

FEWEST_SHOTS, ENOUGH_SHOTS = 100, 1000
_FEWEST_EVENTS = 20
_SILENT = 25  # expected firings: a live detector at a third of its expected rate stays quiet once in 4,000 runs
_FEWEST_LINKS = 12  # in a smaller model, uneven rates alone can hide most of the correlations
_MOST_FOREIGN = 0.4  # a share of all correlation. Sycamore's own circuits leave about 0.04 unlinked
_FLIP_TRIALS, _FLIP_ENTRIES = 1000, 2**24
_ANOTHER_CIRCUIT = "are these shots of another circuit, or in another order or format?"


def check_number(shots: int) -> None:
    if shots < FEWEST_SHOTS:
        raise ValueError(f"too few shots: got {shots}, and learning needs at least {FEWEST_SHOTS}, better thousands")
    if shots < ENOUGH_SHOTS:
        message = f"{shots} shots are too few to learn much: the model stays near the source; give {ENOUGH_SHOTS:,}"
        warnings.warn(message, stacklevel=4)


def scaled_priors(source: Source, events: Planes) -> Floats:
    """Check each detector's rate, and return the source's priors, scaled together to fit those rates."""
    checks, priors = source.columns.matrix[: source.detectors], source.columns.priors
    counts, shots = events.counts()[: source.detectors], events.shots
    rates, expected = counts / shots, firing_rates(checks, priors)
    if not counts.any():
        raise ValueError(f"the detectors never fire in {shots:,} shots, so there is nothing to learn from")
    if counts.sum() < _FEWEST_EVENTS:
        raise ValueError(
            f"too few shots: the {shots:,} hold {counts.sum()} detection events, of {_FEWEST_EVENTS} needed"
        )
    is_usual = expected < 0.35
    margin = 2 / np.sqrt(shots)  # four standard errors
    is_wild = is_usual & (rates > max(0.5 - margin, 0.42)) & (rates > 2 * expected + margin)
    if is_wild.any():
        raise ValueError(
            f"{_listed(is_wild)} in {rates[is_wild].mean():.0%} of the shots, where the source expects "
            f"{expected[is_wild].mean():.1%}; are these raw measurements, or shots of another circuit?"
        )
    scale = strengths(rates)[is_usual].sum() / max(strengths(expected)[is_usual].sum(), NEVER) or 1.0
    is_silent = (counts == 0) & (shots * expected * min(scale, 1) > _SILENT)
    if is_silent.any():
        raise ValueError(
            f"{_listed(is_silent, 'never ')} in {shots:,} shots, where the source expects "
            f"{shots * expected[is_silent].mean():,.0f} times; check the records, or take dead detectors out of the "
            "source and the shots"
        )
    return np.where(priors < 0.5, -np.expm1(-2 * scale * strengths(priors)) / 2, priors)


def check_correlations(source: Source, priors: Floats, events: Planes, unlinked: Pairs, unlinked_shots: int) -> None:
    """Refuse shots that lack the source's correlations: nearly all, or those of some detectors that have others."""
    checks, shots = source.columns.matrix[: source.detectors], events.shots
    first, second, link = links(checks, priors)
    if len(link) < _FEWEST_LINKS:
        return
    rates = events.counts()[: source.detectors] / shots
    heat = np.minimum(strengths(rates) / (checks @ strengths(priors) + NEVER), 1)
    by_chance = shots * rates[first] * rates[second]
    foretold = shots * (1 - 2 * rates[first]) * (1 - 2 * rates[second]) * link * np.minimum(heat[first], heat[second])
    seen = excess(events, first, second)[0]
    weight = foretold / (by_chance + np.abs(foretold) + 1e-9)  # a matched filter

    def by_detector(values: Floats, ends: tuple[Indices, Indices] = (first, second)) -> Floats:
        return totals(np.concatenate(ends), np.tile(values, 2), source.detectors)

    found, wanted = by_detector(weight * seen), by_detector(weight * foretold)
    variance = by_detector(weight**2 * (by_chance + seen + 1))
    elsewhere = by_detector(unlinked.values * shots / unlinked_shots, (unlinked.first, unlinked.second))
    share = found.sum() / max(wanted.sum(), NEVER)
    if share < 0.15 and found.sum() + 4 * np.sqrt(2 * variance.sum()) < 0.5 * wanted.sum():
        raise ValueError(
            f"the shots do not fit the source: detectors that share an error show {max(share, 0):.0%} of the "
            f"correlation that it gives them; {_ANOTHER_CIRCUIT}"
        )
    is_misplaced = (found + 2 * np.sqrt(variance) < 0.4 * wanted) & (elsewhere > by_detector(seen))
    if is_misplaced.sum() >= max(3, 0.01 * source.detectors):
        raise ValueError(
            f"the shots do not fit the source: {_listed(is_misplaced)} with other detectors than those that its errors "
            f"link them to; {_ANOTHER_CIRCUIT}"
        )
    if (foreign := elsewhere.sum() / max(elsewhere.sum() + 2 * seen.sum(), 1)) > _MOST_FOREIGN:
        warnings.warn(
            f"{foreign:.0%} of the correlation in the shots is between detectors that no error of the source links, so "
            f"the learnt model may be far off; {_ANOTHER_CIRCUIT}",
            stacklevel=5,
        )


def check_flips(source: Source, priors: Floats, packed: Bits, rng: np.random.Generator) -> None:
    """Refuse true flips that follow the source's predictions far less than simulated ones do."""
    matrix, detectors = source.columns.matrix.astype(np.int32), source.detectors
    trials = min(len(packed), _FLIP_TRIALS, _FLIP_ENTRIES // matrix.shape[0] + 1)
    real = np.unpackbits(packed[:trials], axis=1, count=matrix.shape[0], bitorder="little")
    simulated = (simulated_errors(priors, trials, rng) @ matrix.T).toarray() % 2
    decoder = Decoder(matrix[:detectors], priors, observables=matrix[detectors:], effort="fast")
    (ideal, _), (slope, error) = (_slopes(decoder, bits) for bits in (simulated, real))
    is_wrong = (slope + 3.5 * error < ideal) & (slope < np.minimum(3 * error, ideal / 3))
    if is_wrong.any():
        raise ValueError(
            f"the true flips of L{is_wrong.argmax()} do not follow the detectors as the source says; are they of "
            "other shots or another circuit, in another order, or inverted?"
        )


def _slopes(decoder: Decoder, bits: Bits) -> tuple[Floats, Floats]:
    """For each observable, how much likelier a flip is where one is predicted, and a bound on the error of that."""
    syndromes, flips = np.hsplit(bits, [decoder.num_checks])
    try:
        predicted = decoder.predict(syndromes).astype(bool)
    except ValueError:  # the source cannot explain some shot; the errors that it lacks are added later
        return np.zeros(flips.shape[1]), np.full(flips.shape[1], np.inf)
    yes, no = predicted.sum(axis=0) + 1e-9, (~predicted).sum(axis=0) + 1e-9
    slopes = (flips * predicted).sum(axis=0) / yes - (flips * ~predicted).sum(axis=0) / no
    return slopes, np.sqrt(1 / yes + 1 / no) / 2


def _listed(chosen: np.ndarray, adverb: str = "") -> str:
    names = [f"D{detector}" for detector in np.flatnonzero(chosen)]
    if len(names) == 1:
        return f"detector {names[0]} {adverb}fires"
    more = f" and {len(names) - 5:,} more" if len(names) > 5 else ""
    return f"detectors {', '.join(names[:5])}{more} {adverb}fire"
