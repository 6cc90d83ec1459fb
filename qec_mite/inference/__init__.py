"""Marginals, ln Z, energy and entropy of any graphical model, by loop-aware message passing."""

from qec_mite.inference.double_layer import DoubleLayerResult, infer_double_layer
from qec_mite.inference.model import GraphicalModel
from qec_mite.inference.quantities import InferenceResult, infer

__all__ = ["DoubleLayerResult", "GraphicalModel", "InferenceResult", "infer", "infer_double_layer"]
