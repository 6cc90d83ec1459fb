"""The report as a picture."""

import textwrap
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from qec_mite.formats.output import atomic_output
from qec_mite.formats.text import FilePath
from qec_mite.hardware.learning.judging.report import MODELS, Report

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FORMATS = ("png", "pdf", "svg", "jpg", "jpeg")
_SOURCE, _LEARNT, _HOT = "tab:orange", "tab:blue", "tab:red"
_BARS, _LONGEST_LABEL = 10, 34


def picture_format(path: FilePath) -> str:
    if (suffix := Path(path).suffix[1:].lower()) not in _FORMATS:
        raise ValueError(f"cannot write a picture called {path}; end its name in one of .{', .'.join(_FORMATS)}")
    if not Path(path).absolute().parent.is_dir():
        raise ValueError(f"cannot write the picture {path}: there is no such folder")
    return suffix


def save_picture(report: Report, path: FilePath) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 7.5), dpi=90, layout="constrained")
    figure.suptitle(f"{report.held_back:,} shots were held back.\n{report.conclusion}", size=11)
    for draw, axes in zip((_fit, _hot_detectors, _priors, _added), figure.subplots(2, 2).flat, strict=True):
        draw(axes, report)
    with atomic_output(path) as file:
        figure.savefig(file, format=picture_format(path))


def _fit(axes: "Axes", report: Report) -> None:
    for name, verdict, colour in zip(MODELS, report.verdicts, (_SOURCE, _LEARNT), strict=True):
        label = f"{name}: misfit {verdict.detector_misfit:.1f}"
        axes.plot(100 * verdict.rates, 100 * report.held_back_rates, ".", color=colour, alpha=0.7, label=label)
    middle = 100 * report.held_back_rates.mean()
    axes.axline((middle, middle), slope=1, color="grey", linewidth=1)
    axes.set(title="Detectors in the held-back shots", xlabel="Foretold rate (%)", ylabel="Seen rate (%)")
    axes.legend()


def _hot_detectors(axes: "Axes", report: Report) -> None:
    foretold, detectors = report.verdicts[0].rates, np.arange(len(report.rates))
    ratios = report.rates / np.where(foretold > 0, foretold, np.nan)
    axes.plot(detectors[~report.is_hot], ratios[~report.is_hot], ".", color="grey")
    label = f"clearly more: {report.is_hot.sum():,} of {len(detectors):,}"
    axes.plot(detectors[report.is_hot], ratios[report.is_hot], ".", color=_HOT, label=label)
    axes.axhline(1, color="grey", linewidth=1)
    axes.set(title="Which fire more than the source says", xlabel="Detector", ylabel="Seen rate over the source's")
    axes.legend()


def _priors(axes: "Axes", report: Report) -> None:
    old, new = report.priors
    axes.loglog(old, new, ".", color=_LEARNT, alpha=0.4, markersize=4, rasterized=True)
    ends = [old.min() / 2, min(old.max() * 2, 1)]
    axes.plot(ends, ends, color="grey", linewidth=1)
    axes.tick_params(which="minor", labelbottom=False, labelleft=False)
    axes.set(title="The source's errors", xlabel="Prior in the source", ylabel="Learnt prior")


def _added(axes: "Axes", report: Report) -> None:
    shown = report.added[:_BARS]
    if not shown:
        axes.set_axis_off()
        axes.text(0.5, 0.5, "No error was added", ha="center", transform=axes.transAxes)
        return
    bars = axes.barh(range(len(shown)), [100 * error.prior for error in shown], color=_LEARNT)
    axes.bar_label(bars, [f" {error.copies} rounds" * (error.copies > 1) for error in shown], size=8)
    labels = [textwrap.shorten(error.targets, _LONGEST_LABEL, placeholder=" ...") for error in shown]
    axes.set_yticks(range(len(shown)), labels, size=8)
    axes.margins(x=0.25)
    title = "Added errors" + f": {len(shown)} of {len(report.added):,} kinds" * (len(shown) < len(report.added))
    axes.set(title=title, xlabel="Probability (%)", ylim=(_BARS - 0.4, -0.6))
