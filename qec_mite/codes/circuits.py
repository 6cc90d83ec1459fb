"""Memory experiments as stim circuits: code capacity, phenomenological and circuit-level noise."""

import re
import warnings
from collections.abc import Callable, Iterable
from itertools import pairwise

import stim
from scipy.sparse import csr_matrix

from qec_mite.arguments import whole_number
from qec_mite.codes.arguments import one_of, real_number
from qec_mite.codes.building.circuit_noise import MODELS, add_noise
from qec_mite.codes.building.short_errors import fewest_faults_found
from qec_mite.codes.conversion import Code, CodeLike, as_code
from qec_mite.codes.css_code import CssCode
from qec_mite.codes.cycles import Layer, Position, plain_cycle
from qec_mite.codes.loss import LOSS
from qec_mite.codes.noise import biased
from qec_mite.codes.stabilizer_code import StabilizerCode
from qec_mite.limits import MAX_CHECKS

CODE_CAPACITY = ("bitflip", "depolarizing", "biased")
NOISE_MODELS = (*CODE_CAPACITY, "phenomenological", "circuit", "si1000")
MAX_CYCLE_LOCATIONS = 2_000_000  # qubits times layers

_Round = Callable[[bool, bool], list[str]]  # the lines of a round, given whether it is the first and the last
_Product = list[str]  # of Paulis, such as ["X0", "Z3"]

_LARGEST_P = {"depolarizing": 0.75, "circuit": 0.75, "si1000": MODELS["si1000"][1]}  # 3/4 leaves a qubit fully mixed
_FLIP = {"z": "X_ERROR", "x": "Z_ERROR"}  # the error that each basis sees
_PREPARE = {"z": "R", "x": "RX"}
_MEASURE = {"z": "M", "x": "MX"}
_COORDINATES_TAG = "layout"
_COORDINATES = re.compile(rf"^QUBIT_COORDS\[{_COORDINATES_TAG}\].*\n", re.MULTILINE)


def default_rounds(code: CodeLike, noise: str = "circuit") -> int:
    """Return the rounds that `memory_circuit` runs unless told: 1 for code capacity, and otherwise the distance."""
    code = as_code(code)
    if _checked_noise(code, noise) in CODE_CAPACITY:
        return 1
    if code.distance is None:
        raise ValueError(f"the distance of {code.name} is not known, so the number of rounds must be given")
    return code.distance


def memory_circuit(
    code: CodeLike,
    p: float,
    *,
    noise: str = "circuit",
    rounds: int | None = None,
    basis: str = "z",
    detectors: str | None = None,
    bias: float | None = None,
    loss: float = 0.0,
) -> stim.Circuit:
    """Return a circuit that stores the code's logical qubits under noise of strength `p`.

    Args:
        noise: "bitflip", "depolarizing" or "biased" (code capacity: one layer of errors, perfect checks);
            "phenomenological" (each round flips qubits and check outcomes); "circuit" (every step is noisy); or
            "si1000" (the same gates under `add_noise`). A `StabilizerCode` takes only the first three.
        rounds: of noisy checks, before the data is read out. The default is `default_rounds`.
        basis: "z" protects lz against X errors, and "x" protects lx against Z errors.
        detectors: "basis" keeps only that basis's checks. "all" keeps both kinds, and at code capacity both kinds of
            observable too. The default is "all" for depolarizing and biased noise, and otherwise "basis".
            Under circuit-level noise, "all" fails far less often. A `StabilizerCode` always has "all".
        bias: pz / (px + py), for biased noise.
        loss: the chance that a two-qubit gate loses each of its atoms, under "circuit" or "si1000" noise.

    Detectors come in time order, Z checks before X checks in each round, with coordinates (x, y, round).
    Unless the order of the gates is a published one, a brief search warns if it lowers the distance.
    """
    code = as_code(code)
    noise = _checked_noise(code, noise)
    basis = one_of(basis, "basis", ("z", "x"))
    p = real_number(p, "p", _LARGEST_P.get(noise, 1))
    rounds = default_rounds(code, noise) if rounds is None else whole_number(rounds, "rounds", 1)
    if detectors is None:
        detectors = "all" if noise in ("depolarizing", "biased") or isinstance(code, StabilizerCode) else "basis"
    kinds = "zx" if one_of(detectors, "detectors", ("basis", "all")) == "all" else basis
    if (noise == "biased") != (bias is not None):
        raise ValueError(f"a bias goes with biased noise and no other; got noise={noise!r} and bias={bias!r}")
    if noise in CODE_CAPACITY and rounds != 1:
        raise ValueError(f"{noise} noise has a single round, not {rounds}; use phenomenological or circuit noise")
    if (loss := real_number(loss, "loss", 1)) and noise not in ("circuit", "si1000"):
        raise ValueError(f"atoms are lost in two-qubit gates, and {noise} noise has none; use circuit or si1000 noise")
    if code.k == 0:
        raise ValueError(f"{code.name} encodes no logical qubit, so it has nothing to store")
    if isinstance(code, StabilizerCode):
        if kinds == basis:
            raise ValueError(f"{code.name} has no separate X and Z checks, so detectors must be 'all'")
        return _drawn(code, _parse(_stabilizer_capacity(code, _channel(noise, p, basis, bias))))
    size = (rounds + 1) * max(1, sum(_checks(code, kind).shape[0] for kind in kinds))
    if size > MAX_CHECKS:
        raise ValueError(f"{rounds:,} rounds of {code.name} need about {size:,} detectors; the limit is {MAX_CHECKS:,}")

    if noise in CODE_CAPACITY:
        return _drawn(code, _parse(_css_capacity(code, _channel(noise, p, basis, bias), kinds)))
    if noise == "phenomenological":
        return _drawn(code, _parse(_phenomenological(code, p, rounds, basis, kinds)))
    circuit = _parse(_circuit_level(code, p, rounds, basis, kinds, loss))
    if noise == "si1000":
        circuit = add_noise(circuit.without_noise(), p, noise, loss=loss)
    if not (code._layout and code._layout.is_published):
        _warn_of_short_error(code, rounds, basis)
    return _drawn(code, circuit, [*_positions(code, "x"), *_positions(code, "z")])


def without_our_coordinates(circuit_text: str) -> str:
    """Stored results name a built-in circuit by the hash of its text without the qubits' coordinates."""
    return _COORDINATES.sub("", circuit_text)


def _drawn(code: Code, circuit: stim.Circuit, ancillas: list[Position] | None = None) -> stim.Circuit:
    """Give each qubit coordinates. An ancilla has those of its detectors, and reference qubits get their own row."""
    layout = code._layout if isinstance(code, CssCode) else None
    data = layout.positions["data"] if layout else [(qubit, 2) for qubit in range(code.n)]
    others = ancillas or [(qubit, -1) for qubit in range(circuit.num_qubits - code.n)]
    return _parse([f"QUBIT_COORDS[{_COORDINATES_TAG}]{at} {qubit}" for qubit, at in enumerate(data + others)]) + circuit


def _checked_noise(code: Code, noise: str) -> str:
    noise = one_of(noise, "noise", NOISE_MODELS)
    if isinstance(code, StabilizerCode) and noise not in CODE_CAPACITY:
        raise ValueError(
            f"{noise} noise needs a CSS code with its hx and hz; {code.name} takes {', '.join(CODE_CAPACITY)}"
        )
    return noise


def _warn_of_short_error(code: CssCode, rounds: int, basis: str) -> None:
    """Search a small stand-in: any error of two rounds fits into more, and the other kind of check cannot see it."""
    faults = fewest_faults_found("\n".join(_circuit_level(code, 0.01, min(rounds, 2), basis, basis)))
    if faults is None:
        return
    if code.distance is not None:
        weight, what = code.distance, "the code is labelled d="
    else:
        weight = fewest_faults_found("\n".join(_css_capacity(code, f"{_FLIP[basis]}(0.01)", basis))) or 0
        what = "the lightest logical operator found has weight "
    if faults < weight:
        warnings.warn(
            f"the {basis}-basis circuit of {code.name} has distance at most {faults}, though {what}{weight}: that many "
            "faults flip an observable and no detector. Its gates are not ordered to avoid hook errors, so its error "
            "rates may understate the code",
            stacklevel=3,
        )


def _channel(noise: str, p: float, basis: str, bias: float | None) -> str:
    if bias is not None:
        pauli = biased(p, bias)
        return f"PAULI_CHANNEL_1({pauli.px}, {pauli.py}, {pauli.pz})"
    return f"DEPOLARIZE1({p})" if noise == "depolarizing" else f"{_FLIP[basis]}({p})"


def _css_capacity(code: CssCode, channel: str, kinds: str) -> list[str]:
    checks = [_paulis(kind, row) for kind in kinds for row in _rows(_checks(code, kind))]
    logicals = [
        _paulis(kind, [*row, code.n + i]) for kind in kinds for i, row in enumerate(_rows(_logicals(code, kind)))
    ]
    positions = [at for kind in kinds for at in _positions(code, kind)]
    return _code_capacity(checks, logicals, positions, _gate(channel, range(code.n)))


def _stabilizer_capacity(code: StabilizerCode, channel: str) -> list[str]:
    checks, logicals = (_mixed_paulis(paulis) for paulis in (code.stabilizers, code.logicals))
    references = [pauli for kind in "zx" for pauli in _paulis(kind, range(code.n, code.n + code.k))]
    logicals = [[*logical, reference] for logical, reference in zip(logicals, references, strict=True)]
    return _code_capacity(checks, logicals, [(i, 0) for i in range(len(checks))], _gate(channel, range(code.n)))


def _code_capacity(
    checks: list[_Product], logicals: list[_Product], positions: list[Position], noise: str
) -> list[str]:
    """Measure the checks and logical operators perfectly, before and after the noise, and compare.

    Logical X and Z anticommute. Each comes times the same Pauli on a noiseless reference qubit, so they commute.
    """
    measure = [_measure_product(product, 0) for product in checks + logicals]
    changes = [[i - len(measure), i - 2 * len(measure)] for i in range(len(measure))]
    return [
        *measure,
        noise,
        *measure,
        *map(_detector, positions, changes),
        *(_observable(i, records) for i, records in enumerate(changes[len(checks) :])),
    ]


def _phenomenological(code: CssCode, p: float, rounds: int, basis: str, kinds: str) -> list[str]:
    flips = [_gate(f"{_FLIP[kind]}({p})", range(code.n)) for kind in kinds]
    measure = [_measure_product(_paulis(kind, row), p) for kind in kinds for row in _rows(_checks(code, kind))]
    prepare = [_gate(_PREPARE[basis], range(code.n)), "TICK"]
    return prepare + _rounds_and_readout(code, lambda *_: [*flips, *measure, "TICK"], kinds, rounds, basis, kinds)


def _circuit_level(code: CssCode, p: float, rounds: int, basis: str, kinds: str, loss: float = 0.0) -> list[str]:
    """Data qubits come first, then the X checks' ancillas, then the Z checks'."""
    middle = code.n + code.hx.shape[0]
    ancillas = {"x": range(code.n, middle), "z": range(middle, middle + code.hz.shape[0])}
    layers = _cycle(code)
    prepare = _prepare(basis, range(code.n), p) + _prepare("x", ancillas["x"], p) + _prepare("z", ancillas["z"], p)

    def cycle(first: bool, last: bool) -> list[str]:
        # Data qubits are prepared just before their first gate, and read out beside the last ancillas.
        absent = set(range(code.n) if first else ())
        lines = []
        for layer in layers:
            absent -= {data for _, data in (*layer.x_gates, *layer.z_gates)}
            lines += _noisy_layer(layer, ancillas, range(code.n) if last and layer is layers[-1] else absent, p, loss)
        return lines

    measured = "".join(layer.measure for layer in layers)
    return [*prepare, "TICK", *_rounds_and_readout(code, cycle, measured, rounds, basis, kinds)]


def _cycle(code: CssCode) -> list[Layer]:
    if code._layout and code._layout.cycle:
        return code._layout.cycle
    depth = sum(max(int(checks.getnnz(axis).max(initial=0)) for axis in (0, 1)) for checks in (code.hx, code.hz))
    locations = depth * (code.n + code.hx.shape[0] + code.hz.shape[0])
    if locations > MAX_CYCLE_LOCATIONS:
        raise ValueError(
            f"the checks of {code.name} are so dense that a round has about {locations:,} fault locations; "
            f"the limit is {MAX_CYCLE_LOCATIONS:,}"
        )
    return plain_cycle(code.hx, code.hz)


def _noisy_layer(layer: Layer, ancillas: dict[str, range], absent: Iterable[int], p: float, loss: float) -> list[str]:
    pairs = [qubit for check, data in layer.x_gates for qubit in (ancillas["x"][check], data)]
    pairs += [qubit for check, data in layer.z_gates for qubit in (data, ancillas["z"][check])]
    not_idle = {*pairs, *absent, *(qubit for kind in layer.prepare + layer.measure for qubit in ancillas[kind])}
    return [
        *(line for kind in layer.prepare for line in _prepare(kind, ancillas[kind], p)),
        _gate("CX", pairs),
        _gate(f"DEPOLARIZE2({p})", pairs),
        _gate(f"{LOSS}({loss})", pairs if loss else ()),
        *(_gate(f"{_MEASURE[kind]}({p})", ancillas[kind]) for kind in layer.measure),
        _gate(f"DEPOLARIZE1({p})", (qubit for qubit in range(ancillas["z"].stop) if qubit not in not_idle)),
        "TICK",
    ]


def _rounds_and_readout(code: CssCode, cycle: _Round, measured: str, rounds: int, basis: str, kinds: str) -> list[str]:
    """Repeat `cycle`, which measures the kinds of check in `measured` in that order, and then read out the data."""
    order = [(kind, check) for kind in measured for check in range(_checks(code, kind).shape[0])]
    latest = {key: index - len(order) for index, key in enumerate(order)}  # as offsets from the end of a round
    # At first only the prepared basis's checks have known values; the other kind's first outcomes are random.
    values = [_detector(at, [latest[basis, i]]) for i, at in enumerate(_positions(code, basis))]
    changes = [
        _detector(at, [latest[kind, i], latest[kind, i] - len(order)])
        for kind in kinds
        for i, at in enumerate(_positions(code, kind))
    ]
    shift = "SHIFT_COORDS(0, 0, 1)"
    lines = [*cycle(True, rounds == 1), *values, shift]
    if rounds > 2:
        lines += [f"REPEAT {rounds - 2} {{", *cycle(False, False), *changes, shift, "}"]
    if rounds > 1:
        lines += [*cycle(False, True), *changes, shift]
    lines.append(_gate(_MEASURE[basis], range(code.n)))
    for i, (at, row) in enumerate(zip(_positions(code, basis), _rows(_checks(code, basis)), strict=True)):
        lines.append(_detector(at, [qubit - code.n for qubit in (*row, latest[basis, i])]))
    for i, row in enumerate(_rows(_logicals(code, basis))):
        lines.append(_observable(i, [qubit - code.n for qubit in row]))
    return lines


def _checks(code: CssCode, kind: str) -> csr_matrix:
    return code.hz if kind == "z" else code.hx


def _logicals(code: CssCode, kind: str) -> csr_matrix:
    return code.lz if kind == "z" else code.lx


def _positions(code: CssCode, kind: str) -> list[Position]:
    if code._layout:
        return code._layout.positions[kind]
    return [(check, "zx".index(kind)) for check in range(_checks(code, kind).shape[0])]


def _rows(matrix: csr_matrix) -> list[list[int]]:
    return [matrix.indices[start:stop].tolist() for start, stop in pairwise(matrix.indptr)]


# The circuit is written as text because stim parses it far faster than it appends instructions.
def _parse(lines: list[str]) -> stim.Circuit:
    return stim.Circuit("\n".join(lines))


def _gate(name: str, qubits: Iterable[int]) -> str:
    targets = " ".join(map(str, qubits))
    return f"{name} {targets}" if targets else ""


def _prepare(kind: str, qubits: range, p: float) -> list[str]:
    return [_gate(_PREPARE[kind], qubits), _gate(f"{_FLIP[kind]}({p})", qubits)]


def _paulis(kind: str, qubits: Iterable[int]) -> _Product:
    return [f"{kind.upper()}{qubit}" for qubit in qubits]


def _mixed_paulis(symplectic: csr_matrix) -> list[_Product]:
    n = symplectic.shape[1] // 2
    letters = symplectic[:, :n] + 2 * symplectic[:, n:]
    return [
        [f"{'IXZY'[letter]}{qubit}" for qubit, letter in zip(row.indices, row.data, strict=True)] for row in letters
    ]


def _measure_product(product: _Product, p: float) -> str:
    flip = f"({p})" if p else ""
    return f"MPP{flip} {'*'.join(product)}" if product else f"MPAD{flip} 0"


def _detector(position: Position, records: list[int]) -> str:
    return f"DETECTOR({position[0]}, {position[1]}, 0) {_records(records)}"


def _observable(index: int, records: list[int]) -> str:
    return f"OBSERVABLE_INCLUDE({index}) {_records(records)}"


def _records(offsets: list[int]) -> str:
    return " ".join(f"rec[{offset}]" for offset in offsets)
