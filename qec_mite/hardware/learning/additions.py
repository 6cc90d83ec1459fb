"""Find errors that the model lacks as sums of two of its columns that occur together too often.

One group of shots proposes them, and another, which had no say in that, must bear them out.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from qec_mite.hardware.learning.columns import Column, Columns, Rows, matrix_of
from qec_mite.hardware.learning.copies import Rounds
from qec_mite.hardware.learning.moments import surprise, totals
from qec_mite.hardware.learning.sampling.kernels import frequent_pairs
from qec_mite.hardware.learning.sampling.moves import list_triples
from qec_mite.hardware.learning.sampling.planes import Floats, Indices, Planes
from qec_mite.hardware.learning.source import Source

# In nats of log-likelihood ratio: 8 is four standard deviations.
_TO_NOMINATE, _TO_PROPOSE, _TO_ACCEPT = 3.5, 4.0, 6.0
_LEAST_EXCESS = 0.1  # over chance. Slow drift makes all pairs a little too frequent, and calls for no new error
# A column slows the decoder if it lasts long, or does not fall into a few lighter ones. It must then earn its place.
_MOST_PARTS, _LEAST_AWKWARD_EXCESS = 3, 2.0
_MOST_NOMINEES, _MOST_EFFECTS, _MOST_PAIRS = 3000, 40_000, 200_000
_SNAPSHOTS = 6


class _Tally(NamedTuple):
    """For each effect, the shots that hold two columns with that sum."""

    seen: Floats
    by_chance: Floats

    def pooled(self, members: Indices) -> tuple[float, float]:
        return float(self.seen[members].sum()), float(self.by_chance[members].sum())


def supported_sums(
    source: Source,
    columns: Columns,
    priors: Floats,
    groups: tuple[Planes, Planes],
    advance: Callable[[], None],
    rejected: set[Rows],
) -> list[Column]:
    """Return the columns to add. `groups` are the errors of the proposing and vetting shots, which `advance` moves."""
    shots = sum(errors.shots for errors in groups)
    rates = np.maximum(sum(errors.counts() for errors in groups) / shots, priors)
    effects, family = _nominees(source.rounds, columns, rates, groups[0], rejected)
    if not effects:
        return []
    effect, first, second = _splittings(columns, effects)
    chance = rates[first] * rates[second]
    seen = np.zeros((2, len(effect)))
    for _ in range(_SNAPSHOTS):
        advance()
        seen += [errors.together(first, second) / _SNAPSHOTS for errors in groups]
    proposing, vetting = (
        _Tally(totals(effect, counts, len(effects)), totals(effect, chance * errors.shots, len(effects)))
        for counts, errors in zip(seen, groups, strict=True)
    )
    likeliest = np.zeros(len(effects), np.int64)
    order = np.argsort(chance, kind="stable")
    likeliest[effect[order]] = order
    least = np.where(_is_plain(source, columns, effects, (effect, first, second)), _LEAST_EXCESS, _LEAST_AWKWARD_EXCESS)
    accepted = _vetted(_proposals(family, proposing, least), proposing, vetting)
    added = []
    for group, members in enumerate(accepted, int(columns.groups.max()) + 1):
        prior = sum(np.subtract(*tally.pooled(members)) for tally in (proposing, vetting)) / shots / len(members)
        for member, pair in zip(members, likeliest[members], strict=True):
            targets = source.sum_of(columns.entries[j].targets for j in (first[pair], second[pair]))
            added.append(Column(effects[member], targets, min(prior, 0.25), group, is_added=True))
    return added


def _nominees(
    rounds: Rounds, columns: Columns, rates: Floats, errors: Planes, rejected: set[Rows]
) -> tuple[list[Rows], Indices]:
    """Return new effects that deserve a closer look, and for each a number that its copies share."""
    by_column = errors.sparse()
    lists = [
        (matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64)) for matrix in (by_column, by_column.tocsr())
    ]
    labellings = [(np.arange(len(columns)), np.zeros(len(columns), np.int64))]
    if rounds.count > 1:
        labellings.append(rounds.families(columns.matrix))
    pairs = np.concatenate([_frequent(lists, *labels, rates * errors.shots**0.5) for labels in labellings])
    taken = {entry.rows for entry in columns.entries} | rejected
    effects: list[Rows] = []
    family: list[int] = []
    nominees = 0
    for first, second in pairs[np.argsort(-pairs[:, 2], kind="stable"), :2].astype(np.int64).tolist():
        rows = tuple(sorted({*columns.entries[first].rows} ^ {*columns.entries[second].rows}))
        if rows not in taken:
            copies = [copy for copy in rounds.copies(rows) if copy not in taken]
            taken.update(copies)
            effects += copies
            family += [nominees] * len(copies)
            nominees += 1
            if nominees == _MOST_NOMINEES or len(effects) > _MOST_EFFECTS:
                break
    return effects, np.array(family, np.int64)


def _frequent(lists: list[tuple[Indices, Indices]], family: Indices, time: Indices, rates: Floats) -> Floats:
    grid = np.full((family.max() + 1, time.max() + 1), -1, np.int64)
    grid[family, time] = np.arange(len(family))
    tables = (2 * grid.shape[1] * family + time).astype(np.int64), grid, np.where(grid < 0, 0, rates[grid])
    scratch, found = np.zeros((2, 2 * grid.size + 1), np.int64), np.empty((_MOST_PAIRS, 3))
    least = _TO_NOMINATE
    while (total := frequent_pairs.run(*lists, *tables, least, scratch, found)) > len(found):
        least *= 1.5
    return found[:total]


def _splittings(columns: Columns, effects: list[Rows]) -> tuple[Indices, Indices, Indices]:
    """List every way to write each effect as the sum of two columns. Exactly one of the two has its first row."""
    matrix, by_row = matrix_of(effects, columns.num_rows), columns.matrix.tocsr()
    keys, first_rows = columns.keys_of(matrix), matrix.indices[matrix.indptr[:-1]]
    found = []
    for start in range(0, len(effects), 2048):
        effect, first = by_row[first_rows[start : start + 2048]].nonzero()
        second = columns.find(keys[effect + start] ^ columns.keys[first])
        found.append(np.array([effect + start, first, second])[:, second >= 0])
    effect, first, second = np.concatenate(found, axis=1)
    return effect, first, second


def _is_plain(
    source: Source, columns: Columns, effects: list[Rows], splittings: tuple[Indices, Indices, Indices]
) -> np.ndarray:
    """Say which effects are brief, and are an edge or a few columns that share no detector and split no further."""
    sizes = columns.matrix[: source.detectors].getnnz(axis=0)
    triples = list_triples(columns)
    light, middle, heavy = np.take_along_axis(triples, np.argsort(sizes[triples], axis=1), axis=1).T
    splits = (sizes[light] + sizes[middle] == sizes[heavy]) & (sizes[light] > 0)
    parts = np.ones(len(columns), np.int64)
    for size in np.unique(sizes[sizes > 2]):
        own = splits & (sizes[heavy] == size)
        parts[heavy[own]] = size
        np.minimum.at(parts, heavy[own], parts[light[own]] + parts[middle[own]])
    effect, first, second = splittings
    new_sizes = matrix_of(effects, columns.num_rows)[: source.detectors].getnnz(axis=0)
    is_split = (sizes[first] + sizes[second] == new_sizes[effect]) & (parts[first] + parts[second] <= _MOST_PARTS)
    is_short = np.array([source.rounds.span(rows) <= 2 * source.longest_span for rows in effects])
    has_no_parts = parts[~columns.is_added].max() == 1  # then the decoder has nothing to lose
    return is_short & (has_no_parts | (new_sizes <= 2) | (np.bincount(effect, is_split, len(effects)) > 0))


def _margin(seen: Floats | float, by_chance: Floats | float, least: Floats | float) -> Floats:
    """By how much the evidence passes the bar for a proposal."""
    is_large = (seen >= 3) & (seen > (1 + least) * by_chance)
    return np.where(is_large, surprise(seen, by_chance) - _TO_PROPOSE, 0).clip(0)


def _proposals(family: Indices, tally: _Tally, least: Floats) -> list[Indices]:
    """Propose each family whole, or only those copies that stand out, whichever fits better; the surest first."""
    alone, proposals = _margin(*tally, least), []
    for members in np.split(np.arange(len(family)), np.flatnonzero(np.diff(family)) + 1):
        members = members[tally.by_chance[members] > 0]
        plain = members[least[members] == _LEAST_EXCESS]
        whole, copies = max(
            (float(_margin(*tally.pooled(members), _LEAST_AWKWARD_EXCESS)), members),
            (float(_margin(*tally.pooled(plain), _LEAST_EXCESS)), plain),
            key=lambda option: option[0],
        )
        if whole > alone[members].sum():
            proposals.append((whole, copies))
        else:
            proposals += [(alone[member], np.array([member])) for member in members[alone[members] > 0]]
    return [members for _, members in sorted(proposals, key=lambda proposal: -proposal[0])]


def _vetted(proposals: list[Indices], proposing: _Tally, vetting: _Tally) -> list[Indices]:
    """Go down the list as far as the vetting shots gain by it, and keep the proposals that they show too."""
    if not proposals:
        return []
    seen, by_chance = np.transpose([proposing.pooled(members) for members in proposals])
    ratio = np.maximum((seen - 1.5 * np.sqrt(seen)) / by_chance, 1)  # the best of many owes some of its lead to luck
    seen, by_chance = np.transpose([vetting.pooled(members) for members in proposals])
    is_shown = seen > by_chance + np.sqrt(by_chance + 1) / 2
    gains = np.cumsum(seen * np.log(ratio) - by_chance * (ratio - 1))
    if gains.max() < _TO_ACCEPT:
        return []
    return [members for members, shown in zip(proposals[: gains.argmax() + 1], is_shown, strict=False) if shown]
