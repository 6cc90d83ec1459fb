"""What one inference may cost. Plans are checked against this before any table is allocated."""

import math
from dataclasses import dataclass
from decimal import Decimal

DEFAULT_MAX_TABLE_SIZE = 2**24  # 128 MB of floats; a contraction holds a few such tables at once

# The other limits follow the table size, so that one argument lifts them all.
_STORED_TABLES = 4
_WORK_PER_ENTRY = 1000  # multiplications in one pass over the model: a minute or so at the default
_ENTRIES_PER_OPERAND = 4  # planning, in Python, also takes about a minute at the limit


@dataclass(frozen=True)
class Limits:
    max_table_size: float
    subject: str  # what was asked for, such as "loop_parameter=8"
    remedy: str

    def check_table(self, entries: int) -> None:
        if entries > self.max_table_size:
            size = f"{_rounded(entries)} entries (2^{math.log2(entries):.0f}, {_rounded(8 * entries)} bytes)"
            raise self._refusal(f"a table of {size}", self.max_table_size)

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


def _rounded(count: int) -> str:
    return f"{Decimal(count):.3g}"  # a count may be too large for a float
