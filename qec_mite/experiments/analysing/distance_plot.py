"""The error per round against the distance, with Lambda and its projection."""

from collections.abc import Iterable
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np

from qec_mite.experiments.analysing.grouping import decoder_labeller, group, study_label
from qec_mite.experiments.analysing.panels import Plotted, draw_points, finish, joined, new_figure, with_kept_shots
from qec_mite.experiments.analysing.suppression import NoSuppressionError, Suppression, fit_suppression
from qec_mite.experiments.storing.results import number

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def plot_distance(results: Iterable[Plotted], *, target: float | None = None, fit: bool = True) -> "Figure":
    """Draw the error per round against d, with a curve for each decoder and p, and a panel for each study.

    Where the points support it, a line shows Lambda. With a `target` rate per round, it goes on to the distance needed.
    """
    from matplotlib.ticker import MaxNLocator

    results = with_kept_shots(results)
    if unplaced := [result for result in results if number(result, "d") is None or number(result, "rounds") is None]:
        raise ValueError(
            f"this plot needs d and rounds in the metadata, and {len(unplaced)} of {len(results)} results lack one; "
            "name circuit files as in d=5,r=5,p=0.001.stim"
        )
    name = decoder_labeller(results)
    panels = group(results, study_label)
    figure, grid = new_figure(panels, "round")
    for axes, members in zip(grid, panels.values(), strict=True):
        members = sorted(members, key=lambda point: (name(point), -(number(point, "p") or 0), number(point, "d")))
        curves = group(members, lambda point: (name(point), number(point, "p")))
        for index, ((decoder, p), points) in enumerate(curves.items()):
            label, colour, note = joined(decoder, "" if p is None else f"p={p:g}"), f"C{index}", ""
            with suppress(NoSuppressionError):
                note = _draw_fit(axes, fit_suppression(points), target, colour) if fit else ""
            style = {"color": colour, "marker": "o", "linestyle": "" if note else ":"}
            draw_points(axes, [number(point, "d") or 0 for point in points], points, "round", label + note, style)
        if target is not None:
            axes.axhline(target, color="0.2", linewidth=0.8, label=f"target {target:g}")
        axes.set(xlabel="code distance d", yscale="log")
        distances = sorted({number(point, "d") or 0 for point in members})
        if axes.get_xlim()[1] < distances[-1] + 2 and len(distances) < 12:
            axes.set_xticks(distances)
        else:
            axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        finish(axes, members)
    return figure


def _draw_fit(axes: "Axes", found: Suppression, target: float | None, colour: str) -> str:
    """Draw the line, dashed beyond the points, and return what the legend says of it."""
    first, last = found.distances[0], found.distances[-1]
    note, end = ": Λ = " + str(found).removeprefix("Lambda ").partition(" (")[0].replace("+/-", "±"), last
    if target is not None:
        with suppress(NoSuppressionError):
            needed = found.footprint(target).distance
            note, end = f"{note}, needs d={needed}", max(needed, last)
            axes.plot(needed, found.rate(needed)[0], "*", color=colour, markersize=9)
    for ends, line in (((first, last), "-"), ((last, end), "--")):
        axes.plot(ends, [found.rate(d)[0] for d in ends], line, color=colour, linewidth=1.2)
    distances = np.linspace(first, end)
    _, low, high = np.array([found.rate(d) for d in distances]).T
    axes.fill_between(distances, low, high, color=colour, alpha=0.15, linewidth=0)
    return note
