"""The part of `decode` that takes raw measurements, with their sweep bits, doubts and flags of loss."""

import argparse
from collections.abc import Iterator
from contextlib import ExitStack
from itertools import zip_longest
from typing import Any, BinaryIO

from qec_mite.binary import Bits
from qec_mite.formats.shots import FORMATS, ShotLayout, read_shots
from qec_mite.formats.text import open_input

FILES = ("model", "sweep", "doubts", "lost")
_OWN_FLAGS = (*FILES, "sweep_format", "lost_format")
_OTHER_FLAGS = ("dem", "matrix", "code", "priors", "observables", "noise", "p", "bias")
_OTHER_FLAGS += ("window", "commit", "corrections", "in_includes_appended_observables")  # type: ignore[assignment]


def add_measurement_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group(
        "raw measurements", "of a --circuit; each file has a row for each shot"
    ).add_argument
    add("--measurements", nargs="?", const=True, metavar="FILE", help="the shots, here or in --in, are measurements; "
        "write the observables after correction, so that in a memory 1 is a failure")  # fmt: skip
    add("--sweep", "--sweep_bits", metavar="FILE", help="the sweep bits")
    add("--sweep_format", choices=FORMATS, help="default: as --in_format")
    add("--doubts", metavar="FILE", help="the chance that each bit was misread: .npy, .npz, text or CSV")
    add("--lost", metavar="FILE", help="a bit for each measurement: whether its atom was gone")
    add("--lost_format", choices=FORMATS, help="default: as --in_format")
    add("--model", metavar="FILE", help="a detector error model to use in place of the circuit's own")


def settle_measurement_flags(args: argparse.Namespace) -> None:
    """Refuse flags that do not go together, and leave the file of measurements in `args.input`."""
    for flag in _OWN_FLAGS if args.measurements is None else _OTHER_FLAGS:
        if getattr(args, flag) is not None and getattr(args, flag) is not False:
            if args.measurements is None:
                raise ValueError(f"--{flag} goes only with --measurements")
            raise ValueError(f"--measurements takes a --circuit, and perhaps its --model; it does not go with --{flag}")
    if isinstance(args.measurements, str):
        if args.input != "-":
            raise ValueError("give the file of measurements after --measurements or after --in, not both")
        args.input = args.measurements


def corrected_batches(
    source: BinaryIO, name: str, decoder: Any, batch: int, args: argparse.Namespace
) -> Iterator[tuple[Bits, list[float]]]:
    """Yield each batch's observables, and their confidences if they are wanted."""
    from qec_mite.hardware.measurements.doubt_files import read_doubts

    layout = _Layout(decoder.num_measurements)
    with ExitStack() as files:
        streams: dict[str, Any] = {"measurements": read_shots(source, name, args.in_format, layout, batch)}
        if args.doubts is not None:
            streams["doubts"] = read_doubts(args.doubts, decoder.num_measurements, batch)
        if args.lost is not None:
            file = files.enter_context(open_input(args.lost))
            streams["lost"] = read_shots(file, args.lost, args.lost_format or args.in_format, layout, batch)
        if args.sweep is not None:
            if decoder.num_sweep_bits == 0:
                raise ValueError(f"{args.circuit} has no sweep bits, so it takes no --sweep")
            file, layout = files.enter_context(open_input(args.sweep)), _SweepLayout(decoder.num_sweep_bits)
            streams["sweep_bits"] = read_shots(file, args.sweep, args.sweep_format or args.in_format, layout, batch)
        names = {"doubts": args.doubts, "lost": args.lost, "sweep_bits": args.sweep}
        done = 0
        for parts in zip_longest(*streams.values(), fillvalue=()):
            arrays, count = dict(zip(streams, parts, strict=True)), len(parts[0])
            for kind, part in arrays.items():
                if len(part) != count:
                    short, long = (names[kind], name) if len(part) < count else (name, names[kind])
                    raise ValueError(
                        f"{short} ends after {done + min(len(part), count):,} shots, but {long} has more; check the "
                        "files and their formats"
                    )
            shots = decoder._shots(**arrays, first=done)
            corrected, confidence = decoder._correct(shots, with_confidence=args.confidence_out is not None)
            yield corrected, confidence.tolist()
            done += count


class _Layout(ShotLayout):
    unit = "measurements"

    def mismatch(self, bits: int) -> str:
        return f"{bits} bits, but the circuit has {self.width} {self.unit}"


class _SweepLayout(_Layout):
    unit = "sweep bits"
