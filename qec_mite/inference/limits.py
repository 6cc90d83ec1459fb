"""What one inference may cost. Plans are checked against this before any table is allocated."""

import heapq
import math
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal

DEFAULT_MAX_TABLE_SIZE = 2**24  # 128 MB of floats; a contraction holds a few such tables at once

# The other limits follow the table size, so that one argument lifts them all.
_STORED_TABLES = 4
_WORK_PER_ENTRY = 1000  # multiplications in one pass over the model: some minutes at the default
_ENTRIES_PER_OPERAND = 4  # planning, in Python, also takes about a minute at the limit
_SCREENED_TABLES = 100  # ordering fewer tables than this is quick however large they grow
_HOPELESS_POWER = 1.5  # no better order will bring a table of the limit to this power down to the limit


@dataclass(frozen=True)
class Limits:
    max_table_size: float
    subject: str  # what was asked for, such as "loop_parameter=8"
    remedy: str

    def check_table(self, entries: int) -> None:
        if entries > self.max_table_size:
            size = f"{_rounded(entries)} entries (2^{math.log2(entries):.0f}, {_rounded(8 * entries)} bytes) or more"
            raise self._refusal(f"a table of {size}", self.max_table_size)

    def screen(self, inputs: Sequence[Sequence[int]], sizes: Sequence[int]) -> None:
        """Refuse a hopeless contraction early: looking for a good order would take minutes."""
        if len(inputs) > _SCREENED_TABLES:
            hopeless = _HOPELESS_POWER * math.log2(max(self.max_table_size, DEFAULT_MAX_TABLE_SIZE))
            self.check_table(_first_table_above(hopeless, inputs, sizes))

    def check_totals(self, entries: int = 0, work: int = 0, operands: int = 0) -> None:
        if entries > (limit := self.max_table_size * _STORED_TABLES):
            raise self._refusal(f"tables of {_rounded(entries)} entries or more in all", limit)
        if work > (limit := self.max_table_size * _WORK_PER_ENTRY):
            raise self._refusal(f"{_rounded(work)} multiplications or more in each pass over its tables", limit)
        if operands > (limit := max(self.max_table_size, DEFAULT_MAX_TABLE_SIZE) / _ENTRIES_PER_OPERAND):
            raise self._refusal(f"contractions of {_rounded(operands)} tables or more in all", limit)

    def _refusal(self, need: str, limit: float) -> ValueError:
        return ValueError(
            f"{self.subject} needs {need}, above the limit of {limit:.3g}; {self.remedy}, "
            f"or raise max_table_size (now {self.max_table_size:.3g}) if you have the memory and the time"
        )


def _first_table_above(most_bits: float, inputs: Sequence[Sequence[int]], sizes: Sequence[int]) -> int:
    """Sum out the label that leaves the smallest table, again and again; return the first size too large, or 0."""
    bits = [round(math.log2(size) * 100) for size in sizes]  # in whole hundredths, so that sums are exact
    linked: dict[int, set[int]] = {}
    for labels in inputs:
        for label in labels:
            linked.setdefault(label, set()).update(other for other in labels if other != label)
    cost = {label: sum(bits[other] for other in others) for label, others in linked.items()}
    queue = sorted((own, label) for label, own in cost.items())
    while queue:
        own, label = heapq.heappop(queue)
        if label not in linked or own != cost[label]:
            continue
        others = linked.pop(label)
        if own > most_bits * 100:
            return math.prod(sizes[other] for other in others)
        for other in others:
            new = others - linked[other] - {other}
            linked[other] |= new
            linked[other].remove(label)
            cost[other] += sum(bits[added] for added in new) - bits[label]
            heapq.heappush(queue, (cost[other], other))
    return 0


def _rounded(count: int) -> str:
    return f"{Decimal(count):.3g}"  # a count may be too large for a float
