"""Monte Carlo studies of decoders: sweeps, estimates of low rates, threshold fits and plots."""

from qec_mite.experiments.analysing.budget_plot import plot_budget
from qec_mite.experiments.analysing.distance_plot import plot_distance
from qec_mite.experiments.analysing.plots import plot_postselection, plot_threshold, plot_time
from qec_mite.experiments.analysing.reports import budget_table, results_table
from qec_mite.experiments.analysing.suppression import NoSuppressionError, Suppression, fit_suppression
from qec_mite.experiments.analysing.threshold import NoThresholdError, Threshold, fit_threshold
from qec_mite.experiments.estimating.estimate import Estimate, read_estimates
from qec_mite.experiments.estimating.study import estimate_rate
from qec_mite.experiments.experiment import Experiment, memory_experiments
from qec_mite.experiments.running.monte_carlo import sweep
from qec_mite.experiments.storing.results import Result, read_results

__all__ = [
    "Estimate",
    "Experiment",
    "NoSuppressionError",
    "NoThresholdError",
    "Result",
    "Suppression",
    "Threshold",
    "budget_table",
    "estimate_rate",
    "fit_suppression",
    "fit_threshold",
    "memory_experiments",
    "plot_budget",
    "plot_distance",
    "plot_postselection",
    "plot_threshold",
    "plot_time",
    "read_estimates",
    "read_results",
    "results_table",
    "sweep",
]
