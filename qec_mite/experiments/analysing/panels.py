"""A grid of panels, and rates with their intervals and keys in each."""

import math
import re
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from qec_mite.experiments.analysing.drawing import add_legend
from qec_mite.experiments.estimating.estimate import Estimate
from qec_mite.experiments.storing.results import Result, rate_per

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MAX_PANELS = 24
_UNLABELLED = re.compile(r"_child\d+")  # Matplotlib's name for such a line

Plotted = Result | Estimate


def with_kept_shots(results: Iterable[Plotted]) -> list[Plotted]:
    return [result for result in results if isinstance(result, Estimate) or result.shots > result.discards]


def draw_points(
    axes: "Axes", x: list[float], points: Sequence[Plotted], per: str, label: str, style: Any, band: bool = False
) -> list[float]:
    """Draw rates with their intervals, or a triangle at the upper bound where nothing failed. Return the heights."""
    rates, low, high = np.array([heights_of(point, per) for point in points]).T
    bounds = np.where(rates > 0, np.nan, high)
    rates, low = np.where(rates > 0, [rates, low], np.nan)
    colour = style["color"]
    axes.plot(x, rates, label=label, markersize=4, linewidth=1.2, **style)
    if band:
        axes.fill_between(x, low, high, color=colour, alpha=0.2, linewidth=0)
    else:
        axes.vlines(x, np.where(low == 0, rates, low), high, color=colour, linewidth=1)
    axes.plot(x, bounds, "v", color=colour, markerfacecolor="none")
    hollow = {"marker": style["marker"], "color": colour, "markerfacecolor": "white", "markersize": 5.5}
    for marked, look in ((_is_annealed, hollow), (_is_doubtful, {"marker": "x", "color": "black", "markersize": 9})):
        if any(chosen := [marked(point) for point in points]):
            axes.plot(np.array(x)[chosen], rates[chosen], linestyle="", zorder=3, **look)
    return np.fmin(rates, bounds).tolist()


def heights_of(point: Plotted, per: str) -> tuple[float, ...]:
    """Return the rate, which is 0 if nothing failed, and the ends of its interval."""
    rate, interval = (point.rate, point.interval) if isinstance(point, Estimate) else (point.rate(), point.interval())
    return tuple(rate_per(point, value, per) for value in (rate if rate > 0 else 0, *interval))


def _is_annealed(point: Plotted) -> bool:
    return isinstance(point, Estimate) and point.method == "annealing"


def _is_doubtful(point: Plotted) -> bool:
    return isinstance(point, Estimate) and point.rate > 0 and not point.converged


def new_figure(panels: dict[str, Any], per: str) -> tuple["Figure", list["Axes"]]:
    from matplotlib.figure import Figure  # not pyplot, which would need a display and keep every figure alive

    if not 0 < len(panels) <= _MAX_PANELS:
        raise ValueError(
            f"the results would fill {len(panels)} panels, and the limit is {_MAX_PANELS}; select some"
            if panels
            else "there are no results to plot"
        )
    columns = len(panels) if len(panels) <= 3 else math.ceil(math.sqrt(len(panels)))
    rows = math.ceil(len(panels) / columns)
    figure = Figure((6 * columns, 4.5 * rows), dpi=130, layout="constrained")
    grid = [figure.add_subplot(rows, columns, index + 1) for index in range(len(panels))]
    for axes, title in zip(grid, panels, strict=True):
        axes.set_title(title, size="medium", parse_math=False)
        axes.set_ylabel(f"logical error rate per {per}")
    return figure, grid


def finish(axes: "Axes", points: Sequence[Plotted]) -> None:
    keys = [
        ("no errors: upper bound", "v", any(heights_of(point, "shot")[0] == 0 for point in points)),
        ("hollow: estimated by annealing", "o", any(map(_is_annealed, points))),
        ("not converged", "x", any(map(_is_doubtful, points))),
    ]
    for label, marker, needed in keys:
        if needed:
            axes.plot([], [], marker, color="0.3", markerfacecolor="none", label=label)
    axes.grid(alpha=0.3)
    add_legend(axes, [line for line in axes.lines if not _UNLABELLED.fullmatch(str(line.get_label()))], fontsize=8)


def joined(*parts: str) -> str:
    return ", ".join(filter(None, parts))
