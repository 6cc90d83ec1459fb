"""Surface and toric codes, built from positions on a square lattice."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_matrix

from qec_mite.arguments import whole_number
from qec_mite.codes.arguments import check_code_size
from qec_mite.codes.css_code import CssCode
from qec_mite.codes.cycles import Gates, Layer, Layout, Position
from qec_mite.codes.logicals import matrix_from_supports

# Steps from a check to its qubits, in the order of its CNOTs. A fault midway spreads to the last two qubits, so in the
# rotated code those lie across the logical operator of the same type: along it, they would halve the distance.
_ROTATED_STEPS = {"x": [(-1, -1), (1, -1), (-1, 1), (1, 1)], "z": [(-1, -1), (-1, 1), (1, -1), (1, 1)]}
_UNROTATED_STEPS = {kind: [(0, -1), (-1, 0), (1, 0), (0, 1)] for kind in "xz"}


def surface(d: int, rotated: bool = True) -> CssCode:
    """Return the distance-d surface code: [[d^2, 1, d]], or [[d^2 + (d-1)^2, 1, d]] if not `rotated`.

    Qubits are numbered row by row. Logical X runs down the first column and logical Z along the first row.
    """
    d = whole_number(d, "the distance", 2)
    check_code_size(d * d if rotated else d * d + (d - 1) ** 2)
    return _rotated_surface(d) if rotated else _unrotated_surface(d)


def toric(d: int) -> CssCode:
    """Return the [[2 d^2, 2, d]] toric code."""
    d = whole_number(d, "the distance", 2)
    check_code_size(2 * d * d)
    even, odd = range(0, 2 * d, 2), range(1, 2 * d, 2)
    lx = [_grid([0], even), _grid(odd, [1])]
    lz = [_grid(even, [0]), _grid([1], odd)]
    return _edge_lattice(even, odd, period=2 * d).code(f"toric:{d}", d, lx, lz)


@dataclass(frozen=True)
class _Lattice:
    qubits: dict[Position, int]
    checks: dict[str, list[Position]]
    steps: dict[str, list[Position]]
    period: int | None = None

    def code(self, name: str, distance: int, lx: list[list[Position]], lz: list[list[Position]]) -> CssCode:
        hx, hz = (self._matrix([self._around(at, kind) for at in self.checks[kind]]) for kind in "xz")
        gates = [Layer(self._gates("x", time), self._gates("z", time)) for time in range(4)]
        positions = {**self.checks, "data": list(self.qubits)}
        layout = Layout(positions, [Layer(prepare="xz"), *gates, Layer(measure="xz")], is_published=True)
        return CssCode(hx, hz, self._matrix(lx), self._matrix(lz), name, distance, layout)

    def _around(self, check: Position, kind: str) -> list[Position]:
        positions = [(check[0] + dx, check[1] + dy) for dx, dy in self.steps[kind]]
        return [(x % self.period, y % self.period) for x, y in positions] if self.period else positions

    def _gates(self, kind: str, time: int) -> Gates:
        partners = (self._around(check, kind)[time] for check in self.checks[kind])
        return [(check, self.qubits[at]) for check, at in enumerate(partners) if at in self.qubits]

    def _matrix(self, operators: list[list[Position]]) -> csr_matrix:
        supports = [np.array([self.qubits[at] for at in operator if at in self.qubits]) for operator in operators]
        return matrix_from_supports(supports, len(self.qubits))


def _rotated_surface(d: int) -> CssCode:
    odd, even = range(1, 2 * d, 2), range(0, 2 * d + 1, 2)
    checks = {
        "x": [(x, y) for x, y in _grid(even[1:-1], even) if (x + y) % 4 == 2],
        "z": [(x, y) for x, y in _grid(even, even[1:-1]) if (x + y) % 4 == 0],
    }
    lattice = _Lattice(_numbered(_grid(odd, odd)), checks, _ROTATED_STEPS)
    return lattice.code(f"surface:{d}", d, [_grid([1], odd)], [_grid(odd, [1])])


def _unrotated_surface(d: int) -> CssCode:
    even, odd = range(0, 2 * d - 1, 2), range(1, 2 * d - 1, 2)
    return _edge_lattice(even, odd).code(f"unrotated:{d}", d, [_grid([0], even)], [_grid(even, [0])])


def _edge_lattice(even: range, odd: range, period: int | None = None) -> _Lattice:
    """Put qubits on a square lattice's edges, X checks on its vertices and Z checks on its faces."""
    checks = {"x": _grid(odd, even), "z": _grid(even, odd)}
    return _Lattice(_numbered(_grid(even, even) + _grid(odd, odd)), checks, _UNROTATED_STEPS, period)


def _grid(xs: Sequence[int], ys: Sequence[int]) -> list[Position]:
    return [(x, y) for y in ys for x in xs]


def _numbered(positions: list[Position]) -> dict[Position, int]:
    return {at: index for index, at in enumerate(sorted(positions, key=lambda at: at[::-1]))}
