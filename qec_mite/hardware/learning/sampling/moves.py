"""Find cycles: sets of columns that add up to nothing. Flipping one changes a shot's error and keeps its syndrome."""

from collections import Counter
from collections.abc import Callable
from itertools import chain, combinations
from typing import NamedTuple

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from qec_mite.binary import Bits
from qec_mite.hardware.learning.columns import Columns, Cycle
from qec_mite.hardware.learning.sampling.planes import Floats, Indices

_TRIPLES_PER_COLUMN = 4  # each column keeps its likeliest; the others are reached in two moves
_MOST_NEIGHBOURS = 1000  # bounds the search for triples in a dense matrix
_LONGEST_CYCLE = 24  # a longer one is hardly ever accepted
_FEW_MOVES = 300  # up to here, redundant moves cost nothing that matters
_TRIAL_SHOTS, _TRIAL_ENTRIES = (256, 8192), 2**21
_TRIAL_FIRING = 0.1  # quiet models are heated until this share of the detectors fire, so that cycles show


class Moves(NamedTuple):
    starts: Indices
    members: Indices


def list_moves(columns: Columns, priors: Floats, cycles: list[Cycle]) -> Moves:
    """Return the likeliest triples, and those of `cycles` whose columns are all there."""
    found = (columns.find(np.array(cycle, np.uint64)) for cycle in cycles)
    longer = [members for members in found if members.min() >= 0]
    triples = _likeliest(list_triples(columns), priors)
    sizes = np.array([0, *[3] * len(triples), *map(len, longer)], np.int64)
    return Moves(np.cumsum(sizes), np.concatenate([triples.ravel(), *longer]).astype(np.int64))


def list_triples(columns: Columns) -> Indices:
    """Return the cycles of three. The lowest row of each is the first row of exactly two of its columns."""
    first_rows = columns.matrix.indices[columns.matrix.indptr[:-1]]
    order = np.argsort(first_rows, kind="stable")
    found = [np.empty((0, 3), np.int64)]
    for gap in range(1, _MOST_NEIGHBOURS):
        places = np.flatnonzero(first_rows[order[gap:]] == first_rows[order[:-gap]])
        if not len(places):
            break
        first, second = order[places], order[places + gap]
        third = columns.find(columns.keys[first] ^ columns.keys[second])
        found.append(np.column_stack([first, second, third])[third >= 0])
    return np.concatenate(found)


def _likeliest(triples: Indices, priors: Floats) -> Indices:
    if len(triples) <= _FEW_MOVES:
        return triples
    column = triples.ravel()
    others = (priors[triples].prod(axis=1, keepdims=True) / priors[triples]).ravel()
    order = np.lexsort((-others, column))
    rank = np.arange(len(order)) - np.searchsorted(column[order], column[order])
    return triples[np.unique(order[rank < _TRIPLES_PER_COLUMN] // 3)]


def trial_cycles(
    columns: Columns, priors: Floats, decode: Callable[[Bits], Bits], rng: np.random.Generator
) -> list[Cycle]:
    """Find the longer cycles that matter: those by which the corrections of simulated errors differ from them."""
    matrix = columns.matrix.astype(np.int32)
    heat = max(1, _TRIAL_FIRING / (matrix @ priors).mean())
    shots = int(np.clip(_TRIAL_ENTRIES // len(priors), *_TRIAL_SHOTS))
    errors = simulated_errors(np.maximum(priors, np.minimum(heat * priors, 0.25)), shots, rng)
    corrections = decode(((errors @ matrix.T).toarray() % 2).astype(np.uint8))
    seen = Counter(_clusters(errors != scipy.sparse.csr_matrix(corrections), matrix))
    keys, known = columns.keys.tolist(), set(columns.keys.tolist())
    cycles = [tuple(keys[j] for j in members) for members, _ in seen.most_common()]
    # Where two columns of a cycle add up to a third, a triple and a shorter cycle do its work.
    is_needed = [not any(a ^ b in known for a, b in combinations(cycle, 2)) for cycle in cycles]
    needed = [cycle for cycle, keep in zip(cycles, is_needed, strict=True) if keep]
    spare = cycles[: max(0, _FEW_MOVES - len(keys))]
    return list(dict.fromkeys(chain(needed[: _FEW_MOVES + len(keys)], spare)))


def simulated_errors(priors: Floats, shots: int, rng: np.random.Generator) -> scipy.sparse.csr_matrix:
    counts = rng.binomial(shots, priors)
    hit = np.concatenate([np.empty(0, int), *(rng.choice(shots, count, replace=False) for count in counts[counts > 0])])
    entries = (np.ones(len(hit), np.uint8), hit, np.append(0, np.cumsum(counts)))
    return scipy.sparse.csc_matrix(entries, shape=(shots, len(priors))).tocsr()


def _clusters(differences: scipy.sparse.csr_matrix, matrix: scipy.sparse.csc_matrix) -> list[tuple[int, ...]]:
    """Cut each shot's difference into the sets of columns that shared rows hold together."""
    shot, column = differences.nonzero()
    if not len(shot):
        return []
    legs = matrix[:, column].tocoo()
    _, node = np.unique(shot[legs.col].astype(np.int64) * matrix.shape[0] + legs.row, return_inverse=True)
    touches = scipy.sparse.csr_matrix((legs.data, (legs.col, node)))
    label = connected_components(touches @ touches.T, directed=False)[1]
    order = np.lexsort((column, label))
    groups = np.split(column[order], np.flatnonzero(np.diff(label[order])) + 1)
    return [tuple(group.tolist()) for group in groups if 3 < len(group) <= _LONGEST_CYCLE]
