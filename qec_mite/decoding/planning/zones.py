"""Cut a long model, such as a memory of many rounds, into zones along its scan."""

from typing import NamedTuple

import numpy as np
import scipy.sparse
from numpy.typing import NDArray
from scipy.sparse.csgraph import shortest_path

from qec_mite.decoding.planning.orders import Order, check_neighbours, positions_in, row_spans

_MIN_ZONES, _MIN_ZONE_COLUMNS = 30, 32  # in fewer or smaller zones, a stretch saves little over the whole model
_MIN_BUFFER = 3
_MIN_LENGTH_IN_BUFFERS = 6  # a square patch of surface code is not long, however large
_SLAB_ZONES = 3


class Zones(NamedTuple):
    """A zone is a slice of the order, as long as a check stays open on average."""

    of_column: NDArray[np.int32]
    of_check: NDArray[np.int32]
    buffer: int  # how many zones along an error's alternatives can lie


def cut_into_zones(checks: scipy.sparse.csr_matrix, order: Order | None) -> Zones:
    """A short model, or one without an order, is all zone 0."""
    whole = Zones(np.zeros(checks.shape[1], np.int32), np.zeros(checks.shape[0], np.int32), 0)
    if order is None or not checks.nnz:
        return whole
    first, last = row_spans(checks, order)
    length = max(float(np.mean(last - first)), _MIN_ZONE_COLUMNS)
    count = int(len(order) / length)
    if count < _MIN_ZONES:
        return whole
    of_check = whole.of_check.copy()
    of_check[np.diff(checks.indptr) > 0] = (first + last) // 2 // length
    # A chain of errors can run as far along the model as it can run across it.
    across = diameter(checks[(of_check >= count // 2) & (of_check < count // 2 + _SLAB_ZONES)])
    buffer = max(across, _MIN_BUFFER)
    if count < _MIN_LENGTH_IN_BUFFERS * buffer:
        return whole
    return Zones((positions_in(order) // length).astype(np.int32), of_check, buffer)


def diameter(checks: scipy.sparse.csr_matrix) -> int:
    """The most columns between two connected checks, estimated by two searches from the best-connected one."""
    if not checks.shape[0]:
        return 0
    neighbours = check_neighbours(checks)
    start = int(np.diff(neighbours.indptr).argmax())
    for _ in range(2):
        distances = np.nan_to_num(shortest_path(neighbours, "D", unweighted=True, indices=start), posinf=0)
        start = int(distances.argmax())
    return int(distances[start])
