"""A random Clifford circuit of transversal gates between blocks of a code, for the demo and benchmarks."""

from collections.abc import Iterable
from itertools import product

import numpy as np
import stim

from qec_mite.arguments import whole_number
from qec_mite.codes.building.circuit_noise import add_noise
from qec_mite.codes.css_code import CssCode
from qec_mite.codes.cycles import plain_cycle

_Gate = tuple[str, tuple[int, ...]]  # a name, and the blocks that it acts on
_Check = tuple[int, str]  # a block and a kind, "x" or "z": every check of that kind goes the same way through a gate

_INVERSE = {"H": "H", "S": "S_DAG", "CX": "CX", "I": "I"}


def clifford_circuit(code: CssCode, p: float, *, blocks: int, layers: int, seed: int = 0) -> stim.Circuit:
    """Return `layers` of random transversal H, S and CX gates and then their inverse, under uniform noise `p`.

    Unless hx = hz, only CX is transversal, and is the only gate.
    Every block starts and ends in logical |0>, and its logical Z is an observable. A round of checks follows the
    preparation and each layer. Its gates are not ordered to avoid hook errors, so the circuit's distance may be below
    the code's.
    """
    if code.k != 1 or code.hx.shape != code.hz.shape:
        raise ValueError(f"the blocks need one logical qubit, and as many X checks as Z checks, unlike {code.name}")
    single = [] if (code.hx != code.hz).nnz else ["H", "S"]
    blocks, layers = whole_number(blocks, "blocks", 1), whole_number(layers, "layers", 1)
    rng = np.random.default_rng(seed)
    forward = [_random_layer(blocks, single, rng) for _ in range(layers)]
    backward = [[(_INVERSE[name], on) for name, on in layer] for layer in reversed(forward)]
    writer = _Writer(code, blocks)
    lines = writer.preparation()
    for layer in forward + backward:
        lines += writer.layer(layer)
    return add_noise(stim.Circuit("\n".join(lines + writer.readout())), p, "uniform")


def _random_layer(blocks: int, single: list[str], rng: np.random.Generator) -> list[_Gate]:
    """Give every block one gate."""
    free, gates = rng.permutation(blocks).tolist(), []
    while free:
        name = str(rng.choice([*single, "CX"] if len(free) > 1 else single or ["I"]))
        gates.append((name, tuple(free.pop() for _ in range(2 if name == "CX" else 1))))
    return gates


def _origins(gate: _Gate) -> dict[_Check, list[_Check]]:
    """For each check after the gate, the checks before it whose product it is, up to a sign."""
    name, on = gate
    inverse = stim.Tableau.from_named_gate(name).inverse()
    origins = {}
    for place, block in enumerate(on):
        for kind, before in (("x", inverse.x_output(place)), ("z", inverse.z_output(place))):
            factors = zip(product("xz", on), np.concatenate(before.to_numpy()), strict=True)
            origins[block, kind] = [(other, its_kind) for (its_kind, other), is_factor in factors if is_factor]
    return origins


class _Writer:
    """Writes the noiseless circuit. All data qubits come first, then the X checks' ancillas, then the Z checks'."""

    def __init__(self, code: CssCode, blocks: int) -> None:
        self._code, self._blocks = code, range(blocks)
        self._data = np.arange(blocks * code.n).reshape(blocks, code.n)
        ancillas = np.arange(2 * blocks * code.hx.shape[0]).reshape(2, blocks, -1)
        self._ancillas = dict(zip("xz", self._data.size + ancillas, strict=True))
        self._round_size = ancillas.size
        self._records = dict(zip("xz", ancillas - ancillas.size, strict=True))  # as offsets from the end of a round
        self._round = self._round_of_checks()

    def preparation(self) -> list[str]:
        known = [_line("DETECTOR", [record], "rec[{}]") for record in self._records["z"].flat]  # X checks are random
        return [_line("R", self._data.flat), "TICK", *self._round, *known]

    def layer(self, gates: list[_Gate]) -> list[str]:
        lines = [*(_line(name, self._data[list(on)].T.flat) for name, on in gates), "TICK", *self._round]
        origins = {check: before for gate in gates for check, before in _origins(gate).items()}
        for (block, kind), before in sorted(origins.items()):
            earlier = [self._records[its_kind][other] - self._round_size for other, its_kind in before]
            compared = zip(self._records[kind][block], *earlier, strict=True)
            lines += [_line("DETECTOR", records, "rec[{}]") for records in compared]
        return lines

    def readout(self) -> list[str]:
        lines = [_line("M", self._data.flat)]
        for block in self._blocks:
            outcomes, checks = self._data[block] - self._data.size, self._records["z"][block] - self._data.size
            for row, check in zip(self._code.hz, checks, strict=True):
                lines.append(_line("DETECTOR", [*outcomes[row.indices], check], "rec[{}]"))
            lines.append(_line(f"OBSERVABLE_INCLUDE({block})", outcomes[self._code.lz.indices], "rec[{}]"))
        return lines

    def _round_of_checks(self) -> list[str]:
        x, z, lines = self._ancillas["x"], self._ancillas["z"], []
        for step in plain_cycle(self._code.hx, self._code.hz):
            pairs = [(x[:, check], self._data[:, qubit]) for check, qubit in step.x_gates]
            pairs += [(self._data[:, qubit], z[:, check]) for check, qubit in step.z_gates]
            lines += [_line(f"R{kind.upper()}", self._ancillas[kind].flat) for kind in step.prepare]
            lines += [_line("CX", np.column_stack(pair).flat) for pair in pairs]
            lines += [_line(f"M{kind.upper()}", self._ancillas[kind].flat) for kind in step.measure]
            lines.append("TICK")
        return lines


def _line(name: str, targets: Iterable[object], form: str = "{}") -> str:
    return " ".join([name, *map(form.format, targets)])
