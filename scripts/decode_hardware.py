"""Decode real shots in the layout of Google's surface code data set, and compare with the predictions shipped in it.

    python scripts/decode_hardware.py google_qec3v5_experiment_data
    python scripts/decode_hardware.py google_qec3v5_experiment_data/surface_code_bX_d5_* --shots 2000 --effort best
    python scripts/decode_hardware.py google_qec3v5_experiment_data/surface_code_bX_d5_r09* --learn

A folder is one experiment, or holds experiments. Prints a Markdown table of failures. See docs/hardware.md.
"""

import argparse
import sys
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import stim

from qec_mite import Decoder
from qec_mite.arguments import whole_number
from qec_mite.experiments.analysing.raw_counts import Count, save_counts
from qec_mite.experiments.comparison import duration, markdown_table
from qec_mite.experiments.statistics import paired_p_value
from qec_mite.formats.dem import load_dem
from qec_mite.hardware import learn_model

EVENTS = "detection_events.b8"
ACTUAL = "obs_flips_actual.01"
PREDICTED = "obs_flips_predicted_by_"
# Each was fitted to one half of the shots, and is for the other: shots 0, 2, 4, ... take the first.
FITTED_MODELS = ("pij_from_odd_for_even.dem", "pij_from_even_for_odd.dem")
UNFITTED_MODELS = ("circuit_detector_error_model.dem", "circuit_noisy.stim")
OURS = "qec-mite"
RIVAL = "tensor network contraction"
TIMED_SHOTS = 1000

Failures = dict[str, np.ndarray]  # for each decoder, whether it failed on each shot


class Experiment(NamedTuple):
    name: str
    failures: Failures
    learning_seconds: float = 0.0  # for one half
    slowdown: float = 1.0  # of decoding, with the learnt models over the source


def find_experiments(folder: Path) -> list[Path]:
    found = sorted(path.parent for path in folder.rglob(EVENTS))
    if not found:
        raise ValueError(f"{folder} holds no experiment: there is no {EVENTS} in it or below it")
    return found


def find_models(folder: Path, learn: bool) -> list[Path]:
    if not learn and any((folder / name).exists() for name in FITTED_MODELS):
        return [folder / name for name in FITTED_MODELS]
    for name in UNFITTED_MODELS:
        if (folder / name).exists():
            if not learn:
                print(f"warning: {folder} has no fitted models, so {OURS} uses {name}", file=sys.stderr)
            return [folder / name]
    raise ValueError(f"{folder} has no model; expected {', '.join(FITTED_MODELS * (not learn) + UNFITTED_MODELS)}")


def read_packed(path: Path, bits: int, shots: int | None = None) -> np.ndarray:
    try:
        packed = stim.read_shot_data_file(path=path, format=path.suffix[1:], num_detectors=bits, bit_packed=True)
    except ValueError as error:
        raise ValueError(f"{path} cannot be read as shots of {bits} bits: {error}") from None
    if len(packed) == 0:
        raise ValueError(f"{path} holds no shots")
    if shots not in (None, len(packed)):
        raise ValueError(f"{path} holds {len(packed):,} shots, but {EVENTS} holds {shots:,}")
    return packed


def decoding_seconds(decoder: Decoder, events: np.ndarray) -> float:
    decoder.predict(events[:64], bit_packed=True)  # loads the kernels, and plans
    start = time.process_time()
    decoder.predict(events[:TIMED_SHOTS], bit_packed=True)
    return time.process_time() - start


def decode_experiment(folder: Path, shots: int | None, options: dict[str, str], learn: bool) -> Experiment:
    paths = find_models(folder, learn)
    models = [load_dem(path) for path in paths]
    detectors, observables = models[0].num_detectors, models[0].num_observables
    if (models[-1].num_detectors, models[-1].num_observables) != (detectors, observables):
        raise ValueError(f"the two models in {folder} differ in their numbers of detectors or observables")
    events = read_packed(folder / EVENTS, detectors)
    flips = read_packed(folder / ACTUAL, observables, len(events))
    actual = flips[:shots]
    predictions = {OURS: np.empty_like(actual)}
    for path in sorted(folder.glob(f"{PREDICTED}*.01")):
        name = path.stem.removeprefix(PREDICTED).replace("_", " ")
        predictions[name] = read_packed(path, observables, len(events))[:shots]
    costs = []
    if learn:
        source, start = Decoder.from_dem(models[0], **options), time.process_time()
        models = [learn_model(paths[0], events[other::2], flips[other::2], bit_packed=True) for other in (1, 0)]
        costs.append((time.process_time() - start) / 2)
    for first, model in enumerate(models):
        decoder, rows = Decoder.from_dem(model, **options), slice(first, len(actual), len(models))
        predictions[OURS][rows] = decoder.predict(events[rows], bit_packed=True)
        if learn and first == 0:
            costs.append(decoding_seconds(decoder, events[rows]) / decoding_seconds(source, events[rows]))
    failures = {name: (predicted != actual).any(axis=1) for name, predicted in predictions.items()}
    return Experiment(folder.name, failures, *costs)


def p_value(ours: np.ndarray, theirs: np.ndarray) -> str:
    return f"{paired_p_value(int((theirs & ~ours).sum()), int((ours & ~theirs).sum())):.2g}"


def ratio_per_round(ours: np.ndarray, theirs: np.ndarray) -> str:
    """Our -ln(1 - 2 P) over theirs, which is the ratio of errors per round, with its paired standard error."""
    rates = np.array([ours.mean(), theirs.mean()])
    if not (rates.min() > 0 and rates.max() < 0.5):
        return ""
    decays = -np.log1p(-2 * rates)
    slopes = 2 / (1 - 2 * rates) / decays
    error = np.std(slopes[0] * ours - slopes[1] * theirs) / np.sqrt(len(ours))
    return f"{decays[0] / decays[1]:.3f} +- {error * decays[0] / decays[1]:.3f}"


def learning_table(experiments: list[Experiment]) -> str:
    rows = [
        ["Experiment", "Ratio to the tensor network", "p-value", "Learning a half", "Decoding time over the source's"]
    ]
    for name, failures, seconds, slowdown in experiments:
        tests = [
            test(failures[OURS], failures[RIVAL]) if RIVAL in failures else "" for test in (ratio_per_round, p_value)
        ]
        rows.append([name, *tests, duration(seconds), f"{slowdown:.2f}"])
    return markdown_table(rows)


def table(experiments: list[tuple[str, Failures]]) -> str:
    """The totals and their tests cover only the decoders that have predictions for every experiment."""
    names = list(dict.fromkeys(name for _, failures in experiments for name in failures))
    complete = [name for name in names if all(name in failures for _, failures in experiments)]
    total = {name: np.concatenate([failures[name] for _, failures in experiments]) for name in complete}
    rows = [["Experiment", "Shots", *names]]
    for title, failures in [*experiments, ("All", total)]:
        counts = [f"{failures[name].sum():,}" if name in failures else "" for name in names]
        rows.append([title, f"{len(failures[OURS]):,}", *counts])
    tests = {name: p_value(total[OURS], failed) for name, failed in total.items() if name != OURS}
    rows.append([f"p-value against {OURS}", "", *(tests.get(name, "") for name in names)])
    return markdown_table(rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folders", nargs="+", type=Path, metavar="FOLDER")
    parser.add_argument("--shots", type=float, metavar="N", help="decode only the first N of each experiment")
    parser.add_argument("--effort", help="the decoder's, such as fast or best")
    parser.add_argument("--learn", action="store_true", help="decode each half with a model learnt from the other")
    parser.add_argument("--counts", type=Path, metavar="FILE", help="a CSV file that also takes the counts")
    args = parser.parse_args()
    try:
        shots = whole_number(args.shots, "--shots", 1, instead=(None,))
        folders = dict.fromkeys(found.resolve() for folder in args.folders for found in find_experiments(folder))
        options = {"effort": args.effort} if args.effort else {}
        experiments = [decode_experiment(folder, shots, options, args.learn) for folder in folders]
        print(table([(experiment.name, experiment.failures) for experiment in experiments]))
        if args.learn:
            print(f"\n{learning_table(experiments)}")
        if args.counts:
            counts = [
                Count(f"{name}, learnt" if args.learn else name, decoder, "all", int(failed.sum()), len(failed))
                for name, failures, *_ in experiments
                for decoder, failed in failures.items()
            ]
            save_counts(counts, args.counts)
    except (OSError, ValueError) as error:
        sys.exit(f"error: {error}")


if __name__ == "__main__":
    main()
