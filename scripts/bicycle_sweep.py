"""Compare decoders on bivariate bicycle codes, on the same shots. Run again to resume or to add shots."""

import argparse
from pathlib import Path

from qec_mite.experiments import memory_experiments, plot_threshold, plot_time, results_table, sweep

STRENGTHS = {
    "bitflip": [0.03, 0.04, 0.05, 0.06, 0.07, 0.08],
    "depolarizing": [0.06, 0.08, 0.1, 0.12, 0.14],
    "phenomenological": [0.015, 0.02, 0.025, 0.03],
    "circuit": [0.003, 0.004, 0.005, 0.006, 0.007],  # BP-OSD takes hours here
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--codes", nargs="+", default=["bb72", "gross"])
    parser.add_argument("--noise", choices=STRENGTHS, default="bitflip")
    parser.add_argument("--decoders", nargs="+", default=["mite", "bposd"])
    parser.add_argument("--max-shots", type=int, default=50_000)
    parser.add_argument("--max-errors", type=int, default=300)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--workers", type=int)
    parser.add_argument("--out", type=Path, default=Path("results/bicycle_sweep.csv"))
    args = parser.parse_args()
    args.out.parent.mkdir(parents=True, exist_ok=True)

    results = sweep(
        memory_experiments(args.codes, args.noise, STRENGTHS[args.noise]),
        args.decoders,
        max_shots=args.max_shots,
        max_errors=args.max_errors,
        seed=args.seed,
        workers=args.workers,
        out=args.out,
    )
    print(results_table(results))
    curves, times = args.out.with_suffix(".png"), args.out.with_suffix(".time.png")
    plot_threshold(results, per="round" if results[0].metadata["rounds"] > 1 else "shot").savefig(curves)
    plot_time(results).savefig(times)
    print(f"Saved {args.out}, {curves} and {times}")


if __name__ == "__main__":
    main()
