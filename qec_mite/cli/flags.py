"""What holds for the flags of every command: either spelling of a name, and 1e3 for a whole number."""

import argparse
from decimal import Decimal, InvalidOperation

_MOST_DIGITS = 100


def respelled(argv: list[str], parser: argparse.ArgumentParser) -> list[str]:
    """Spell each long flag as the parser does, whether it was typed with - or _ between its words."""
    flags = {flag.replace("_", "-"): flag for action in parser._actions for flag in action.option_strings}
    parts = (word.partition("=") for word in argv)
    return [
        (flags.get(name.replace("_", "-"), name) if name.startswith("--") else name) + equals + value
        for name, equals, value in parts
    ]


def noise_name(text: str) -> str:
    """Take a noise in either spelling."""
    from qec_mite.codes.arguments import respelt

    return str(respelt(text.lower()))


def integer(text: str) -> int:
    """Parse 1000 or 1e3. It stands in for every `type=int`; a Decimal keeps all the digits of a long seed."""
    try:
        number = Decimal(text)
        if number.is_finite() and number.adjusted() < _MOST_DIGITS and number == number.to_integral_value():
            return int(number)
    except InvalidOperation:
        pass
    raise argparse.ArgumentTypeError(f"expected a whole number, got {text[:40]!r}")
