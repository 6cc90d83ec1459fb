"""The flags that `sweep` and `estimate` share: experiments, decoders and workers."""

import argparse
import os
import sys
from importlib import import_module
from typing import Any

from qec_mite.cli.flags import noise_name

NOISE_MODELS = ("bitflip", "depolarizing", "biased", "phenomenological", "circuit", "si1000")
SEVERAL: dict[str, Any] = {"nargs": "+", "action": "extend"}
_CODE_OPTIONS = ("noise", "p", "rounds", "basis", "detectors", "bias", "loss")


def add_experiment_arguments(parser: argparse.ArgumentParser) -> Any:
    """Return the group, to which a command may add."""
    group = parser.add_argument_group("experiments")
    add = group.add_argument
    add("--code", **SEVERAL, help="surface:5, toric:4, color:5, xzzx:5, gross, bb72, ..., or a code file")
    add("--noise", type=noise_name, choices=NOISE_MODELS, help="the first three are code capacity")
    add("--p", **SEVERAL, type=float, help="noise strengths")
    add("--rounds", type=int, help="rounds of syndrome extraction (default: the distance)")
    add("--basis", **SEVERAL, type=str.lower, choices=("z", "x"), help="the memory's basis, or both (default: z)")
    add("--detectors", choices=("basis", "all"), help="all lets the decoder use both kinds of check: it fails far less "
        "often under circuit noise, and is slower (default: all for depolarizing and biased, else basis)")  # fmt: skip
    add("--bias", type=float, help="for biased noise: pz / (px + py)")
    add("--circuit", **SEVERAL, metavar="FILE", help="stim circuits; names such as d=5,p=0.001.stim give metadata")
    add("--postselect-detectors-with-non-zero-4th-coord", action="store_true", dest="postselect_detectors",
        help="discard a shot if such a detector fires")  # fmt: skip
    add("--postselect-observables", **SEVERAL, type=int, metavar="INDEX",
        help="discard a shot if one of these is predicted wrongly")  # fmt: skip
    add = parser.add_argument_group("decoders").add_argument
    add("--decoders", **SEVERAL, metavar="NAME[:OPTION=VALUE,...]", help="default: mite. Also mite-fast, mite-best, "
        "mite-osd, mite-window, bposd, bposd-0, bposd-long, bplsd, pymatching, matching, relay, relay-long, "
        "tesseract, tesseract-long")  # fmt: skip
    add("--custom-decoders", metavar="MODULE:FUNCTION", help="returns more names: a dictionary of sinter decoders")
    return group


def add_worker_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("workers").add_argument
    add("--workers", type=int, metavar="N", help="local processes (default: one per core)")
    add("--scheduler", metavar="ADDRESS", help="use a Dask cluster: its address or scheduler file")
    add("--wait", type=float, default=60, metavar="SECONDS", help="while the cluster has no worker (default: 60)")
    add("--quiet", action="store_true", help="show no progress")


def load_experiments(args: argparse.Namespace) -> list[Any]:
    from qec_mite.experiments import Experiment, memory_experiments

    if not args.code and (unused := [name for name in _CODE_OPTIONS if getattr(args, name, None) is not None]):
        raise ValueError(f"--{unused[0]} applies to --code only; a circuit is run as it is")
    if args.code and (args.noise is None or args.p is None):
        raise ValueError("--code needs --noise and --p")
    experiments = [Experiment.from_file(path) for path in args.circuit or []]
    options = {"rounds": args.rounds, "detectors": args.detectors, "bias": args.bias}
    for basis in (args.basis or ["z"]) if args.code else []:
        for loss in getattr(args, "loss", None) or [0.0]:  # only a sweep has it
            experiments += memory_experiments(args.code, args.noise, args.p, basis=basis, loss=loss, **options)
    if args.postselect_detectors or args.postselect_observables:
        return [_postselected(experiment, args) for experiment in experiments]
    return experiments


def _postselected(experiment: Any, args: argparse.Namespace) -> Any:
    import numpy as np
    import sinter

    circuit, indices = experiment.circuit, args.postselect_observables or []
    detectors = sinter.post_selection_mask_from_4th_coord(circuit) if args.postselect_detectors else None
    if detectors is not None and not detectors.any():
        raise ValueError(f"{experiment} has no detector with a fourth coordinate other than 0 to post-select")
    if unknown := [index for index in indices if not 0 <= index < circuit.num_observables]:
        raise ValueError(f"{experiment} has observables 0 to {circuit.num_observables - 1}, and no {unknown[0]}")
    return sinter.Task(
        circuit=circuit,
        json_metadata=experiment.metadata,
        postselection_mask=detectors,
        postselected_observables_mask=np.packbits(np.isin(range(circuit.num_observables), indices), bitorder="little"),
    )


def load_decoders(args: argparse.Namespace) -> dict[str, Any]:
    custom = _custom_decoders(args.custom_decoders) if args.custom_decoders else {}
    return {name: custom.get(name, name) for name in args.decoders or custom or ["mite"]}


def _custom_decoders(spec: str) -> dict[str, Any]:
    module, _, name = spec.partition(":")
    sys.path.append(os.getcwd())
    function = getattr(import_module(module), name, None) if module and name else None
    decoders = function() if callable(function) else None
    if not isinstance(decoders, dict):
        raise ValueError(f"--custom-decoders needs MODULE:FUNCTION, which returns a dictionary; got {spec!r}")
    return decoders
