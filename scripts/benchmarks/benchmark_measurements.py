"""Measure what doubts and flags of loss gain and cost, on surface code memories of d rounds.

figure  failures against loss at d = 3, 5 and 7, with the flags and without
gain    failures with an atom's places of loss as exclusive and as independent, on the same shots
tail    failures seen and foretold by the confidence, with the flags
speed   CPU time with doubts or flags, as a ratio to the same shots without
"""

import argparse
import math
import time
import warnings

import numpy as np
import stim

from qec_mite import codes
from qec_mite.experiments.analysing.drawing import set_noise_axis, set_rate_axis
from qec_mite.experiments.comparison import markdown_table
from qec_mite.experiments.statistics import confidence_interval, paired_p_value
from qec_mite.hardware import MeasurementDecoder, sample_with_loss

SEED = 1
PAULI_NOISE = 0.001
LOSSES = (0.004, 0.007, 0.01, 0.014, 0.02, 0.03)
ENOUGH_FAILURES, BATCH = 100, 250


def memory(distance, p, loss):
    return codes.memory_circuit(codes.surface(distance), p, detectors="all", loss=loss)


def failures(decoder, bits, lost):
    """Return the failures and the shots, once enough have failed."""
    failed = shots = 0
    while failed < ENOUGH_FAILURES and shots < len(bits):
        rows = slice(shots, min(shots + BATCH, len(bits)))
        failed += decoder.correct(bits[rows], lost=None if lost is None else lost[rows]).sum(dtype=int)
        shots = rows.stop
    return failed, shots


def figure(args):
    from matplotlib.figure import Figure

    drawing = Figure(figsize=(6.4, 4.4), layout="constrained")
    axes, rows = drawing.subplots(), [["d", "Loss", "With flags", "Without"]]
    for colour, distance in enumerate(args.distances):
        curves = {"with flags": [], "without": []}
        for loss in LOSSES:
            circuit = memory(distance, PAULI_NOISE, loss)
            decoder, (bits, lost) = MeasurementDecoder(circuit), sample_with_loss(circuit, args.shots, SEED)
            for curve, flags in zip(curves.values(), (lost, None), strict=True):
                curve.append(failures(decoder, bits, flags))
            rows.append([str(distance), f"{loss:g}", *("{} in {:,}".format(*one[-1]) for one in curves.values())])
        for (name, counts), style in zip(curves.items(), ("o-", "s--"), strict=True):
            rates = np.array([failed / shots or math.nan for failed, shots in counts])
            bars = abs(np.array([confidence_interval(*count) for count in counts]).T - rates)
            axes.errorbar(LOSSES, rates, bars, fmt=style, color=f"C{colour}", ms=4, label=f"d = {distance}, {name}")
    set_noise_axis(axes)
    set_rate_axis(axes)
    axes.set(xlabel="Loss per atom and CNOT", ylabel="Failures per shot (95% interval)")
    axes.set_title(f"Surface code memory, d rounds, Pauli noise of {PAULI_NOISE:.1%}")
    axes.grid(alpha=0.3)
    axes.legend(loc="lower right")
    drawing.savefig(args.out, dpi=130)
    print(markdown_table(rows))


def gain(args):
    rows = [["d", "Loss", "Shots", "Independent", "Exclusive", "p-value"]]
    for distance in args.distances:
        circuit = memory(distance, PAULI_NOISE, args.loss)
        decoder, (bits, lost) = MeasurementDecoder(circuit), sample_with_loss(circuit, args.shots, SEED)
        exclusive = decoder.correct(bits, lost=lost).any(axis=1)
        decoder._locator.passes = 0
        independent = decoder.correct(bits, lost=lost).any(axis=1)
        chance = paired_p_value(int(np.sum(exclusive & ~independent)), int(np.sum(independent & ~exclusive)))
        counts = (f"{count:,}" for count in (args.shots, independent.sum(), exclusive.sum()))
        rows.append([str(distance), f"{args.loss:g}", *counts, f"{chance:.1g}"])
    print(markdown_table(rows))


def tail(args):
    bounds = (1e-2, 1e-3, 1e-4)
    rows = [["d", "Failures seen/foretold", *(f"Doubt below {bound:g}" for bound in bounds)]]
    for distance in args.distances:
        circuit = memory(distance, PAULI_NOISE, args.loss)
        bits, lost = sample_with_loss(circuit, args.shots, SEED)
        failed, confidence = MeasurementDecoder(circuit).correct_with_confidence(bits, lost=lost)
        selections = [1 - confidence < bound for bound in (math.inf, *bounds)]
        rows.append([str(distance), *(f"{failed[own].sum()}/{(1 - confidence[own]).sum():.1f}" for own in selections)])
    print(markdown_table(rows))


def timed(decoder, bits, **known):
    """Return the failures and the least CPU time per shot of two runs; the first also pays for compiling."""
    seconds = []
    for _ in range(2):
        start = time.process_time()
        failed = decoder.correct(bits, **known).sum()
        seconds.append(time.process_time() - start)
    return failed, min(seconds) / len(bits)


def analog_shots(circuit, shots):
    """Read each measurement as +1 or -1 with Gaussian noise, so that it is misread as often as its M(p) says."""
    from scipy.stats import norm

    steps = list(circuit.flattened())
    chances = np.array([sum(step.gate_args_copy()) for step in steps for _ in range(step.num_measurements)])
    sure = stim.Circuit()
    for step in steps:
        sure.append(stim.CircuitInstruction(step.name, step.targets_copy()) if step.num_measurements else step)
    width = 1 / norm.isf(chances)
    bits = sure.compile_sampler(seed=SEED).sample(shots)
    signal = 1 - 2.0 * bits + width * np.random.default_rng(SEED).normal(size=bits.shape)
    return signal < 0, 1 / (1 + np.exp(2 * abs(signal) / width**2))


def speed(args):
    rows = [["Case", "Failures", "Without", "CPU per shot", "Without", "Ratio"]]

    def compare(name, circuit, bits, **known):
        decoder = MeasurementDecoder(circuit)
        (failed, seconds), (blind, blind_seconds) = timed(decoder, bits, **known), timed(decoder, bits)
        times = (f"{1e6 * one:.1f} us" for one in (seconds, blind_seconds))
        rows.append([name, str(failed), str(blind), *times, f"{seconds / blind_seconds:.2f}"])

    for distance in args.distances:
        for p in (0.001, 0.003):
            circuit = codes.memory_circuit(codes.surface(distance), p, noise="si1000", detectors="all")
            bits, doubts = analog_shots(circuit, args.shots)
            compare(f"Doubts, d={distance}, SI1000 at {p:.1%}", circuit, bits, doubts=doubts)
        circuit = memory(distance, PAULI_NOISE, args.loss)
        bits, lost = sample_with_loss(circuit, args.shots, SEED)
        compare(f"Flags, d={distance}, loss of {args.loss:.1%}", circuit, bits, lost=lost)
    print(markdown_table(rows))


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("part", choices=("figure", "gain", "tail", "speed"))
    parser.add_argument("--distances", nargs="+", type=int, default=[3, 5, 7])
    parser.add_argument("--shots", type=int, default=40_000, help="the figure stops sooner, at 100 failures")
    parser.add_argument("--loss", type=float, default=0.015, help="for all but the figure")
    parser.add_argument("--out", default="loss.png", help="the figure's file")
    args = parser.parse_args()
    warnings.filterwarnings("ignore", "the circuit loses atoms")
    {"figure": figure, "gain": gain, "tail": tail, "speed": speed}[args.part](args)


if __name__ == "__main__":
    main()
