"""The flags that name a decoding problem: a detector error model, a circuit, a matrix or a code."""

import argparse

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from qec_mite.cli.flags import noise_name
from qec_mite.formats.dem import matrices_and_heralds
from qec_mite.formats.matrices import read_matrix, read_priors

Matrices = tuple[scipy.sparse.csr_matrix, scipy.sparse.csr_matrix | None, NDArray[np.float64] | float]

_GOES_WITH = {"priors": "matrix", "observables": "matrix", "noise": "code", "p": "code", "bias": "code"}


def add_model_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("model", "one of --dem, --circuit, --matrix and --code; files may be gzipped")
    source = group.add_mutually_exclusive_group(required=True)
    source.add_argument("--dem", metavar="FILE", help="a stim detector error model")
    source.add_argument("--circuit", metavar="FILE", help="a stim circuit")
    source.add_argument(
        "--matrix", metavar="FILE", help="a check matrix: .npz, .npy, .mat, JSON, Matrix Market, alist, text or CSV"
    )
    source.add_argument("--code", metavar="CODE", help="a code file, or a name such as surface:5 or gross")
    group.add_argument(
        "--allow-gauge-detectors",
        action="store_true",
        help="accept a circuit's detectors that are random without noise",
    )
    group.add_argument("--priors", metavar="P|FILE", help="with --matrix: one probability, or a file of one per column")
    group.add_argument("--observables", metavar="FILE", help="with --matrix: the logical matrix")
    group.add_argument(
        "--noise", type=noise_name, choices=("bitflip", "depolarizing", "biased"), help="with --code (default: bitflip)"
    )
    group.add_argument("--p", type=float, help="with --code: the error rate of each qubit")
    group.add_argument("--bias", type=float, help="with --noise biased: how much likelier Z is than X or Y together")


def load_model(args: argparse.Namespace) -> tuple[Matrices, list[int]]:
    """Return the checks, observables and priors that the flags name, and which checks are a circuit's heralds."""
    for flag, owner in _GOES_WITH.items():
        if getattr(args, flag) is not None and getattr(args, owner) is None:
            raise ValueError(f"--{flag} goes only with --{owner}")
    if args.matrix is not None:
        return _from_matrix(args), []
    if args.code is not None:
        return _from_code(args), []
    model, heralds = matrices_and_heralds(args.circuit if args.dem is None else args.dem, args.allow_gauge_detectors)
    return (model.checks, model.observables, model.priors), heralds


def _from_matrix(args: argparse.Namespace) -> Matrices:
    if args.priors is None:
        raise ValueError("--matrix needs --priors: one probability, or a file with one for each column")
    checks = read_matrix(args.matrix)
    columns = f"{args.matrix} has {checks.shape[1]} columns"
    observables = None if args.observables is None else read_matrix(args.observables)
    if observables is not None and observables.shape[1] != checks.shape[1]:
        raise ValueError(f"{args.observables} has {observables.shape[1]} columns, but {columns}")
    try:
        prior = float(args.priors.removesuffix("%"))
    except ValueError:
        return checks, observables, read_priors(args.priors, checks.shape[1])
    return checks, observables, prior / 100 if args.priors.endswith("%") else prior


def _from_code(args: argparse.Namespace) -> Matrices:
    from qec_mite import codes
    from qec_mite.formats.code_files import load_code

    if args.p is None:
        raise ValueError("--code needs --p, the error rate of each qubit")
    if (args.noise == "biased") != (args.bias is not None):
        raise ValueError("--noise biased and --bias go together")
    if args.noise == "biased":
        noise = codes.biased(args.p, args.bias)
    else:
        noise = codes.depolarizing(args.p) if args.noise == "depolarizing" else codes.bit_flip(args.p)
    return noise.matrices(load_code(args.code))
