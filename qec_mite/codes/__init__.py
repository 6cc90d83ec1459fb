"""CSS codes, Pauli noise and memory circuits."""

from qec_mite.codes.bicycle import bivariate_bicycle, named
from qec_mite.codes.circuits import default_rounds, memory_circuit
from qec_mite.codes.css_code import CssCode, css
from qec_mite.codes.lattices import surface, toric
from qec_mite.codes.noise import PauliNoise, biased, bit_flip, depolarizing

__all__ = [
    "CssCode",
    "PauliNoise",
    "biased",
    "bit_flip",
    "bivariate_bicycle",
    "css",
    "default_rounds",
    "depolarizing",
    "memory_circuit",
    "named",
    "surface",
    "toric",
]
