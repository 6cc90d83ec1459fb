"""Error rates against noise, against time, and against the share of shots discarded."""

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING

import numpy as np

from qec_mite.experiments.analysing.drawing import set_noise_axis, set_rate_axis, set_time_axis
from qec_mite.experiments.analysing.grouping import code_label, decoder_labeller, group, size_order, study_label
from qec_mite.experiments.analysing.panels import (
    Plotted,
    draw_points,
    finish,
    heights_of,
    joined,
    new_figure,
    with_kept_shots,
)
from qec_mite.experiments.analysing.threshold import NoThresholdError, fit_threshold, percent
from qec_mite.experiments.storing.results import Result, number

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MAX_SHARED_CURVES = 6  # with more, each decoder gets its own panel
_LINEAR_RANGE = 6  # an axis that spans a larger factor is logarithmic
_MARKERS = "osD^PX*h<>"  # "v" marks upper bounds
_LINES = ("-", "--", ":", "-.")


def plot_threshold(results: Iterable[Plotted], *, per: str = "shot", fit: bool = True) -> "Figure":
    """Draw the error rate per "shot" or "round" against p, with a panel for each study and any threshold found.

    Annealed estimates are hollow, and crossed out if they have not converged. No fit uses estimates.
    """
    results = with_kept_shots(results)
    if unplaced := [result for result in results if number(result, "p") is None]:
        raise ValueError(
            f"threshold curves need p in the metadata, and {len(unplaced)} of {len(results)} results have none; "
            "name circuit files as in d=5,p=0.001.stim, or plot accuracy against time"
        )
    name = decoder_labeller(results)
    panels: dict[str, list[Plotted]] = {}
    for study, members in group(results, study_label).items():
        codes, decoders = group(members, code_label), group(members, name)
        curves = sum(len(group(points, name)) for points in codes.values())
        if len(decoders) == 1 or (len(codes) > 1 and curves > _MAX_SHARED_CURVES):
            panels |= {joined(study, decoder): points for decoder, points in decoders.items()}
        else:
            panels[study] = members
    figure, grid = new_figure(panels, per)
    for axes, members in zip(grid, panels.values(), strict=True):
        _draw_curves(axes, members, name, per, fit)
        axes.set_xlabel("physical error rate p")
        strengths = [result.metadata["p"] for result in members]
        if _is_wide(strengths):
            set_noise_axis(axes)
        elif len(set(strengths)) == 1:
            axes.set_xticks(strengths[:1], [f"{strengths[0]:g}"])
        else:
            axes.locator_params(axis="x", nbins=6)
            axes.xaxis.set_major_formatter("{x:g}")
        if _is_wide([rate or high for rate, _, high in (heights_of(result, per) for result in members)]):
            axes.set_yscale("log")
        finish(axes, members)
    return figure


def plot_time(results: Iterable[Result], *, per: str = "shot") -> "Figure":
    """Draw the error rate against the decoding time per shot, with a panel for each code. Lower left is better."""
    results = [result for result in results if result.shots > result.discards and result.seconds > 0]
    name = decoder_labeller(results)
    order = list(group(results, name))
    panels = group(sorted(results, key=size_order), lambda result: joined(study_label(result), code_label(result)))
    figure, grid = new_figure(panels, per)
    for axes, members in zip(grid, panels.values(), strict=True):
        strengths = {number(result, "p") for result in members}
        for decoder, points in sorted(group(members, name).items(), key=lambda item: order.index(item[0])):
            index = order.index(decoder)
            times = [result.seconds_per_shot for result in points]
            style = {"color": f"C{index}", "marker": _MARKERS[index % len(_MARKERS)], "linestyle": ":"}
            heights = draw_points(axes, times, points, per, decoder, style)
            offset = 5, 6 - 9 * (index % 3)  # so that several decoders' labels at one place all show
            for result, position in zip(points, zip(times, heights, strict=True), strict=True):
                if len(strengths) > 1 and (p := number(result, "p")) is not None:
                    axes.annotate(f"p={p:g}", position, offset, textcoords="offset points", size=7, color=f"C{index}")
        if len(strengths) == 1 and (p := strengths.pop()) is not None:
            axes.title.set_text(f"{axes.get_title()}, p={p:g}")
        axes.set_xlabel("decoding time per shot")
        set_time_axis(axes)
        set_rate_axis(axes)
        finish(axes, members)
    return figure


def plot_postselection(results: Iterable[Result], *, per: str = "shot") -> "Figure":
    """Draw the error rate of the shots kept against the share discarded, the least confident first.

    A curve, with its 95% band, ends where no error is left. A result without confidences is one point.
    """
    results = [result for result in results if result.shots > result.discards]
    if results and not any(result.gaps or result.discards for result in results):
        raise ValueError("the results have no confidences and no discards; sweep with --confidence (confidence=True)")
    name = decoder_labeller(results)
    panels = group(sorted(results, key=size_order), lambda result: joined(study_label(result), code_label(result)))
    figure, grid = new_figure(panels, per)
    for axes, members in zip(grid, panels.values(), strict=True):
        shown = []
        for index, result in enumerate(sorted(members, key=lambda result: (name(result), number(result, "p") or 0))):
            curve = list(result.postselection_curve().values()) if result.gaps else [result]
            curve = curve[: sum(point.errors > 0 for point in curve) + 1]
            shares = [point.discards / point.shots for point in curve]
            p = number(result, "p")
            label = joined(name(result), "" if p is None else f"p={p:g}")
            style = {"color": f"C{index}", "marker": "." if result.gaps else "s"}
            draw_points(axes, shares, curve, per, label, style, band=len(curve) > 2)
            shown += curve
        axes.set_xlabel("share of shots discarded")
        axes.xaxis.set_major_formatter(lambda share, _: f"{100 * share:g}%")
        set_rate_axis(axes)
        finish(axes, shown)
    return figure


def _draw_curves(axes: "Axes", results: list[Plotted], name: Callable[[Plotted], str], per: str, fit: bool) -> None:
    codes = list(group(sorted(results, key=size_order), code_label))
    decoders = group(results, name)
    for index, (decoder, members) in enumerate(decoders.items()):
        line = _LINES[index % len(_LINES)]
        suffix = decoder if len(decoders) > 1 else ""
        for code, points in group(sorted(members, key=size_order), code_label).items():
            colour = f"C{codes.index(code) if len(codes) > 1 else index}"
            style = {"color": colour, "marker": _MARKERS[index % len(_MARKERS)], "linestyle": line}
            draw_points(axes, [result.metadata["p"] for result in points], points, per, joined(code, suffix), style)
        if fit and (counted := [result for result in members if isinstance(result, Result)]):
            _draw_threshold(axes, counted, joined(suffix, "from rates per shot" * (per != "shot")), line)


def _draw_threshold(axes: "Axes", results: list[Result], note: str, line: str) -> None:
    try:
        found = fit_threshold(results)
    except NoThresholdError:
        return
    what = "large-code threshold" if len(found.distances) > 2 else "crossing"
    label = joined(f"{what} {percent(found.p, found.uncertainty).replace('+/-', '±')}", note)
    axes.axvline(found.p, color="0.2", linestyle=line, linewidth=1, label=label)
    strengths = [result.metadata["p"] for result in results]
    band = np.clip([found.p - found.uncertainty, found.p + found.uncertainty], min(strengths), max(strengths))
    axes.axvspan(*band, color="0.5", alpha=0.15, linewidth=0)


def _is_wide(values: list[float]) -> bool:
    return 0 < _LINEAR_RANGE * min(values) < max(values)
