"""Decode what hardware gives: raw measurements, the doubt in each, and flags of lost atoms."""

from qec_mite.hardware.loss.sampling import sample_with_loss
from qec_mite.hardware.measurements.decoder import MeasurementDecoder

__all__ = ["MeasurementDecoder", "sample_with_loss"]
