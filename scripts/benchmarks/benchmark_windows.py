"""Windows against the whole history, live streams, confidences, and qLDPC's windows: the tables of docs/windows.md.

With --circuits, compare default windows with the whole history on circuits or models of your own.
"""

import argparse
import math
import resource
import time
import warnings
from pathlib import Path

import numpy as np
from benchmark_models import SURFACE, generated, own

from qec_mite import Decoder, WindowDecoder
from qec_mite.experiments.comparison import comparison_rows, duration, markdown_table, run_trial, sample_shots
from qec_mite.experiments.decoders import resolve_decoder
from qec_mite.formats.dem import load_dem

Table = list[list[str]]
SEED = 17
DOUBTS = (1, 1e-2, 1e-3, 1e-4)


def surface(d: int, p: float, rounds: int):
    return generated(SURFACE, d, p, rounds)()


def bicycle(name: str, p: float, rounds: int):
    return own(name, "circuit", p, rounds=rounds)()


def accuracy(scale: float) -> Table:
    rows = [["Circuit", "Shots", "Window, commit", "Whole history", "Windows"]]
    for title, circuit, count in [
        ("Surface d=5, 50 rounds, 0.5%", surface(5, 0.005, 50), 6000),
        ("Surface d=7, 70 rounds, 0.6%", surface(7, 0.006, 70), 1500),
        ("[[72,12,6]], 30 rounds, 0.35%", bicycle("bb72", 0.0035, 30), 4000),
        ("[[144,12,12]], 60 rounds, 0.45%", bicycle("gross", 0.0045, 60), 600),
    ]:
        shots, windows = sample_shots(circuit, math.ceil(count * scale), SEED), WindowDecoder(circuit)
        trials = [run_trial(resolve_decoder(name), shots) for name in ("mite", "mite-window")]
        cells = [f"{trial.failures} ({duration(trial.seconds / trial.shots / windows.num_rounds)})" for trial in trials]
        rows.append([title, f"{len(shots.events):,}", f"{windows.window}, {windows.commit}", *cells])
    return rows


def own_circuits(paths: list[Path], seconds: float) -> Table:
    """Chance alone makes the two counts of "only" differ by about the square root of their sum."""
    rows = [["Circuit", "Rounds", "Window, commit", "Shots", "Whole history", "Windows", "Only whole, only windows"]]
    for path in paths:
        dem = load_dem(path)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            windows = WindowDecoder(dem)
        decoders, sampler, batches = (Decoder.from_dem(dem), windows), dem.compile_sampler(seed=SEED), []
        deadline = time.process_time() + seconds
        while not batches or time.process_time() < deadline:
            events, flips, _ = sampler.sample(min(16 << len(batches), 4096), bit_packed=True)
            batches.append([(each.predict(events, bit_packed=True) != flips).any(axis=1) for each in decoders])
        whole, windowed = np.hstack(batches)
        sizes = f"{windows.window}, {windows.commit}" + " (warns)" * bool(caught)
        only = f"{(whole & ~windowed).sum()}, {(windowed & ~whole).sum()}"
        counts = [f"{len(whole):,}", str(whole.sum()), str(windowed.sum())]
        rows.append([path.name.partition(".")[0], str(windows.num_rounds), sizes, *counts, only])
    return rows


def confidence(scale: float) -> Table:
    """Failures seen / foretold among the shots whose doubt is below a bound, and those left among the surest 90%."""
    rows = [["Circuit", "Decoder", "All shots", *(f"Doubt under {bound:g}" for bound in DOUBTS[1:]), "Surest 90%"]]
    for title, circuit, count in [
        ("Surface d=5, 50 rounds, 0.3%", surface(5, 0.003, 50), 10_000),
        ("[[72,12,6]], 30 rounds, 0.2%", bicycle("bb72", 0.002, 30), 10_000),
    ]:
        events, flips = circuit.compile_detector_sampler(seed=SEED).sample(
            math.ceil(count * scale), separate_observables=True
        )
        for name, decoder in (("Whole history", Decoder.from_dem(circuit)), ("Windows", WindowDecoder(circuit))):
            results = map(decoder.decode_detailed, np.array_split(events, len(events) // 1000 + 1))
            found, sure = map(
                np.concatenate, zip(*((each.observables, each.confidence) for each in results), strict=True)
            )
            failed, doubts = (found != flips).any(axis=1), 1 - sure
            cells = [f"{failed[doubts <= bound].sum()} / {doubts[doubts <= bound].sum():.3g}" for bound in DOUBTS]
            rows.append([title, name, *cells, str(failed[doubts <= np.quantile(doubts, 0.9)].sum())])
    return rows


def streams(scale: float) -> Table:
    """The peak memory is that of this process so far, so the models grow down the table."""
    rows = [["Circuit at 0.1%", "Set-up", "Peak memory", "Per round", "Wait: median", "99th", "Per round, stored"]]
    WindowDecoder(surface(3, 0.001, 3)).predict(np.zeros((1, 24)))  # loads the kernels
    for title, build, rounds, count in [
        ("Surface d=5", lambda rounds: surface(5, 0.001, rounds), 100, 1000),
        ("Surface d=5", lambda rounds: surface(5, 0.001, rounds), math.ceil(100_000 * min(scale, 1)), 2),
        ("[[144,12,12]], one basis", lambda rounds: bicycle("gross", 0.001, rounds), 120, 1000),
    ]:
        circuit = build(rounds)
        sampler = circuit.compile_detector_sampler(seed=SEED)
        start = time.perf_counter()
        windows = WindowDecoder(circuit)
        set_up, per_round = time.perf_counter() - start, circuit.num_detectors // rounds
        shots = sampler.sample(math.ceil(count * scale), bit_packed=True)
        windows.predict(shots[:1], bit_packed=True)
        total, waits = 0.0, []
        for packed in shots:
            events, stream = np.unpackbits(packed, count=circuit.num_detectors, bitorder="little"), windows.stream()
            start = time.perf_counter()
            for first in range(0, len(events) - 1, per_round):
                stream.push(events[first : min(first + per_round, len(events) - 1)])
            last = time.perf_counter()
            stream.push(events[-1:])
            stream.finish()
            waits.append(time.perf_counter() - last)
            total += time.perf_counter() - start
        start = time.process_time()
        windows.predict(shots, bit_packed=True)
        stored, memory = time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000
        times = [total / len(shots) / rounds, *np.percentile(waits, [50, 99]), stored / len(shots) / rounds]
        cells = [duration(value) if len(shots) > 2 or not index else "" for index, value in enumerate(times)]
        rows.append([f"{title}, {rounds:,} rounds", duration(set_up), f"{memory:.0f} MB", *cells])
    return rows


def qldpc(scale: float) -> Table:
    from qldpc.decoders import SlidingWindowDecoder, bp_osd

    circuit = bicycle("bb72", 0.003, 30)
    shots, windows = sample_shots(circuit, math.ceil(1000 * scale), SEED), WindowDecoder(circuit)
    per_round = circuit.num_detectors // windows.num_rounds
    inner = bp_osd(bp_method="ms", ms_scaling_factor=0.0, max_iter=200, osd_method="osd_cs", osd_order=7)
    peer = SlidingWindowDecoder(
        windows.window, windows.commit, detector_to_time=lambda index: index // per_round, decoder=inner
    )
    decoders = {"mite-window": resolve_decoder("mite-window"), "qLDPC": peer}
    return comparison_rows(
        {name: run_trial(each, shots, max_seconds=30) for name, each in decoders.items()}, "mite-window"
    )


if __name__ == "__main__":
    tables = {table.__name__: table for table in (streams, accuracy, confidence, qldpc)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", nargs="+", choices=tables, default=list(tables))
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies every number of shots")
    parser.add_argument("--circuits", nargs="+", type=Path, default=[], metavar="FILE", help="in place of the tables")
    parser.add_argument("--seconds", type=float, default=60, help="of CPU time for each of the circuits")
    args = parser.parse_args()
    if args.circuits:
        print(markdown_table(own_circuits(args.circuits, args.seconds)))
    for name in [] if args.circuits else args.tables:
        print(f"{name}\n\n{markdown_table(tables[name](args.scale))}\n", flush=True)
