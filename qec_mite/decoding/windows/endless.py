"""Plans for an experiment of any length: the model's middle, which repeats, is run as often as needed."""

import math

import numpy as np

from qec_mite.decoding.windows.errors import Indices, Keys, ends, mixed
from qec_mite.decoding.windows.layers import layer_starts
from qec_mite.decoding.windows.plan import History, Plan
from qec_mite.decoding.windows.reach import SAMPLE_IN_ERRORS, measure_reach
from qec_mite.decoding.windows.timeline import Loop, Stretch, Timeline

_KEPT_PLANS = 256


class Endless:
    """A stream follows the `long` plan and, whenever a window starts at `turn` or later, goes back `cycle` detectors.

    The last `tail` detectors of an experiment are unlike its middle, so a window waits until so many more have come.
    """

    def __init__(self, plan: Plan) -> None:
        self._sizes, self._planners = plan.sizes, plan.planners
        self._plans: dict[int, Plan] = {}
        timeline, rounds = _shortened(plan.history)
        self._observables, total = timeline.num_observables, timeline.num_detectors
        head, self.period, turns = _middle(_shapes(timeline, rounds))
        self.shortest = total - turns * self.period
        self.tail = self.shortest - head
        edges = ((0, head), (head, head + self.period), (total - self.tail, total))
        self._stretches = [
            Stretch.of(timeline.errors_between(start, end).within(total - start).merged(), end - start)
            for start, end in edges
        ]
        self._rounds = [rounds[(start <= rounds) & (rounds < end)] - start for start, end in edges]

        turns = 2 * SAMPLE_IN_ERRORS * math.ceil(timeline.widest_error / self.period)
        history = self._history(turns)
        reach = measure_reach(history.timeline, history.layers)
        if reach.logical is None:
            raise ValueError(
                "a stream of this model needs its length: a light logical error runs through all its rounds"
            )
        self._sizes = self._sizes._replace(buffer=max(reach.chain, reach.logical))
        while not self._find_cycle(history, settled=head + timeline.widest_error):
            history = self._history(turns := 2 * turns)
        self.long = Plan(history, self._sizes, self._planners)
        self.rounds_per_cycle = self.cycle // self.period * len(self._rounds[1])

    def fits(self, detectors: int) -> bool:
        return detectors >= self.shortest and (detectors - self.shortest) % self.period == 0

    def plan(self, detectors: int) -> Plan:
        """For an experiment of that length, which fits."""
        if (plan := self._plans.get(detectors)) is None:
            if len(self._plans) >= _KEPT_PLANS:
                self._plans.clear()
            history = self._history((detectors - self.shortest) // self.period)
            plan = self._plans[detectors] = Plan(history, self._sizes, self._planners)
        return plan

    def _history(self, turns: int) -> History:
        (head, middle, tail), total = self._stretches, self.shortest + turns * self.period
        timeline = Timeline([head, Loop(turns, [middle]), tail], total, self._observables)
        repeated = head.shift + self.period * np.arange(turns)[:, None] + self._rounds[1]
        rounds = np.concatenate([self._rounds[0], repeated.ravel(), total - self.tail + self._rounds[2], [total]])
        return History(timeline, rounds, layer_starts(timeline))

    def _find_cycle(self, history: History, settled: int) -> bool:
        """Windows and slabs each repeat once two of them start at the same place in the period."""
        self.cycle, first, longest = self.period, 0, 0
        for spans in (self._sizes.spans(history), self._sizes.default_spans(history)):
            seen: dict[int, int] = {}
            for start in spans.starts[spans.starts >= max(settled, history.layers[4])].tolist():
                if (earlier := seen.setdefault(start % self.period, start)) != start:
                    self.cycle, first = math.lcm(self.cycle, start - earlier), max(first, earlier)
                    break
            else:
                return False
            longest = max(longest, int((spans.stops - spans.starts).max()))
        self.turn = first + longest + self.cycle  # the slab that is being filled goes back too
        return self.turn + 3 * longest + self.tail <= history.timeline.num_detectors


def _shortened(history: History) -> tuple[Timeline, Indices]:
    """The model and its rounds, with few turns of its longest loop."""
    timeline = history.timeline
    short = timeline.with_fewer_turns(SAMPLE_IN_ERRORS * max(timeline.widest_error, 1), only_longest=True)
    return short, history.rounds if short is timeline else History.of(short).rounds


def _shapes(timeline: Timeline, rounds: Indices) -> Keys:
    """For each detector, a hash of the errors that start at it, and of whether a round does."""
    errors = timeline.errors_between(0, timeline.num_detectors).merged()
    shapes = np.zeros(timeline.num_detectors, np.uint64)
    np.add.at(shapes, ends(errors.checks)[0], mixed(errors.keys(), errors.priors.view(np.uint64)))
    shapes[rounds[:-1]] += np.uint64(1)
    return shapes


def _middle(shapes: Keys) -> tuple[int, int, int]:
    """Where the part that repeats starts, its period, and how many times it runs."""
    total = len(shapes)
    alike = np.flatnonzero(shapes == shapes[total // 2 : total // 2 + 1])
    for period in np.unique(abs(alike - total // 2))[1:].tolist():
        breaks = np.flatnonzero(np.concatenate([[True], shapes[period:] != shapes[:-period], [True]]))
        longest = int(np.diff(breaks).argmax())
        length = int(breaks[longest + 1] - breaks[longest]) - 1 + period
        if length >= 2 * period and 2 * length > total:
            return int(breaks[longest]), period, length // period
    raise ValueError(
        "a stream of any length needs a model whose rounds repeat, with the same errors and priors, over more than "
        "half of its length; build it with more rounds"
    )
