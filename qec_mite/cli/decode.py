"""Decode a file of shots, with the flags of `pymatching predict`.

Writes each shot's predicted observable flips, or its correction for a matrix with no observables.
With --measurements, it takes raw measurements, and writes the observables after correction.
Shots are read a batch at a time, so the input may be of any length.
"""

import argparse
import gzip
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack
from itertools import chain, pairwise
from typing import TYPE_CHECKING, Any, BinaryIO, cast

from qec_mite.binary import Bits
from qec_mite.cli.flags import integer
from qec_mite.cli.measurements import FILES, add_measurement_arguments, corrected_batches, settle_measurement_flags
from qec_mite.cli.models import add_model_arguments, load_model
from qec_mite.formats.dem import load_long_dem
from qec_mite.formats.matrices import file_and_choice
from qec_mite.formats.output import atomic_output, is_stream
from qec_mite.formats.shots import FORMATS, GROUP, ShotLayout, encode_shots, read_shots
from qec_mite.formats.text import open_input

if TYPE_CHECKING:
    from qec_mite import Decoder, WindowDecoder
    from qec_mite.hardware.firing import FiringCheck

Answers = Iterator[tuple[Bits, list[float]]]  # for each batch: its bits to write, and their confidences

_DECODER_OPTIONS = ("effort", "readout", "loop_parameter", "osd_order", "threads")
_BATCH_ENTRIES = 2**22  # shots times columns: bounds the memory that a batch's corrections and marginals take
_BATCH_SHOTS = 4096
_ADVICE = "Check the model and --in_format. If the shots are raw measurements, pass --circuit and --measurements"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_model_arguments(parser)
    shots = parser.add_argument_group("shots")
    shots.add_argument("--in", dest="input", default="-", metavar="FILE", help="syndromes (default: standard input)")
    shots.add_argument("--in_format", choices=FORMATS, help="default: b8; a .npy file needs none")
    shots.add_argument(
        "--in_includes_appended_observables", action="store_true", help="each shot ends with its observables; skip them"
    )
    shots.add_argument("--out", default="-", metavar="FILE", help="predictions (default: standard output)")
    shots.add_argument("--out_format", choices=FORMATS, default="01", help="default: 01")
    shots.add_argument("--corrections", action="store_true", help="write corrections in place of observable flips")
    shots.add_argument("--confidence_out", metavar="FILE", help="write the chance that each prediction is right")
    add_measurement_arguments(parser)
    options = parser.add_argument_group("decoder", "options of qec_mite.Decoder, with its defaults")
    options.add_argument("--effort", choices=("fast", "balanced", "best"))
    options.add_argument("--readout", choices=("coset", "osd", "marginal"))
    options.add_argument("--loop_parameter", type=_number_or_auto, metavar="L0", help="auto, or 0 (plain BP) and up")
    options.add_argument("--osd_order", type=int, metavar="N")
    options.add_argument("--threads", type=int, metavar="N")
    options.add_argument(
        "--window",
        type=_number_or_auto,
        nargs="?",
        const="auto",
        metavar="ROUNDS",
        help="decode in windows, for long experiments",
    )
    options.add_argument("--commit", type=int, metavar="ROUNDS", help="with --window: how many rounds each one settles")
    options.add_argument("--enable_correlations", action="store_true", help="no effect: correlations are always used")


def run(args: argparse.Namespace) -> None:
    from tqdm import tqdm

    settle_measurement_flags(args)
    _check_files_differ(args)
    with ExitStack() as files:
        source = sys.stdin.buffer if args.input == "-" else files.enter_context(open_input(args.input))
        out = _open_output(args.out, files)
        confidence_out = None if args.confidence_out is None else _open_output(args.confidence_out, files)
        corrections = args.corrections or (args.matrix is not None and args.observables is None)
        name = "standard input" if args.input == "-" else args.input
        answers = _corrected(source, name, args) if args.measurements else _decoded(source, name, corrections, args)
        quiet = not sys.stderr.isatty() or (args.out == "-" and sys.stdout.isatty())
        progress = files.enter_context(tqdm(unit=" shots", disable=quiet, leave=False, delay=1))
        for bits, confidence in answers:
            out.write(encode_shots(bits, args.out_format, "M" if corrections else "L"))
            out.flush()
            if confidence_out is not None:
                confidence_out.write("".join(f"{value!r}\n" for value in confidence).encode())
                confidence_out.flush()  # a full disk must show before either file replaces an older one
            progress.update(len(bits))


def _corrected(source: BinaryIO, name: str, args: argparse.Namespace) -> Answers:
    from qec_mite.hardware import MeasurementDecoder

    options = {"allow_gauge_detectors": args.allow_gauge_detectors, **_decoder_options(args)}
    decoder = MeasurementDecoder(args.circuit, args.model, **options)
    return corrected_batches(source, name, decoder, _batch_size(decoder.num_measurements), args)


def _decoded(source: BinaryIO, name: str, corrections: bool, args: argparse.Namespace) -> Answers:
    decoder, check = _build_decoder(args) if args.window is None else _build_window_decoder(args)
    layout = ShotLayout(decoder.num_checks, decoder.num_observables, args.in_includes_appended_observables)
    batch = _batch_size(max(getattr(decoder, "num_columns", 0), layout.detectors + layout.observables))
    done = 0
    for syndromes in _checked(read_shots(source, name, args.in_format, layout, batch), check, args):
        yield _decode(decoder, syndromes, done, corrections, args.confidence_out is not None)
        done += len(syndromes)


def _checked(batches: Iterator[Bits], check: "FiringCheck", args: argparse.Namespace) -> Iterator[Bits]:
    """Judge each batch once the next is decoded, so that a short file that is refused gets only its error."""
    may_be_appended = args.in_format in (None, "b8") and not args.in_includes_appended_observables
    for index, (earlier, later) in enumerate(pairwise(chain([None], batches, [None]))):
        if later is not None:
            yield later
        if earlier is not None:
            if index == 1 and may_be_appended:
                check.warn_if_appended(earlier)
            check.add(earlier)


def _batch_size(width: int) -> int:
    return max(GROUP, min(_BATCH_SHOTS, _BATCH_ENTRIES // max(width, 1)) // GROUP * GROUP)


def _build_window_decoder(args: argparse.Namespace) -> tuple["WindowDecoder", "FiringCheck"]:
    for flag in ("matrix", "code", "priors", "observables", "noise", "p", "bias", "corrections"):
        if getattr(args, flag) is not None and getattr(args, flag) is not False:
            raise ValueError(f"--window predicts the observables of a --dem or --circuit; it does not go with --{flag}")
    dem = load_long_dem(
        args.circuit if args.dem is None else args.dem, allow_gauge_detectors=args.allow_gauge_detectors
    )

    from qec_mite import WindowDecoder
    from qec_mite.hardware.firing import FiringCheck

    _check_confidence(args, dem.num_observables > 0)
    window = None if args.window == "auto" else args.window
    decoder = WindowDecoder(dem, window=window, commit=args.commit, **_decoder_options(args))
    return decoder, FiringCheck.of_long_model(dem, _ADVICE)


def _check_confidence(args: argparse.Namespace, has_observables: bool) -> None:
    if args.confidence_out is not None and not has_observables:
        raise ValueError("--confidence_out needs a model with observables: it is the chance that they are right")
    if args.confidence_out is not None and args.readout not in (None, "coset"):
        raise ValueError(f"--confidence_out needs --readout coset, got {args.readout}")


def _decoder_options(args: argparse.Namespace) -> dict[str, Any]:
    return {name: getattr(args, name) for name in _DECODER_OPTIONS if getattr(args, name) is not None}


def _build_decoder(args: argparse.Namespace) -> tuple["Decoder", "FiringCheck"]:
    if args.commit is not None:
        raise ValueError("--commit goes only with --window")
    (checks, observables, priors), heralds = load_model(args)
    _check_confidence(args, observables is not None and observables.shape[0] > 0)

    from qec_mite import Decoder  # only now, so that a bad file is refused before Numba loads
    from qec_mite.hardware.firing import FiringCheck

    decoder = Decoder._with_heralds(heralds, checks, priors, observables, _decoder_options(args))
    return decoder, FiringCheck.of_matrices(checks, observables, priors, _ADVICE)


def _decode(
    decoder: Any, syndromes: Bits, done: int, corrections: bool, with_confidence: bool
) -> tuple[Bits, list[float]]:
    from qec_mite import UnreachableSyndromeError

    if with_confidence:
        result = decoder.decode_detailed(syndromes)
        if result.valid.all():
            return result.correction if corrections else result.observables, result.confidence.tolist()
        shot = int(result.valid.argmin())
    else:
        try:
            return decoder.decode_batch(syndromes) if corrections else decoder.predict(syndromes), []
        except UnreachableSyndromeError as error:
            shot = error.shot
    raise ValueError(
        f"no error in the model can produce the syndrome of shot {done + shot} (counting from 0); "
        f"check that the shots belong to this model, and --in_format"
    )


def _open_output(path: str, files: ExitStack) -> BinaryIO:
    if path == "-":
        return sys.stdout.buffer
    file = files.enter_context(atomic_output(path))
    if path.lower().endswith(".gz"):
        return cast(BinaryIO, files.enter_context(gzip.GzipFile("", "wb", fileobj=file, mtime=0)))
    return file


def _check_files_differ(args: argparse.Namespace) -> None:
    """Refuse an output that would replace an input, or the other output."""
    if args.out == args.confidence_out == "-":
        raise ValueError("--out and --confidence_out cannot both be standard output")
    inputs = ("dem", "circuit", "matrix", "priors", "observables", "code", *FILES)
    flags = {f"--{name}": getattr(args, name) for name in inputs}
    flags |= {"--in": args.input, "--out": args.out, "--confidence_out": args.confidence_out}
    seen: dict[str, str] = {}
    for flag, path in flags.items():
        if path in (None, "-") or is_stream(path):
            continue
        other = seen.setdefault(os.path.realpath(path if flag.endswith("out") else file_and_choice(path)[0]), flag)
        if other != flag and flag.endswith("out"):
            raise ValueError(f"{flag} would overwrite {path}, which is also {other}")


def _number_or_auto(text: str) -> int | str:
    try:
        return text if text == "auto" else integer(text)
    except argparse.ArgumentTypeError:
        raise argparse.ArgumentTypeError(f"expected auto or a whole number, got {text[:40]!r}") from None
