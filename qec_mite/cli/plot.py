"""Draw error rates against noise, distance, time or discards, and print the fits that the results support.

qec-mite plot results.csv --out threshold.png
qec-mite plot results.csv --kind time --where p=0.1 --out time.pdf
qec-mite plot results.csv rare.jsonl --out low-noise.png
qec-mite plot results.csv rare.jsonl --kind distance --target 1e-9 --out lambda.png
"""

import argparse
from pathlib import Path
from typing import Any

from qec_mite.formats.output import atomic_output, is_stream

_FORMATS = ("png", "pdf", "svg", "eps", "jpg", "jpeg")
_TARGET = 1e-12


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("results", nargs="+", help="files from `qec-mite sweep`, `qec-mite estimate` or sinter")
    add("--out", metavar="FILE", help="the picture: .png, .pdf, .svg, .eps or .jpg (default: print a table)")
    add(
        "--kind",
        choices=("threshold", "distance", "time", "postselection", "budget"),
        help="default: threshold, or time if no result has a p",
    )
    add("--per", choices=("shot", "round"), help="which error rate to draw (default: shot; for distance, round)")
    add("--target", type=float, metavar="RATE", help="for distance: the error per round to reach (default: 1e-12)")
    add("--where", nargs="+", action="extend", default=[], metavar="KEY=VALUE",
        help="keep results with this decoder or metadata; repeat a key to allow several values")  # fmt: skip
    add("--no-fit", action="store_true", help="fit no threshold or Lambda")


def run(args: argparse.Namespace) -> None:
    from qec_mite import experiments
    from qec_mite.experiments.analysing import reports
    from qec_mite.experiments.storing.runs import holds_runs

    _check_flags(args)
    of_runs = [path for path in args.results if not is_stream(path) and holds_runs(path)]  # a pipe is read only once
    of_rows = [path for path in args.results if path not in of_runs]
    points: list[Any] = [*experiments.read_results(*of_rows), *experiments.read_estimates(*of_runs)]
    if not points:
        raise ValueError(f"there are no results in {', '.join(args.results)}")
    points = _select(points, args.where)
    results = [point for point in points if isinstance(point, experiments.Result)]
    estimates = [point for point in points if isinstance(point, experiments.Estimate)]
    kind = args.kind or ("threshold" if estimates or any("p" in result.metadata for result in results) else "time")
    if estimates and kind in ("time", "postselection"):
        raise ValueError(f"--kind {kind} draws sweeps only; leave out {', '.join(of_runs)}")
    if results and kind == "budget":
        raise ValueError(f"--kind budget draws estimates only; leave out {', '.join(of_rows)}")
    per, fit, target = args.per or "shot", not args.no_fit, args.target or _TARGET
    if args.out is not None:
        draw = {
            "threshold": lambda: experiments.plot_threshold(points, per=per, fit=fit),
            "distance": lambda: experiments.plot_distance(points, target=target if fit else args.target, fit=fit),
            "time": lambda: experiments.plot_time(results, per=per),
            "postselection": lambda: experiments.plot_postselection(results, per=per),
            "budget": lambda: experiments.plot_budget(estimates),
        }
        save_picture(draw[kind](), args.out)
    else:
        tabulate = reports.postselection_table if kind == "postselection" else reports.results_table
        tabulate_runs = reports.budget_table if kind == "budget" else reports.estimates_table
        tables = [tabulate(results)] if results else []
        print(*tables, *([tabulate_runs(estimates)] if estimates else []), sep="\n\n")
    if fit and kind == "threshold":
        for line in reports.threshold_lines(results):
            print(line)
    if fit and kind == "distance":
        print(*reports.suppression_lines(points, target), sep="\n")


def _check_flags(args: argparse.Namespace) -> None:
    if args.out is not None:
        picture_format(args.out)
    if args.kind == "distance" and args.per == "shot":
        raise ValueError("--kind distance draws the error per round, which Lambda is defined by; leave out --per shot")
    if args.target is not None and args.kind != "distance":
        raise ValueError("--target goes with --kind distance")
    if args.target is not None and not 0 < args.target < 1:
        raise ValueError(f"--target must be an error rate per round, between 0 and 1, got {args.target}")


def picture_format(path: str) -> str:
    suffix = Path(path).suffix[1:].lower()
    if suffix not in _FORMATS:
        raise ValueError(f"cannot write a picture called {path}; end its name in one of .{', .'.join(_FORMATS)}")
    return suffix


def save_picture(figure: Any, path: str) -> None:
    with atomic_output(path) as file:
        figure.savefig(file, format=picture_format(path))


def _select(results: list[Any], conditions: list[str]) -> list[Any]:
    allowed: dict[str, list[str]] = {}
    for condition in conditions:
        key, equals, value = condition.partition("=")
        if not equals:
            raise ValueError(f"--where needs KEY=VALUE, got {condition!r}")
        allowed.setdefault(key, []).append(value)
    for key, texts in allowed.items():
        values = [result.decoder if key == "decoder" else result.metadata.get(key) for result in results]
        for text in texts:
            if not any(_matches(value, text) for value in values):
                found = ", ".join(dict.fromkeys(str(value) for value in values if value is not None))
                raise ValueError(
                    f"no result has {key}={text}; " + (f"there are {found}" if found else "none has the key")
                )
        results = [r for r, value in zip(results, values, strict=True) if any(_matches(value, t) for t in texts)]
    return results


def _matches(value: Any, text: str) -> bool:
    try:
        return str(value) == text or value == float(text)
    except ValueError:
        return False
