"""Error budgets as bars."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from qec_mite.experiments.analysing.grouping import code_label, decoder_labeller, study_label
from qec_mite.experiments.analysing.panels import joined, new_figure
from qec_mite.experiments.estimating.estimate import Estimate
from qec_mite.experiments.storing.results import number

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_BARS = 20
_LONGEST_NAME = 30


def plot_budget(estimates: Iterable[Estimate] | Estimate) -> "Figure":
    """Draw each kind of noise's d ln P / d ln p with its 95% interval, in a panel for each estimate that has one."""
    given = [estimates] if isinstance(estimates, Estimate) else list(estimates)
    shown = [estimate for estimate in given if estimate.budget]
    if given and not shown:
        raise ValueError("no estimate has a budget yet: it needs three runs that found failures, so allow more time")
    name = decoder_labeller(shown)
    figure, grid = new_figure({str(index): None for index in range(len(shown))}, "shot")
    for axes, estimate in zip(grid, shown, strict=True):
        budget = estimate.budget
        kinds = list(budget)[:_MOST_BARS]
        values, tops = np.array([(budget[kind].value, budget[kind].interval[1]) for kind in kinds]).T
        places, colour = range(len(kinds)), "C0" if estimate.converged else "0.7"
        axes.barh(places, values, 0.6, xerr=tops - values, color=colour, capsize=3, error_kw={"linewidth": 1})
        labels = [kind if len(kind) <= _LONGEST_NAME else f"{kind[: _LONGEST_NAME - 1]}…" for kind in kinds]
        axes.set_yticks(places, labels, parse_math=False)
        axes.set_ylim(max(len(kinds), 3) - 0.5, -0.5)
        axes.axvline(0, color="0.2", linewidth=0.8)
        axes.grid(axis="x", alpha=0.3)
        axes.set(
            ylabel="", xlabel="d ln P / d ln p" + f" (the largest {_MOST_BARS} kinds)" * (len(budget) > _MOST_BARS)
        )
        p, file = number(estimate, "p"), estimate.metadata.get("file")
        what = str(file) if file else joined(study_label(estimate), code_label(estimate), f"p={p:g}" if p else "")
        verdict = joined(
            name(estimate), f"P = {estimate.rate:.3g} per shot", "not converged" * (not estimate.converged)
        )
        axes.title.set_text(f"{what}\n{verdict}")
    return figure
