"""Monte Carlo studies of decoders: sweeps, their results, threshold fits and plots."""

from qec_mite.experiments.experiment import Experiment, memory_experiments
from qec_mite.experiments.monte_carlo import sweep
from qec_mite.experiments.plots import plot_threshold, plot_time
from qec_mite.experiments.reports import results_table
from qec_mite.experiments.results import Result, read_results
from qec_mite.experiments.threshold import NoThresholdError, Threshold, fit_threshold

__all__ = [
    "Experiment",
    "NoThresholdError",
    "Result",
    "Threshold",
    "fit_threshold",
    "memory_experiments",
    "plot_threshold",
    "plot_time",
    "read_results",
    "results_table",
    "sweep",
]
