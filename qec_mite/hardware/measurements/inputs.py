"""Check what users pass for each measurement, and name the measurement that is wrong."""

from typing import Any

import numpy as np
import stim
from numpy.typing import NDArray

from qec_mite.binary import numeric_array
from qec_mite.hardware.steps import steps


def checked_bits(value: Any, name: str, shots: int | None, width: int, unit: str = "measurement") -> NDArray[Any]:
    array = _table(value, name, shots, width, unit)
    if array.dtype != bool and not (array.dtype.kind == "u" and array.max(initial=0) <= 1):
        _refuse(array, (array != 0) & (array != 1), name, unit, "every entry must be 0 or 1")
    return array


def checked_doubts(value: Any, shots: int, width: int, first_shot: int) -> NDArray[Any]:
    array = _table(value, "doubts", shots, width, "measurement")
    if not (array.min(initial=0) >= 0 and array.max(initial=0) <= 1):
        rule = "a doubt is a probability from 0 to 1"
        _refuse(array, ~((array >= 0) & (array <= 1)), "doubts", "measurement", rule, first_shot)
    return array


def check_flags(lost: NDArray[Any], can_flag: NDArray[np.bool_], circuit: stim.Circuit, first_shot: int) -> None:
    impossible = np.flatnonzero(lost.any(axis=0) & ~can_flag)
    if len(impossible):
        measurement = int(impossible[0])
        step = next(one for one in steps(circuit) if measurement < one.records.stop)
        use = step.uses[measurement - step.first_measurement]
        qubits = f"{'qubit' if len(use.qubits) == 1 else 'any of the qubits'} {', '.join(map(str, use.qubits))}"
        cause = f"the circuit never loses {qubits} before it" if step.measures_qubits else "it measures no qubit"
        raise ValueError(
            f"lost flags measurement {measurement} ({step.name} {use.text}) in shot "
            f"{first_shot + lost[:, measurement].argmax()}, but {cause}; loss is marked as I_ERROR[loss](p)"
        )


def _table(value: Any, name: str, shots: int | None, width: int, unit: str) -> NDArray[Any]:
    array = numeric_array(value, name)
    if array.shape == (0,):
        array = np.zeros((0, width), bool)
    if array.shape[1:] == (width,) and shots in (None, len(array)):
        return array
    hint = "; pass [row] for a single shot" if array.shape == (width,) else ""
    if array.shape[1:] == ((width + 7) // 8,) != (width,) and array.dtype == np.uint8:
        hint = f"; unpack packed bits with numpy.unpackbits(..., axis=1, count={width}, bitorder='little')"
    raise ValueError(
        f"{name} has shape {array.shape}; it must be ({'shots' if shots is None else shots}, {width}), with a row for "
        f"each shot and a column for each of the circuit's {width} {unit}s{hint}"
    )


def _refuse(
    array: NDArray[Any], wrong: NDArray[np.bool_], name: str, unit: str, rule: str, first_shot: int = 0
) -> None:
    if wrong.any():
        shot, column = np.unravel_index(wrong.argmax(), wrong.shape)
        raise ValueError(f"{name} holds {array[shot, column]} for {unit} {column} of shot {first_shot + shot}; {rule}")
