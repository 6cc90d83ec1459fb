"""Decode two codes, a memory circuit and logical gates beside ldpc's BP-OSD, on the same shots, and save a plot."""

import argparse
import math
from pathlib import Path

from qec_mite import codes
from qec_mite.codes.building.transversal import clifford_circuit
from qec_mite.experiments.analysing.accuracy_plot import save_accuracy_plot
from qec_mite.experiments.comparison import comparison_rows, markdown_table, run_trial, sample_shots
from qec_mite.experiments.decoders import named_decoders

DECODERS = ("mite", "mite-fast", "bposd-cs", "bposd-0")
SEED = 1
BOTH_BASES = {"p": 0.006, "rounds": 3, "detectors": "all"}
GATES = {"blocks": 2, "layers": 2, "seed": 10}  # the first seed that draws all three kinds of gate
EXPERIMENTS = {  # title: (circuit, shots)
    "Surface code d=9, depolarising 12%": (codes.memory_circuit(codes.surface(9), 0.12, noise="depolarizing"), 10_000),
    "Gross code, bit flips 4%": (codes.memory_circuit(codes.named("gross"), 0.04, noise="bitflip"), 30_000),
    "[[72,12,6]] circuit, both bases, 3 rounds, 0.6%": (codes.memory_circuit(codes.named("bb72"), **BOTH_BASES), 150),
    "H, S and CX on 2 colour codes, d=5, 0.2%": (clifford_circuit(codes.color(5), 0.002, **GATES), 150),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies the numbers of shots")
    parser.add_argument("--out", type=Path, default=Path("results/demo.png"))
    args = parser.parse_args()
    args.out.parent.mkdir(parents=True, exist_ok=True)
    decoders = named_decoders(DECODERS)
    panels = {}
    for title, (circuit, count) in EXPERIMENTS.items():
        print(f"\n{title}", flush=True)
        shots = sample_shots(circuit, math.ceil(count * args.scale), SEED)
        panels[title] = {name: run_trial(decoder, shots, label=name) for name, decoder in decoders.items()}
        print(markdown_table(comparison_rows(panels[title], "mite")))
    save_accuracy_plot(panels, args.out)
    print("\nbposd-cs and bposd-0 are ldpc's BP-OSD, with an order-10 combination sweep and with none.")
    print("A small p-value says that the difference from mite is more than chance.")
    print(f"The plot is in {args.out}")


if __name__ == "__main__":
    main()
