"""Turn a shot's flags into priors, given that each lost atom left at exactly one place.

A flag says only that the atom left somewhere in its stretch. The detectors say more: they are quiet until it leaves,
and random from then on. So a few passes of belief propagation run among the flagged atoms alone, with all other noise
as a chance that a detector misfires. Each atom is one factor, which sums over its places. A column's prior is that
factor's message to it, and so leaves out the column's own evidence, which the decoder will weigh itself.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from qec_mite.binary import Bits
from qec_mite.decoding.kernels.compilation import EntryPoint, kernel
from qec_mite.hardware.loss.tables import Indices, LossTables
from qec_mite.hardware.parity import fold

Floats = NDArray[np.float64]

_PASSES = 2  # more gain nothing
_CAUTION = 0.05  # the share of the circuit's own chances that stays, so that no place is ruled out
_LEAST_MISFIRING = 0.002  # short loops overcount, so no detector is trusted further
_LEAST_BIAS = 1e-4  # a message is divided out of a product, so it cannot be 0


class _Graph(NamedTuple):
    """The entries' detectors. A *slot* is a column that flags or doubts can change, and a *bias* is 1 - 2p."""

    edge_starts: Indices  # for each entry
    detector: Indices  # for each edge
    background: Floats  # each detector's bias under the other noise
    slot: Indices  # for each entry
    doubted_slots: Indices
    column: Indices  # for each slot, rising
    prior: Floats  # for each slot


class _Work(NamedTuple):
    gone: NDArray[np.bool_]  # for each stretch
    bias: Floats  # for each detector: the product of its background, its sign and its messages
    message: Floats  # for each edge: the bias that the entry sends
    reply: Floats  # for each edge: the odds that the detector sends
    odds: Floats  # for each entry: the product of its replies
    gain: Floats  # for each entry: how much likelier the detectors are if it is a coin toss
    expected: Floats  # for each entry: the chance that it is one, by the circuit alone
    inferred: Floats  # the same, by the other entries' detectors too
    sums: Floats  # for each place of one stretch
    changed: Floats  # for each slot: its prior in this shot, or -1


class Locator:
    def __init__(self, tables: LossTables, checks: scipy.sparse.csc_matrix, priors: Floats, doubted: Indices) -> None:
        edges, columns = checks[:, tables.column], np.union1d(tables.column, doubted)
        misfiring = fold(np.repeat(priors, np.diff(checks.indptr)), checks.indices, checks.shape[0])
        background = 1 - 2 * np.clip(misfiring, _LEAST_MISFIRING, 1 - _LEAST_MISFIRING)
        slots, doubted_slots = np.searchsorted(columns, tables.column), np.searchsorted(columns, doubted)
        starts, detectors = edges.indptr.astype(np.int64), edges.indices.astype(np.int64)
        self._graph = _Graph(starts, detectors, background, slots, doubted_slots, columns, priors[columns])
        self._tables, self._num_columns = tables, len(priors)
        self.passes = _PASSES  # with none, each column keeps the chance that the circuit gives it
        flagged = tables.flag >= 0
        self._sizes = np.bincount(tables.flag[flagged], np.diff(tables.entry_starts)[flagged], len(tables.can_flag))

    def priors(self, lost: Bits, syndromes: Bits, doubted_priors: Floats | None) -> scipy.sparse.csr_matrix:
        """Return the priors that differ from the model's in each shot, those of the doubted columns among them."""
        graph, tables, shots = self._graph, self._tables, len(lost)
        doubted = np.empty((shots, 0)) if doubted_priors is None else doubted_priors
        room = int(lost.sum(axis=0, dtype=np.int64) @ self._sizes) + doubted.size
        out = np.empty(room), np.empty(room, np.int32), np.zeros(shots + 1, np.int32)
        work = _Work(
            np.empty(len(tables.flag), bool),
            np.empty(len(graph.background)),
            *np.empty((2, len(graph.detector))),
            *np.empty((4, len(tables.column))),
            np.empty(np.diff(tables.place_starts).max(initial=0) + 1),
            np.full(len(graph.column), -1.0),
        )  # type: ignore[call-arg]
        inputs = (np.require(array, requirements=["C", "W"]) for array in (lost, syndromes, doubted))
        _locate.run(tables, graph, work, *inputs, self.passes, *out)
        return scipy.sparse.csr_matrix(out, shape=(shots, self._num_columns))


@kernel
def _find_gone(tables: Any, flags: Any, gone: Any) -> None:
    """An atom of a flagged product is taken as gone, unless a later measurement finds it."""
    for stretch in range(len(gone) - 1, -1, -1):
        flag, following = tables.flag[stretch], tables.following[stretch]
        is_flagged = flag >= 0 and flags[flag] != 0
        gone[stretch] = is_flagged and (tables.is_alone[stretch] or following < 0 or gone[following])


@kernel
def _sum_places(tables: Any, work: Any, stretch: int, weighted: bool) -> float:
    """Leave in `sums` the weight of all places before each, and return their total."""
    start, sums = tables.place_starts[stretch], work.sums
    count = tables.place_starts[stretch + 1] - start
    for place in range(count + 1):
        sums[place] = 0.0
    if weighted:
        for entry in range(tables.entry_starts[stretch], tables.entry_starts[stretch + 1]):
            log_gain = np.log(work.gain[entry])
            sums[tables.first[entry]] += log_gain
            sums[tables.stop[entry]] -= log_gain
    running, highest = 0.0, -np.inf
    for place in range(count):
        running += sums[place]
        sums[place], highest = running, max(highest, running)
    previous, total = tables.previous[stretch], 0.0
    was_gone = count == 1 or (previous >= 0 and work.gone[previous])
    for place in range(count):
        chance = 1.0 if place == 0 and was_gone else tables.chances[start + place]
        weight = chance * np.exp(max(sums[place] - highest, -200.0)) if weighted else chance
        sums[place] = total
        total += weight
    sums[count] = total
    return total


@kernel
def _send(graph: Any, work: Any, entry: int) -> None:
    prior = graph.prior[graph.slot[entry]]
    chance = prior + work.inferred[entry] * (0.5 - prior)
    for edge in range(graph.edge_starts[entry], graph.edge_starts[entry + 1]):
        odd, even = chance * work.odds[entry], (1 - chance) * work.reply[edge]
        bias = (even - odd) / (even + odd)
        work.message[edge] = np.copysign(max(abs(bias), _LEAST_BIAS), bias)
        work.bias[graph.detector[edge]] *= work.message[edge]


@kernel
def _begin(tables: Any, graph: Any, work: Any, stretch: int) -> None:
    total = _sum_places(tables, work, stretch, False)
    for entry in range(tables.entry_starts[stretch], tables.entry_starts[stretch + 1]):
        work.expected[entry] = (work.sums[tables.stop[entry]] - work.sums[tables.first[entry]]) / total
        work.inferred[entry], work.odds[entry] = work.expected[entry], 1.0
        for edge in range(graph.edge_starts[entry], graph.edge_starts[entry + 1]):
            work.reply[edge] = 1.0
        _send(graph, work, entry)


@kernel
def _update(tables: Any, graph: Any, work: Any, stretch: int) -> None:
    entries = range(tables.entry_starts[stretch], tables.entry_starts[stretch + 1])
    for entry in entries:
        odds, prior = 1.0, graph.prior[graph.slot[entry]]
        for edge in range(graph.edge_starts[entry], graph.edge_starts[entry + 1]):
            others = work.bias[graph.detector[edge]] / work.message[edge]
            work.reply[edge] = (1 - others) / (1 + others)
            odds *= work.reply[edge]
        work.odds[entry] = odds = min(max(odds, 1e-30), 1e30)
        work.gain[entry] = (1 + odds) / (2 * (1 - prior + prior * odds))
    total = _sum_places(tables, work, stretch, True)
    for entry in entries:
        inside = work.sums[tables.stop[entry]] - work.sums[tables.first[entry]]
        share = inside / (inside + max(total - inside, 0.0) * work.gain[entry])
        work.inferred[entry] = share + _CAUTION * (work.expected[entry] - share)
        for edge in range(graph.edge_starts[entry], graph.edge_starts[entry + 1]):
            work.bias[graph.detector[edge]] /= work.message[edge]
        _send(graph, work, entry)


@EntryPoint
def _locate(
    tables: Any,
    graph: Any,
    work: Any,
    lost: Any,
    syndromes: Any,
    doubted: Any,
    passes: int,
    values: Any,
    columns: Any,
    starts: Any,
) -> None:
    stored = 0
    for shot in range(len(lost)):
        _find_gone(tables, lost[shot], work.gone)
        for detector in range(len(work.bias)):
            work.bias[detector] = graph.background[detector] * (1.0 - 2.0 * syndromes[shot, detector])
        for turn in range(passes + 1):
            for stretch in range(len(work.gone)):
                if work.gone[stretch] and turn == 0:
                    _begin(tables, graph, work, stretch)
                elif work.gone[stretch]:
                    _update(tables, graph, work, stretch)
        for index in range(doubted.shape[1]):
            work.changed[graph.doubted_slots[index]] = doubted[shot, index]
        for stretch in range(len(work.gone)):
            if work.gone[stretch]:
                for entry in range(tables.entry_starts[stretch], tables.entry_starts[stretch + 1]):
                    slot = graph.slot[entry]
                    prior = graph.prior[slot] if work.changed[slot] < 0 else work.changed[slot]
                    work.changed[slot] = prior + work.inferred[entry] * (0.5 - prior)
        for slot in range(len(work.changed)):
            if work.changed[slot] >= 0:
                values[stored], columns[stored] = work.changed[slot], graph.column[slot]
                work.changed[slot] = -1.0
                stored += 1
        starts[shot + 1] = stored
