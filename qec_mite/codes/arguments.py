"""Checks on the numbers and names that describe a code or its noise."""

from collections.abc import Collection
from numbers import Real
from typing import Any

from qec_mite.arguments import whole_number

# Finding logical operators takes cubic time at worst; at this size, that is about a minute.
MAX_QUBITS = 20_000
MAX_CODE_CHECKS = 40_000  # of each type


def real_number(value: Any, name: str, most: float) -> float:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, got {value!r}")
    if not 0 <= float(value) <= most:
        raise ValueError(f"{name} must be from 0 to {most:g}, got {value}")
    return float(value)


def respelt(name: Any) -> Any:
    """Return a name in the spelling that results carry."""
    return "depolarizing" if isinstance(name, str) and name.lower() == "depolarising" else name


def one_of(value: Any, name: str, choices: Collection[str]) -> str:
    value = respelt(value)
    if not isinstance(value, str) or value.lower() not in choices:
        raise ValueError(f"{name} must be one of {', '.join(choices)}; got {value!r}")
    return value.lower()


def checked_name(name: Any) -> str | None:
    if name is not None and not isinstance(name, str):
        raise TypeError(f"name must be a string, got {name!r}")
    return name


def checked_distance(distance: Any, qubits: int) -> int | None:
    if distance is None:
        return None
    distance = whole_number(distance, "distance", 1)
    if distance > qubits:
        raise ValueError(f"distance is {distance}, but the code has only {qubits} qubits")
    return distance


def check_code_size(qubits: int, checks: int = 0) -> None:
    if qubits > MAX_QUBITS:
        raise ValueError(f"the code would have {qubits:,} qubits; the limit is {MAX_QUBITS:,}")
    if checks > MAX_CODE_CHECKS:
        raise ValueError(f"the code would have {checks:,} checks of one type; the limit is {MAX_CODE_CHECKS:,}")
