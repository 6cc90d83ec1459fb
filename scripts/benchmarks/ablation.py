"""What each part of the decoder contributes, on the same shots: the tables of docs/how-it-works.md.

python scripts/benchmarks/ablation.py [--scale 0.1]
"""

import argparse
import math
import time
from collections.abc import Callable

import numpy as np

from qec_mite import Decoder, codes
from qec_mite.decoding import tuning
from qec_mite.experiments.comparison import duration, markdown_table
from qec_mite.experiments.degenerate import DegenerateDecoder
from qec_mite.formats.dem import dem_matrices

SEED = 31
SCALE_FOR_LARGE_CIRCUITS = 0.1  # below it, their few shots would say nothing


def one_scan(prior_share: float) -> tuning.Effort:
    """A single narrow scan over all columns, so that only its guidance differs."""
    scans = tuning.Scans(1, False, width=16, depth=12, cutoff=0, enough=0, prior_share=prior_share)
    return tuning.EFFORTS["balanced"]._replace(ladder=(scans,), work_per_edge=0, spot=(scans,))


tuning.EFFORTS |= {"guided": one_scan(tuning.PRIOR_SHARE), "unguided": one_scan(1.0)}

READOUTS = {
    "Hard decision": {"readout": "marginal"},
    "OSD-0": {"readout": "osd"},
    "One scan, unguided": {"effort": "unguided"},
    "One scan, guided": {"effort": "guided"},
    "Coset": {},
}


def code_capacity(code: codes.CssCode, noise: codes.PauliNoise) -> Callable[[], tuple]:
    return lambda: noise.matrices(code)


def with_all_detectors(code: codes.CssCode, p: float) -> Callable[[], tuple]:
    return lambda: dem_matrices(codes.memory_circuit(code, p, detectors="all"))[:3]


# title, builder of (H, observables, priors), the loop parameter at which the shortest cycles enter, shots
MODELS = [
    ("Surface d=9, depolarising 12%", code_capacity(codes.surface(9), codes.depolarizing(0.12)), 2, 5000),
    ("Surface d=15, bit flips 8%", code_capacity(codes.surface(15), codes.bit_flip(0.08)), 6, 2000),
]
CIRCUITS = [
    ("[[144,12,12]], 0.65%", with_all_detectors(codes.named("gross"), 0.0065), 192),
    ("[[72,12,6]], 0.5%", with_all_detectors(codes.named("bb72"), 0.005), 1000),
]


def sample(checks, observables, priors, shots: int) -> tuple[np.ndarray, np.ndarray]:
    errors = (np.random.default_rng(SEED).random((shots, len(priors))) < priors).astype(np.uint8)
    return (checks @ errors.T).T % 2, (observables @ errors.T).T % 2


def cell(decoder: Decoder, syndromes: np.ndarray, flips: np.ndarray) -> str:
    """Failures and CPU time per shot. A correction that misses its syndrome is a failure."""
    decoder.predict(syndromes[:2])
    start = time.process_time()
    failed = (decoder.predict(syndromes) != flips).any(axis=1)
    seconds = time.process_time() - start
    if decoder.plan.readout == "marginal":
        failed |= ~decoder.decode_detailed(syndromes).valid
    return f"{failed.sum()} ({duration(seconds / len(flips))})"


def readout_table(scale: float) -> str:
    rows = [["Model, shots", "Beliefs", *READOUTS]]
    for title, build, loop_parameter, shots in MODELS:
        checks, observables, priors = build()
        syndromes, flips = sample(checks, observables, priors, math.ceil(shots * scale))
        for method, l0 in [("mite", 0), ("mite", loop_parameter), ("te", loop_parameter)]:
            common = {"observables": observables, "method": method, "loop_parameter": l0}
            cells = [cell(Decoder(checks, priors, **common, **own), syndromes, flips) for own in READOUTS.values()]
            rows.append([f"{title}, {len(flips):,}" if l0 == 0 else "", f"{method.upper()}, l0={l0}", *cells])
    return markdown_table(rows)


def regions_table(scale: float) -> str:
    """loop_parameter=0 is plain BP on the whole model, and "auto" finds the regions."""
    rows = [
        ["Circuit with all detectors, shots", "OSD-0, plain BP", "OSD-0, regions", "Coset, plain BP", "Coset, regions"]
    ]
    for title, build, shots in CIRCUITS[0 if scale >= SCALE_FOR_LARGE_CIRCUITS else -1 :]:
        checks, observables, priors = build()
        syndromes, flips = sample(checks, observables, priors, math.ceil(shots * scale))
        options = [{"readout": readout, "loop_parameter": l0} for readout in ("osd", "coset") for l0 in (0, "auto")]
        cells = [cell(Decoder(checks, priors, observables=observables, **own), syndromes, flips) for own in options]
        rows.append([f"{title}, {len(flips):,}", *cells])
    return markdown_table(rows)


def degenerate_table(scale: float) -> str:
    code, noise = codes.surface(7), codes.bit_flip(0.08)
    syndromes, flips = sample(*noise.matrices(code), math.ceil(2000 * scale))
    rows = [[f"Surface d=7, bit flips 8%, {len(flips):,} shots", "Failures (CPU per shot)"]]
    for title, options in {
        "A network per coset, MITE at l0=0": {"method": "mite", "loop_parameter": 0},
        "A network per coset, MITE at l0=6": {"method": "mite", "loop_parameter": 6},
        "A network per coset, TE on blocks of 16 qubits": {"method": "te", "block_size": 16},
        "A network per coset, exact": {"method": "exact"},
    }.items():
        decoder = DegenerateDecoder(code, noise, **options)
        start = time.process_time()
        failures = (decoder.decode(syndromes).predictions != flips).any(axis=1).sum()
        rows.append([title, f"{failures} ({duration((time.process_time() - start) / len(flips))})"])
    rows.append(["Coset readout", cell(Decoder.from_code(code, noise), syndromes, flips)])
    return markdown_table(rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies every number of shots")
    scale = parser.parse_args().scale
    print(regions_table(scale), end="\n\n", flush=True)
    print(readout_table(scale), end="\n\n", flush=True)
    print(degenerate_table(scale))
