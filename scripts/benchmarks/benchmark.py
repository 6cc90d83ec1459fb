"""Compare qec-mite with BP-OSD, Relay-BP, Tesseract and PyMatching, on the same shots.

    benchmark.py                                          # about 10 minutes on one core
    benchmark.py --circuits mine.stim other.dem --shots 5000 --decoders mite relay-long
    benchmark.py --report-only                            # the tables and the figure again, from the CSV

Each result goes to benchmark.csv as it comes, replacing that of the same model and decoder. benchmark.md and
benchmark.png are made from that file. Relay-BP and Tesseract come with `pip install '.[peers]'`.
"""

import argparse
import csv
import io
import json
import math
import multiprocessing
import os
import platform
import re
import sys
from concurrent.futures import ProcessPoolExecutor
from importlib.metadata import packages_distributions, version
from pathlib import Path

import numpy as np
from benchmark_models import MODELS, QUESTIONS, Model

from qec_mite.experiments.analysing.accuracy_plot import STYLES, save_accuracy_plot
from qec_mite.experiments.comparison import (
    Trial,
    comparison_rows,
    disagreements,
    duration,
    markdown_table,
    run_trial,
    sample_shots,
)
from qec_mite.experiments.decoders import resolve_decoder
from qec_mite.experiments.estimating.study import load_source
from qec_mite.experiments.statistics import confidence_interval, paired_p_value
from qec_mite.formats.output import atomic_output

Row = dict[str, str]

FORMAT_VERSION = "1"
SEED = 2411
FIGURE_MODELS = (
    "surface15_circuit",
    "surface5_circuit",
    "bb72_circuit",
    "surface9_bitflip",
    "surface9_depolarizing",
    "gross_bitflip",
)
METHOD = """\
A shot fails if any observable is predicted wrongly. Intervals are Clopper-Pearson. Times are CPU time in one process,
without sampling, set-up and compilation. A peer that ran out of time took the first of the same shots. The "only"
columns count the shots that both decoded, and the p-value is McNemar's exact test on them."""
SIGNIFICANT = 0.05


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--models", nargs="+", choices=MODELS, metavar="MODEL", help=f"from {', '.join(MODELS)}")
    parser.add_argument("--circuits", nargs="+", default=[], metavar="FILE", help="your stim circuits or models")
    parser.add_argument("--decoders", nargs="+", help=f"from {' '.join(STYLES)}, or as in a sweep")
    amount = parser.add_mutually_exclusive_group()
    amount.add_argument("--scale", type=float, default=1.0, help="multiplies every default number of shots")
    amount.add_argument("--shots", type=int, help="the same number for every model")
    parser.add_argument("--seconds", type=float, default=15.0, help="after which a peer takes no more shots")
    parser.add_argument("--seed", type=int, default=SEED)
    parser.add_argument("--out", type=Path, default=Path("results"), help="a folder (default: results)")
    parser.add_argument("--figure", nargs="+", metavar="MODEL", help="the models to draw (default: six of them)")
    parser.add_argument("--report-only", action="store_true", help="decode nothing")
    args = parser.parse_args()
    if not 0 < args.scale < math.inf or (args.shots is not None and args.shots < 1):
        parser.error("--scale and --shots must be positive")
    return args


def installed(names: list[str]) -> list[str]:
    found = []
    for name in names:
        try:
            resolve_decoder(name)
        except ImportError as error:
            print(f"Skipping {name}: {error}")
        else:
            found.append(name)
    return found


def model_of(name: str) -> Model:
    """A name that is not one of ours is a file's."""

    def build():
        source = load_source(name)
        return getattr(source, "circuit", source)

    return MODELS.get(name) or Model(Path(name).name, build, 1000)


def plan(args: argparse.Namespace) -> list[tuple[str, str, int]]:
    """List the runs, as (model, decoder, shots)."""
    runs = []
    for key in [*(args.models or []), *args.circuits] or MODELS:
        model = model_of(key)
        count = args.shots or math.ceil(args.scale * model.shots)
        suits = "matching" in model.decoders or key in args.circuits
        runs += [
            (key, name, count) for name in installed(args.decoders or model.decoders) if suits or "matching" not in name
        ]
    return runs


def measure(model: str, name: str, count: int, seed: int, seconds: float) -> Row:
    decoder = resolve_decoder(name)
    shots = sample_shots(model_of(model).build(), count, seed)
    trial = run_trial(decoder, shots, label=f"{model} {name}", max_seconds=math.inf if "mite" in name else seconds)
    low, high = confidence_interval(trial.failures, trial.shots)
    package = getattr(decoder, "package", "qec_mite")
    distribution = packages_distributions().get(package, [package])[0]
    row = {
        "model": model,
        "decoder": name,
        "failures": trial.failures,
        "shots": trial.shots,
        "rate_low": f"{low:.4g}",
        "rate_high": f"{high:.4g}",
        "cpu_seconds": f"{trial.seconds:.6g}",
        "set_up_seconds": f"{trial.set_up_seconds:.4g}",
        "peak_megabytes": peak_megabytes() if model_of(model).large else "",
        "package": f"{distribution} {version(distribution)}",
        "options": json.dumps(getattr(decoder, "options", {})),
        "machine": machine(),
        "seed": seed,
        "sequence": shots.sequence,
        "format_version": FORMAT_VERSION,
        "failed_shots": " ".join(map(str, np.flatnonzero(trial.failed))),
    }
    return {key: str(value) for key, value in row.items()}


def measure_in_new_process(*run) -> Row:
    # A fork server's child does not inherit this process's peak memory, as a spawned one would.
    with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as pool:
        return pool.submit(measure, *run).result()


def peak_megabytes() -> int:
    import resource  # not on Windows, where the other models still run

    return round(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6)


def machine() -> str:
    info = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    processor = found[1] if found else platform.processor() or platform.machine()
    software = ", ".join(f"{name} {version(name)}" for name in ("numba", "numpy", "stim"))
    return f"{processor}, {os.cpu_count()} cores; {platform.system()}, Python {platform.python_version()}, {software}"


def read_rows(path: Path) -> dict[tuple[str, str], Row]:
    csv.field_size_limit(2**30)
    rows = list(csv.DictReader(path.read_text().splitlines())) if path.exists() else []
    if any(row.get("format_version") != FORMAT_VERSION for row in rows):
        raise ValueError(f"{path} was not written by this version of the benchmark; choose another --out")
    return {(row["model"], row["decoder"]): row for row in rows}


def write_rows(rows: list[Row], path: Path) -> None:
    text = io.StringIO()
    writer = csv.DictWriter(text, list(rows[0]), lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    with atomic_output(path) as file:
        file.write(text.getvalue().encode())


def trials_of(rows: list[Row]) -> dict[str, Trial]:
    trials = {}
    for row in rows:
        failed = np.isin(np.arange(int(row["shots"])), [int(shot) for shot in row["failed_shots"].split()])
        trials[row["decoder"]] = Trial(failed, float(row["cpu_seconds"]), float(row["set_up_seconds"]))
    return trials


def model_section(model: str, rows: list[Row]) -> str:
    """Tabulate a model. Runs on other shots, as from another seed, get a table of their own: they are not paired."""
    parts = [f"### {model_of(model).title}"]
    for sequence in dict.fromkeys(row["sequence"] for row in rows):
        paired = [row for row in rows if row["sequence"] == sequence]
        trials = trials_of(paired)
        table = comparison_rows(trials, "mite" if "mite" in trials else paired[0]["decoder"])
        if model_of(model).large:
            memory = ["Peak memory", *(f"{row['peak_megabytes']} MB" for row in paired)]
            table = [[*cells, cell] for cells, cell in zip(table, memory, strict=True)]
        parts += [f"`{model}`, seed {paired[0]['seed']}", markdown_table(table)]
    return "\n\n".join(parts)


def summary(question: str, by_model: dict[str, list[Row]]) -> str:
    """A row for each model. A star marks a decoder whose failures differ from mite's by more than chance."""
    trials = {
        model: trials_of([row for row in rows if row["sequence"] == rows[0]["sequence"]])
        for model, rows in by_model.items()
    }
    names = list(
        dict.fromkeys(
            name
            for name in [*STYLES, *(n for own in trials.values() for n in own)]
            if any(name in own for own in trials.values())
        )
    )

    def cell(own: dict[str, Trial], name: str) -> str:
        if not (trial := own.get(name)):
            return ""
        star = "*" * (paired_p_value(*disagreements(trial, own.get("mite", trial))) < SIGNIFICANT)
        return f"{trial.failures:,}{star} / {trial.shots:,}, {duration(trial.seconds / trial.shots)}"

    rows = [[model_of(model).title, *(cell(own, name) for name in names)] for model, own in trials.items()]
    return f"## {question}\n\n{markdown_table([['Failures / shots, time per shot', *names], *rows])}"


def report(rows: list[Row], drawn: list[str] | None, folder: Path) -> None:
    known = dict.fromkeys([*MODELS, *(row["model"] for row in rows)])
    by_model = {model: found for model in known if (found := [row for row in rows if row["model"] == model])}
    settings = dict.fromkeys(f"- `{row['decoder']}`: {row['package']}, `{row['options']}`" for row in rows)
    machines = dict.fromkeys(f"Measured on: {row['machine']}." for row in rows)
    sections = [model_section(model, found) for model, found in by_model.items()]
    questions = {**QUESTIONS, "Your circuits": known.keys() - MODELS.keys()}
    grouped = {
        title: {model: by_model[model] for model in by_model if model in own} for title, own in questions.items()
    }
    summaries = [summary(title, own) for title, own in grouped.items() if own]
    text = "\n\n".join([METHOD, *machines, "\n".join(settings), *summaries, "## In detail", *sections]) + "\n"
    (folder / "benchmark.md").write_text(text)
    print(f"\n{text}")
    if missing := [model for model in drawn or [] if model not in by_model]:
        raise ValueError(f"there are no results to draw for {', '.join(missing)}")
    drawn = drawn or (FIGURE_MODELS if set(FIGURE_MODELS) <= set(by_model) else by_model)
    save_accuracy_plot({model_of(model).title: trials_of(by_model[model]) for model in drawn}, folder / "benchmark.png")
    print(f"Wrote benchmark.md and benchmark.png in {folder}")


def main() -> None:
    args = parse_arguments()
    path = args.out / "benchmark.csv"
    rows = read_rows(path)
    runs = [] if args.report_only else plan(args)
    if not (runs or rows):
        raise ValueError(f"nothing to run, and no results in {path}")
    args.out.mkdir(parents=True, exist_ok=True)
    for number, (model, name, count) in enumerate(runs, start=1):
        row = (measure_in_new_process if model_of(model).large else measure)(
            model, name, count, args.seed, args.seconds
        )
        rows[model, name] = row
        write_rows(list(rows.values()), path)
        print(f"[{number}/{len(runs)}] {model} {name}: {row['failures']} of {row['shots']} shots failed", flush=True)
    report(list(rows.values()), args.figure, args.out)


if __name__ == "__main__":
    try:
        main()
    except (ValueError, TypeError, OSError) as error:
        sys.exit(f"error: {error}")
    except KeyboardInterrupt:
        sys.exit(130)
