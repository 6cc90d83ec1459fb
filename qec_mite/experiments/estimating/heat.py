"""The model, heated to make failures common, and the moves that keep errors distributed as they occur in it.

At the coldness b, from 0 to 1, a fault's rate is multiplied by exp((1 - b) E). The usual faults share one energy E, so
the decoder's priors keep their proportions. A far rarer fault has E = -ln r, which lifts it more, so that failures
which need a few rare faults are met along with those of many common ones.

The failures that rule at low noise lie within a few rounds. So in a model of many rounds, most shots are hotter in a
random slab of time and colder elsewhere, which spares them faults that only add noise and decoding time. The other
shots are heated evenly, for failures that span the whole time. At b = 1 every kind of shot is the model itself.

Faults that a post-selected detector watches are heated only a little, or nearly every shot would be discarded.
"""

import math

import numpy as np
from scipy.special import logsumexp

from qec_mite.experiments.estimating.faults import Errors, FaultModel, Floats, Indices, draw

_USUAL_SPREAD = 2.5  # in nats
_MOST_WATCHED = 2.0  # faults per shot that heat may add to those that post-selection watches
_FEW_RARE_FAULTS = 0.5  # per shot
_LEAST_VARIANCE = 0.06  # in faults; failing errors differ even where a typical shot has no fault
_ZONES_PER_ROUND, _LEAST_ZONES, _MOST_ZONES = 2, 12, 64
_SLAB = (1, 1, 0.5, 0)  # its shape, by the distance in zones from its middle
_OUTSIDE, _INSIDE = -1.5, 0.5  # in nats, against even heating, once that has reached -_OUTSIDE
_SLABS_PER_EVEN_SHOT = 4
_MOVES = np.array([(0.05, 0.05), (0.1, 0.1), (0.1, 0.0), (0.2, 0.0)])  # shares of the faults: renewed, and hopping
_MOST_STRETCHES, _FEW_FAULTS, _STRETCH_LENGTHS = 0.35, 6.0, (0.1, 0.4)


class Heater:
    """What does not depend on the coldness. Time is cut into zones, and a kind of shot has a contrast in each."""

    def __init__(self, model: FaultModel) -> None:
        self.model = model
        energies = -np.log(model.rates)
        self.usual_energy = float(model.rates @ energies / max(model.rates.sum(), 1e-300))
        self.energies = np.where(abs(energies - self.usual_energy) < _USUAL_SPREAD, self.usual_energy, energies)
        self.is_rare = self.energies > self.usual_energy
        watched = max(model.rates[model.is_watched].sum(), 1e-300)
        self.most_lifts = np.where(model.is_watched, math.log1p(_MOST_WATCHED / watched), np.inf)
        zones = min(int(_ZONES_PER_ROUND * model.rounds), _MOST_ZONES)
        self.contrasts = _slabs(zones) if zones >= _LEAST_ZONES else np.zeros((1, 1))
        self.zones = (model.places * self.contrasts.shape[1]).astype(np.intp)


def _slabs(zones: int) -> Floats:
    gaps = abs(np.arange(zones)[:, None] - np.arange(zones))
    shapes = np.take(_SLAB, np.minimum(gaps, zones - gaps), mode="clip")
    return np.vstack([_OUTSIDE + (_INSIDE - _OUTSIDE) * shapes, np.zeros((zones // _SLABS_PER_EVEN_SHOT, zones))])


class Heat:
    """The model at one coldness: an equal mixture of the kinds of shot."""

    def __init__(self, heater: Heater, coldness: float) -> None:
        self.coldness, self._heater, self._model = coldness, heater, heater.model
        self.lift = (1 - coldness) * heater.usual_energy  # of a usual fault, in nats
        self._lifts = np.minimum((1 - coldness) * heater.energies, heater.most_lifts)
        self._even_rates = heater.model.rates * np.exp(self._lifts)
        self._log_factors = min(self.lift / -_OUTSIDE, 1) * heater.contrasts
        self._totals, self._rare_totals = (
            np.exp(self._log_factors) @ np.bincount(heater.zones, rates, heater.contrasts.shape[1])
            for rates in (self._even_rates, self._even_rates * heater.is_rare)
        )
        self.faults = float(self._totals.mean())  # per shot

    def by(self, nats: float) -> "Heat":
        """Return the heat at which a typical fault is so much likelier, or less likely if that is negative."""
        energy = math.sqrt(self._even_rates @ self._heater.energies**2 / self._even_rates.sum())
        return Heat(self._heater, min(max(self.coldness - nats / max(energy, 1.0), 0.0), 1.0))

    def cooled(self, spread: float) -> "Heat":
        """Return the heat that changes the logarithms of the errors' probabilities with about this spread."""
        return self.by(-spread / math.sqrt(self.faults + _LEAST_VARIANCE))

    def sample(self, size: int, rng: np.random.Generator) -> Errors:
        return self._draw(rng.integers(len(self._totals), size=size), np.ones(size), rng)

    def log_probabilities(self, errors: Errors) -> Floats:
        """Up to a term for each error that is the same at any heat."""
        lifts = np.bincount(errors.owners, self._lifts[errors.faults], errors.size)
        return lifts + logsumexp(self._log_odds_of_kinds(errors), axis=1)

    def propose(self, errors: Errors, rng: np.random.Generator) -> Errors:
        """Change each error a little. This is reversible, since each kind of shot is drawn as the error suggests."""
        kinds = self._draw_kinds(errors, rng)
        by_stretch = rng.random(errors.size) < _MOST_STRETCHES * self.faults / (self.faults + _FEW_FAULTS)
        return self._renew_stretch(errors, kinds, rng).where(by_stretch, self._renew_and_hop(errors, kinds, rng))

    def carry(self, errors: Errors, other: "Heat", rng: np.random.Generator) -> tuple[Errors, Floats]:
        """Turn errors of this heat into weighted errors of another, by the fewest changes. The way back is alike.

        Where a rate falls, faults are dropped, and where it rises, they are added. The rates of rare faults change too
        fast for that, so while those are few, they stay as they are, and give the weights.
        """
        kinds = self._draw_kinds(errors, rng)
        fresh = other._draw(kinds, np.ones(errors.size), rng)
        old, new = (other._rates(own, kinds) / self._rates(own, kinds) for own in (errors, fresh))
        are_few = max(self._rare_totals.mean(), other._rare_totals.mean()) < _FEW_RARE_FAULTS
        stays = self._heater.is_rare & are_few
        kept = errors.only(stays[errors.faults] | (rng.random(len(old)) < old))
        added = fresh.only(~stays[fresh.faults] & (rng.random(len(new)) * new > 1))
        gains = np.bincount(errors.owners, np.log(old) * stays[errors.faults], errors.size)
        return kept.plus(added), np.exp(gains + are_few * (self._rare_totals - other._rare_totals)[kinds])

    def _draw_kinds(self, errors: Errors, rng: np.random.Generator) -> Indices:
        log_odds = self._log_odds_of_kinds(errors)
        return (log_odds + rng.gumbel(size=log_odds.shape)).argmax(axis=1)

    def _rates(self, errors: Errors, kinds: Indices) -> Floats:
        return self._even_rates[errors.faults] * self._factors(kinds[errors.owners], errors.faults)

    def _renew_and_hop(self, errors: Errors, kinds: Indices, rng: np.random.Generator) -> Errors:
        """A hop is a Metropolis step to a fault that shares a detector. Fresh faults seldom land there."""
        renewed, hopping = _MOVES[rng.integers(len(_MOVES), size=errors.size)].T
        kept = errors.only(rng.random(len(errors.faults)) >= renewed[errors.owners])
        degrees = self._model.degrees
        hops = np.flatnonzero((rng.random(len(kept.faults)) < hopping[kept.owners]) & (degrees[kept.faults] > 0))
        old, own_kinds = kept.faults[hops], kinds[kept.owners[hops]]
        new = self._model.neighbours(old, rng)
        forth, back = (self._even_rates[own] * self._factors(own_kinds, own) / degrees[own] for own in (old, new))
        kept.faults[hops] = np.where(rng.random(len(hops)) * forth < back, new, old)
        return kept.plus(self._draw(kinds, renewed, rng))

    def _renew_stretch(self, errors: Errors, kinds: Indices, rng: np.random.Generator) -> Errors:
        """Draw all faults anew in a stretch of time. That replaces many which have no part in the failure."""
        starts, lengths = rng.random(errors.size), rng.uniform(*_STRETCH_LENGTHS, errors.size)
        fresh = self._draw(kinds, np.ones(errors.size), rng)
        old, new = (
            (self._model.places[own.faults] - starts[own.owners]) % 1 < lengths[own.owners] for own in (errors, fresh)
        )
        return errors.only(~old).plus(fresh.only(new))

    def _draw(self, kinds: Indices, shares: Floats, rng: np.random.Generator) -> Errors:
        """Draw an error of each kind, at a share of its rates: too many faults, which are then thinned."""
        most = math.exp(self._log_factors.max())
        errors = draw(self._even_rates, most * shares, rng)
        return errors.only(most * rng.random(len(errors.faults)) < self._factors(kinds[errors.owners], errors.faults))

    def _factors(self, kinds: Indices, faults: Indices) -> Floats:
        return np.exp(self._log_factors[kinds, self._heater.zones[faults]])

    def _log_odds_of_kinds(self, errors: Errors) -> Floats:
        zones = self._log_factors.shape[1]
        counts = np.bincount(errors.owners * zones + self._heater.zones[errors.faults], minlength=errors.size * zones)
        return counts.reshape(-1, zones) @ self._log_factors.T - self._totals
