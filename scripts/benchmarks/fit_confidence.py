"""Fit the constants of the confidence, `tuning.CALIBRATION`, on codes and noise that no benchmark uses.

The loss is the log loss of the shots' failures, with each model counting equally, plus the squared log of each model's
expected over true rate. Where failures are too rare to sample, annealing supplies them and their rate.
"""

import argparse
import math
import pickle
from pathlib import Path
from typing import NamedTuple

import numpy as np
from benchmark_models import generated
from scipy.optimize import minimize

from qec_mite import Decoder, codes
from qec_mite.decoding import confidence, tuning
from qec_mite.decoding.batches import Batch
from qec_mite.decoding.ladder.ladder import Ladder
from qec_mite.experiments.comparison import markdown_table
from qec_mite.experiments.estimating.annealing import anneal
from qec_mite.experiments.estimating.faults import Errors, FaultModel
from qec_mite.experiments.estimating.heat import Heater
from qec_mite.formats.dem import dem_matrices

SURFACE, COLOUR = "surface_code:rotated_memory_x", "color_code:memory_xyz"
LEAST_FAILURES, POPULATION, RUNS = 8, 48, 3
SHARE_OF_SHOTS = {"fast": 0.5, "balanced": 1.0, "best": 0.15}


def memory(code, p, **options):
    return lambda: codes.memory_circuit(code, p, **options)


MODELS = {  # name: (circuit, shots)
    "surface11_bitflip_7%": (memory(codes.surface(11), 0.07, noise="bitflip"), 10_000),
    "surface13_depolarizing_13%": (memory(codes.surface(13), 0.13, noise="depolarizing"), 4000),
    "toric8_depolarizing_5%": (memory(codes.toric(8), 0.05, noise="depolarizing"), 60_000),
    "bb90_bitflip_5%": (memory(codes.named("bb90"), 0.05, noise="bitflip"), 10_000),
    "bb108_bitflip_2%": (memory(codes.named("bb108"), 0.02, noise="bitflip"), 150_000),
    "bb108_depolarizing_8%": (memory(codes.named("bb108"), 0.08, noise="depolarizing"), 8000),
    "surface3_0.03%": (generated(SURFACE, 3, 0.0003), 400_000),
    "surface5_0.15%": (generated(SURFACE, 5, 0.0015), 120_000),
    "surface7_0.7%": (generated(SURFACE, 7, 0.007), 8000),
    "surface11_0.9%": (generated(SURFACE, 11, 0.009), 1500),
    "colour7_0.2%": (generated(COLOUR, 7, 0.002), 15_000),
    "bb90_0.35%": (memory(codes.named("bb90"), 0.0035), 15_000),
    "bb108_0.55%": (memory(codes.named("bb108"), 0.0055), 2500),
    "bb72_both_0.4%": (memory(codes.named("bb72"), 0.004, detectors="all"), 3000),
    "bb108_0.1%": (memory(codes.named("bb108"), 0.001), 30_000),
    "surface5_0.01%": (generated(SURFACE, 5, 0.0001), 100_000),
    "surface7_0.05%": (generated(SURFACE, 7, 0.0005), 40_000),
    "surface9_0.15%": (generated(SURFACE, 9, 0.0015, rounds=5), 20_000),
    "bb108_bitflip_0.2%": (memory(codes.named("bb108"), 0.002, noise="bitflip"), 100_000),
    "bb72_0.02%": (memory(codes.named("bb72"), 0.0002), 60_000),
    "bb90_0.08%": (memory(codes.named("bb90"), 0.0008, rounds=6), 30_000),
}
COMMON_FAILURES = [
    name for name in list(MODELS)[:14] if name not in ("surface11_0.9%", "colour7_0.2%")
]  # for all efforts


class Sample(NamedTuple):
    rate: float
    usual: np.ndarray  # the decoder's reports on shots that it got right
    failed: np.ndarray


def sample(circuit, shots: int, effort: str) -> Sample:
    decoder, faults = Decoder.from_dem(circuit, effort=effort), FaultModel(dem_matrices(circuit))
    ladder, rng = Ladder(decoder._plan), np.random.default_rng(11)

    def reports(errors: Errors) -> tuple[np.ndarray, np.ndarray]:
        events, flips = faults.shots(errors)
        batch = Batch(np.unpackbits(events, 1, decoder.num_checks, "little"), None)
        answers = ladder.decode(batch, corrections=False, classes=True)[0]
        return answers.reports, (np.packbits(answers.flips, 1, "little") != flips).any(axis=1)

    def fails(errors: Errors) -> np.ndarray:
        events, flips = faults.shots(errors)
        return (decoder.predict(events, bit_packed=True) != flips).any(axis=1)

    sizes = [min(2000, shots - done) for done in range(0, shots, 2000)]
    found = [reports(faults.sample(size, rng)) for size in sizes]
    direct, failed = map(np.concatenate, zip(*found, strict=True))
    if failed.sum() >= LEAST_FAILURES or effort != "balanced":
        return Sample(failed.mean(), direct[~failed], direct[failed])
    runs = [anneal(Heater(faults), fails, POPULATION, rng) for _ in range(RUNS)]
    failures = reports(Errors.of([error for run in runs for error in run.errors]))[0]
    return Sample(np.mean([run.rate for run in runs]), direct[~failed], failures)


def fit(samples: dict[tuple[str, str], Sample]) -> tuple[np.ndarray, dict[tuple[str, str], float]]:
    """Return the constants, and each sample's expected over true rate."""
    clues = {key: [confidence.clues(own[own["solved"]]) for own in found[1:]] for key, found in samples.items()}

    def judge(constants: np.ndarray) -> tuple[float, dict[tuple[str, str], float]]:
        loss, ratios = 0.0, {}
        for key, (usual, failed) in clues.items():
            rate = samples[key].rate
            right, wrong = (confidence.doubt(own, tuning.Calibration(*constants)) for own in (usual, failed))
            ratios[key] = right.mean() * (1 - rate) / rate + wrong.mean()
            loss += -np.log1p(-right).mean() * (1 - rate) / rate - np.log(wrong).mean() + math.log(ratios[key]) ** 2
        return loss / len(clues), ratios

    constants = minimize(lambda constants: judge(constants)[0], tuning.CALIBRATION, method="L-BFGS-B").x
    return constants, judge(constants)[1]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", nargs="+", choices=MODELS, default=list(MODELS), metavar="NAME")
    parser.add_argument("--efforts", nargs="+", choices=SHARE_OF_SHOTS, default=list(SHARE_OF_SHOTS))
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies every number of shots")
    parser.add_argument("--keep", type=Path, default=Path("results/confidence"), help="empty it after a change")
    args = parser.parse_args()
    args.keep.mkdir(parents=True, exist_ok=True)
    samples = {}
    for effort in args.efforts:
        for name in [name for name in args.models if effort == "balanced" or name in COMMON_FAILURES]:
            if not (path := args.keep / f"{name}.{effort}.pickle").exists():
                build, shots = MODELS[name]
                found = sample(build(), math.ceil(shots * args.scale * SHARE_OF_SHOTS[effort]), effort)
                path.write_bytes(pickle.dumps(tuple(found)))
            if len((found := Sample(*pickle.loads(path.read_bytes()))).failed) >= LEAST_FAILURES:
                samples[name, effort] = found
    for is_fast, name in ((False, "CALIBRATION"), (True, "FAST_CALIBRATION")):
        if own := {key: found for key, found in samples.items() if (key[1] == "fast") == is_fast}:
            constants, ratios = fit(own)
            rows = [[*key, f"{own[key].rate:.2g}", f"{ratio:.2f}"] for key, ratio in ratios.items()]
            print(markdown_table([["Model", "Effort", "Rate", "Expected / true"], *rows]))
            print(f"{name} = {tuning.Calibration(*constants.round(2).tolist())}")


if __name__ == "__main__":
    main()
