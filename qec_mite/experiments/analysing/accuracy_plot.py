"""Failure rate against CPU time for decoders on the same shots, with a panel for each model."""

from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from qec_mite.experiments.analysing.drawing import add_legend, set_rate_axis, set_time_axis
from qec_mite.experiments.comparison import Trial
from qec_mite.experiments.statistics import confidence_interval

OURS = ("mite-fast", "mite", "mite-best")
# Okabe and Ito's colours, which colour-blind readers can tell apart.
STYLES = {
    "mite-fast": ("qec-mite, fast", "#D55E00", "o", 6),
    "mite": ("qec-mite", "#D55E00", "*", 15),
    "mite-best": ("qec-mite, best", "#D55E00", "D", 6),
    "bposd-0": ("BP-OSD-0", "#0072B2", "^", 7),
    "bposd-cs": ("BP-OSD-CS", "#0072B2", "s", 6),
    "bposd-long": ("BP-OSD-CS, 1,000 iterations", "#0072B2", "P", 7),
    "bplsd": ("BP-LSD", "#56B4E9", "X", 7),
    "relay": ("Relay-BP, 60 legs", "#009E73", "p", 8),
    "relay-long": ("Relay-BP, 300 legs", "#009E73", "v", 8),
    "tesseract": ("Tesseract, short beam", "#CC79A7", "h", 8),
    "tesseract-long": ("Tesseract, long beam", "#CC79A7", "s", 6),
    "pymatching": ("PyMatching, plain", "#999999", "<", 7),
    "matching": ("PyMatching, correlated", "#555555", "d", 7),
}
OTHER_MARKERS = ">8H"
COLUMNS = 3


def save_accuracy_plot(panels: dict[str, dict[str, Trial]], path: Path) -> None:
    """Draw `panels`, which maps each title to its decoders' trials."""
    names = list(dict.fromkeys(name for trials in panels.values() for name in trials))
    others = [name for name in names if name not in STYLES]
    styles = {name: style for name, style in STYLES.items() if name in names}
    styles |= {name: (name, "black", OTHER_MARKERS[i % len(OTHER_MARKERS)], 7) for i, name in enumerate(others)}
    rows = -(-len(panels) // COLUMNS)
    columns = -(-len(panels) // rows)  # four panels make a square
    figure = Figure(figsize=(max(3.7 * columns, 6), 3 * rows + 1), layout="constrained")
    for index, (title, trials) in enumerate(panels.items()):
        axes = figure.add_subplot(rows, columns, index + 1)
        draw_panel(axes, trials, styles)
        axes.set_title(title, fontsize=10, parse_math=False)
    bounds = any(trial.failures == 0 for trials in panels.values() for trial in trials.values())
    note = "; hollow: no failures, so an upper bound" if bounds else ""
    figure.supxlabel(f"CPU time per shot (lower left is better{note})", fontsize=11)
    figure.supylabel("Failure rate, with 95% interval", fontsize=11)
    handles = [
        Line2D([], [], label=label, color=colour, marker=marker, markersize=size, linestyle="")
        for label, colour, marker, size in styles.values()
    ]
    add_legend(figure, handles, loc="outside upper center", ncols=4 if columns > 1 else 3, frameon=False)
    figure.savefig(path, dpi=130)


def draw_panel(axes: Axes, trials: dict[str, Trial], styles: dict[str, tuple[str, str, str, int]]) -> None:
    points = {}
    for name, trial in trials.items():
        _, colour, marker, size = styles[name]
        low, high = confidence_interval(trial.failures, trial.shots)
        time, rate = max(trial.seconds, 1e-9) / trial.shots, trial.failures / trial.shots
        style: dict[str, Any] = {
            "color": colour,
            "marker": marker,
            "markersize": size,
            "elinewidth": 1,
            "zorder": 3 + (name in OURS),
        }
        if trial.failures:
            axes.errorbar(time, rate, [[rate - low], [high - rate]], **style)
            points[name] = time, rate
        else:  # only an upper bound is known: a hollow marker, with an arrow down
            axes.errorbar(time, high, high / 3, uplims=True, markerfacecolor="white", **style)
    joined = [points[name] for name in OURS if name in points]
    axes.plot([time for time, _ in joined], [rate for _, rate in joined], color=STYLES["mite"][1], alpha=0.4)
    axes.set(xscale="log", yscale="log")
    axes.margins(0.08)
    axes.grid(alpha=0.25)
    set_time_axis(axes)
    set_rate_axis(axes, lambda rate: f"{100 * rate:.3g}%")
    axes.tick_params(labelsize=9)
