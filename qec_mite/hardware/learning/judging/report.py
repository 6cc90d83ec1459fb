"""What learning found, in figures and in words."""

import textwrap
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse
import stim

from qec_mite.binary import Bits
from qec_mite.decoding.decoder import Decoder
from qec_mite.decoding.results import UnreachableSyndromeError
from qec_mite.hardware.learning.columns import Columns
from qec_mite.hardware.learning.moments import excess, firing_rates, links, strengths, surprise
from qec_mite.hardware.learning.sampling.planes import Floats, Planes
from qec_mite.hardware.learning.source import Source

MODELS = ("source", "learnt")
_LISTED = 5
_MOST_DECODED = 10_000
_HOT_RATIO, _HOT_EVIDENCE = 1.1, 8.0  # a tenth more than foretold, and four standard deviations


class Added(NamedTuple):
    """An added error and its copies."""

    targets: str  # of the likeliest copy
    prior: float  # their mean
    copies: int


class Verdict(NamedTuple):
    """How a model explains the held-back shots."""

    rates: Floats  # of the detectors, as it foretells them
    detector_misfit: float  # root mean square, in standard errors
    pair_misfit: float
    failed: np.ndarray | None  # for each decoded shot, if the true flips are known


@dataclass(frozen=True)
class Report:
    shots: int
    held_back: int
    gains: Floats  # in log-likelihood, on each held-back shot
    held_back_rates: Floats
    verdicts: tuple[Verdict, Verdict]
    rates: Floats  # of the detectors, in the first block
    is_hot: np.ndarray
    coordinates: dict[int, list[float]]
    rounds: int
    priors: tuple[Floats, Floats]  # of the source's columns, before and after
    added: list[Added]

    def __str__(self) -> str:
        pooling = f"pooling copies over {self.rounds} rounds" if self.rounds > 1 else "with no rounds to pool over"
        opening = f"Learnt from {self.shots:,} shots, {pooling}. {self.held_back:,} were held back until it was judged."
        paragraphs = [f"{opening} {self.conclusion}", self._table(), self._hot_detectors(), self._changes()]
        return "\n\n".join(
            text if "\n" in text else textwrap.fill(text, 100, break_on_hyphens=False) for text in paragraphs
        )

    @property
    def conclusion(self) -> str:
        gain, error = mean_and_error(self.gains)
        figure = f"{gain:+.3g} +- {error:.2g} nats of log-likelihood a shot"
        if is_worse(self.gains):
            return f"The learnt model explains them worse ({figure}), so the source is returned unchanged."
        if gain > 2 * error:
            return f"The learnt model explains them better than the source: {figure}."
        return f"They cannot tell the learnt model from the source: {figure}."

    def _table(self) -> str:
        rows = [
            ("On the held-back shots", *MODELS),
            ("Misfit of detectors' rates (1 is chance)", *(f"{v.detector_misfit:.2f}" for v in self.verdicts)),
            ("Misfit of pairs' correlations (1 is chance)", *(f"{v.pair_misfit:.2f}" for v in self.verdicts)),
        ]
        old, new = (verdict.failed for verdict in self.verdicts)
        if old is not None and new is not None:
            rows.append((f"Failures in {len(old):,} decoded", f"{old.sum():,}", f"{new.sum():,}"))
            rows.append(("  of which under this model alone", f"{(old & ~new).sum():,}", f"{(new & ~old).sum():,}"))
        return "\n".join(f"{title:<44}{first:>8}{second:>8}" for title, first, second in rows)

    def _hot_detectors(self) -> str:
        if not self.is_hot.any():
            return "No detector fires clearly more than the source says."
        foretold, hot = self.verdicts[0].rates, np.flatnonzero(self.is_hot)
        lines = [f"{len(hot):,} of {len(foretold):,} detectors fire clearly more than the source says. The worst:"]
        for d in hot[np.argsort(-surprise(self.rates, foretold + 1e-12)[hot], kind="stable")[:_LISTED]]:
            place = f" at ({', '.join(f'{x:g}' for x in self.coordinates[d])})" if self.coordinates[d] else ""
            lines.append(f"  D{d}{place} fires in {self.rates[d]:.2%} of the shots, against {foretold[d]:.2%}")
        return "\n".join(lines)

    def _changes(self) -> str:
        low, high = np.percentile(self.priors[1] / self.priors[0], [5, 95])
        changes = f"Nine in ten priors were multiplied by {low:.2f} to {high:.2f}."
        if not self.added:
            return f"{changes} No error was added."
        total = sum(error.copies for error in self.added)
        lines = [f"{changes} Errors added: {total:,}, of {len(self.added):,} kinds. The commonest:"]
        for targets, prior, copies in self.added[:_LISTED]:
            lines.append(f"  error({prior:.2g}) {targets}" + f", in {copies} rounds" * (copies > 1))
        return "\n".join(lines)


def mean_and_error(gains: Floats) -> tuple[float, float]:
    return float(gains.mean()), float(gains.std(ddof=1) / np.sqrt(len(gains)))


def is_worse(gains: Floats) -> bool:
    gain, error = mean_and_error(gains)
    return gain < -2 * error


def hot_detectors(rates: Floats, foretold: Floats, shots: int) -> np.ndarray:
    return (rates > _HOT_RATIO * foretold) & (surprise(rates * shots, foretold * shots) > _HOT_EVIDENCE)


def added_errors(columns: Columns, priors: Floats) -> list[Added]:
    groups: dict[int, list[int]] = {}
    for j in np.flatnonzero(columns.is_added & (priors > 0)).tolist():
        groups.setdefault(columns.entries[j].group, []).append(j)
    added = [
        Added(columns.entries[own[priors[own].argmax()]].targets, float(priors[own].mean()), len(own))
        for own in groups.values()
    ]
    return sorted(added, key=lambda error: -error.prior * error.copies)


def verdicts(source: Source, columns: Columns, priors: Floats, held_back: Bits) -> tuple[Verdict, Verdict]:
    """Both models answer for the same pairs of detectors: those that the learnt one links."""
    events, checks = Planes.of_packed(held_back, columns.num_rows), columns.matrix[: source.detectors]
    first, second, _ = links(checks, priors)
    counts, extra = events.counts()[: source.detectors], excess(events, first, second)[0]
    rates = (counts + 0.5) / (events.shots + 1)
    variances = events.shots * rates * (1 - rates)
    pair_variances = variances[first] * variances[second] / events.shots + np.abs(extra) + 0.5

    def verdict(own: Floats, dem: stim.DetectorErrorModel) -> Verdict:
        foretold = firing_rates(checks, own)
        shared = scipy.sparse.csr_matrix(checks @ scipy.sparse.diags(strengths(own)) @ checks.T)
        link = np.asarray(shared[first, second]).ravel() if len(first) else np.zeros(0)
        covariance = (1 - 2 * foretold[first]) * (1 - 2 * foretold[second]) * np.expm1(4 * link) / 4
        return Verdict(
            foretold,
            _misfit(counts - events.shots * foretold, variances),
            _misfit(extra - events.shots * covariance, pair_variances),
            _failures(dem, held_back[:_MOST_DECODED]) if columns.num_rows > source.detectors else None,
        )

    old = np.where(columns.is_added, 0, columns.priors)
    return verdict(old, source.dem), verdict(priors, source.model(columns, priors))


def _misfit(differences: Floats, variances: Floats) -> float:
    return float(np.sqrt((differences**2 / variances).sum() / max(len(variances), 1)))


def _failures(dem: stim.DetectorErrorModel, packed: Bits) -> np.ndarray | None:
    bits = np.unpackbits(packed, axis=1, count=dem.num_detectors + dem.num_observables, bitorder="little")
    syndromes, flips = np.hsplit(bits, [dem.num_detectors])
    try:
        return (Decoder.from_dem(dem).predict(syndromes) != flips).any(axis=1)
    except UnreachableSyndromeError:
        return None
