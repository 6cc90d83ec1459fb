"""Rerun the experiments of arXiv:2411.04957: T-MITE's errors and run time against the loop parameter.

Writes errors.csv, errors.png and run_time.png, and prints where the marginals gain most over BP.
"""

import argparse
import csv
import io
import sys
import time
import warnings
from pathlib import Path

import numpy as np
from tqdm import tqdm

from qec_mite.formats.graphs import read_graph
from qec_mite.formats.output import atomic_output
from qec_mite.inference import infer
from qec_mite.inference.lattices import ising_tensors, kagome_lattice, square_lattice

# How to build each lattice, its size, and loop parameters that give different neighbourhoods.
LATTICES = {
    "square-d0": (square_lattice, 6, [0, 2, 4, 6]),
    "square-d1": (lambda size: square_lattice(size, 1), 6, [0, 1, 2, 3, 4]),
    "square-d2": (lambda size: square_lattice(size, 2), 6, [0, 2, 3, 4]),
    "kagome": (kagome_lattice, 8, [0, 1, 4, 5, 6]),
}
FILE_LOOP_PARAMETERS = [0, 1, 2, 4, 6]
QUANTITIES = {"marginals": "tensor marginals", "partition": "Z", "energy": "energy", "entropy": "entropy"}
ITERATIONS = 20  # as in the paper, whose tolerance is also our default
ROUNDING = 1e-16  # an error of zero is drawn here


def parse_arguments():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--lattices", nargs="*", choices=LATTICES, default=list(LATTICES))
    parser.add_argument("--graph", nargs="+", type=Path, default=[], help="edge-list or Matrix Market files to add")
    parser.add_argument("--size", type=int, help="of the lattices (default: 6, and 8 for Kagome)")
    parser.add_argument("--loop-parameters", nargs="+", type=int, help="beside 0 (default: a few for each graph)")
    parser.add_argument("--temperatures", type=int, default=16, help="beta = 4/k for k from 1 to this (default: 16)")
    parser.add_argument("--out", type=Path, default=Path("paper-results"), help="a folder (default: paper-results)")
    args = parser.parse_args()
    if not (args.lattices or args.graph) or args.temperatures < 1 or (args.size is not None and args.size < 2):
        parser.error("needs a lattice or a graph, --temperatures from 1, and --size from 2")
    return args


def relative_errors(result, exact):
    pairs = zip(result.factor_marginals, exact.factor_marginals, strict=True)
    return {
        "marginals": np.mean([np.abs(found / true - 1).mean() for found, true in pairs]),
        "partition": abs(np.expm1(result.log_partition - exact.log_partition)),
        "energy": abs(result.energy / exact.energy - 1),
        "entropy": abs(result.entropy / exact.entropy - 1),
    }


def measure(name, graph, loop_parameters, betas):
    for beta in tqdm(betas, desc=name, leave=False, disable=None):
        model = ising_tensors(graph, beta)
        exact = infer(model, "exact")
        for loop_parameter in loop_parameters:
            start = time.process_time()
            result = infer(model, loop_parameter=loop_parameter, max_iterations=ITERATIONS)
            seconds = time.process_time() - start
            errors = relative_errors(result, exact)
            if loop_parameter == 0:
                bp_error = errors["marginals"]
            yield {
                "graph": name,
                "beta": beta,
                "loop_parameter": loop_parameter,
                **errors,
                "gain_over_bp": max(bp_error, ROUNDING) / max(errors["marginals"], ROUNDING),
                "seconds": seconds,
                "iterations": result.iterations,
                "converged": result.converged,
            }


def grouped(rows, key):
    groups = {}
    for row in rows:
        groups.setdefault(row[key], []).append(row)
    return groups


def print_summary(rows):
    print(f"{'graph':<14}{'l0':>3}{'least gain':>12}{'most gain':>11}{'time / BP':>11}  gain of 1e6 or more")
    for name, own in grouped(rows, "graph").items():
        for loop_parameter, slowdown in slowdowns(own).items():
            gains = {row["beta"]: row["gain_over_bp"] for row in own if row["loop_parameter"] == loop_parameter}
            betas = [beta for beta, gain in gains.items() if gain >= 1e6]
            where = f"at {len(betas)} values of beta, {min(betas):.3g} to {max(betas):.3g}" if betas else "nowhere"
            if loop_parameter:
                span = f"{min(gains.values()):>12.2g}{max(gains.values()):>11.2g}"
                print(f"{name:<14}{loop_parameter:>3}{span}{slowdown:>11.1f}  {where}")
    if unsettled := sum(not row["converged"] for row in rows):
        print(f"{unsettled} of {len(rows)} runs had not converged after {ITERATIONS} iterations; see errors.csv")


def slowdowns(rows):
    seconds = {key: np.mean([row["seconds"] for row in own]) for key, own in grouped(rows, "loop_parameter").items()}
    return {loop_parameter: mean / seconds[0] for loop_parameter, mean in seconds.items()}


def plot_errors(rows):
    from matplotlib.figure import Figure

    graphs = grouped(rows, "graph")
    colours = {
        key: f"C{index - 1}" if key else "black" for index, key in enumerate(sorted(grouped(rows, "loop_parameter")))
    }
    figure = Figure(figsize=(2.5 * len(graphs) + 1.5, 9), layout="constrained")
    axes = figure.subplots(len(QUANTITIES), len(graphs), sharex=True, sharey="row", squeeze=False)
    lines = {}
    for column, (name, own) in zip(axes.T, graphs.items(), strict=True):
        for panel, quantity in zip(column, QUANTITIES, strict=True):
            for key, curve in grouped(own, "loop_parameter").items():
                errors = [max(row[quantity], ROUNDING) for row in curve]
                (lines[key],) = panel.loglog([row["beta"] for row in curve], errors, ".-", color=colours[key])
            panel.grid(alpha=0.3)
        column[0].set_title(name)
        column[-1].set_xlabel(r"inverse temperature $\beta$")
        column[-1].set_xticks([0.25, 0.5, 1, 2, 4], ["0.25", "0.5", "1", "2", "4"])
        column[-1].set_xticks([], minor=True)
    for panel, label in zip(axes[:, 0], QUANTITIES.values(), strict=True):
        panel.set_ylabel(label)
    figure.supylabel("relative error")
    labels = [rf"$\ell_0 = {key}$" + ("" if key else " (BP)") for key in colours]
    figure.legend(
        [lines[key] for key in colours], labels, loc="outside upper center", ncols=min(len(labels), 2 * len(graphs))
    )
    return figure


def plot_run_time(rows):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(5.5, 4), layout="constrained")
    panel = figure.subplots()
    for name, own in grouped(rows, "graph").items():
        ratios = slowdowns(own)
        panel.plot(list(ratios), list(ratios.values()), "o-", label=name)
    panel.set(xlabel=r"loop parameter $\ell_0$", ylabel="run time with planning, relative to BP", ylim=(0, None))
    panel.set_xticks(list(grouped(rows, "loop_parameter")))
    panel.grid(alpha=0.3)
    panel.legend()
    return figure


def save(rows, folder):
    table = io.StringIO()
    writer = csv.DictWriter(table, list(rows[0]), lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    with atomic_output(folder / "errors.csv") as file:
        file.write(table.getvalue().encode())
    for name, plot in [("errors.png", plot_errors), ("run_time.png", plot_run_time)]:
        with atomic_output(folder / name) as file:
            plot(rows).savefig(file, format="png", dpi=100)


def run(args):
    graphs = {
        name: (build(args.size or size), l0) for name, (build, size, l0) in LATTICES.items() if name in args.lattices
    }
    for path in args.graph:
        graph = read_graph(path)
        if not graph.edges:
            raise ValueError(f"{path} has no edges")
        graphs[str(path) if path.stem in graphs else path.stem] = (graph, FILE_LOOP_PARAMETERS)
    args.out.mkdir(parents=True, exist_ok=True)
    warnings.filterwarnings("ignore", "messages still changed")  # the results record it
    betas = [4 / k for k in range(1, args.temperatures + 1)]
    rows = []
    try:
        for name, (graph, loop_parameters) in graphs.items():
            for row in measure(name, graph, sorted({0, *(args.loop_parameters or loop_parameters)}), betas):
                rows.append(row)
    finally:  # a refusal or Ctrl-C keeps what has been measured
        if rows:
            save(rows, args.out)
            print_summary(rows)
            print(f"Wrote errors.csv, errors.png and run_time.png in {args.out}")


if __name__ == "__main__":
    try:
        run(parse_arguments())
    except (OSError, ValueError) as error:
        sys.exit(f"error: {error}")
