"""What workers are told: which noise to sample, which decoder to run, and which shots to discard."""

import re
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, TypeAlias

import cloudpickle
import numpy as np
import sinter
import stim
from numpy.typing import NDArray

from qec_mite.arguments import whole_number
from qec_mite.codes.circuits import without_our_coordinates
from qec_mite.codes.loss import has_loss, refuse_loss
from qec_mite.experiments.decoders.identity import decoder_metadata, digest
from qec_mite.experiments.experiment import Experiment, ExperimentSource, as_experiments

SweepSource: TypeAlias = ExperimentSource | sinter.Task

_ARGUMENTS = re.compile(r"^(\w+(?:\[[^\]]*\])?)\([^)]*\)")


class Task(NamedTuple):
    """One decoder on one circuit, or on one model."""

    strong_id: str
    title: str
    circuit_text: str
    seed: int
    pickled_decoder: bytes
    versions: dict[str, str]
    model_text: str = ""  # the decoder's model, if that is not the circuit's own
    detector_mask: bytes = b""  # bit-packed, as in sinter
    observable_mask: bytes = b""
    allow_gauge_detectors: bool = False
    confidence: bool = False
    error_combos: bool = False


class Entrant:
    """A decoder as the results file and the workers see it."""

    def __init__(self, name: str, decoder: Any) -> None:
        try:
            self.pickled = cloudpickle.dumps(decoder)
        except Exception as error:
            raise TypeError(f"the decoder {name} cannot be pickled for the workers: {error}") from error
        self.name, self.decoder, self.metadata = name, decoder, decoder_metadata(decoder)


class Subject(NamedTuple):
    """An experiment as the results file and the workers see it."""

    title: str
    metadata: dict[str, Any]
    circuit_text: str
    model_text: str = ""
    detector_mask: bytes = b""
    observable_mask: bytes = b""
    max_shots: int | None = None  # a sinter task's own limits
    max_errors: int | None = None

    def task(self, entrant: Entrant, metadata: dict[str, Any], seed: int, **settings: bool) -> Task:
        return Task(
            digest([entrant.name, metadata]),
            f"{entrant.name} on {self.title}",
            self.circuit_text,
            seed,
            entrant.pickled,
            {**entrant.metadata["decoder_versions"], "stim": stim.__version__},
            self.model_text,
            self.detector_mask,
            self.observable_mask,
            **settings,
        )


class Predicates(NamedTuple):
    """Which detectors and observables to post-select, as in sinter."""

    detectors: Callable[[int, Any, list[float]], Any] | None = None  # of the index, the metadata and the coordinates
    observables: Callable[[int, Any], Any] | None = None


def as_subjects(sources: Iterable[SweepSource] | SweepSource) -> list[Subject]:
    """For studies that sample Pauli noise alone."""
    subjects = sweep_subjects(sources, Predicates())
    for subject in subjects:
        refuse_loss(subject.circuit_text, subject.title, "an estimate")
    return subjects


def sweep_subjects(sources: Iterable[SweepSource] | SweepSource, predicates: Predicates) -> list[Subject]:
    for kind, predicate in predicates._asdict().items():
        if not (predicate is None or callable(predicate)):
            raise TypeError(f"postselected_{kind}_predicate must be a function, got {type(predicate).__name__}")
    several = isinstance(sources, Iterable) and not isinstance(sources, str | stim.Circuit)
    listed: Any = sources if several else [sources]
    return [(_from_task if isinstance(one, sinter.Task) else _from_experiment)(one, predicates) for one in listed]


def _from_experiment(source: Any, predicates: Predicates, masks: tuple[Any, Any] = (None, None)) -> Subject:
    [experiment] = as_experiments([source])
    circuit, given = experiment.circuit, experiment.metadata
    text = without_our_coordinates(_circuit_text(circuit))
    identity = [text, "loss"] if has_loss(text) else text  # apart from stored shots that stim sampled without the loss
    metadata = given | {"observables": circuit.num_observables, "circuit_id": digest(identity)[:16]}
    detectors = _selected(masks[0], circuit.num_detectors, "postselection_mask")
    observables = _selected(masks[1], circuit.num_observables, "postselected_observables_mask")
    if predicates.detectors is not None:
        for index, coordinates in circuit.get_detector_coordinates().items():
            detectors[index] |= bool(predicates.detectors(index, given, coordinates))
    if predicates.observables is not None:
        observables |= [bool(predicates.observables(index, given)) for index in range(len(observables))]
    # A mask that selects nothing counts as no mask.
    packed = [
        np.packbits(bits, bitorder="little").tobytes() if bits.any() else b"" for bits in (detectors, observables)
    ]
    if any(packed):
        metadata.update(postselected=True, mask_id=digest([mask.hex() for mask in packed])[:16])
    return Subject(str(experiment), metadata, text, detector_mask=packed[0], observable_mask=packed[1])


def _from_task(task: sinter.Task, predicates: Predicates) -> Subject:
    if task.decoder is not None:
        raise ValueError(f"a task names the decoder {task.decoder!r}; leave that out, as every decoder runs every task")
    circuit = Experiment.from_file(task.circuit_path).circuit if task.circuit is None else task.circuit
    given = task.json_metadata
    metadata = given if isinstance(given, dict) else {} if given is None else {"json_metadata": given}
    masks = task.postselection_mask, task.postselected_observables_mask
    subject = _from_experiment(Experiment(circuit, metadata), predicates, masks)
    model = task.detector_error_model
    if model is not None:
        sizes = [(one.num_detectors, one.num_observables) for one in (model, circuit)]
        if sizes[0] != sizes[1]:
            raise ValueError(f"a task's model has {sizes[0]} detectors and observables, but its circuit {sizes[1]}")
        subject.metadata["model_id"] = digest(str(model))[:16]
    limits = {
        name: whole_number(getattr(task.collection_options, name), f"a task's {name}", 0, instead=(None,))
        for name in ("max_shots", "max_errors")
    }
    return subject._replace(model_text="" if model is None else str(model), **limits)


def _selected(mask: Any, bits: int, name: str) -> NDArray[np.bool_]:
    if mask is None:
        return np.zeros(bits, bool)
    if mask.dtype != np.uint8 or mask.shape != (-(-bits // 8),):
        raise ValueError(f"{name} must be {bits} bits packed into uint8, got {mask.dtype} of shape {mask.shape}")
    return np.unpackbits(mask, count=bits, bitorder="little").astype(bool)


def _circuit_text(circuit: stim.Circuit) -> str:
    """Ids and shots derive from stim's own text, of six digits, unless rounding lifts a channel's sum above 1."""
    text = str(circuit)
    try:
        stim.Circuit(text)
    except ValueError:
        return _in_full_precision(circuit)
    return text


def _in_full_precision(circuit: stim.Circuit) -> str:
    lines = []
    for step in circuit:
        if isinstance(step, stim.CircuitRepeatBlock):
            lines.append(f"REPEAT {step.repeat_count} {{\n{_in_full_precision(step.body_copy())}\n}}")
        else:
            lines.append(_ARGUMENTS.sub(rf"\1({', '.join(map(repr, step.gate_args_copy()))})", str(step)))
    return "\n".join(lines)
