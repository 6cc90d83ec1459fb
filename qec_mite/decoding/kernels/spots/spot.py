"""The one call that cuts out a spot."""

import numpy as np

from qec_mite.decoding.kernels.compilation import EntryPoint
from qec_mite.decoding.kernels.spots.cutting import Cut, cut_out
from qec_mite.decoding.kernels.spots.growth import Growth, Radius, Shot, approach, grow
from qec_mite.decoding.kernels.tanner import Tanner


@EntryPoint
def cut_spot(model: Tanner, growth: Growth, cut: Cut, radius: Radius, shot: Shot, seeds: np.ndarray, most: int) -> bool:
    """Add seeds to the spot and cut it out, unless it then has over `most` checks."""
    for index in range(len(seeds)):
        approach(growth, seeds[index], 1.0)
    if not grow(model, growth, radius, shot, most):
        return False
    cut_out(model, growth, shot, cut)
    return True
