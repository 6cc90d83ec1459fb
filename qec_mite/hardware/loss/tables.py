"""The envelopes of all atoms, as flat arrays over the columns of a model."""

from itertools import accumulate
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qec_mite.hardware.loss.envelope import Stretch
from qec_mite.hardware.measurements.probes import Effect
from qec_mite.hardware.parity import fold

if TYPE_CHECKING:
    from qec_mite.hardware.measurements.model import Columns

Indices = NDArray[np.int64]


class LossTables(NamedTuple):
    """An *entry* is a column that is a coin toss if its stretch's atom left at a place from `first` to `stop` - 1."""

    can_flag: NDArray[np.bool_]  # for each measurement
    # For each stretch. One that ends unmeasured has the flag of the one before it. -1 stands for none.
    flag: Indices
    is_measured: NDArray[np.bool_]
    is_alone: NDArray[np.bool_]
    previous: Indices
    following: Indices
    place_starts: Indices
    entry_starts: Indices
    chances: NDArray[np.float64]  # for each place
    # For each entry. Places count from the start of its stretch.
    column: Indices
    first: Indices
    stop: Indices


def loss_tables(stretches: list[Stretch], effects: list[Effect], columns: "Columns", measurements: int) -> LossTables:
    stretches = [stretch for stretch in stretches if stretch.faults]
    numbers = {id(stretch): number for number, stretch in enumerate(stretches)}
    previous = np.array([numbers.get(id(stretch.previous), -1) for stretch in stretches], np.int64)
    following = np.full(len(stretches), -1)
    following[previous[previous >= 0]] = np.flatnonzero(previous >= 0)
    own_flag = np.array([-1 if one.measurement is None else one.measurement for one in stretches], np.int64)
    entries = [_entries(stretch, effects, columns) for stretch in stretches]
    spans = [(column, *span) for stretch in entries for column, span in stretch.items()]
    return LossTables(
        np.isin(np.arange(measurements), own_flag),
        np.where((own_flag < 0) & (previous >= 0), own_flag[previous], own_flag),
        own_flag >= 0,
        np.array([stretch.is_alone for stretch in stretches], bool),
        previous,
        following,
        np.cumsum([0, *(len(stretch.chances) for stretch in stretches)]),
        np.cumsum([0, *map(len, entries)]),
        np.array([chance for stretch in stretches for chance in stretch.chances], np.float64),
        *np.array(spans, np.int64).reshape(-1, 3).T.copy(),
    )


def _entries(stretch: Stretch, effects: list[Effect], columns: "Columns") -> dict[int, tuple[int, int]]:
    """A column that several places share is one entry, as the atom leaves only once."""
    spans: dict[int, tuple[int, int]] = {}
    for probes, first, stop in stretch.faults:
        faults = [effects[probe] for probe in probes]
        if len(faults) == 2:  # any two of X, Z and Y give the third, and light columns decode best
            faults = sorted([*faults, faults[0] ^ faults[1]], key=len)[:2]
        for column in map(columns.number, filter(None, faults)):
            known = spans.get(column, (first, stop))
            spans[column] = min(known[0], first), max(known[1], stop)
    return spans


def unseen_loss(tables: LossTables, num_columns: int, with_flags: bool) -> NDArray[np.float64]:
    """Return the prior that each column gets from the losses of which the decoder is not told."""
    gone: list[float] = []  # the chance, at the end of each stretch
    priors = np.zeros(len(tables.column))
    for stretch, previous in enumerate(tables.previous):
        before = 0.0 if with_flags or previous < 0 else gone[previous]
        places = tables.chances[tables.place_starts[stretch] + 1 : tables.place_starts[stretch + 1]]
        by_place = np.array([0, *accumulate((1 - before) * places, initial=before)])
        gone.append(by_place[-1])
        if not (with_flags and tables.is_measured[stretch]):
            entries = slice(*tables.entry_starts[stretch : stretch + 2])
            priors[entries] = (by_place[tables.stop[entries]] - by_place[tables.first[entries]]) / 2
    return fold(priors, tables.column, num_columns)
