"""Everything that is worked out once for a window decoder: the model's time, the sizes, and the windows."""

import functools
import math
import warnings
from typing import NamedTuple

import numpy as np

from qec_mite.decoding.options import Options
from qec_mite.decoding.windows.confidence import Slab, Slabs
from qec_mite.decoding.windows.errors import Indices
from qec_mite.decoding.windows.layers import in_order_of_errors, layer_starts
from qec_mite.decoding.windows.layout import Planner, Spans
from qec_mite.decoding.windows.reach import LEAST_BUFFER, measure_reach
from qec_mite.decoding.windows.rounds import has_too_wide_an_error, labelled_rounds, longest_error, periodic_rounds
from qec_mite.decoding.windows.timeline import Timeline
from qec_mite.decoding.windows.window import Window

# In layers. A commit spreads the cost of the buffer, which is decoded twice; a short experiment still gets several.
_LEAST_COMMIT, _USUAL_COMMIT, _LEAST_WINDOWS = 6, 12, 4
_LONG_BUFFER, _LONG_WINDOW_ERRORS = 64, 1_000_000  # a default buffer is longer only if its window holds no more


class History(NamedTuple):
    """A model in order of time. `rounds` and `layers` hold the first detector of each, and then the end."""

    timeline: Timeline
    rounds: Indices
    layers: Indices
    order: Indices | None = None  # the user's number of each detector, if they are declared in another order

    @classmethod
    def of(cls, timeline: Timeline) -> "History":
        layers, rounds = layer_starts(timeline), labelled_rounds(timeline)
        if len(layers) - 1 <= LEAST_BUFFER and (history := _reordered(timeline, rounds)):
            return history
        return cls(timeline, periodic_rounds(timeline) if rounds is None else rounds, layers)

    def rounds_in(self, layers: int) -> int:
        """The most rounds that start within so many layers."""
        before = np.searchsorted(self.rounds, self.layers)
        if layers < len(before):
            return max(int((before[layers:] - before[:-layers]).max()), 1)
        return math.ceil(layers * (len(self.rounds) - 1) / (len(before) - 1))


def _reordered(timeline: Timeline, rounds: Indices | None) -> History | None:
    """A model of few layers is short, or has detectors that are declared long after their time, as heralds can be."""
    if rounds is not None and not _has_too_long_an_error(timeline, rounds):
        return None
    in_order, order, steps = in_order_of_errors(timeline)
    if len(steps) - 1 < _LEAST_COMMIT:
        return None
    history = History(in_order, steps, layer_starts(in_order), order)
    is_in_doubt = rounds is None and not has_too_wide_an_error(timeline)  # it may be two rounds of a wide code
    if is_in_doubt and len(steps) <= 2 * measure_reach(in_order, history.layers).chain:
        return None
    return history


def _has_too_long_an_error(timeline: Timeline, rounds: Indices) -> bool:
    return longest_error(timeline, rounds) - 1 > max(2 * (len(rounds) - 1) // 3, 3)


class Sizes(NamedTuple):
    window: int  # in rounds
    commit: int
    is_default: bool  # then the windows are cut by layers, and the two above only report on them
    buffer: int  # the defaults, in layers
    least_commit: int
    is_buffer_enough: bool

    @classmethod
    def chosen(cls, history: History, window: int | None, commit: int | None) -> "Sizes":
        timeline, rounds, layers = history.timeline, len(history.rounds) - 1, len(history.layers) - 1
        if window is None and layers <= LEAST_BUFFER and _has_too_long_an_error(timeline, history.rounds):
            raise ValueError(
                "the model has no time direction: in any order of its detectors, a few errors lead from the first to "
                "the last. Use Decoder"
            )
        reach = measure_reach(timeline, history.layers)
        logical = layers if reach.logical is None else reach.logical
        buffer = wanted = max(reach.chain, logical)
        longest = timeline.count_between(0, int(history.layers[min(2 * buffer, layers)]))
        if buffer > _LONG_BUFFER and longest > _LONG_WINDOW_ERRORS:
            buffer = _LONG_BUFFER
        is_default, held = window is None and commit is None, history.rounds_in(buffer)
        least_commit = min(max(layers // _LEAST_WINDOWS, _LEAST_COMMIT), _USUAL_COMMIT)
        if is_default:
            step = max(buffer, least_commit)
            window, commit = history.rounds_in(step + buffer), history.rounds_in(step)
        else:
            window, commit = _completed(window, commit, held, longest_error(timeline, history.rounds), rounds)
            held = window - commit
        sizes = cls(window, commit, is_default, buffer, least_commit, buffer == wanted)

        needed = history.rounds_in(wanted)
        is_whole = len(sizes.spans(history).starts) == 1
        cause = f"a light logical error of the model runs along time, over about {min(needed, rounds):,} rounds"
        if not is_whole and held < needed and (logical > reach.chain or (is_default and buffer < wanted)):
            _warn(f"{cause}, and these windows look {held:,} ahead: they will fail more often than Decoder")
        elif is_whole and is_default and logical > reach.chain:
            _warn(f"{cause}, so no window can match the whole history: it is decoded at once, when it has ended")
        return sizes

    def spans(self, history: History) -> Spans:
        if self.is_default:
            return self.default_spans(history)
        return Spans.sliding(history.rounds, self.window, self.commit)

    def default_spans(self, history: History) -> Spans:
        commit = max(self.buffer, self.least_commit)
        return Spans.sliding(history.layers, commit + self.buffer, commit)


def _completed(window: int | None, commit: int | None, buffer: int, longest: int, rounds: int) -> tuple[int, int]:
    """The window and the commit, of which at least one is given. An error spans up to `longest` rounds."""
    window = window or (commit or 0) + max(buffer, longest - 1)
    commit = commit or max(min(window // 2, window - longest + 1), 1)
    if commit + longest - 1 > window < rounds:
        raise ValueError(
            f"an error of the model spans {longest} rounds, so with commit={commit} it would be longer than "
            f"the window of {window} can hold; give a window of {commit + longest - 1} or more"
        )
    return window, commit


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=4)


class Planners(NamedTuple):
    windows: Planner[Window]
    slabs: Planner[Slab]

    @classmethod
    def new(cls, options: Options) -> "Planners":
        return cls(Planner(Window, options), Planner(Slab, options))


class Plan:
    def __init__(self, history: History, sizes: Sizes, planners: Planners) -> None:
        self.history, self.sizes, self.planners = history, sizes, planners
        self.total = history.timeline.num_detectors
        self.windows = planners.windows.lay_out(history.timeline, sizes.spans(history))

    @functools.cached_property
    def slabs(self) -> Slabs:
        """They have the default sizes whatever the windows have, so as to see what a short window gets wrong."""
        if not self.sizes.is_buffer_enough:
            raise ValueError("windows give no confidence for this model: its light logical errors are too long to see")
        return Slabs.laid_out(self.history.timeline, self.sizes.default_spans(self.history), self.planners.slabs)
