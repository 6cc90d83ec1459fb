"""Measure logical error rates: every decoder on the same shots of every experiment.

Batches are appended to --out as they finish. Stop at any time; the same command resumes.

  qec-mite sweep --code surface:5 surface:7 --noise bitflip --p 0.08 0.1 --decoders mite bposd --out results.csv
  qec-mite sweep --circuit d=5,p=0.001.stim --decoders mite:effort=best pymatching --max-errors 100 --max-shots 1e6
"""

import argparse

from qec_mite.cli.studies import (
    SEVERAL,
    add_experiment_arguments,
    add_worker_arguments,
    load_decoders,
    load_experiments,
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = add_experiment_arguments(parser).add_argument
    add("--loss", **SEVERAL, type=float, help="with --code: the chance that a two-qubit gate loses each of its atoms")
    add("--allow-gauge-detectors", action="store_true", help="accept detectors that are random without noise")
    add = parser.add_argument_group("the run").add_argument
    add("--max-shots", type=int, default=10_000, metavar="N", help="for each decoder and experiment (default: 10000)")
    add("--max-errors", type=int, metavar="N", help="stop sooner, once this many shots have failed")
    add("--seed", type=int, help="fixes the counts (default: continue the file's seed, or draw one)")
    add("--out", metavar="FILE", help="a CSV file to resume from and append to")
    add("--confidence", action="store_true", help="count shots by confidence too, for `plot --kind postselection`")
    add("--count-observable-error-combos", action="store_true", help="count errors by observable too")
    add_worker_arguments(parser)


def run(args: argparse.Namespace) -> None:
    from qec_mite.experiments import results_table, sweep

    if not (args.code or args.circuit):
        raise ValueError("give --code with --noise and --p, or --circuit")
    results = sweep(
        load_experiments(args),
        load_decoders(args),
        max_shots=args.max_shots,
        max_errors=args.max_errors,
        seed=args.seed,
        out=args.out,
        workers=args.workers,
        scheduler=args.scheduler,
        wait=args.wait,
        progress=not args.quiet,
        confidence=args.confidence,
        allow_gauge_detectors=args.allow_gauge_detectors,
        count_observable_error_combos=args.count_observable_error_combos,
    )
    print(results_table(results))
    for row, result in enumerate(results if args.count_observable_error_combos else [], 1):
        print(f"Row {row}, errors per observable:", *result.errors_per_observable())
