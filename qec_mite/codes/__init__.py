"""Codes, noise and memory circuits."""

from qec_mite.codes.bicycle import bivariate_bicycle, named
from qec_mite.codes.building.circuit_noise import add_noise
from qec_mite.codes.circuits import default_rounds, memory_circuit
from qec_mite.codes.css_code import CssCode, css
from qec_mite.codes.families import color, hypergraph_product, xzzx
from qec_mite.codes.lattices import surface, toric
from qec_mite.codes.noise import PauliNoise, biased, bit_flip, depolarizing
from qec_mite.codes.stabilizer_code import StabilizerCode, stabilizer

__all__ = [
    "CssCode",
    "PauliNoise",
    "StabilizerCode",
    "add_noise",
    "biased",
    "bit_flip",
    "bivariate_bicycle",
    "color",
    "css",
    "default_rounds",
    "depolarizing",
    "hypergraph_product",
    "memory_circuit",
    "named",
    "stabilizer",
    "surface",
    "toric",
    "xzzx",
]
