"""Find a decoder's code-capacity thresholds on the surface code, for bit flips and for depolarising noise.

The best possible are 10.9% and 18.9%; matching reaches 10.3% for bit flips. Run again to resume or to add shots.
"""

import argparse
from pathlib import Path

from qec_mite.experiments import NoThresholdError, fit_threshold, memory_experiments, plot_threshold, sweep

STRENGTHS = {
    "bitflip": [0.09, 0.0975, 0.105, 0.1125, 0.12],
    "depolarizing": [0.16, 0.17, 0.18, 0.19, 0.2],
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--decoder", default="mite")
    parser.add_argument("--noise", nargs="+", choices=STRENGTHS, default=list(STRENGTHS))
    parser.add_argument("--distances", nargs="+", type=int, default=[5, 9, 13, 17])
    parser.add_argument("--shots", type=int, default=6000, help="at the largest distance; cheaper codes get more")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--workers", type=int)
    parser.add_argument("--out", type=Path, default=Path("results/surface_threshold.csv"))
    args = parser.parse_args()
    args.out.parent.mkdir(parents=True, exist_ok=True)

    results = []
    for d in args.distances:
        points = [
            point for noise in args.noise for point in memory_experiments(f"surface:{d}", noise, STRENGTHS[noise])
        ]
        shots = args.shots * max(args.distances) // d
        print(f"d={d}: {shots} shots at each of {len(points)} points", flush=True)
        results += sweep(points, args.decoder, max_shots=shots, seed=args.seed, workers=args.workers, out=args.out)
    for noise in args.noise:
        try:
            print(f"{noise}: {fit_threshold(result for result in results if result.metadata['noise'] == noise)}")
        except NoThresholdError as refusal:
            print(f"{noise}: {refusal}")
    plot_threshold(results).savefig(args.out.with_suffix(".png"))
    print(f"Saved {args.out} and {args.out.with_suffix('.png')}")


if __name__ == "__main__":
    main()
