"""Work with what hardware gives: learn its noise, and decode raw measurements, analog readout and lost atoms."""

from qec_mite.hardware.learning.learn import learn_model
from qec_mite.hardware.loss.sampling import sample_with_loss
from qec_mite.hardware.measurements.decoder import MeasurementDecoder

__all__ = ["MeasurementDecoder", "learn_model", "sample_with_loss"]
