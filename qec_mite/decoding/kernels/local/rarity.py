"""A shot with an improbable number of faults can have much work, since that costs little on average."""

import math

from qec_mite.decoding.kernels.compilation import kernel
from qec_mite.decoding.kernels.local.prices import Prices
from qec_mite.decoding.kernels.vectors.lanes import integer

MOST_FAULTS = 8  # beyond these, a search for the lightest error of all does not end
LEAST_RARE_WORK = 10_000
_MEAN_WORK = 100.0  # for each number of faults


@kernel
def rare_work(prices: Prices, faults: int, most: int) -> int:
    """The work that a shot of so many faults can have, or 0 if it is not rare."""
    expected = prices.noise[0].faults
    if not expected < faults <= MOST_FAULTS:
        return 0
    work = _MEAN_WORK * math.exp(expected)  # over the Poisson probability
    for count in range(1, faults + 1):
        work *= count / expected
    return integer(min(work, most)) if work >= LEAST_RARE_WORK else 0
