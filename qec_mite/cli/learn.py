"""Learn a noise model from a processor's shots, and write it as a .dem.

qec-mite learn --circuit memory.stim --in events.b8 --out learnt.dem
qec-mite learn --dem memory.dem --in events.b8 --obs_in flips.01 --out learnt.dem --picture report.png
qec-mite learn --circuit memory.stim --measurements records.b8 --sweep sweep.b8 --out learnt.dem

The true flips are optional. A report says how well each model explains shots that were held back.
"""

import argparse
import gzip
import os
import re
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from itertools import zip_longest
from typing import BinaryIO

import numpy as np
import scipy.sparse
import stim

from qec_mite.arguments import whole_number
from qec_mite.binary import Bits
from qec_mite.cli.decode import _open_output
from qec_mite.cli.models import add_model_arguments, load_model
from qec_mite.formats.dem import load_circuit
from qec_mite.formats.matrices import file_and_choice
from qec_mite.formats.output import is_stream
from qec_mite.formats.shots import FORMATS, GROUP, ShotLayout, read_shots
from qec_mite.formats.text import GZIP_MAGIC, open_input

_INPUTS = ("dem", "circuit", "matrix", "priors", "observables", "code", "in", "obs_in", "sweep")
_BATCH_ENTRIES = 2**22


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_model_arguments(parser)
    add = parser.add_argument_group("shots").add_argument
    add("--in", default="-", metavar="FILE", help="syndromes (default: standard input)")
    add("--in_format", choices=FORMATS, help="default: b8; a .npy file needs none")
    add("--in_includes_appended_observables", action="store_true", help="each shot ends with its true flips")
    add("--obs_in", metavar="FILE", help="the true flips, in a file of their own")
    add("--obs_in_format", choices=FORMATS, default="01", help="default: 01")
    add("--measurements", nargs="?", const=True, metavar="FILE",
        help="the shots, here or in --in, are a --circuit's raw measurements, which hold the true flips")  # fmt: skip
    add("--sweep", "--sweep_bits", metavar="FILE", help="with --measurements: the sweep bits")
    add("--sweep_format", choices=FORMATS, help="default: as --in_format")
    add = parser.add_argument_group("results").add_argument
    add(
        "--out",
        default="-",
        metavar="FILE",
        help="the model (default: standard output, with the report on standard error)",
    )
    add("--picture", metavar="FILE", help="draw the report: .png, .pdf, .svg or .jpg")
    add("--seed", type=int, default=0, help="default: 0")


def run(args: argparse.Namespace) -> None:
    _settle_flags(args)

    from qec_mite.hardware.learning.judging.picture import picture_format, save_picture
    from qec_mite.hardware.learning.learn import learn
    from qec_mite.hardware.learning.shots import spooled_shots

    if args.picture is not None:
        picture_format(args.picture)
    with ExitStack() as files:
        out, dem = _open_output(args.out, files), _source(args)
        with_flips = args.measurements or args.obs_in is not None or args.in_includes_appended_observables
        if args.obs_in is not None and not dem.num_observables:
            raise ValueError("the model has no observables, so it takes no --obs_in")
        batches = _converted(args, files) if args.measurements else _events(args, dem, files)
        scratch = files.enter_context(tempfile.TemporaryFile())
        shots = spooled_shots(batches, scratch, bool(with_flips and dem.num_observables))
        model, make_report = learn(dem, shots, args.seed, None)
        out.write(f"{model}\n".encode())
    report = make_report()
    print(report, file=sys.stderr if args.out == "-" or is_stream(args.out) else sys.stdout)
    if args.picture is not None:
        save_picture(report, args.picture)


def _settle_flags(args: argparse.Namespace) -> None:
    whole_number(args.seed, "--seed", 0)
    if sum(map(bool, (args.measurements, args.obs_in, args.in_includes_appended_observables))) > 1:
        raise ValueError(
            "--measurements, --obs_in and --in_includes_appended_observables each give the true flips; use one"
        )
    if args.measurements and args.circuit is None:
        raise ValueError("--measurements needs a --circuit")
    if args.sweep is not None and not args.measurements:
        raise ValueError("--sweep goes only with --measurements")
    flags = vars(args)
    if isinstance(args.measurements, str):
        if flags["in"] != "-":
            raise ValueError("give the measurements after --measurements or after --in, not both")
        flags["in"] = args.measurements
    if [flags["in"], args.obs_in, args.sweep].count("-") > 1:
        raise ValueError("only one file can be standard input")
    owners: dict[str, str] = {}
    for flag in (*_INPUTS, "out", "picture"):
        if flags[flag] not in (None, "-") and not is_stream(flags[flag]):
            path = file_and_choice(flags[flag])[0] if flag in _INPUTS else flags[flag]
            if (owner := owners.setdefault(os.path.realpath(path), flag)) != flag and flag not in _INPUTS:
                raise ValueError(f"--{flag} would overwrite {path}, which is also --{owner}")


def _source(args: argparse.Namespace) -> stim.DetectorErrorModel:
    from qec_mite.hardware.learning.columns import rows_of
    from qec_mite.hardware.learning.source import load_source

    stray = any(getattr(args, flag) is not None for flag in ("priors", "observables", "noise", "p", "bias"))
    if args.matrix is None and args.code is None and not stray:  # load_model names a stray flag
        return load_source(args.circuit if args.dem is None else args.dem, args.allow_gauge_detectors)

    from qec_mite.decoding.problem import Problem

    (checks, observables, priors), _ = load_model(args)
    problem = Problem.validated(checks, priors, observables)
    detectors = [f"D{row}" for row in range(checks.shape[0])]
    logicals = [f"L{row}" for row in range(problem.observables.shape[0])]
    names, effects = detectors + logicals, rows_of(scipy.sparse.vstack([problem.checks, problem.observables]))
    lines = [f"error({p}) {' '.join(names[r] for r in rows)}" for p, rows in zip(problem.priors, effects, strict=True)]
    lines += [f"detector {name}" for name in detectors[-1:]] + [f"logical_observable {name}" for name in logicals[-1:]]
    return stim.DetectorErrorModel("\n".join(lines))


def _events(args: argparse.Namespace, dem: stim.DetectorErrorModel, files: ExitStack) -> Iterator[Bits]:
    """Yield batches of detectors, with the true flips after them if there are any."""
    path, detectors, observables = vars(args)["in"], dem.num_detectors, dem.num_observables
    batch = _batch(detectors + observables)
    if args.in_includes_appended_observables:
        layout = _layout(detectors + observables, "detectors and observables")
        return _read(path, args.in_format, layout, batch, files, first_observable=detectors)
    events = _read(path, args.in_format, ShotLayout(detectors, observables), batch, files)
    if args.obs_in is None:
        return events
    flips = _read(
        args.obs_in, args.obs_in_format, _layout(observables, "observables"), batch, files, first_observable=0
    )
    return map(np.hstack, _in_step(events, flips, "--obs_in"))


def _converted(args: argparse.Namespace, files: ExitStack) -> Iterator[Bits]:
    circuit = load_circuit(args.circuit)
    converter, batch = circuit.compile_m2d_converter(), _batch(circuit.num_measurements)
    records = _read(vars(args)["in"], args.in_format, _layout(circuit.num_measurements, "measurements"), batch, files)
    pairs = ((bits, np.zeros((len(bits), circuit.num_sweep_bits), np.uint8)) for bits in records)
    if args.sweep is not None:
        if not circuit.num_sweep_bits:
            raise ValueError(f"{args.circuit} has no sweep bits, so it takes no --sweep")
        layout = _layout(circuit.num_sweep_bits, "sweep bits")
        sweeps = _read(args.sweep, args.sweep_format or args.in_format, layout, batch, files)
    for bits, sweep in pairs if args.sweep is None else _in_step(records, sweeps, "--sweep"):
        yield converter.convert(measurements=bits != 0, sweep_bits=sweep != 0, append_observables=True)


def _batch(width: int) -> int:
    return (_BATCH_ENTRIES // (width + GROUP) // GROUP + 1) * GROUP


def _layout(width: int, unit: str) -> ShotLayout:
    class Layout(ShotLayout):
        def mismatch(self, bits: int) -> str:
            return f"{bits} bits, but the model has {width} {unit}"

    return Layout(width)


def _read(
    path: str, form: str | None, layout: ShotLayout, batch: int, files: ExitStack, first_observable: int | None = None
) -> Iterator[Bits]:
    file: BinaryIO = sys.stdin.buffer if path == "-" else files.enter_context(open_input(path))
    if form == "dets" and first_observable is not None:
        file = _with_observables_as_detectors(file, first_observable, files)
    return read_shots(file, "standard input" if path == "-" else path, form, layout, batch)


def _with_observables_as_detectors(file: BinaryIO, first: int, files: ExitStack) -> BinaryIO:
    """The reader of the dets format skips observables, so renumber them as further detectors."""
    copy = files.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    lines = gzip.GzipFile(fileobj=file) if file.peek(2).startswith(GZIP_MAGIC) else file  # type: ignore[attr-defined]
    for line in lines:
        if b"\0" in line:
            raise ValueError(
                "true flips in the dets format must be saved as ASCII or UTF-8; this is UTF-16, or not text"
            )
        copy.write(re.sub(rb"\bL(\d{1,18})\b", lambda target: b"D%d" % (first + int(target[1])), line))
    copy.seek(0)
    return copy


def _in_step(shots: Iterator[Bits], others: Iterator[Bits], flag: str) -> Iterator[tuple[Bits, Bits]]:
    done = 0
    for own, other in zip_longest(shots, others, fillvalue=np.zeros((0, 0), np.uint8)):
        if len(own) != len(other):
            which = "fewer" if len(other) < len(own) else "more"
            raise ValueError(
                f"{flag} holds {which} shots than the other file: one ends after {done + min(len(own), len(other)):,}; "
                "check the files and their formats"
            )
        done += len(own)
        yield own, other
