"""The mark of atom loss in a stim circuit, `I_ERROR[loss](p)`, which stim itself takes for no noise at all."""

import re

import stim

LOSS = "I_ERROR[loss]"

_MARK = re.compile(r"^\s*II?_ERROR\[loss\](?!\(0\))", re.MULTILINE | re.IGNORECASE)


def has_loss(circuit: stim.Circuit | str) -> bool:
    """Say whether a circuit, or stim's text of one, can lose an atom."""
    return _MARK.search(str(circuit)) is not None


def is_loss(step: stim.CircuitInstruction) -> bool:
    """Say whether an instruction marks loss, and refuse one that only seems to."""
    if step.name not in ("I_ERROR", "II_ERROR") or step.tag.lower() != "loss":
        return False
    if step.name != "I_ERROR" or len(step.gate_args_copy()) != 1:
        raise ValueError(f"loss is marked as {LOSS}(p), with one probability; got {str(step)[:60]!r}")
    return True


def without_loss(circuit: stim.Circuit) -> stim.Circuit:
    """Return the circuit with its Pauli noise alone."""
    if not has_loss(circuit):
        return circuit
    rest = stim.Circuit()
    for step in circuit:
        if isinstance(step, stim.CircuitRepeatBlock):
            rest.append(stim.CircuitRepeatBlock(step.repeat_count, without_loss(step.body_copy()), tag=step.tag))
        elif not is_loss(step):
            rest.append(step)
    return rest


def refuse_loss(circuit: stim.Circuit | str, name: str, what: str) -> None:
    if has_loss(circuit):
        raise ValueError(f"{name} loses atoms ({LOSS}), which {what} cannot sample; run a sweep, which does")
