"""Measure logical error rates: every decoder on the same shots of every experiment.

Batches are appended to --out as they finish. Stop at any time; the same command resumes.

  qec-mite sweep --code surface:5 surface:7 --noise bitflip --p 0.08 0.1 --decoders mite bposd --out results.csv
  qec-mite sweep --circuit d=5,p=0.001.stim --decoders mite:effort=best pymatching --max-errors 100 --max-shots 1e6
"""

import argparse
import os
import sys
from importlib import import_module
from typing import Any

NOISE_MODELS = ("bitflip", "depolarizing", "biased", "phenomenological", "circuit")
_CODE_OPTIONS = ("noise", "p", "rounds", "basis", "detectors", "bias")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    several: dict[str, Any] = {"nargs": "+", "action": "extend"}
    add = parser.add_argument_group("experiments").add_argument
    add("--code", **several, help="surface:5, toric:4, gross, bb72, ..., or a code file")
    add("--noise", choices=NOISE_MODELS, help="the first three are code capacity")
    add("--p", **several, type=float, help="noise strengths")
    add("--rounds", type=int, help="rounds of syndrome extraction (default: the distance)")
    add("--basis", **several, type=str.lower, choices=("z", "x"), help="the memory's basis, or both (default: z)")
    add("--detectors", choices=("basis", "all"), help="default: all for depolarizing and biased, else basis")
    add("--bias", type=float, help="for biased noise: pz / (px + py)")
    add("--circuit", **several, metavar="FILE", help="stim circuits; names such as d=5,p=0.001.stim give metadata")
    add = parser.add_argument_group("decoders").add_argument
    add("--decoders", **several, metavar="NAME[:OPTION=VALUE,...]", help="default: mite. Also mite-fast, mite-best, "
        "mite-osd, bposd, bposd-0, bposd-long, bplsd, pymatching, matching, relay, tesseract")  # fmt: skip
    add("--custom-decoders", metavar="MODULE:FUNCTION", help="returns more names: a dictionary of sinter decoders")
    add = parser.add_argument_group("the run").add_argument
    add("--max-shots", type=count, default=10_000, metavar="N", help="for each decoder and experiment (default: 10000)")
    add("--max-errors", type=count, metavar="N", help="stop sooner, once this many shots have failed")
    add("--seed", type=int, help="fixes the counts (default: continue the file's seed, or draw one)")
    add("--out", metavar="FILE", help="a CSV file to resume from and append to")
    add("--workers", type=int, metavar="N", help="local processes (default: one a core)")
    add("--scheduler", metavar="ADDRESS", help="use a Dask cluster: its address or scheduler file")
    add("--wait", type=float, default=60, metavar="SECONDS", help="while the cluster has no worker (default: 60)")
    add("--quiet", action="store_true", help="show no progress")


def count(text: str) -> int:
    """Parse 1000000 or 1e6."""
    if not float(text).is_integer():
        raise ValueError(text)
    return int(float(text))


def run(args: argparse.Namespace) -> None:
    from qec_mite.experiments import results_table, sweep

    custom = _custom_decoders(args.custom_decoders) if args.custom_decoders else {}
    results = sweep(
        _experiments(args),
        {name: custom.get(name, name) for name in args.decoders or custom or ["mite"]},
        max_shots=args.max_shots,
        max_errors=args.max_errors,
        seed=args.seed,
        out=args.out,
        workers=args.workers,
        scheduler=args.scheduler,
        wait=args.wait,
        progress=not args.quiet,
    )
    print(results_table(results))


def _experiments(args: argparse.Namespace) -> list[Any]:
    from qec_mite.experiments import memory_experiments

    experiments = list(args.circuit or [])
    if not args.code:
        if not args.circuit:
            raise ValueError("give --code with --noise and --p, or --circuit")
        if unused := [name for name in _CODE_OPTIONS if getattr(args, name) is not None]:
            raise ValueError(f"--{unused[0]} applies to --code only; a circuit is run as it is")
        return experiments
    if args.noise is None or args.p is None:
        raise ValueError("--code needs --noise and --p")
    options = {"rounds": args.rounds, "detectors": args.detectors, "bias": args.bias}
    for basis in args.basis or ["z"]:
        experiments += memory_experiments(args.code, args.noise, args.p, basis=basis, **options)
    return experiments


def _custom_decoders(spec: str) -> dict[str, Any]:
    module, _, name = spec.partition(":")
    sys.path.append(os.getcwd())
    function = getattr(import_module(module), name, None) if module and name else None
    decoders = function() if callable(function) else None
    if not isinstance(decoders, dict):
        raise ValueError(f"--custom-decoders needs MODULE:FUNCTION, which returns a dictionary; got {spec!r}")
    return decoders
