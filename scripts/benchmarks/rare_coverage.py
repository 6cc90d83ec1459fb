"""Check estimates against exact rates: how often "converged" is right, and how soon it comes.

Each estimate stops at the first run after which it counts as converged, which is where that is most likely to be wrong.
"""

import argparse
import itertools
import time

import numpy as np
from rare_models import MODELS

from qec_mite.experiments.decoders import resolve_decoder
from qec_mite.experiments.estimating.estimate import combine
from qec_mite.experiments.estimating.study import as_subject
from qec_mite.experiments.estimating.work import RunOrder
from qec_mite.experiments.running.tasks import Entrant

SLOW = ("crowded", "long-buried", "long-buried-small", "many-buried", "postselected-most")


def until_converged(name, case, seed, args):
    """Return the estimate and its CPU time. Unlike a limit on wall-clock time, this is alike on a busy machine."""
    task = as_subject(case.source).task(Entrant("decoder", resolve_decoder(case.decoder)), {"model": name}, seed)
    began, runs = time.process_time(), []
    for index in itertools.count():
        runs.append(RunOrder(task, range(index, index + 1), np.inf, args.population, runs[0] if runs else None).run())
        estimate, seconds = combine(runs), time.process_time() - began
        if estimate.converged or seconds > args.seconds or index == args.runs:
            return estimate, seconds


def summary(name, exact, rows):
    ratios, covers, converged, seconds = np.array(rows).T
    sure = converged > 0
    span = f"{ratios[sure].min():.2f} to {ratios[sure].max():.2f}" if sure.any() else ""
    counts = f"{sure.sum()}/{len(rows)} | {covers[sure].sum():.0f}/{sure.sum()}"
    return f"{name} | {exact} | {counts} | {span} | {ratios.mean():.3f} | {seconds.max():.1f}"


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--models", nargs="+", choices=MODELS, default=sorted(MODELS, key=SLOW.__contains__))
    parser.add_argument("--seeds", type=int, default=15, help="for each model")
    parser.add_argument("--slow-seeds", type=int, default=3, help=f"for each of {', '.join(SLOW)}")
    parser.add_argument("--seed", type=int, default=1, help="the first")
    parser.add_argument("--population", type=int, default=64)
    parser.add_argument("--seconds", type=float, default=60, help="of CPU time, after which an estimate gives up")
    parser.add_argument("--runs", type=int, default=24, help="after which it gives up too")
    args = parser.parse_args()
    print("model | exact | converged | of which cover | their rate / exact | mean of all / exact | most seconds")
    every = []
    for name in args.models:
        case, rows = MODELS[name](), []
        for seed in range(args.seed, args.seed + (args.slow_seeds if name in SLOW else args.seeds)):
            found, seconds = until_converged(name, case, seed, args)
            covers = found.interval[0] <= case.rate <= found.interval[1]
            rows.append((found.rate / case.rate, covers, found.converged and seconds <= args.seconds, seconds))
        print(summary(name, f"{case.rate:.3g}", rows), flush=True)
        every += rows
    print(summary("all", "", every))


if __name__ == "__main__":
    main()
