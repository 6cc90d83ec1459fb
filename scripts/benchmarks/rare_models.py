"""Models whose logical error rate is known exactly, for checking `estimate_rate`."""

import itertools
import math
from typing import NamedTuple

import numpy as np
import pymatching
import sinter
import stim

from qec_mite import codes
from qec_mite.formats.dem import dem_matrices


class Case(NamedTuple):
    source: stim.DetectorErrorModel | sinter.Task
    rate: float  # per kept shot
    decoder: str | sinter.Decoder = "pymatching"


def repetition_codes(*blocks, one_observable=False):
    """Separate repetition codes, each a list of priors."""
    lines, first = [], 0
    for index, priors in enumerate(blocks):
        ends = [f"L{0 if one_observable else index}", *(f"D{first + check}" for check in range(len(priors) - 1)), ""]
        lines += [f"error({float(p)!r}) {ends[bit]} {ends[bit + 1]}" for bit, p in enumerate(priors)]
        first += len(priors) - 1
    cancelling = 2 if one_observable else 1
    rate = -math.expm1(sum(math.log1p(-cancelling * _repetition_rate(np.array(priors))) for priors in blocks))
    return Case(stim.DetectorErrorModel("\n".join(lines)), rate / cancelling)


def _repetition_rate(priors):
    """An error and its complement share a syndrome, and the decoder fails on the less likely of the two."""
    d, p = len(priors), priors[0]
    if np.all(priors == p):
        return sum(math.comb(d, k) * p**k * (1 - p) ** (d - k) for k in range(d // 2 + 1, d + 1))
    chances = np.where(list(itertools.product((False, True), repeat=d)), priors, 1 - priors).prod(axis=1)
    return float(np.minimum(chances, chances[::-1]).sum() / 2)


def surface_code(distance, p):
    """Under bit flips, with matching's rate over all errors of up to `distance` faults."""
    dem = codes.memory_circuit(codes.surface(distance), p, noise="bitflip").detector_error_model(decompose_errors=True)
    checks, observables, priors, _ = dem_matrices(dem)
    matching, rate = pymatching.Matching(dem), 0.0
    for weight in range(1, distance + 1):
        errors = np.eye(len(priors), dtype=np.uint8)[list(itertools.combinations(range(len(priors)), weight))].sum(1)
        failed = (matching.decode_batch(errors @ checks.T % 2) != errors @ observables.T % 2).any(axis=1)
        rate += np.where(errors[failed], priors, 1 - priors).prod(axis=1).sum()
    return Case(dem, float(rate))


def memory(p, task="surface_code:rotated_memory_z", distance=3, rounds=2, **strengths):
    """stim's circuit, with all four kinds of noise at p unless they are given."""
    kinds = "after_clifford_depolarization before_round_data_depolarization before_measure_flip_probability"
    noise = dict.fromkeys([*kinds.split(), "after_reset_flip_probability"], p) | strengths
    return stim.Circuit.generated(task, distance=distance, rounds=rounds, **noise)


def convolved(circuit, postselected=()):
    """A circuit of one observable and up to about twenty detectors, by the chance of every syndrome and flip."""
    checks, observables, priors, _ = dem_matrices(circuit)
    size = circuit.num_detectors
    outcomes, chances = np.arange(2 << size), np.zeros(2 << size)
    chances[0] = 1
    for effect, p in zip(checks.T @ (1 << np.arange(size)) + (observables.T @ [1 << size]), priors, strict=True):
        chances = (1 - p) * chances + p * chances[outcomes ^ effect]
    kept = np.flatnonzero(outcomes[: 1 << size] & sum(1 << detector for detector in postselected) == 0)
    matching = pymatching.Matching(circuit.detector_error_model(decompose_errors=True))
    wrong = 1 - matching.decode_batch((kept[:, None] >> np.arange(size) & 1).astype(np.uint8))[:, 0]
    chances = chances.reshape(2, -1)
    mask = np.packbits(np.isin(range(size), postselected), bitorder="little")
    task = sinter.Task(circuit=circuit, postselection_mask=mask)
    return Case(task, float(chances[wrong, kept].sum() / chances[:, kept].sum()))


def flagged(flags, chance, distance, p):
    """A repetition code beside post-selected flags that have nothing to do with it."""
    data, size = range(flags, flags + distance), flags + distance
    lines = [f"X_ERROR({chance if qubit < flags else p}) {qubit}\nM {qubit}" for qubit in range(size)]
    lines += [f"DETECTOR rec[{flag - size}]" for flag in range(flags)]
    lines += [f"DETECTOR rec[{qubit - size}] rec[{qubit + 1 - size}]" for qubit in data[:-1]]
    circuit = stim.Circuit("\n".join([*lines, "OBSERVABLE_INCLUDE(0) rec[-1]"]))
    mask = np.packbits(np.arange(size - 1) < flags, bitorder="little")
    return Case(sinter.Task(circuit=circuit, postselection_mask=mask), _repetition_rate(np.full(distance, p)))


class Flawed(sinter.Decoder, sinter.CompiledDecoder):
    """PyMatching, but wrong whenever the first byte of detection events is this one and the others are quiet."""

    def __init__(self, events):
        self.events = events

    def compile_decoder_for_dem(self, *, dem):
        compiled = Flawed(self.events)
        compiled.matching = pymatching.Matching(dem)
        return compiled

    def decode_shots_bit_packed(self, *, bit_packed_detection_event_data):
        events = bit_packed_detection_event_data
        flips = self.matching.decode_batch(events, bit_packed_shots=True, bit_packed_predictions=True)
        flips[:, 0] ^= (events[:, 0] == self.events) & ~events[:, 1:].any(axis=1)
        return flips


def decoder_floor(distance, p):
    """A repetition code whose decoder also fails on bits 1 and 4 together, and so gets their complement right."""
    source, rate, _ = repetition_codes([p] * distance)
    floor = p**2 * (1 - p) ** (distance - 2) - p ** (distance - 2) * (1 - p) ** 2
    return Case(source, rate + floor, Flawed(0b11011))


MODELS = {
    "repetition": lambda: repetition_codes([1e-3] * 11),
    "surface": lambda: surface_code(5, 1e-4),
    "unequal": lambda: repetition_codes(10 ** np.random.default_rng(1).uniform(-5, -2, 9)),
    "circuit": lambda: convolved(memory(3e-5)),
    "repetition-circuit": lambda: convolved(memory(1e-3, "repetition_code:memory", 7, 2)),
    # The short code causes nearly every failure, but about one in 100,000 if all priors are raised a hundredfold.
    "two-kinds": lambda: repetition_codes([2e-3] * 15, [1e-6] * 3),
    # The same with equal priors: near their threshold, the long codes fail far more often than the short one.
    "crowded": lambda: repetition_codes([1e-4] * 7, *[[1e-4] * 9] * 30),
    # The long code causes most failures, but heat favours the short ones.
    "long-buried": lambda: repetition_codes(*[[1e-7] * 3] * 40, [0.31] * 301),
    "long-buried-small": lambda: repetition_codes(*[[3e-6] * 3] * 20, [0.2] * 75, one_observable=True),
    # The short codes cause most failures, and are too many to list.
    "many-buried": lambda: repetition_codes([0.02] * 15, *[[5e-5] * 5] * 1500, one_observable=True),
    "decoder-floor": lambda: decoder_floor(21, 3e-4),
    "postselected": lambda: convolved(memory(1e-4), range(16)),
    "postselected-noisy": lambda: convolved(memory(1e-3), range(16)),
    "postselected-half": lambda: convolved(memory(1e-4), range(10)),
    "postselected-most": lambda: convolved(memory(3e-4), range(1, 15)),
    "postselected-repetition": lambda: convolved(memory(2e-3, "repetition_code:memory", 7, 2), range(12)),
    "flags": lambda: flagged(6, 0.4, 1, 1e-6),
    "flags-and-code": lambda: flagged(8, 0.25, 7, 1e-3),
}
