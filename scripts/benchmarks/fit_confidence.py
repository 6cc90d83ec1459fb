"""Fit the constants of the confidence, `tuning.CALIBRATION`, on codes and noise that no benchmark uses.

The loss is the log loss of the shots in which no close rival was found, since the constants matter only there. Two
models whose failures are too rare to sample add the squared log of their expected over their known rate.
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

SURFACE, COLOUR = "surface_code:rotated_memory_x", "color_code:memory_xyz"
CLOSE_RIVAL, RATE_WEIGHT, BATCH, USUAL_SHOTS = 1e-2, 3, 5000, 2500


def memory(code, p, **options):
    return lambda: codes.memory_circuit(code, p, **options)


MODELS = {  # name: (circuit, shots)
    "surface11_bitflip_7%": (memory(codes.surface(11), 0.07, noise="bitflip"), 30_000),
    "surface13_depolarizing_13%": (memory(codes.surface(13), 0.13, noise="depolarizing"), 6000),
    "bb90_bitflip_5%": (memory(codes.named("bb90"), 0.05, noise="bitflip"), 30_000),
    "bb108_bitflip_3%": (memory(codes.named("bb108"), 0.03, noise="bitflip"), 200_000),
    "bb108_depolarizing_8%": (memory(codes.named("bb108"), 0.08, noise="depolarizing"), 15_000),
    "surface5_0.3%": (generated(SURFACE, 5, 0.003), 400_000),
    "surface7_0.7%": (generated(SURFACE, 7, 0.007), 10_000),
    "colour7_0.2%": (generated(COLOUR, 7, 0.002), 40_000),
    "bb72_0.15%": (memory(codes.named("bb72"), 0.0015), 300_000),
    "bb72_0.35%": (memory(codes.named("bb72"), 0.0035), 50_000),
    "bb90_0.35%": (memory(codes.named("bb90"), 0.0035), 25_000),
    "bb108_0.55%": (memory(codes.named("bb108"), 0.0055), 2500),
    "bb72_both_0.2%": (memory(codes.named("bb72"), 0.002, detectors="all"), 40_000),
    "gross_both_0.65%": (memory(codes.named("gross"), 0.0065, detectors="all"), 2500),
    "gross_0.1%": (memory(codes.named("gross"), 0.001), USUAL_SHOTS),
    "surface11_si1000_0.1%": (memory(codes.surface(11), 0.001, noise="si1000", detectors="all"), USUAL_SHOTS),
}
KNOWN_RATES = {"gross_0.1%": 1e-7, "surface11_si1000_0.1%": 1e-6}  # roughly, as published for such circuits


class Sample(NamedTuple):
    shots: int
    usual: confidence.Clues
    failed: confidence.Clues


def sample(circuit, shots: int) -> Sample:
    decoder, sampler = Decoder.from_dem(circuit), circuit.compile_detector_sampler(seed=11)
    ladder, failed = Ladder(decoder._plan), []

    def clues(packed: np.ndarray) -> confidence.Clues:
        chunk = ladder.decode(Batch(packed, decoder.num_checks, None), corrections=True, classes=True)
        stops, solved = ladder.look_for_rivals(chunk), chunk.answers.reports["solved"]
        return confidence.clues(chunk.answers.reports[solved], stops[solved], decoder._distance)

    for done in range(0, shots, BATCH):
        packed, flips = sampler.sample(min(BATCH, shots - done), separate_observables=True, bit_packed=True)
        failed.append(packed[(decoder.predict(packed, bit_packed=True) != flips).any(axis=1)])
    return Sample(shots, clues(packed[:USUAL_SHOTS]), clues(np.vstack(failed)))


def doubts(clues: confidence.Clues, constants: np.ndarray) -> np.ndarray:
    odds = clues.rival_weight + confidence.missing_weight(clues, tuning.Calibration(*constants))
    return odds / (1 + odds)


def loss(constants: np.ndarray, samples: dict[str, Sample]) -> float:
    total = 0.0
    for name, (shots, usual, failed) in samples.items():
        expected = (doubts(usual, constants) * (usual.rival_weight < CLOSE_RIVAL)).mean()
        if name in KNOWN_RATES:
            total += RATE_WEIGHT * math.log(expected / KNOWN_RATES[name]) ** 2
        else:
            surprises = -np.log(doubts(failed, constants)[failed.rival_weight < CLOSE_RIVAL])
            total += (surprises.sum() + shots * expected) / math.sqrt(len(surprises) + 1)
    return total


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", nargs="+", choices=MODELS, default=list(MODELS), metavar="NAME")
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies every number of shots")
    parser.add_argument("--keep", type=Path, default=Path("results/confidence"), help="empty it after a change")
    args = parser.parse_args()
    args.keep.mkdir(parents=True, exist_ok=True)
    samples = {}
    for name in args.models:
        if not (path := args.keep / f"{name}.pickle").exists():
            build, shots = MODELS[name]
            path.write_bytes(pickle.dumps(tuple(sample(build(), math.ceil(shots * args.scale)))))
        samples[name] = Sample(*pickle.loads(path.read_bytes()))
    constants = minimize(loss, tuning.CALIBRATION, (samples,), method="L-BFGS-B").x
    rows = [
        [name, str(len(failed.stops)), f"{shots * doubts(usual, constants).mean():.3g}"]
        for name, (shots, usual, failed) in samples.items()
    ]
    print(markdown_table([["Model", "Failures", "Expected"], *rows]))
    print(f"CALIBRATION = {tuning.Calibration(*constants.round(3).tolist())}")


if __name__ == "__main__":
    main()
