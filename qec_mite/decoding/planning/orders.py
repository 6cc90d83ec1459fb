"""Orders of the columns in which few checks are open at once. They depend on the matrix alone, not on the priors."""

import numpy as np
import scipy.sparse
from numpy.typing import NDArray
from scipy.sparse.csgraph import breadth_first_order, connected_components, shortest_path

Order = NDArray[np.int64]

_MAX_WIDTH_RATIO = 1.3  # an order that is wider than the best by more than this wastes its scan
_MAX_GREEDY_CHECKS = 50_000  # the greedy search is quadratic, if the rows are in no order
_MAX_NEIGHBOUR_PAIRS = 100_000_000  # the heaviest columns do not count as joining their checks, beyond this many pairs
_LEAST_SLICES, _LEAST_SLICE_COLUMNS, _SLAB_SLICES = 30, 32, 3
_LEAST_LENGTH_IN_WIDTHS = 6  # a square patch of surface code is not long, however large


def scan_orders(checks: scipy.sparse.csr_matrix, count: int, rng: np.random.Generator) -> list[Order]:
    """Return up to `count` orders: the narrowest found, then each time the one least like those before it."""
    if checks.nnz == 0 or checks.shape[1] == 1:
        return [np.arange(checks.shape[1])]
    columns, neighbours = checks.tocsc(), check_neighbours(checks)

    def by_width(sequences: list[Order]) -> list[tuple[float, Order, Order]]:
        orders = [_columns_along(columns, sequence) for sequence in sequences]
        widths = [float(open_checks(checks, order).mean()) for order in orders]
        return sorted(zip(widths, orders, sequences, strict=True), key=lambda candidate: candidate[0])

    given, banded = np.arange(checks.shape[0]), _banded_sequence(neighbours)
    candidates = by_width([given, given[::-1], banded, banded[::-1]])
    if checks.shape[0] <= _MAX_GREEDY_CHECKS:
        # A start in the middle of a long model would open two fronts, so start near the ends of the best sequence.
        width, _, sequence = candidates[0]
        depths = np.append([0, 0], rng.integers(0, int(width) + 1, max(count, 4))).clip(max=len(sequence) - 1)
        starts = [sequence[depth] if index % 2 else sequence[-1 - depth] for index, depth in enumerate(depths)]
        candidates += by_width([_greedy_sequence(neighbours, start, rng) for start in starts])
        candidates.sort(key=lambda candidate: candidate[0])
    narrow = [order for width, order, _ in candidates if width <= _MAX_WIDTH_RATIO * candidates[0][0] + 1]
    return _most_different(narrow, count)


def open_checks(checks: scipy.sparse.csr_matrix, order: Order) -> NDArray[np.int64]:
    """For each step of an order, the number of checks that have columns both up to it and from it on."""
    first, last = row_spans(checks, order)
    steps = len(order)
    return np.cumsum(np.bincount(first, minlength=steps) - np.bincount(last + 1, minlength=steps + 1)[:steps])


def row_spans(matrix: scipy.sparse.csr_matrix, order: Order) -> tuple[Order, Order]:
    """The first and the last step of each row that is not empty."""
    steps, starts = positions_in(order)[matrix.indices], matrix.indptr[:-1][np.diff(matrix.indptr) > 0]
    return np.minimum.reduceat(steps, starts), np.maximum.reduceat(steps, starts)


def width_if_long(checks: scipy.sparse.csr_matrix, order: Order) -> int | None:
    """The most steps across a model that is far longer than that, such as a memory of many rounds; else None."""
    if not checks.nnz:
        return None
    first, last = row_spans(checks, order)
    length = max(float(np.mean(last - first)), _LEAST_SLICE_COLUMNS)  # of a slice: as long as a check stays open
    if (slices := len(order) / length) < _LEAST_SLICES:
        return None
    is_central = abs(first + last - len(order)) < _SLAB_SLICES * length
    width = max(_diameter(checks[np.diff(checks.indptr) > 0][is_central]), _SLAB_SLICES)
    return width if slices >= _LEAST_LENGTH_IN_WIDTHS * width else None


def _diameter(checks: scipy.sparse.csr_matrix) -> int:
    """The most columns between two connected checks, estimated by two searches from the best-connected one."""
    if not checks.shape[0]:
        return 0
    neighbours = check_neighbours(checks)
    start = int(np.diff(neighbours.indptr).argmax())
    for _ in range(2):
        distances = np.nan_to_num(shortest_path(neighbours, "D", unweighted=True, indices=start), posinf=0)
        start = int(distances.argmax())
    return int(distances[start])


def positions_in(order: Order) -> Order:
    positions = np.empty(len(order), np.int64)
    positions[order] = np.arange(len(order))
    return positions


def check_neighbours(checks: scipy.sparse.csr_matrix) -> scipy.sparse.csr_matrix:
    weights = checks.getnnz(axis=0).astype(np.int64)
    lightest = np.argsort(weights, kind="stable")
    joining = checks[:, lightest[np.cumsum(weights[lightest] ** 2) <= _MAX_NEIGHBOUR_PAIRS]].astype(bool)
    return (joining @ joining.T).tocsr()


def _columns_along(columns: scipy.sparse.csc_matrix, sequence: Order) -> Order:
    """Close the checks in the given sequence: each brings in the columns that it still lacks."""
    filled = np.diff(columns.indptr) > 0
    places, starts = positions_in(sequence)[columns.indices], columns.indptr[:-1][filled]
    first, last = np.full((2, columns.shape[1]), len(sequence))  # columns without checks come last
    first[filled], last[filled] = np.minimum.reduceat(places, starts), np.maximum.reduceat(places, starts)
    return np.lexsort((last, first))


def _banded_sequence(neighbours: scipy.sparse.csr_matrix) -> Order:
    """The reverse Cuthill-McKee order. SciPy's breaks ties by a sort that differs between processors."""
    by_degree = np.argsort(np.diff(neighbours.indptr), kind="stable")
    graph = neighbours[by_degree][:, by_degree].sorted_indices()
    component = connected_components(graph, directed=False)[1]
    roots, size = np.sort(np.unique(component, return_index=True)[1]), len(by_degree)
    # One more node, next to a root in each component, lets a single search reach them all.
    indices, starts = np.append(graph.indices, roots), np.append(graph.indptr, graph.nnz + len(roots))
    joined = scipy.sparse.csr_matrix((np.ones(len(indices)), indices, starts), (size + 1, size + 1))
    found = breadth_first_order(joined, size, return_predecessors=False)[1:]
    return by_degree[found[np.argsort(component[found], kind="stable")]][::-1]


def _greedy_sequence(neighbours: scipy.sparse.csr_matrix, start: int, rng: np.random.Generator) -> Order:
    """Each time, close the open check that opens fewest others."""
    size = neighbours.shape[0]
    lists = np.split(neighbours.indices.astype(np.intp), neighbours.indptr[1:-1])
    unopened = 2.0 * size
    cost = np.diff(neighbours.indptr) + 0.9 * rng.random(size) + unopened
    is_open = np.zeros(size, bool)
    sequence = np.empty(size, np.int64)
    check = low = high = start  # every open check lies from low to high, so in a banded matrix each step is short
    for step in range(size):
        sequence[step], cost[check] = check, np.inf
        opened = lists[check][~is_open[lists[check]]]
        if len(opened):
            is_open[opened] = True
            cost[opened] += step * 1e-3 - unopened  # older checks go first among equals
            np.subtract.at(cost, np.concatenate([lists[other] for other in opened]), 1.0)
            low, high = min(low, int(opened.min())), max(high, int(opened.max()))
        while low < high and cost[low] >= unopened - size:
            low += 1
        while low < high and cost[high] >= unopened - size:
            high -= 1
        check = low + int(cost[low : high + 1].argmin())
        if not cost[check] < unopened - size:
            check = int(cost.argmin())
    return sequence


def _most_different(orders: list[Order], count: int) -> list[Order]:
    likeness = np.atleast_2d(np.corrcoef([positions_in(order) for order in orders]))
    chosen = [0]
    while len(chosen) < count:
        nearest = likeness[chosen].max(axis=0).round(9)
        if nearest.min() == 1:
            break
        chosen.append(int(nearest.argmin()))
    return [orders[index] for index in chosen]
