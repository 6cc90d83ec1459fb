"""Estimate logical error rates too low to sample directly, with intervals from independent runs.

It samples the detector error model. Runs are appended to --out as they finish; the same command resumes.

  qec-mite estimate --code gross --noise circuit --p 0.002 0.001 --max-seconds 600 --out rare.jsonl
  qec-mite estimate --circuit d=7,p=0.0003.stim --decoders matching --explain 3
  qec-mite estimate --code surface:5 --noise si1000 --p 0.001 --budget budget.png
"""

import argparse
from typing import Any

from qec_mite.cli.plot import picture_format, save_picture
from qec_mite.cli.studies import (
    SEVERAL,
    add_experiment_arguments,
    add_worker_arguments,
    load_decoders,
    load_experiments,
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_experiment_arguments(parser).add_argument("--dem", **SEVERAL, metavar="FILE", help="stim detector error models")
    add = parser.add_argument_group("the run").add_argument
    add("--max-seconds", type=float, default=600, metavar="S", help="for each decoder and experiment (default: 600)")
    add("--relative-error", type=float, default=0.1, metavar="SHARE",
        help="stop sooner, once half the 95%% interval is this share of the rate (default: 0.1)")  # fmt: skip
    add("--population", type=int, metavar="N", help="failing errors in each run (default: by size and time)")
    add("--seed", type=int, help="fixes the runs (default: continue the file's seed, or draw one)")
    add("--out", metavar="FILE", help="a JSON Lines file to resume from and append to")
    add("--explain", type=int, default=0, metavar="N", help="list up to N (at most 10) of the lightest failing errors")
    add("--budget", nargs="?", const="", metavar="PICTURE",
        help="print d ln P / d ln p for each kind of noise, and draw it if a file is named")  # fmt: skip
    add_worker_arguments(parser)


def run(args: argparse.Namespace) -> None:
    from qec_mite.arguments import whole_number
    from qec_mite.experiments.analysing.budget_plot import plot_budget
    from qec_mite.experiments.analysing.reports import budget_table, estimates_table
    from qec_mite.experiments.estimating.jobs import Goals
    from qec_mite.experiments.estimating.study import estimate_all
    from qec_mite.experiments.running.pools import pool_starter

    if not (args.code or args.circuit or args.dem):
        raise ValueError("give --code with --noise and --p, or --circuit, or --dem")
    if args.dem and (args.postselect_detectors or args.postselect_observables):
        raise ValueError("post-selection needs circuits, and does not go with --dem")
    whole_number(args.explain, "--explain", 0)
    if args.budget:
        picture_format(args.budget)
    sources, decoders = load_experiments(args) + (args.dem or []), load_decoders(args)
    goals = Goals(args.max_seconds, args.relative_error, args.population)
    start_workers = pool_starter(args.workers, args.scheduler, args.wait)
    estimates = estimate_all(sources, decoders, goals, args.seed, args.out, start_workers, not args.quiet)
    print(estimates_table(estimates))
    for index, estimate in enumerate(estimates):
        circuit = getattr(sources[index // len(decoders)], "circuit", None)
        for error in estimate.lightest[: args.explain]:
            print(f"\nRow {index + 1}: {estimate.decoder} fails on these faults (probability {error.probability:.2g})")
            print(_explained(error, circuit))
    if args.budget is not None:
        print(f"\n{budget_table(estimates)}")
    if args.budget:
        save_picture(plot_budget(estimates), args.budget)


def _explained(error: Any, circuit: Any) -> str:
    if circuit is None:
        return "\n".join(error.faults)
    places = (place for fault in error.explain(circuit) for place in fault.circuit_error_locations)
    return "\n".join([*error.faults, *map(str, places)])
