"""Learn simulated chips from shots without their true flips, and decode fresh shots: a table of docs/hardware.md."""

import argparse
import resource
import time

import numpy as np
import stim
from benchmark_models import SURFACE, generated, own

from qec_mite import Decoder
from qec_mite.experiments.comparison import duration, markdown_table
from qec_mite.experiments.statistics import paired_p_value
from qec_mite.formats.dem import dem_matrices
from qec_mite.hardware import learn_model

SOURCES = {
    "surface": ("Surface d=5, 5 rounds, 0.3%", generated(SURFACE, 5, 0.003, 5)),
    "bb72": ("[[72,12,6]], 6 rounds, 0.2%", own("bb72", "circuit", 0.002, rounds=6)),
    "capacity": ("[[72,12,6]], bit flips 2%", own("bb72", "bitflip", 0.02)),
}
SPREAD = 0.7  # of the logarithm of each prior
UNKNOWN_ERRORS, UNKNOWN_PRIORS = 40, (0.001, 0.006)


def simulated_chip(source: stim.DetectorErrorModel, rng: np.random.Generator) -> stim.DetectorErrorModel:
    """Give each error a rate of its own, and add errors that are two or three of the source's at once.

    Half of those are far apart, like crosstalk, and half touch. No round is like another, so pooling cannot help.
    """
    checks, observables, priors, _ = dem_matrices(source)
    columns = np.vstack([checks.toarray(), observables.toarray()]).T.astype(bool)
    names = np.array([f"D{i}" for i in range(checks.shape[0])] + [f"L{i}" for i in range(observables.shape[0])])
    errors = list(zip(np.minimum(priors * rng.lognormal(0, SPREAD, len(priors)), 0.3), columns, strict=True))
    known = {column[: checks.shape[0]].tobytes() for column in columns} | {bytes(checks.shape[0])}
    while len(errors) < len(priors) + UNKNOWN_ERRORS:
        effect = columns[rng.choice(len(priors), p=priors / priors.sum())].copy()
        is_far = len(errors) % 2
        for _ in range(rng.integers(1, 3)):
            chances = priors if is_far else priors * (columns & effect)[:, : checks.shape[0]].any(axis=1) + 1e-15
            effect ^= columns[rng.choice(len(priors), p=chances / chances.sum())]
        if (fired := effect[: checks.shape[0]].tobytes()) not in known:
            known.add(fired)
            errors.append((rng.uniform(*UNKNOWN_PRIORS), effect))
    return stim.DetectorErrorModel("\n".join(f"error({p}) {' '.join(names[effect])}" for p, effect in errors))


def measure(source: stim.DetectorErrorModel, chip: stim.DetectorErrorModel, shots: int, tests: int, seed: int):
    syndromes = chip.compile_sampler(seed=seed).sample(shots, bit_packed=True)[0]
    start = time.process_time()
    learnt = learn_model(source, syndromes, bit_packed=True)
    seconds = time.process_time() - start
    syndromes, flips, _ = chip.compile_sampler(seed=seed + 1).sample(tests, bit_packed=True)

    def failures(model: stim.DetectorErrorModel) -> np.ndarray:
        return (Decoder.from_dem(model).predict(syndromes, bit_packed=True) != flips).any(axis=1)

    before, after = failures(source), failures(learnt)
    best = before if chip is source else failures(chip)
    closed = "" if before.sum() <= best.sum() else f"{(before.sum() - after.sum()) / (before.sum() - best.sum()):.0%}"
    p_value = paired_p_value(int((after & ~best).sum()), int((best & ~after).sum()))
    counts = [f"{failed.sum():,}" for failed in (before, after, best)]
    return [
        f"{shots:,}",
        *counts,
        closed,
        f"{p_value:.2g}",
        str(learnt.num_errors - source.num_errors),
        duration(seconds),
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", nargs="+", choices=SOURCES, default=list(SOURCES))
    parser.add_argument("--uneven", nargs="*", type=float, default=[1e5], metavar="SHOTS", help="of an uneven chip")
    parser.add_argument(
        "--true", nargs="*", type=float, default=[1e3, 1e6], metavar="SHOTS", help="of the source itself"
    )
    parser.add_argument("--tests", type=float, default=2e4, help="fresh shots to decode")
    parser.add_argument("--seed", type=int, default=100)
    args = parser.parse_args()
    rows = [
        ["Model", "Chip", "Shots", "Source", "Learnt", "True", "Gap closed", "p, learnt : true", "Added", "CPU time"]
    ]
    for title, build in (SOURCES[name] for name in args.models):
        source = build().detector_error_model().flattened()
        uneven = simulated_chip(source, np.random.default_rng(args.seed))
        for kind, chip, sizes in [("uneven", uneven, args.uneven), ("the source", source, args.true)]:
            rows += [[title, kind, *measure(source, chip, int(shots), int(args.tests), args.seed)] for shots in sizes]
    print(markdown_table(rows))
    print(f"\nPeak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000:.0f} MB")
