"""Decode quantum error-correcting codes, and study their thresholds."""

import argparse
import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import NoReturn

from qec_mite import __version__
from qec_mite.cli.flags import integer, respelled

__all__ = ["main"]

# Each is a module of this package with add_arguments(parser) and run(args). Its docstring is its help.
COMMANDS = ("decode", "learn", "sweep", "estimate", "plot")
_LONGEST_COMPLAINT = 400  # argparse quotes a bad value whole


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status. A failure is one line on standard error."""
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            _run(list(sys.argv[1:] if argv is None else argv))
    except SystemExit as stop:
        return _report(stop.code, 1) if isinstance(stop.code, str) else stop.code or 0
    except KeyboardInterrupt:
        return _report("interrupted", 130)
    except BrokenPipeError:  # the reader left, as `head` does; keep Python's last flush from complaining
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except Exception as error:
        if os.environ.get("QEC_MITE_TRACEBACK"):
            raise
        return _report(f"error: {_describe(error)}", 1)
    return 0


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        sys.exit(_report(f"error: {message[:_LONGEST_COMPLAINT]} (see `{self.prog} --help`)", 2))


def _run(argv: list[str]) -> None:
    parser = _Parser(prog="qec-mite", description=__doc__, allow_abbrev=False)
    parser.add_argument("--version", action="version", version=f"qec-mite {__version__}")
    subparsers = parser.add_subparsers(title="commands", dest="command", required=True)
    chosen = argv[:1] if argv and argv[0] in COMMANDS else COMMANDS  # a command does not pay for the others' imports
    modules = {name: import_module(f"{__name__}.{name}") for name in chosen}
    for name, module in modules.items():
        text = module.__doc__ or ""
        subparser = subparsers.add_parser(
            name,
            help=text.partition("\n")[0],
            description=text,
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,  # or a later flag could break a script that shortens an earlier one
        )
        subparser.register("type", int, integer)
        module.add_arguments(subparser)
        if argv[:1] == [name]:
            argv = respelled(argv, subparser)
    args = parser.parse_args(argv)
    modules[args.command].run(args)
    sys.stdout.flush()


def _describe(error: Exception) -> str:
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    if isinstance(error, MemoryError):
        return "out of memory"
    if isinstance(error, ValueError | TypeError | OSError | ImportError | RuntimeError):
        return str(error)
    return f"{type(error).__name__}: {error} (set QEC_MITE_TRACEBACK=1 to see where)"


def _show_warning(message: Warning | str, *_where: object, **_more: object) -> None:
    _report(f"warning: {message}", 0)


def _report(message: str, status: int) -> int:
    print("qec-mite:", " ".join(message.split()), file=sys.stderr)
    return status
