"""Counts of failed shots by which observables were wrong, under sinter's keys: E for a wrong one, _ for a right one."""

from collections import Counter
from collections.abc import Iterable, Mapping

import numpy as np

from qec_mite.binary import Bits

_KEY = "obs_mistake_mask="


def count_mistakes(differences: Bits, num_observables: int) -> dict[str, int]:
    """Return the custom counts of failed shots, given their wrong observables as packed bits."""
    marks = np.frombuffer(b"_E", np.uint8)[np.unpackbits(differences, 1, num_observables, "little")]
    return Counter(_KEY + row.tobytes().decode() for row in marks)


def total_mistakes(custom_counts: Iterable[Mapping[str, int]]) -> tuple[tuple[str, int], ...]:
    totals: Counter[str] = Counter()
    for counts in custom_counts:
        totals.update({key.removeprefix(_KEY): count for key, count in counts.items() if key.startswith(_KEY)})
    return tuple(sorted(totals.items()))
