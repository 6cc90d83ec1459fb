"""Is the confidence calibrated, in its tail too? The sum of the doubts, 1 - confidence, should equal the failures seen.

python scripts/benchmarks/calibration.py [--efforts fast best] [--scale 0.1] [--counts docs/data/counts.csv]
"""

import argparse
import itertools
import math
from pathlib import Path

import numpy as np
from benchmark_models import SURFACE, generated, own

from qec_mite import Decoder
from qec_mite.experiments.analysing.raw_counts import Count, save_counts
from qec_mite.experiments.comparison import markdown_table

SEED = 47
BATCH = 2000
BOUNDS = (1e-2, 1e-3, 1e-4, 1e-5)
DISCARDED = 0.1

# None of these is among the models of fit_confidence.py.
MODELS = [
    ("Surface d=9, bit flips 8%", own("surface:9", "bitflip", 0.08), 50_000),
    ("[[144,12,12]], bit flips 4%", own("gross", "bitflip", 0.04), 400_000),
    ("Surface d=5 circuit, 0.5%", generated(SURFACE, 5, 0.005), 400_000),
    ("Colour d=7 circuit, 0.15%", generated("color_code:memory_xyz", 7, 0.0015), 200_000),
    ("[[72,12,6]] circuit, 0.3%", own("bb72", "circuit", 0.003), 200_000),
    ("[[144,12,12]] circuit, 0.4%", own("gross", "circuit", 0.004), 30_000),
]


def judge(circuit, effort: str, shots: int) -> tuple[np.ndarray, np.ndarray]:
    """Return whether each shot failed, and its doubt."""
    decoder, sampler = Decoder.from_dem(circuit, effort=effort), circuit.compile_detector_sampler(seed=SEED)
    failed, doubts = [], []
    for done in range(0, shots, BATCH):
        syndromes, flips = sampler.sample(min(BATCH, shots - done), separate_observables=True)
        result = decoder.decode_detailed(syndromes)
        failed.append((result.observables != flips).any(axis=1))
        doubts.append(1 - result.confidence)
    return np.concatenate(failed), np.concatenate(doubts)


def counts_of(title: str, effort: str, failed: np.ndarray, doubts: np.ndarray) -> list[Count]:
    selections = {"all": doubts <= 1, **{f"doubt below {bound:.0e}": doubts < bound for bound in BOUNDS}}
    selections[f"{DISCARDED:.0%} discarded"] = doubts <= np.quantile(doubts, 1 - DISCARDED)
    return [
        Count(f"{title}, {effort}", "mite", name, failed[kept].sum(), kept.sum(), f"{doubts[kept].sum():.1f}")
        for name, kept in selections.items()
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--efforts", nargs="+", choices=("fast", "balanced", "best"), default=["balanced"])
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies every number of shots")
    parser.add_argument("--counts", type=Path, metavar="FILE", help="a CSV file that also takes the counts")
    args = parser.parse_args()
    rows = []
    for effort, (title, build, shots) in itertools.product(args.efforts, MODELS):
        counts = counts_of(title, effort, *judge(build(), effort, math.ceil(shots * args.scale)))
        rows.append(
            [f"{title}, {counts[0].shots:,}", effort, *(f"{count.failures}/{count.foretold}" for count in counts)]
        )
        if args.counts:
            save_counts(counts, args.counts)
    header = ["Model, shots", "Effort", *(count.selection for count in counts)]
    print(f"Failures seen/foretold\n\n{markdown_table([header, *rows])}")


if __name__ == "__main__":
    main()
