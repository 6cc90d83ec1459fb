"""Decode the same shots with qec-mite and ldpc's BP-OSD, and test whether the difference is more than chance.

    python scripts/compare_bposd.py --code gross --noise depolarizing --p 0.08
    python scripts/compare_bposd.py --code bb72 --noise circuit --p 0.003 --decoders mite bposd bposd-long
    python scripts/compare_bposd.py --circuit memory.stim --decoders mite-best bposd:osd_order=20
    python scripts/compare_bposd.py --matrix hz.npz --priors 0.04 --observables lz.npz

A shot fails if any observable is predicted wrongly. A matrix without --observables is taken as a classical code: a shot
fails unless the correction is the error itself. The p-value is McNemar's, exact and two-sided.
"""

import argparse
import sys
from itertools import pairwise

import numpy as np
import scipy.sparse
import stim

from qec_mite import codes
from qec_mite.cli.models import add_model_arguments, load_model
from qec_mite.codes.circuits import NOISE_MODELS
from qec_mite.experiments.comparison import comparison_rows, markdown_table, run_trial, sample_shots
from qec_mite.experiments.decoders import named_decoders
from qec_mite.formats.code_files import load_code
from qec_mite.formats.dem import load_circuit, load_dem

CODE_FLAGS = ("noise", "p", "bias", "rounds", "basis", "detectors")
MATRIX_FLAGS = ("priors", "observables")


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter, conflict_handler="resolve"
    )
    add_model_arguments(parser)
    group = parser.add_argument_group("with --code", "see docs/codes.md and docs/noise.md")
    group.add_argument("--noise", choices=NOISE_MODELS, help="default: bitflip")
    group.add_argument("--rounds", type=int, help="default: the code's distance")
    group.add_argument("--basis", choices=("z", "x"))
    group.add_argument("--detectors", choices=("basis", "all"))
    parser.add_argument("--decoders", nargs="+", default=["mite", "bposd"], help="each is tested against the first")
    parser.add_argument("--shots", type=int, default=2000)
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args()
    for owner, flags in (("code", CODE_FLAGS), ("matrix", MATRIX_FLAGS)):
        for flag in flags:
            if getattr(args, flag) is not None and getattr(args, owner) is None:
                parser.error(f"--{flag} goes only with --{owner}")
    if args.code is not None and args.p is None:
        parser.error("--code needs --p, the strength of the noise")
    return args


def load_source(args: argparse.Namespace) -> stim.Circuit | stim.DetectorErrorModel:
    if args.code is not None:
        given = {flag: getattr(args, flag) for flag in CODE_FLAGS if getattr(args, flag) is not None}
        return codes.memory_circuit(load_code(args.code), **{"noise": "bitflip", **given})
    if args.circuit is not None:
        return load_circuit(args.circuit)
    if args.dem is not None:
        return load_dem(args.dem)
    (checks, observables, priors), _ = load_model(args)
    if observables is None:
        print("No observables: a shot fails unless the correction equals the error. For a quantum code, pass them.")
        observables = scipy.sparse.identity(checks.shape[1], np.uint8)
    return error_model(checks, observables, np.broadcast_to(priors, checks.shape[1]))


def error_model(
    checks: scipy.sparse.spmatrix, observables: scipy.sparse.spmatrix, priors: np.ndarray
) -> stim.DetectorErrorModel:
    for prior in priors[~((priors >= 0) & (priors <= 1))]:
        raise ValueError(f"a prior is a probability from 0 to 1, got {prior}")
    detectors = [f"D{row}" for row in range(checks.shape[0])]
    logicals = [f"L{row}" for row in range(observables.shape[0])]
    targets = np.array(detectors + logicals)
    effects = scipy.sparse.vstack([checks, observables]).tocsc()
    lines = [
        f"error({prior}) {' '.join(targets[effects.indices[start:stop]])}"
        for prior, (start, stop) in zip(priors, pairwise(effects.indptr), strict=True)
    ]
    lines += [f"detector {name}" for name in detectors] + [f"logical_observable {name}" for name in logicals]
    return stim.DetectorErrorModel("\n".join(lines))


def main() -> None:
    args = parse_arguments()
    decoders = named_decoders(args.decoders)
    shots = sample_shots(load_source(args), args.shots, args.seed)
    print(f"{shots.dem.num_detectors:,} detectors, {shots.dem.num_observables:,} observables, seed {args.seed}")
    for name, decoder in decoders.items():
        print(f"{name}: {getattr(decoder, 'options', None) or 'default options'}")
    trials = {name: run_trial(decoder, shots, label=name) for name, decoder in decoders.items()}
    print(f"\n{markdown_table(comparison_rows(trials, args.decoders[0]))}")


if __name__ == "__main__":
    try:
        main()
    except (ValueError, TypeError, OSError, ImportError) as error:
        sys.exit(f"error: {error}")
    except KeyboardInterrupt:
        sys.exit(130)
