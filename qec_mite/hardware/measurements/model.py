"""A circuit's model, with a column for each misread measurement and for each error that a lost atom leaves."""

from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.sparse
import stim
from numpy.typing import NDArray

from qec_mite.formats.dem import DemMatrices, dem_matrices
from qec_mite.hardware.loss.envelope import trace_atoms
from qec_mite.hardware.loss.tables import LossTables, loss_tables, unseen_loss
from qec_mite.hardware.measurements.probes import Effect, Probes
from qec_mite.hardware.parity import either, fold

Floats = NDArray[np.float64]


class Columns:
    """Numbers distinct effects, those of a model first. An effect of nothing has the number -1."""

    def __init__(self, model: DemMatrices) -> None:
        self.num_detectors, self._num_observables = model.checks.shape[0], model.observables.shape[0]
        self._effects = _effects(model)
        self._numbers = {effect: column for column, effect in enumerate(self._effects)}

    def __len__(self) -> int:
        return len(self._effects)

    def number(self, effect: Effect) -> int:
        if effect and effect not in self._numbers:
            self._numbers[effect] = len(self._effects)
            self._effects.append(effect)
        return self._numbers[effect] if effect else -1

    def priors_in(self, model: DemMatrices, columns: NDArray[Any]) -> Floats:
        """Return the priors that another model of the same circuit gives to some of these columns."""
        theirs = dict(zip(_effects(model), model.priors, strict=True))
        return np.array([theirs.get(self._effects[column], 0.0) for column in columns])

    def matrices(self) -> tuple[scipy.sparse.csc_matrix, scipy.sparse.csc_matrix]:
        """Return the checks and the observables."""
        rows = np.array([row for effect in self._effects for row in sorted(effect)], np.intp)
        starts = np.cumsum([0, *map(len, self._effects)])
        shape = self.num_detectors + self._num_observables, len(self)
        both = scipy.sparse.csc_matrix((np.ones(len(rows), np.uint8), rows, starts), shape=shape)
        return both[: self.num_detectors], both[self.num_detectors :]


class MeasurementModel:
    """The columns that doubts and flags need. Those that the given model lacks follow its own, with a prior of 0.

    Attributes:
        priors: where no flag is raised. They include the losses that no measurement would show.
        blind_priors: where the flags are not known. Loss only fills in the columns that the model lacks: adding its
            average to all of them fails more often, as it counts one lost atom as many independent errors.
        doubted: the columns of misread measurements, in rising order.
    """

    def __init__(self, circuit: stim.Circuit, model: DemMatrices, is_own: bool, allow_gauge_detectors: bool) -> None:
        self._circuit, self._is_own, self._allow_gauge_detectors = circuit, is_own, allow_gauge_detectors
        probes, self._columns = Probes(circuit), Columns(model)
        stretches = trace_atoms(circuit, probes)
        effects = probes.effects(allow_gauge_detectors)
        misread = np.array([self._columns.number(effect) for effect in effects[: circuit.num_measurements]], np.intp)
        self._measurements = np.flatnonzero(misread >= 0)
        self.doubted, self._slots = np.unique(misread[self._measurements], return_inverse=True)
        self.loss: LossTables = loss_tables(stretches, effects, self._columns, circuit.num_measurements)
        self.checks, self.observables = self._columns.matrices()
        self._pauli_priors = np.pad(model.priors, (0, len(self._columns) - len(model.priors)))
        self._unseen = [unseen_loss(self.loss, len(self._columns), with_flags) for with_flags in (False, True)]
        self._unseen[False][self._pauli_priors > 0] = 0
        self.blind_priors, self.priors = (either(self._pauli_priors, loss) for loss in self._unseen)

    def doubted_priors(self, doubts: NDArray[Any], with_flags: bool) -> Floats:
        """Return each shot's priors of the `doubted` columns."""
        priors = doubts.take(self._layers[0][0], axis=1).astype(np.float64, copy=False)
        for measurements, slots in self._layers[1:]:
            priors[:, slots] = either(priors[:, slots], doubts[:, measurements])
        others = either(self._other_faults, self._unseen[with_flags][self.doubted])
        priors *= 1 - 2 * others
        priors += others
        return priors

    @cached_property
    def _layers(self) -> list[tuple[NDArray[np.intp], NDArray[np.intp]]]:
        """The first measurement of each doubted column, then the second of those that have two, and so on."""
        layers, measurements, slots = [], self._measurements, self._slots
        while True:
            taken, first = np.unique(slots, return_index=True)
            layers.append((measurements[first], taken))
            measurements, slots = np.delete(measurements, first), np.delete(slots, first)
            if not len(slots):
                return layers

    @cached_property
    def _other_faults(self) -> Floats:
        """The priors of the doubted columns, less the p of each M(p)."""
        sure, chances = _with_sure_measurements(self._circuit)
        model = dem_matrices(sure, allow_gauge_detectors=self._allow_gauge_detectors)
        others = self._columns.priors_in(model, self.doubted)
        if self._is_own:
            return others
        # What a learnt prior has above the circuit's goes to the other faults. A shortfall is shared with the readout.
        learnt, readout = self._pauli_priors[self.doubted], fold(chances[self._measurements], self._slots, len(others))
        own = either(others, readout)
        excess = np.divide(learnt - readout, 1 - 2 * readout, out=np.zeros_like(own), where=readout < 0.5)
        share = np.divide(learnt * others, own, out=np.zeros_like(own), where=own > 0)
        return np.minimum(np.maximum(excess, share), 1)


def _with_sure_measurements(circuit: stim.Circuit) -> tuple[stim.Circuit, Floats]:
    """Return the circuit with neither loss nor the p of any M(p), and that p for each measurement."""
    sure, chances = stim.Circuit(), []
    for step in circuit.flattened():
        is_misread = step.num_measurements > 0 and not step.name.startswith("HERALDED")
        chances += [sum(step.gate_args_copy()) * is_misread] * step.num_measurements
        if step.name not in ("I_ERROR", "II_ERROR"):
            sure.append(stim.CircuitInstruction(step.name, step.targets_copy()) if is_misread else step)
    return sure, np.array(chances, np.float64)


def _effects(model: DemMatrices) -> list[Effect]:
    both = scipy.sparse.vstack([model.checks, model.observables], "csc")
    rows = both.indices.tolist()
    return [Effect(rows[start:stop]) for start, stop in pairwise(both.indptr.tolist())]
