"""Compare `estimate_rate` with direct sampling, see how far it reaches, and draw the figure of docs/rare-events.md.

rare_events.py agree circuit.stim model.dem.gz --seconds 120 --direct-seconds 120
rare_events.py reach model.dem.gz --seconds 600 --workers 2 --seed 1
rare_events.py figure --seconds 1000 --workers 2
"""

import argparse
import itertools
import time
import warnings
from pathlib import Path

import numpy as np

from qec_mite.experiments import estimate_rate, memory_experiments, plot_threshold, read_estimates
from qec_mite.experiments.analysing.reports import estimates_table
from qec_mite.experiments.comparison import run_trial, sample_shots
from qec_mite.experiments.decoders import resolve_decoder
from qec_mite.experiments.estimating.study import load_source
from qec_mite.experiments.statistics import confidence_interval

# Code, decoder, noise strengths, and the weight of each strength in the time budget.
CURVES = [
    ("surface:7", "matching", {0.008: 0.3, 0.003: 0.3, 0.001: 1, 0.0003: 1}),
    ("surface:7", "mite", {0.008: 0.3, 0.003: 0.5, 0.001: 3, 0.0003: 3}),
    ("bb72", "bposd", {0.006: 0.5, 0.003: 2}),
    ("bb72", "mite", {0.006: 0.3, 0.003: 0.5, 0.001: 2, 0.0003: 6}),
    ("gross", "bposd", {0.006: 6}),
    ("gross", "mite", {0.006: 0.5, 0.004: 1, 0.001: 12, 0.0003: 12}),
]


def estimate(source, decoder, seconds, args):
    options = {"relative_error": args.relative_error, "population": args.population, "out": args.out}
    return estimate_rate(source, decoder, seed=args.seed, max_seconds=seconds, workers=args.workers, **options)


def reach(args):
    for path in args.files:
        found = estimate(path, args.decoder, args.seconds, args)
        low, high = found.interval
        print(f"{path}: {found}; {found.method}, {len(found.runs)} runs in {found.runs[-1].clock:.0f} s")
        print(f"  the interval spans a factor of {high / low if low else np.inf:.2f}")
        print("  runs:", *(f"{run.rate:.2g}" for run in found.runs if run.rate is not None))
        print("  faults in the lightest failing errors:", *(len(error.faults) for error in found.lightest))
        yield path, found


def agree(args):
    """The direct shots come from stim, and are judged by other code than the estimate's."""
    for path, found in reach(args):
        source = load_source(path)
        source, decoder = getattr(source, "circuit", source), resolve_decoder(args.decoder)
        shots = failures = 0
        start = time.monotonic()
        for seed in itertools.count(args.seed):
            left, spent = args.direct_seconds - (time.monotonic() - start), time.monotonic() - start
            if left <= 0:
                break
            count = int(np.clip(min(8 * shots, shots * left / spent) if shots else 0, 1024, 500_000))
            trial = run_trial(decoder, sample_shots(source, count, seed))
            shots, failures = shots + trial.shots, failures + trial.failures
        low, high = confidence_interval(failures, shots)
        verdict = "overlap" if low <= found.interval[1] and found.interval[0] <= high else "DISAGREE"
        print(f"  direct: {failures} of {shots} shots, {low:.3g} to {high:.3g}; the intervals {verdict}")


def figure(args):
    args.out = args.out or "results/rare_events.jsonl"
    Path(args.out).parent.mkdir(parents=True, exist_ok=True)
    curves = [curve for curve in CURVES if curve[0] in args.codes and curve[1] in args.decoders]
    unit = args.seconds / sum(sum(weights.values()) for _, _, weights in curves)
    for code, decoder, weights in curves:
        for p, weight in weights.items():
            [experiment] = memory_experiments(code, "circuit", p)
            del experiment.metadata["family"]  # so that all codes share a panel
            estimate(experiment, decoder, unit * weight, args)
    estimates = read_estimates(args.out)
    print(estimates_table(estimates))
    picture = plot_threshold(estimates, per="round")
    picture.set_size_inches(7.5, 5.5)
    picture.savefig(args.picture)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("mode", choices=("agree", "reach", "figure"))
    parser.add_argument("files", nargs="*", help="for agree and reach: stim circuits or models")
    parser.add_argument("--seconds", type=float, default=480, help="for each estimate; for the figure, in all")
    parser.add_argument("--direct-seconds", type=float, default=60)
    parser.add_argument("--decoder", default="mite")
    parser.add_argument("--codes", nargs="+", default=["surface:7", "bb72", "gross"])
    parser.add_argument("--decoders", nargs="+", default=["mite", "matching", "bposd"], help="for the figure")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--relative-error", type=float, default=0.1)
    parser.add_argument("--population", type=int)
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--out", help="a file of runs, from which a longer budget continues")
    parser.add_argument("--picture", default="docs/images/rare-events.png")
    args = parser.parse_args()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the estimate has not converged")  # the output says so
        {"agree": agree, "reach": lambda args: list(reach(args)), "figure": figure}[args.mode](args)


if __name__ == "__main__":
    main()
