"""The models that benchmark.py builds, by the question that they answer."""

from collections.abc import Callable
from dataclasses import dataclass

import stim

from qec_mite import codes
from qec_mite.formats.code_files import load_code

SURFACE = "surface_code:rotated_memory_z"
EVERY_PEER = ("bposd-0", "bposd-cs", "relay-long", "tesseract-long")
MATCHING = ("pymatching", "matching")  # plain, and correlated


@dataclass(frozen=True)
class Model:
    title: str
    build: Callable[[], stim.Circuit]
    shots: int
    decoders: tuple[str, ...] = ("mite-fast", "mite", "mite-best", *EVERY_PEER)  # unless others are asked for
    large: bool = False  # each decoder gets a process of its own, whose peak memory is reported


def own(code: str, noise: str, p: float, **options) -> Callable[[], stim.Circuit]:
    return lambda: codes.memory_circuit(load_code(code), p, noise=noise, **options)


def generated(task: str, d: int, p: float, rounds: int | None = None) -> Callable[[], stim.Circuit]:
    """Return a builder of one of stim's memory circuits, by default of d rounds, with all four noise settings at p."""
    return lambda: stim.Circuit.generated(
        task,
        distance=d,
        rounds=rounds or d,
        after_clifford_depolarization=p,
        after_reset_flip_probability=p,
        before_measure_flip_probability=p,
        before_round_data_depolarization=p,
    )


def large(title: str, build: Callable[[], stim.Circuit], shots: int, *peers: str) -> Model:
    return Model(title, build, shots, ("mite-fast", "mite", *peers), large=True)


def quiet(title: str, build: Callable[[], stim.Circuit], shots: int, *peers: str) -> Model:
    return Model(title, build, shots, ("mite", *peers))


def graphlike(title: str, build: Callable[[], stim.Circuit], shots: int) -> Model:
    return Model(title, build, shots, (*Model.decoders, *MATCHING))


QUESTIONS = {
    "Large circuits, with all detectors": {
        "gross_both": large(
            "[[144,12,12]], 0.6%", own("gross", "circuit", 0.006, detectors="all"), 2000, "bposd-0", "relay-long"
        ),
        "bb288_both": large("[[288,12,18]], 18 rounds, 0.5%", own("bb288", "circuit", 0.005, detectors="all"), 500),
        "surface15_circuit": large("Surface d=15, 0.9%", generated(SURFACE, 15, 0.009), 2000, *MATCHING),
        "surface21_circuit": large("Surface d=21, 0.5%", generated(SURFACE, 21, 0.005), 500, *MATCHING),
    },
    "Circuits at p = 0.1%": {
        "gross_quiet": quiet(
            "[[144,12,12]], one basis, 0.1%",
            own("gross", "circuit", 0.001),
            100_000,
            "bposd-0",
            "relay-long",
            "tesseract-long",
        ),
        "gross_both_quiet": quiet(
            "[[144,12,12]], all detectors, 0.1%",
            own("gross", "circuit", 0.001, detectors="all"),
            50_000,
            "bposd-0",
            "relay-long",
        ),
        "surface11_quiet": quiet(
            "Surface d=11, 0.1%", generated(SURFACE, 11, 0.001), 100_000, *MATCHING, "tesseract-long"
        ),
    },
    "Small models": {
        "surface9_bitflip": graphlike("Surface d=9, bit flips 8%", own("surface:9", "bitflip", 0.08), 20_000),
        "surface9_depolarizing": graphlike(
            "Surface d=9, depolarising 12%", own("surface:9", "depolarizing", 0.12), 5000
        ),
        "gross_bitflip": Model("[[144,12,12]], bit flips 4%", own("gross", "bitflip", 0.04), 20_000),
        "surface5_circuit": graphlike("Surface d=5 circuit, 0.5%", generated(SURFACE, 5, 0.005), 10_000),
        "bb72_circuit": Model("[[72,12,6]] circuit, 0.3%", own("bb72", "circuit", 0.003), 10_000),
    },
}
MODELS = {name: model for models in QUESTIONS.values() for name, model in models.items()}
