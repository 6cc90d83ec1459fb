"""Memory experiments as stim circuits: code capacity, phenomenological and circuit-level noise."""

from collections.abc import Callable, Iterable
from itertools import pairwise

import stim
from scipy.sparse import csr_matrix

from qec_mite.codes.arguments import one_of, real_number, whole_number
from qec_mite.codes.css_code import CssCode, check_is_code
from qec_mite.codes.cycles import Layer, plain_cycle
from qec_mite.codes.noise import biased
from qec_mite.limits import MAX_CHECKS

CODE_CAPACITY = ("bitflip", "depolarizing", "biased")
NOISE_MODELS = (*CODE_CAPACITY, "phenomenological", "circuit")
MAX_CYCLE_LOCATIONS = 2_000_000  # qubits times layers

_Round = Callable[[bool, bool], list[str]]  # the lines of a round, given whether it is the first and the last

_FLIP = {"z": "X_ERROR", "x": "Z_ERROR"}  # the error that each basis sees
_PREPARE = {"z": "R", "x": "RX"}
_MEASURE = {"z": "M", "x": "MX"}


def default_rounds(code: CssCode, noise: str = "circuit") -> int:
    """Return the rounds that `memory_circuit` runs unless told: 1 for code capacity, and otherwise the distance."""
    check_is_code(code)
    if one_of(noise, "noise", NOISE_MODELS) in CODE_CAPACITY:
        return 1
    if code.distance is None:
        raise ValueError(f"the distance of {code.name} is not known, so the number of rounds must be given")
    return code.distance


def memory_circuit(
    code: CssCode,
    p: float,
    *,
    noise: str = "circuit",
    rounds: int | None = None,
    basis: str = "z",
    detectors: str | None = None,
    bias: float | None = None,
) -> stim.Circuit:
    """Return a circuit that stores the code's logical qubits under noise of strength `p`.

    Args:
        noise: "bitflip", "depolarizing" or "biased" (code capacity: one layer of errors, perfect checks);
            "phenomenological" (each round flips qubits and check outcomes); or "circuit" (every step is noisy).
        rounds: of noisy checks, before a perfect readout of the data. The default is `default_rounds`.
        basis: "z" protects lz against X errors, and "x" protects lx against Z errors.
        detectors: "basis" keeps only that basis's checks. "all" keeps both kinds, and at code capacity both kinds of
            observable too. The default is "all" for depolarizing and biased noise, and otherwise "basis".
        bias: pz / (px + py), for biased noise.

    Detectors come in time order, Z checks before X checks in each round, with coordinates (x, y, round).
    """
    check_is_code(code)
    noise = one_of(noise, "noise", NOISE_MODELS)
    basis = one_of(basis, "basis", ("z", "x"))
    p = real_number(p, "p", 0.75 if noise in ("depolarizing", "circuit") else 1)  # 3/4 leaves a qubit fully mixed
    rounds = default_rounds(code, noise) if rounds is None else whole_number(rounds, "rounds", 1)
    if detectors is None:
        detectors = "all" if noise in ("depolarizing", "biased") else "basis"
    kinds = "zx" if one_of(detectors, "detectors", ("basis", "all")) == "all" else basis
    if (noise == "biased") != (bias is not None):
        raise ValueError(f"a bias goes with biased noise and no other; got noise={noise!r} and bias={bias!r}")
    if noise in CODE_CAPACITY and rounds != 1:
        raise ValueError(f"{noise} noise has a single round, not {rounds}; use phenomenological or circuit noise")
    if code.k == 0:
        raise ValueError(f"{code.name} encodes no logical qubit, so it has nothing to store")
    size = (rounds + 1) * max(1, sum(_checks(code, kind).shape[0] for kind in kinds))
    if size > MAX_CHECKS:
        raise ValueError(f"{rounds:,} rounds of {code.name} need about {size:,} detectors; the limit is {MAX_CHECKS:,}")

    if noise == "circuit":
        lines = _circuit_level(code, p, rounds, basis, kinds)
    elif noise == "phenomenological":
        lines = _phenomenological(code, p, rounds, basis, kinds)
    else:
        lines = _code_capacity(code, _channel(noise, p, basis, bias), kinds)
    return stim.Circuit("\n".join(lines))


def _channel(noise: str, p: float, basis: str, bias: float | None) -> str:
    if bias is not None:
        pauli = biased(p, bias)
        return f"PAULI_CHANNEL_1({pauli.px}, {pauli.py}, {pauli.pz})"
    return f"DEPOLARIZE1({p})" if noise == "depolarizing" else f"{_FLIP[basis]}({p})"


def _code_capacity(code: CssCode, channel: str, kinds: str) -> list[str]:
    """Measure the checks and logical operators perfectly, before and after the noise, and compare."""
    checks = [(kind, row) for kind in kinds for row in _rows(_checks(code, kind))]
    # Logical X and Z anticommute. Times the same Pauli on a noiseless reference qubit, they can both be measured.
    logicals = [(kind, [*row, code.n + i]) for kind in kinds for i, row in enumerate(_rows(_logicals(code, kind)))]
    measure = [_measure_product(kind, qubits, 0) for kind, qubits in checks + logicals]
    changes = [[i - len(measure), i - 2 * len(measure)] for i in range(len(measure))]
    positions = [at for kind in kinds for at in _positions(code, kind)]
    return [
        *measure,
        _gate(channel, range(code.n)),
        *measure,
        *map(_detector, positions, changes),
        *(_observable(i, records) for i, records in enumerate(changes[len(checks) :])),
    ]


def _phenomenological(code: CssCode, p: float, rounds: int, basis: str, kinds: str) -> list[str]:
    flips = [_gate(f"{_FLIP[kind]}({p})", range(code.n)) for kind in kinds]
    measure = [_measure_product(kind, row, p) for kind in kinds for row in _rows(_checks(code, kind))]
    prepare = [_gate(_PREPARE[basis], range(code.n)), "TICK"]
    return prepare + _rounds_and_readout(code, lambda *_: [*flips, *measure, "TICK"], kinds, rounds, basis, kinds)


def _circuit_level(code: CssCode, p: float, rounds: int, basis: str, kinds: str) -> list[str]:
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
            lines += _noisy_layer(layer, ancillas, range(code.n) if last and layer is layers[-1] else absent, p)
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


def _noisy_layer(layer: Layer, ancillas: dict[str, range], absent: Iterable[int], p: float) -> list[str]:
    pairs = [qubit for check, data in layer.x_gates for qubit in (ancillas["x"][check], data)]
    pairs += [qubit for check, data in layer.z_gates for qubit in (data, ancillas["z"][check])]
    not_idle = {*pairs, *absent, *(qubit for kind in layer.prepare + layer.measure for qubit in ancillas[kind])}
    return [
        *(line for kind in layer.prepare for line in _prepare(kind, ancillas[kind], p)),
        _gate("CX", pairs),
        _gate(f"DEPOLARIZE2({p})", pairs),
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


def _positions(code: CssCode, kind: str) -> list[tuple[int, int]]:
    if code._layout:
        return code._layout.positions[kind]
    return [(check, "zx".index(kind)) for check in range(_checks(code, kind).shape[0])]


def _rows(matrix: csr_matrix) -> list[list[int]]:
    return [matrix.indices[start:stop].tolist() for start, stop in pairwise(matrix.indptr)]


# The circuit is written as text because stim parses it far faster than it appends instructions.
def _gate(name: str, qubits: Iterable[int]) -> str:
    targets = " ".join(map(str, qubits))
    return f"{name} {targets}" if targets else ""


def _prepare(kind: str, qubits: range, p: float) -> list[str]:
    return [_gate(_PREPARE[kind], qubits), _gate(f"{_FLIP[kind]}({p})", qubits)]


def _measure_product(kind: str, qubits: list[int], p: float) -> str:
    flip = f"({p})" if p else ""
    product = "*".join(f"{kind.upper()}{qubit}" for qubit in qubits)
    return f"MPP{flip} {product}" if qubits else f"MPAD{flip} 0"


def _detector(position: tuple[int, int], records: list[int]) -> str:
    return f"DETECTOR({position[0]}, {position[1]}, 0) {_records(records)}"


def _observable(index: int, records: list[int]) -> str:
    return f"OBSERVABLE_INCLUDE({index}) {_records(records)}"


def _records(offsets: list[int]) -> str:
    return " ".join(f"rec[{offset}]" for offset in offsets)
