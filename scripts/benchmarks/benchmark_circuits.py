"""Circuits beyond memory: speed beside PyMatching, cost against length, and failures against the share discarded.

    benchmark_circuits.py speed surgery.stim clifford.stim.gz --shots 20000
    benchmark_circuits.py length
    benchmark_circuits.py discard cultivation.stim.gz --accepted 5000000 --postselected 0 1 2

A shot is accepted if none of the --postselected detectors fires. Times are CPU time, without sampling and compilation.

To be affordable, `discard` runs `predict` on every accepted shot, but `decode_detailed` only on those that fail and on
the first --sample of all. That sample fixes each threshold of confidence, and estimates the share of shots below it.
So the failures are counted exactly, and the shots kept are estimated. The Wilson intervals leave out that estimate's
error: with the default sample, a standard deviation of at most 0.3% of the rate.
"""

import argparse
import itertools
import math
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import stim
from benchmark_models import SURFACE, generated
from matplotlib.figure import Figure
from scipy.stats import binomtest
from tqdm import tqdm

from qec_mite import Decoder, codes
from qec_mite.codes.building.transversal import clifford_circuit
from qec_mite.codes.loss import refuse_loss
from qec_mite.experiments.analysing.raw_counts import Count, save_counts
from qec_mite.experiments.comparison import duration, markdown_table, run_trial, sample_shots
from qec_mite.experiments.decoders import resolve_decoder
from qec_mite.formats.dem import load_circuit

PEERS = {"pymatching": "PyMatching, plain", "matching": "PyMatching, correlated"}
LOW_NOISE = 0.001
LONGER = 10
TURNS = 20  # the short circuit and the long one alternate, so that both meet the same changes in the machine's speed
BATCH_BYTES = 2**25
RAREST_ACCEPTANCE = 1e-5
# Failures per kept shot, by the share of accepted shots discarded, for d=3 cultivation grown to d=15 at 0.1% noise:
# from the data of Gidney, Shutty and Jones, arXiv:2409.17595.
PUBLISHED = {0.0: 3.1e-3, 0.012: 6.0e-4, 0.063: 9.4e-5, 0.096: 5.2e-5, 0.3: 3.8e-6}
SHARES = sorted({*PUBLISHED, 0.003, 0.03, 0.2})


class Cut(NamedTuple):
    """What is left once the shots with a confidence below `threshold` are discarded."""

    threshold: float
    share: float
    kept: int
    failures: int

    @property
    def rate(self) -> float:
        return self.failures / self.kept

    @property
    def interval(self) -> tuple[float, float]:
        return tuple(binomtest(self.failures, self.kept).proportion_ci(method="wilson"))


def is_accepted(events: np.ndarray, postselected: list[int]) -> np.ndarray:
    detectors = np.array(postselected, int)
    return ~(events[:, detectors // 8] & (1 << detectors % 8).astype(np.uint8)).any(axis=1)


def checked_circuit(path: Path, postselected: list[int]) -> stim.Circuit:
    circuit = load_circuit(path)
    refuse_loss(circuit, str(path), "a comparison")
    if circuit.num_observables == 0:
        raise ValueError(f"{path} has no observables, so no shot could be judged a failure")
    for detector in postselected:
        if not 0 <= detector < circuit.num_detectors:
            raise ValueError(f"{path} has {circuit.num_detectors:,} detectors, so {detector} cannot be post-selected")
    return circuit


def speed(args: argparse.Namespace) -> None:
    rows = [["Circuit", "Accepted shots", "qec-mite", *PEERS.values()]]
    for path, circuit in [(path, checked_circuit(path, args.postselected)) for path in args.circuits]:
        shots = sample_shots(circuit, args.shots, args.seed)
        accepted = is_accepted(shots.events, args.postselected)
        if not accepted.any():
            raise ValueError(f"none of the {args.shots:,} shots of {path} is accepted")
        shots = shots._replace(events=shots.events[accepted], flips=shots.flips[accepted])
        rows.append([path.name, f"{accepted.sum():,}"])
        for name in ("mite", *PEERS):
            try:
                trial = run_trial(resolve_decoder(name), shots, label=name)
            except (ImportError, ValueError) as error:
                if name not in PEERS:
                    raise
                print(f"Skipping {name} on {path.name}: {error}", file=sys.stderr)
                rows[-1].append("")
            else:
                rows[-1].append(f"{trial.failures:,} ({duration(trial.seconds / trial.shots)})")
    print(f"Failures (CPU time per shot)\n\n{markdown_table(rows)}")


class Costs:
    """CPU seconds: from a detector error model to the first answer, and for each fault."""

    def __init__(self, circuit: stim.Circuit, count: int, seed: int) -> None:
        shots = sample_shots(circuit, count, seed)
        start = time.process_time()
        self._decoder = Decoder.from_dem(shots.dem)
        self._decoder.predict(shots.events[:1], bit_packed=True)
        self.set_up, self.per_fault = time.process_time() - start, 0.0
        self._slices, self._faults = np.array_split(shots.events, TURNS), count * self._decoder.priors.sum()
        self._decoder.predict(self._slices[0], bit_packed=True)  # makes the plans that only hard shots need

    def take_turn(self, turn: int) -> None:
        start = time.process_time()
        self._decoder.predict(self._slices[turn], bit_packed=True)
        self.per_fault += (time.process_time() - start) / self._faults


def length(args: argparse.Namespace) -> None:
    d = args.surface_distance

    def gates_on(code: codes.CssCode, layers: int) -> Callable[[int], stim.Circuit]:
        return lambda times: clifford_circuit(
            code, LOW_NOISE, blocks=args.blocks, layers=times * layers, seed=args.seed
        )

    gates, surface, color = f"{2 * args.layers} layers of gates on {args.blocks}", codes.surface, codes.color
    builders = {
        f"{gates} surface codes, d={args.distance}": (gates_on(surface(args.distance), args.layers), 1),
        f"{gates} colour codes, d={args.distance}": (gates_on(color(args.distance), args.layers), 1 / 4),
        f"Surface code memory, d={d}, {3 * d} rounds": (
            lambda times: generated(SURFACE, d, LOW_NOISE, times * 3 * d)(),
            30,
        ),
    }
    Costs(gates_on(surface(5), 2)(1), 1000, args.seed)  # loads the kernels
    longer = f"{LONGER} times as long"
    rows = [["Circuit", "CPU per fault", longer, "Ratio", "Set-up", longer, "Ratio"]]
    for title, (build, share) in builders.items():
        short, long = (Costs(build(times), math.ceil(share * args.shots / times), args.seed) for times in (1, LONGER))
        for turn, costs in itertools.product(range(TURNS), (short, long)):
            costs.take_turn(turn)
        rows.append([title])
        for before, after in ((short.per_fault, long.per_fault), (short.set_up, long.set_up)):
            rows[-1] += [duration(before), duration(after), f"{after / before:.2f}"]
    print(markdown_table(rows))


def accepted_batches(circuit: stim.Circuit, args: argparse.Namespace) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield bit-packed detection events and observable flips, `args.accepted` shots in all."""
    sampler, done = circuit.compile_detector_sampler(seed=args.seed), 0
    size = int(np.clip(8 * BATCH_BYTES // (circuit.num_detectors + circuit.num_measurements), 256, 2**15))
    for sampled in itertools.count(size, size):
        events, flips = sampler.sample(size, separate_observables=True, bit_packed=True)
        rows = np.flatnonzero(is_accepted(events, args.postselected))[: args.accepted - done]
        if len(rows):
            yield events[rows], flips[rows]
        done += len(rows)
        if done == args.accepted:
            return
        if done + 10 < RAREST_ACCEPTANCE * sampled:
            raise ValueError(f"only {done} of {sampled:,} shots are accepted; are the post-selected detectors right?")


def confidences(decoder: Decoder, events: np.ndarray, predicted: np.ndarray) -> np.ndarray:
    """Return the confidence in `predicted`, a few shots at a time, as each comes with a whole correction."""
    found, size = np.empty(len(events)), max(1, BATCH_BYTES // (decoder.num_columns + decoder.num_checks))
    for start in range(0, len(events), size):
        rows = slice(start, start + size)
        result = decoder.decode_detailed(np.unpackbits(events[rows], 1, decoder.num_checks, "little"))
        if not np.array_equal(np.packbits(result.observables, 1, "little"), predicted[rows]):
            raise ValueError("decode_detailed and predict disagree, so the failures of one are not those of the other")
        found[rows] = result.confidence
    return found


def cut_at(share: float, sample: np.ndarray, failed: np.ndarray, accepted: int) -> Cut:
    """Shots of equal confidence stay together, so a cut may discard less than `share`."""
    threshold = float(np.sort(sample)[int(share * len(sample))]) if share else 0.0
    discarded, failures = float((sample < threshold).mean()), int((failed >= threshold).sum())
    return Cut(threshold, discarded, max(round(accepted * (1 - discarded)), failures), failures)


def discard(args: argparse.Namespace) -> None:
    circuit = checked_circuit(args.circuit, args.postselected)
    args.out.parent.mkdir(parents=True, exist_ok=True)
    decoder, sample, failed, wanted = Decoder.from_dem(circuit), [], [], args.sample
    with tqdm(total=args.accepted, unit="shot", leave=False, mininterval=5) as bar:
        for events, flips in accepted_batches(circuit, args):
            predicted = decoder.predict(events, bit_packed=True)
            wrong = (predicted != flips).any(axis=1)
            failed.append(confidences(decoder, events[wrong], predicted[wrong]))
            sample.append(confidences(decoder, events[:wanted], predicted[:wanted]))
            wanted -= len(sample[-1])
            bar.update(len(events))
    sample, failed = np.concatenate(sample), np.concatenate(failed)
    cuts = [cut_at(share, sample, failed, args.accepted) for share in SHARES]
    published = PUBLISHED if args.published else {}
    rows = [["Discarded", "Doubt up to", "Kept", "Failures", "Per kept shot (95% interval)"]]
    rows[0] += ["Published (discarded)"] * args.published
    for share, cut in zip(SHARES, cuts, strict=True):
        rate = "{:.1e} ({:.1e} to {:.1e})".format(cut.rate, *cut.interval)
        rows.append([f"{cut.share:.1%}", f"{1 - cut.threshold:.2g}", f"{cut.kept:,}", f"{cut.failures:,}", rate])
        rows[-1] += [f"{published[share]:.1e} ({share:.1%})" if share in published else ""] * args.published
    print(f"{args.accepted:,} accepted shots; thresholds from {len(sample):,}\n\n{markdown_table(rows)}", flush=True)
    if args.counts:
        save_counts(
            [Count(args.circuit.name, "mite", f"{cut.share:.1%} discarded", cut.failures, cut.kept) for cut in cuts],
            args.counts,
        )
    save_picture(cuts, published, f"{args.circuit.name}: {args.accepted:,} accepted shots", args.out)
    print(f"\nThe picture is in {args.out}")


def save_picture(cuts: list[Cut], published: dict[float, float], title: str, path: Path) -> None:
    figure = Figure(figsize=(6.4, 4.2), layout="constrained")
    axes, ours = figure.add_subplot(), {"color": "#0072B2", "marker": "o", "elinewidth": 1}
    if seen := [cut for cut in cuts if cut.failures]:
        bars = np.abs([np.subtract(cut.interval, cut.rate) for cut in seen]).T
        shares, rates = [100 * cut.share for cut in seen], [cut.rate for cut in seen]
        axes.errorbar(shares, rates, bars, label="qec-mite, with 95% interval", **ours)
    if unseen := [cut for cut in cuts if not cut.failures]:
        shares, bounds = [100 * cut.share for cut in unseen], np.array([cut.interval[1] for cut in unseen])
        label = "qec-mite, no failures: upper bound"
        axes.errorbar(shares, bounds, bounds / 3, uplims=True, linestyle="", mfc="white", label=label, **ours)
    if published:
        label = "d=3 cultivation, as published (arXiv:2409.17595)"
        axes.plot([100 * share for share in published], list(published.values()), "s--", color="#555555", label=label)
    axes.set(xlabel="Accepted shots discarded (%)", ylabel="Failures per kept shot", yscale="log")
    axes.set_title(title, fontsize=10, parse_math=False)
    axes.grid(alpha=0.25)
    axes.legend(frameon=False)
    figure.savefig(path, dpi=130)


def positive(text: str) -> int:
    if int(text) < 1:
        raise argparse.ArgumentTypeError(f"must be at least 1, got {text}")
    return int(text)


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    commands = parser.add_subparsers(required=True)
    tables = {table: commands.add_parser(table.__name__) for table in (speed, length, discard)}
    for table, own in tables.items():
        own.set_defaults(table=table)
        own.add_argument("--seed", type=int, default=1)
        if table is not length:
            own.add_argument("--postselected", type=int, nargs="+", default=[], metavar="DETECTOR")
    tables[speed].add_argument("circuits", type=Path, nargs="+", help="stim circuits, gzipped or not")
    tables[speed].add_argument("--shots", type=positive, default=20_000, help="before post-selection")
    tables[length].add_argument("--shots", type=positive, default=4000, help="of the first circuit; the others scale")
    for flag, default in {"--blocks": 4, "--layers": 16, "--distance": 5, "--surface-distance": 7}.items():
        tables[length].add_argument(flag, type=positive, default=default)
    tables[discard].add_argument("circuit", type=Path, help="a stim circuit, gzipped or not")
    tables[discard].add_argument("--accepted", type=positive, default=100_000, help="how many shots to decode")
    tables[discard].add_argument("--sample", type=positive, default=50_000, help="how many of them fix the thresholds")
    tables[discard].add_argument(
        "--published", action=argparse.BooleanOptionalAction, default=True, help="show the rates of d=3 cultivation"
    )
    tables[discard].add_argument("--counts", type=Path, metavar="FILE", help="a CSV file that also takes the counts")
    tables[discard].add_argument("--out", type=Path, default=Path("results/discard.png"))
    return parser.parse_args()


if __name__ == "__main__":
    arguments = parse_arguments()
    try:
        arguments.table(arguments)
    except (OSError, ValueError) as error:
        sys.exit(f"error: {error}")
