"""Counting numbers, with which overlapping regions add up to the whole graph."""

from collections import Counter, defaultdict
from collections.abc import Iterable


def counting_numbers(regions: Iterable[frozenset[int]]) -> dict[frozenset[int], int]:
    """Weigh the regions and their intersections, so that any set of edges inside some region is counted once.

    This is inclusion and exclusion, one region at a time. Nearly all intersections cancel and are dropped at once,
    which keeps the work linear on a lattice, where listing all intersections first would not be affordable.
    """
    weights: dict[frozenset[int], int] = {}
    holding: defaultdict[int, set[frozenset[int]]] = defaultdict(set)
    for region in sorted(dict.fromkeys(regions), key=len, reverse=True):
        changes = Counter({region: 1})
        for other in set().union(*(holding[edge] for edge in region)):
            changes[other & region] -= weights[other]
        for term, change in changes.items():
            before = weights.pop(term, 0)
            if before + change:
                weights[term] = before + change
            if before + change and not before:
                for edge in term:
                    holding[edge].add(term)
            elif before and not before + change:
                for edge in term:
                    holding[edge].remove(term)
    return weights
