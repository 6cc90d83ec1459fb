"""Results and thresholds as text."""

from collections.abc import Iterable, Sequence
from typing import Any

from qec_mite.experiments.analysing.grouping import as_text, code_label, decoder_labeller, group, study_label
from qec_mite.experiments.analysing.suppression import NoSuppressionError, fit_suppression
from qec_mite.experiments.analysing.threshold import NoThresholdError, fit_threshold
from qec_mite.experiments.analysing.units import duration
from qec_mite.experiments.estimating.budget import error_budget
from qec_mite.experiments.estimating.estimate import Estimate
from qec_mite.experiments.storing.results import Point, Result, number, rate_per


def results_table(results: Iterable[Result]) -> str:
    """Return a table with a line for each result. Where nothing failed, it gives the upper bound of the rate."""
    results = list(results)
    columns = {
        "shots": [str(result.shots) for result in results],
        "errors": [str(result.errors) for result in results],
        "discards": [str(result.discards) for result in results],
        "rate per shot (95% interval)": [_rate(result, "shot") for result in results],
        "rate per round": [_rate(r, "round") if (number(r, "rounds") or 1) > 1 else "" for r in results],
        "time per shot": [duration(result.seconds_per_shot) for result in results],
    }
    if not any(result.discards for result in results):
        del columns["discards"]
    return _table(results, columns)


def postselection_table(results: list[Result]) -> str:
    """Return a table with a line for each threshold of confidence. A result without confidences has one line."""
    curves = [result.postselection_curve() if result.gaps else {0.0: result} for result in results]
    points = [point for curve in curves for point in curve.values()]
    columns = {
        "discard below": [f"{threshold:.14g}" for curve in curves for threshold in curve],
        "discards": [f"{point.discards} of {point.shots}" for point in points],
        "errors": [str(point.errors) for point in points],
        "rate per kept shot (95% interval)": [_rate(point, "shot") for point in points],
    }
    return _table(points, columns)


def estimates_table(estimates: list[Estimate]) -> str:
    """Return a table with a line for each estimate, and the reason if it has not converged."""
    columns = {
        "method": [estimate.method for estimate in estimates],
        "runs": [str(len(estimate.runs)) for estimate in estimates],
        "rate per shot (95% interval)": [_estimated(estimate, "shot") for estimate in estimates],
        "rate per round": [_estimated(e, "round") if (number(e, "rounds") or 1) > 1 else "" for e in estimates],
        "verdict": [f"not converged: {e.reason}" if e.reason else "converged" for e in estimates],
    }
    return _table(estimates, columns)


def budget_table(estimates: Iterable[Estimate] | Estimate) -> str:
    """Return a table with a line for each kind of noise in each estimate, and one for all its noise together."""
    rows: list[tuple[Any, ...]] = []
    for estimate in [estimates] if isinstance(estimates, Estimate) else estimates:
        if (found := error_budget(estimate.runs, estimate.method)) is None:
            rows.append((estimate, "", "no budget: it needs three runs that found and scored failures", ""))
            continue
        budget, total = found
        for kind, (value, (low, high)) in [*budget.items(), ("all noise", total)]:
            share = f"{round(100 * value / total.value)}%" if total.interval[0] > 0 else ""
            rows.append((estimate, kind, f"{value:z.2f} ({low:z.2f} to {high:z.2f})", share))
    points, kinds, values, shares = ([row[column] for row in rows] for column in range(4))
    verdicts = ["not converged" * (not row[0].converged) for row in rows]
    columns = {"noise": kinds, "d ln P / d ln p (95% interval)": values, "share": shares, "verdict": verdicts}
    return _table(points, columns)


def _table(points: Sequence[Point], figures: dict[str, list[str]]) -> str:
    name = decoder_labeller(points)
    columns = {
        "study": [study_label(point) for point in points],
        "experiment": [str(point.metadata.get("file") or code_label(point)) for point in points],
        "p": [as_text(point.metadata.get("p", "")) for point in points],
        "decoder": [name(point) for point in points],
        **figures,
    }
    if len(set(columns["study"])) < 2:
        del columns["study"]
    shown = [[title, *cells] for title, cells in columns.items() if any(cells)]
    padded = [[cell.ljust(max(map(len, column))) for cell in column] for column in shown]
    return "\n".join("  ".join(line).rstrip() for line in zip(*padded, strict=True))


def threshold_lines(results: list[Result]) -> list[str]:
    """Return a fit, or the reason why there is none, for each decoder in each study of several codes."""
    name = decoder_labeller(results)
    lines = []
    for (study, decoder), points in group(results, lambda result: (study_label(result), name(result))).items():
        if len(group(points, code_label)) > 1:
            try:
                verdict = str(fit_threshold(points))
            except NoThresholdError as refusal:
                verdict = f"no threshold: {refusal}"
            lines.append(f"{decoder}{study and f' on {study}'}: {verdict}")
    return lines


def suppression_lines(results: list[Result | Estimate], target: float) -> list[str]:
    """Return Lambda and the footprint, or the reason why there is none, for each decoder at each p in each study."""
    name = decoder_labeller(results)
    curves = group(results, lambda result: (name(result), study_label(result), number(result, "p")))
    lines = []
    for (decoder, study, p), points in sorted(curves.items(), key=lambda curve: (*curve[0][:2], curve[0][2] or 0)):
        try:
            found = fit_suppression(points)
            verdict = f"{found}; {found.projection(target)}"
        except NoSuppressionError as refusal:
            verdict = f"no Lambda: {refusal}"
        lines.append(f"{decoder}{study and f' on {study}'}{'' if p is None else f' at p={p:g}'}: {verdict}")
    return lines


def _rate(result: Result, per: str) -> str:
    return _with_interval(result.rate(per), *result.interval(per))


def _estimated(estimate: Estimate, per: str) -> str:
    rate = estimate.rate if estimate.rate > 0 else 0
    return _with_interval(*(rate_per(estimate, value, per) for value in (rate, *estimate.interval)))


def _with_interval(rate: float, low: float, high: float) -> str:
    return f"{rate:.3g} ({low:.3g} to {high:.3g})" if rate > 0 else f"< {high:.3g}"
