"""How large a spot starts out, and how it is scanned."""

from typing import NamedTuple

import numpy as np

from qec_mite.decoding.kernels.passing.beliefs import Rule
from qec_mite.decoding.kernels.spots.growth import Radius


class SpotPlan(NamedTuple):
    radius: Radius
    rule: Rule
    attempts: np.ndarray
    most_checks: int  # a larger spot saves too little, and the shot is taken whole
    positions: np.ndarray | None = None  # of the columns in some orders, for spots to follow in place of their own
