"""Compare an error budget with finite differences of stim's own shots, on a surface code circuit with PyMatching.

Each of stim's four kinds of noise is scaled up and down in turn. The decoder keeps the unscaled circuit's model.
"""

import argparse
import math
import warnings

import pymatching
from rare_models import memory

from qec_mite.experiments import estimate_rate

KINDS = {
    "after_clifford_depolarization": ("two-qubit gates", "one-qubit gates"),
    "before_round_data_depolarization": ("idling",),
    "before_measure_flip_probability": ("measurement",),
    "after_reset_flip_probability": ("reset",),
}
BATCH = 250_000


def direct_rate(circuit, matching, failures, seed):
    """Return the logarithm of the rate, and its variance."""
    sampler, shots, failed = circuit.compile_detector_sampler(seed=seed), 0, 0
    while failed < failures:
        events, flips = sampler.sample(BATCH, separate_observables=True, bit_packed=True)
        predicted = matching.decode_batch(events, bit_packed_shots=True, bit_packed_predictions=True)
        shots, failed = shots + BATCH, failed + int((predicted != flips).sum())
    return math.log(failed / shots), 1 / failed


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--distance", type=int, default=5)
    parser.add_argument("--p", type=float, default=1e-3)
    parser.add_argument("--step", type=float, default=1.5, help="the factor up and down")
    parser.add_argument("--failures", type=int, default=1000, help="in each direct sample")
    parser.add_argument("--population", type=int, default=64, help="so small that the estimate anneals")
    parser.add_argument("--relative-error", type=float, default=0.06)
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args()
    size = {"distance": args.distance, "rounds": args.distance}
    circuit = memory(args.p, **size)
    options = {"seed": args.seed, "population": args.population, "relative_error": args.relative_error}
    with warnings.catch_warnings(action="ignore"):  # the output gives the verdict
        estimate = estimate_rate(circuit, "pymatching", max_seconds=math.inf, workers=1, progress=False, **options)
    print(f"{estimate}; {estimate.method}, {len(estimate.runs)} runs")
    print("noise | budget | finite difference | apart, in standard errors")
    matching = pymatching.Matching(circuit.detector_error_model(decompose_errors=True))
    for index, (setting, kinds) in enumerate(KINDS.items()):
        parts = [estimate.budget[kind] for kind in kinds]
        value, margin = sum(part.value for part in parts), sum(part.interval[1] - part.value for part in parts)
        (down, down_variance), (up, up_variance) = (
            direct_rate(
                memory(args.p, **size, **{setting: p}), matching, args.failures, 8 * args.seed + 2 * index + side
            )
            for side, p in enumerate((args.p / args.step, args.p * args.step))
        )
        span = 2 * math.log(args.step)
        slope, slope_margin = (up - down) / span, 1.96 * math.sqrt(up_variance + down_variance) / span
        apart = 1.96 * abs(value - slope) / math.hypot(margin, slope_margin)
        print(f"{' and '.join(kinds)} | {value:.2f} ± {margin:.2f} | {slope:.2f} ± {slope_margin:.2f} | {apart:.1f}")


if __name__ == "__main__":
    main()
