"""Bivariate bicycle codes and their depth-8 syndrome cycle (Bravyi et al., arXiv:2308.07915)."""

import re
from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qec_mite.arguments import whole_number
from qec_mite.codes.arguments import check_code_size
from qec_mite.codes.css_code import CssCode, css
from qec_mite.codes.cycles import Gates, Layer, Layout
from qec_mite.codes.logicals import matrix_from_supports

MAX_TERMS = 100
_POWER = r"(?:\^|\*\*)?(-?[0-9]{1,9}|\{-?[0-9]{1,9}\}|\(-?[0-9]{1,9}\))"
_FACTOR = re.compile(rf"([xy])(?:{_POWER})?")
_TERM = re.compile(rf"1|{_FACTOR.pattern}(?:\*?{_FACTOR.pattern})*")
_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻", "0123456789-")


class _Published(NamedTuple):
    l: int  # noqa: E741 (the paper's name)
    m: int
    a: str
    b: str
    k: int
    distance: int
    proven: bool = True  # otherwise the distance is an upper bound


PUBLISHED = {
    "bb72": _Published(6, 6, "x^3+y+y^2", "y^3+x+x^2", 12, 6),
    "bb90": _Published(15, 3, "x^9+y+y^2", "1+x^2+x^7", 8, 10),
    "bb108": _Published(9, 6, "x^3+y+y^2", "y^3+x+x^2", 8, 10),
    "gross": _Published(12, 6, "x^3+y+y^2", "y^3+x+x^2", 12, 12),
    "bb288": _Published(12, 12, "x^3+y^2+y^7", "y^3+x+x^2", 12, 18),
    "bb360": _Published(30, 6, "x^9+y+y^2", "y^3+x^25+x^26", 12, 24, proven=False),
    "bb756": _Published(21, 18, "x^3+y^10+y^17", "y^5+x^3+x^19", 16, 34, proven=False),
}


def bivariate_bicycle(
    l: int,  # noqa: E741
    m: int,
    a: str,
    b: str,
    *,
    name: str | None = None,
    distance: int | None = None,
) -> CssCode:
    """Return the code with hx = [A|B] and hz = [B^T|A^T], on 2 l m qubits.

    `a` and `b` are polynomials, such as "x^3+y+y^2" or "1+x*y^-1", in the cyclic shifts x of order l and y of order m.
    With three terms in each, circuits use the depth-8 cycle, which takes the terms in the order written.
    """
    shape = (whole_number(l, "l", 1), whole_number(m, "m", 1))
    half = shape[0] * shape[1]
    check_code_size(2 * half)
    a_terms, b_terms = _permutations(a, "a", shape), _permutations(b, "b", shape)
    # Row t holds each check's qubit for term t, counting through A's terms and then B's. argsort transposes.
    x_qubits = np.vstack([a_terms, half + b_terms])
    z_qubits = np.vstack([half + np.argsort(a_terms), np.argsort(b_terms)])
    hx, hz = (matrix_from_supports(list(qubits.T), 2 * half) for qubits in (x_qubits, z_qubits))
    code = css(hx, hz, name=name, distance=distance)
    cells = list(np.ndindex(shape))
    positions = {"x": [(2 * i + 1, 2 * j) for i, j in cells], "z": [(2 * i, 2 * j + 1) for i, j in cells]}
    positions["data"] = [(2 * i + side, 2 * j + side) for side in (0, 1) for i, j in cells]
    cycle = _depth_eight_cycle(x_qubits, z_qubits) if len(a_terms) == len(b_terms) == 3 else None
    return replace(code, name=name or f"bb-{code.n}-{code.k}", _layout=Layout(positions, cycle))


def named(name: str) -> CssCode:
    """Return a published code: "bb72", "bb90", "bb108", "gross", "bb288", "bb360" or "bb756".

    Its parameters, as in "[[144,12,12]]", name a code too, and so do "bb144" and "two-gross".
    """
    if not isinstance(name, str):
        raise TypeError(f"a code's name is a string, such as 'gross'; got {name!r}")
    key = published_name(name)
    if key is None:
        raise ValueError(f"no code is named {name!r}; the names are {', '.join(PUBLISHED)}")
    code = PUBLISHED[key]
    built = bivariate_bicycle(code.l, code.m, code.a, code.b, name=key, distance=code.distance if code.proven else None)
    return replace(built, _layout=built._layout and replace(built._layout, is_published=True))


def published_name(name: str) -> str | None:
    """Return the key in PUBLISHED that `name` spells, if there is one."""
    spelling = re.sub(r"[\s\[\]<=≤_:-]", "", name.lower())
    for key, code in PUBLISHED.items():
        n = 2 * code.l * code.m
        if spelling in (key, f"bb{n}", f"{n},{code.k},{code.distance}"):
            return key
    return "bb288" if spelling == "twogross" else None


def _permutations(polynomial: str, name: str, shape: tuple[int, int]) -> NDArray[np.intp]:
    """Return, for each term and each row of its matrix, the column that holds the 1."""
    cells = np.arange(shape[0] * shape[1]).reshape(shape)
    return np.array([np.roll(cells, (-i, -j), axis=(0, 1)).ravel() for i, j in _exponents(polynomial, name, shape)])


def _exponents(polynomial: str, name: str, shape: tuple[int, int]) -> list[tuple[int, int]]:
    """Return the powers of x and y in each term, in the order written. Equal terms cancel in pairs."""
    if not isinstance(polynomial, str):
        raise TypeError(f"{name} must be a polynomial in a string, such as 'x^3+y+y^2'; got {polynomial!r}")
    terms = [term.strip() for term in polynomial.lower().translate(_SUPERSCRIPTS).split("+")]
    if len(terms) > MAX_TERMS:
        raise ValueError(f"{name} has {len(terms):,} terms; the limit is {MAX_TERMS}")
    counts: Counter[tuple[int, int]] = Counter()
    for term in terms:
        compact = "".join(term.split())
        if not _TERM.fullmatch(compact) or re.search(r"[0-9]\s+[0-9]|[xy]\s*[-(]", term):
            raise ValueError(f"{name} has the term {term[:40]!r}; write terms such as 1, x, y^2 or x^3*y, joined by +")
        powers = {"x": 0, "y": 0}
        for variable, power in _FACTOR.findall(compact):
            powers[variable] += int(power.strip("{}()") or 1)
        counts[powers["x"] % shape[0], powers["y"] % shape[1]] += 1
    exponents = [term for term, times in counts.items() if times % 2]
    if not exponents:
        raise ValueError(f"{name} = {polynomial[:80]!r} cancels to zero, since x^{shape[0]} = y^{shape[1]} = 1")
    return exponents


def _depth_eight_cycle(x_qubits: NDArray[np.intp], z_qubits: NDArray[np.intp]) -> list[Layer]:
    def by_term(qubits: NDArray[np.intp]) -> dict[str, Gates]:
        terms = ("A1", "A2", "A3", "B1", "B2", "B3")
        return {term: list(enumerate(row)) for term, row in zip(terms, qubits.tolist(), strict=True)}

    x, z = by_term(x_qubits), by_term(z_qubits)
    return [
        Layer(z_gates=z["A1"], prepare="x"),
        Layer(x["A2"], z["A3"]),
        Layer(x["B2"], z["B1"]),
        Layer(x["B1"], z["B2"]),
        Layer(x["B3"], z["B3"]),
        Layer(x["A1"], z["A2"]),
        Layer(x["A3"], measure="z"),
        Layer(measure="x", prepare="z"),
    ]
