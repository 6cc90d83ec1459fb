"""Work with a processor's own data."""

from qec_mite.hardware.learning.learn import learn_model

__all__ = ["learn_model"]
