"""Find errors that the source lacks, such as crosstalk, from the detectors alone: they may be unlike any column."""

import numpy as np

from qec_mite.decoding.decoder import Decoder
from qec_mite.decoding.results import UnreachableSyndromeError
from qec_mite.hardware.learning.columns import Column, Rows
from qec_mite.hardware.learning.moments import Pairs, excess
from qec_mite.hardware.learning.sampling.planes import Floats, Indices, Planes
from qec_mite.hardware.learning.source import Source

_MOST_SEEDS = 2000
_TO_CONFIRM = 3.0  # nats, on the vetting shots
_BLUR = 0.35  # how far from 0 or 1 a share may be
_CLEAR = 0.1  # the largest standard error at which a share can be told to be 0 or 1
_FEWEST_PARTS = 3  # sums of two columns are better found from the sampled errors


def distant_errors(source: Source, seeds: Pairs, proposing: Planes, vetting: Planes) -> list[tuple[Column, Indices]]:
    """Return new columns, each with those of the source that add up to it, if any do.

    `seeds` are pairs of detectors that fire together in the proposing shots, though the source does not link them.
    """
    extra, evidence = excess(vetting, seeds.first, seeds.second)
    confirmed = np.flatnonzero((extra > 0) & (evidence > _TO_CONFIRM))[:_MOST_SEEDS]
    if not len(confirmed):
        return []
    columns, detectors = source.columns, source.detectors
    decoder = Decoder(columns.matrix[:detectors], columns.priors, effort="fast")
    rates = proposing.counts() / proposing.shots
    blind = np.flatnonzero(rates[:detectors] > 0.35)  # a coin toss, such as a gauge detector, shows nothing
    found: dict[Rows, tuple[Column, Indices]] = {}
    covered: set[tuple[int, int]] = set()
    for first, second, count in zip(*(values[confirmed].tolist() for values in seeds), strict=True):
        if (first, second) in covered:
            continue
        shares, errors = _shares(proposing, rates, first, second, count)
        shares[blind], errors[blind] = 0, 0
        shares[[first, second]], errors[[first, second]] = 1, 0
        is_member = shares > 0.5
        if errors[:detectors].max() > _CLEAR or (np.abs(shares - is_member) > _BLUR)[:detectors].any():
            continue  # too weak to make out, or not one error but many, as leakage causes
        fired = np.flatnonzero(is_member[:detectors]).tolist()
        covered.update((a, b) for a in fired for b in fired)
        try:
            parts = np.flatnonzero(decoder.decode(is_member[:detectors]))
        except UnreachableSyndromeError:
            parts = np.empty(0, np.int64)
        # The observables are those of the lightest explanation, unless the true flips clearly say otherwise.
        explained = columns.matrix[:, parts].toarray().sum(axis=1) % 2 == 1
        is_member[detectors:] = np.where(errors < _CLEAR, is_member, explained)[detectors:]
        rest = [source.name(row) for row in np.flatnonzero(is_member != explained).tolist()]
        if len(parts) >= _FEWEST_PARTS or rest:
            rows = tuple(np.flatnonzero(is_member).tolist())
            edges = [" ".join(rest[i : i + 2]) for i in range(0, len(rest), 2)]
            targets = source.sum_of([*(columns.entries[j].targets for j in parts), *edges])
            prior = count / proposing.shots / max((1 - 2 * rates[first]) * (1 - 2 * rates[second]), 0.1)
            column = Column(rows, targets, min(prior, 0.25), int(columns.groups.max()) + 1 + len(found), is_added=True)
            found.setdefault(rows, (column, parts[:0] if rest else parts))
    return list(found.values())


def _shares(events: Planes, rates: Floats, first: int, second: int, count: float) -> tuple[Floats, Floats]:
    """For each row, the share of the errors behind this pair that flip it too, and the standard error of that.

    It is the third central moment of the three rows over the second of the pair, and over 1 - 2 rate.
    """
    rows, shots, a, b = np.arange(events.rows), events.shots, rates[first], rates[second]
    both = Planes(np.ascontiguousarray((events.words[:, first] & events.words[:, second])[:, None]), shots)
    with_first, with_second = (events.together(rows, np.full(len(rows), row)) for row in (first, second))
    triple = events.together(rows, np.zeros(len(rows), np.int64), both)
    moment = triple - a * with_second - b * with_first - rates * (count - a * b * shots)
    scale = count * np.maximum(1 - 2 * rates, 1e-9)
    return moment / scale, np.sqrt((count + a * b * shots) * rates * (1 - rates)) / scale
