"""An experiment: a stim circuit, and the metadata that its results carry."""

import json
import math
import os
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import stim

from qec_mite.codes import default_rounds, memory_circuit
from qec_mite.codes.arguments import respelt
from qec_mite.codes.conversion import CodeLike
from qec_mite.formats.code_files import load_code
from qec_mite.formats.dem import load_circuit
from qec_mite.formats.stim_limits import check_circuit_size
from qec_mite.formats.text import FilePath

_NAME_PART = re.compile(r"(?:^|[,_-])(d|p)=?(\d+(?:\.\d+)?(?:e-?\d+)?)(?=$|,|[_-]\D)")
_NAME_PAIR = re.compile(r"(?:^|,)([A-Za-z]\w*)=([^,=]+)(?=$|,)")
_FAMILIES = {"surface": "surface:", "unrotated": "unrotated:", "toric": "toric:", "bicycle": r"bb-?\d|gross$"}


@dataclass
class Experiment:
    """A noisy circuit with detectors and observables.

    `metadata` is anything that JSON can hold. Plots and fits read "p" (the noise strength), "d" (the distance),
    "rounds", "code" (a curve's label) and "family"; other entries tell studies apart.
    """

    circuit: stim.Circuit
    metadata: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not isinstance(self.circuit, stim.Circuit):
            raise TypeError(f"an experiment needs a stim.Circuit, got {type(self.circuit).__name__}")
        if not isinstance(self.metadata, dict):
            raise TypeError(f"metadata must be a dictionary, got {type(self.metadata).__name__}")
        self.metadata = json.loads(json.dumps(self.metadata, default=_plain), parse_constant=_not_nan)
        check_circuit_size(self.circuit, str(self))
        if self.circuit.num_observables == 0:
            raise ValueError(f"{self} has no observable, so no shot could fail; add OBSERVABLE_INCLUDE")

    @classmethod
    def from_file(cls, path: FilePath) -> "Experiment":
        """Load a circuit. A name such as "d=5,p=0.001,r=5.stim" or "colour_d5_p0.001.stim" gives the metadata."""
        return cls(load_circuit(path), name_metadata(Path(path).name))

    def __str__(self) -> str:
        if "file" in self.metadata:
            return str(self.metadata["file"])
        if {"code", "p"} <= self.metadata.keys():
            return f"{self.metadata['code']} at p={self.metadata['p']}"
        return ",".join(f"{key}={value}" for key, value in self.metadata.items()) or "the circuit"


ExperimentSource: TypeAlias = Experiment | stim.Circuit | FilePath


def memory_experiments(
    codes: Iterable[CodeLike | FilePath] | CodeLike | FilePath,
    noise: str,
    p: Iterable[float] | float,
    *,
    rounds: int | None = None,
    basis: str = "z",
    detectors: str | None = None,
    bias: float | None = None,
    loss: float = 0.0,
) -> list[Experiment]:
    """Return a memory experiment for each code at each `p`.

    A code comes from `codes` or from qldpc, or is a name such as "surface:5" or "gross", or the path of a code file.
    The other arguments are those of `codes.memory_circuit`.
    """
    strengths = _listed(p)
    settings: dict[str, Any] = {"noise": respelt(noise), "basis": basis, "detectors": detectors, "bias": bias}
    settings = {key: value for key, value in settings.items() if value is not None}
    experiments = []
    for source in _listed(codes):
        code = load_code(source)
        family = code._family or next((key for key, start in _FAMILIES.items() if re.match(start, code.name)), "css")
        count = default_rounds(code, noise) if rounds is None else rounds
        facts = {"code": code.name, "family": family, "n": code.n, "k": code.k, "d": code.distance, "rounds": count}
        for strength in strengths:
            circuit = memory_circuit(code, strength, rounds=rounds, loss=loss, **settings)
            metadata = {**facts, **settings, "p": float(f"{strength:.12g}")}  # np.arange gives 0.30000000000000004
            if bias is not None:
                metadata["bias"] = float(bias)  # 10 and 10.0 are one study
            if loss:
                metadata["loss"] = float(f"{loss:.12g}")
            experiments.append(Experiment(circuit, metadata))
    return experiments


def name_metadata(name: str) -> dict[str, Any]:
    """Return what a file's name says about its circuit or model."""
    stem = re.sub(r"(\.stim|\.dem)?(\.gz)?$", "", name, flags=re.IGNORECASE)
    pairs = _NAME_PART.findall(stem)
    rest = _NAME_PART.sub("", stem)
    pairs += _NAME_PAIR.findall(rest)
    metadata = {"file": name} | {key: _number_or_text(value) for key, value in pairs}
    if family := _NAME_PAIR.sub("", rest).strip(",_-"):
        metadata.setdefault("family", family)
    return metadata


def as_experiments(sources: Iterable[ExperimentSource] | ExperimentSource) -> list[Experiment]:
    return [_as_experiment(source) for source in _listed(sources)]


def _as_experiment(source: Any) -> Experiment:
    if isinstance(source, Experiment):
        return source
    return Experiment.from_file(source) if isinstance(source, str | os.PathLike) else Experiment(source)


def _listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str | stim.Circuit) else [value]


def _number_or_text(text: str) -> Any:
    try:
        number = float(text)
    except ValueError:
        return text
    return int(text) if text.isdecimal() else number if math.isfinite(number) else text


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    raise TypeError(f"metadata must be something that JSON can hold, got a {type(value).__name__}")


def _not_nan(text: str) -> float:
    if text == "NaN":  # it never equals itself, so rows that held it could not be added up
        raise ValueError("metadata cannot hold NaN")
    return float(text)
