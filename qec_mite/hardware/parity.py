"""The chance that an odd number of independent faults occur."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def either(a: Any, b: Any) -> Any:
    """Of two faults."""
    return a + b * (1 - 2 * a)


def fold(chances: NDArray[Any], groups: NDArray[Any], count: int) -> NDArray[np.float64]:
    """Of the faults in each of `count` groups. Logarithms keep tiny chances exact."""
    with np.errstate(divide="ignore"):
        logs = np.bincount(groups, np.log1p(-2 * np.minimum(chances, 1 - chances)), count)
    odd = -np.expm1(logs) / 2
    return np.where(np.bincount(groups, chances > 0.5, count) % 2, 1 - odd, odd + 0.0)
