"""Graphical models and evidence in the text format of the UAI inference competitions."""

import math
import re
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from qec_mite.formats.text import FilePath, read_text

__all__ = ["read_evidence", "read_uai"]

MAX_STATES = 10_000_000  # over all variables: one in no factor costs memory that the file's size does not show
MAX_SCOPE = 32

Factor = tuple[tuple[int, ...], NDArray[np.float64]]


def read_uai(path: FilePath) -> tuple[list[int], list[Factor]]:
    """Return each variable's number of states, and the factors. A table's last variable varies fastest."""
    words = _Words(path)
    kind = words.next("the word MARKOV or BAYES")
    if kind.upper() not in ("MARKOV", "BAYES"):
        raise words.error(f"a UAI model starts with MARKOV or BAYES, not {kind[:40]!r}")
    sizes = [words.integer(f"the size of variable {v}", 1) for v in range(words.integer("the number of variables"))]
    if sum(sizes) > MAX_STATES:
        raise words.error(f"the variables have {sum(sizes):,} states in all, above the limit of {MAX_STATES:,}")
    scopes = [_scope(words, index, len(sizes)) for index in range(words.integer("the number of factors"))]
    factors = []
    for index, scope in enumerate(scopes):
        shape = [sizes[variable] for variable in scope]
        count = words.integer(f"the number of entries of factor {index}")
        if count != math.prod(shape):
            raise words.error(f"factor {index} declares {count} entries, but its variables need {math.prod(shape)}")
        what = f"an entry of factor {index}"
        factors.append((scope, np.array([words.weight(what) for _ in range(count)]).reshape(shape)))
    words.expect_end("the last table")
    return sizes, factors


def read_evidence(path: FilePath) -> dict[int, int]:
    """Read an .evid file, for `infer(evidence=...)`: a count, then that many pairs of a variable and its state.

    The older form, which starts with the number of samples, is read if it holds one sample.
    """
    words = _Words(path)
    total = sum(1 for _ in _Words(path).remaining)
    count = words.integer("the number of observed variables")
    if count == 1 and total % 2 == 0:
        count = words.integer("the number of observed variables")
    evidence: dict[int, int] = {}
    for _ in range(count):
        variable, state = words.integer("an observed variable"), words.integer("its state")
        if variable in evidence:
            raise words.error(f"variable {variable} is observed twice; a file may hold only one sample")
        evidence[variable] = state
    words.expect_end(f"{count} observations; a file may hold only one sample")
    return evidence


def _scope(words: "_Words", index: int, num_variables: int) -> tuple[int, ...]:
    length = words.integer(f"the number of variables of factor {index}", most=MAX_SCOPE)
    scope = tuple(words.integer(f"a variable of factor {index}", most=num_variables - 1) for _ in range(length))
    if len(set(scope)) < length:
        raise words.error(f"factor {index} names a variable twice")
    return scope


class _Words:
    """A file's words, without comments, read one at a time so that nothing is allocated on a count's say-so."""

    def __init__(self, path: FilePath) -> None:
        self.path, self.line = path, 1
        self.remaining = self._split(read_text(path))

    def _split(self, text: str) -> Iterator[str]:
        for number, line in enumerate(text.split("\n"), start=1):
            for word in re.split(r"#|%|//", line, maxsplit=1)[0].split():
                self.line = number
                yield word

    def error(self, problem: str) -> ValueError:
        return ValueError(f"{self.path}, line {self.line}: {problem}")

    def next(self, what: str) -> str:
        word = next(self.remaining, None)
        if word is None:
            raise self.error(f"the file ends where {what} should follow")
        return word

    def integer(self, what: str, least: int = 0, most: float = math.inf) -> int:
        word = self.next(what)
        value = _number(word)
        if not (value.is_integer() and least <= value <= most):
            upper = "" if most == math.inf else f" to {most}"
            raise self.error(f"{what} is {word[:40]!r}; it must be a whole number from {least}{upper}")
        return int(value)

    def weight(self, what: str) -> float:
        word = self.next(what)
        value = _number(word)
        if not 0 <= value < math.inf:
            raise self.error(f"{what} is {word[:40]!r}; it must be a finite number of 0 or more, such as 0.25")
        return value

    def expect_end(self, last: str) -> None:
        word = next(self.remaining, None)
        if word is not None:
            raise self.error(f"{word[:40]!r} follows {last}")


def _number(word: str) -> float:
    try:
        return float(word)
    except ValueError:
        return math.nan
