"""Hand out shots in blocks of bounded size, each a fair sample of the whole run."""

from collections.abc import Callable, Iterator
from typing import BinaryIO, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from qec_mite.binary import Bits, check_binary, numeric_array

_RUN = 256  # consecutive shots are read together


class Shots(NamedTuple):
    total: int
    read: Callable[[slice], Bits]  # packed as by stim: the detectors, and straight after them any true flips
    with_flips: bool

    def blocks(self, most: int, rng: np.random.Generator) -> Iterator[Bits]:
        """Yield every shot once, in random order, in equal blocks of up to about `most`."""
        starts = rng.permutation(np.arange(0, self.total, _RUN))
        for chosen in np.array_split(starts, -(-self.total // most)):
            block = np.concatenate([self.read(slice(start, start + _RUN)) for start in np.sort(chosen).tolist()])
            yield block[rng.permutation(len(block))]


def array_shots(
    syndromes: ArrayLike, flips: ArrayLike | None, detectors: int, observables: int, bit_packed: bool
) -> Shots:
    """Check the arrays. They are never copied whole, so they may be memory maps."""
    tables = [(_checked(syndromes, "syndromes", detectors, "detectors", bit_packed), detectors)]
    if flips is not None:
        tables.append((_checked(flips, "flips", observables, "observables", bit_packed), observables))
    if len(tables[-1][0]) != len(tables[0][0]):
        raise ValueError(f"syndromes has {len(tables[0][0]):,} shots, but flips has {len(tables[-1][0]):,}")

    def read(rows: slice) -> Bits:
        parts = [table[rows].astype(np.uint8) for table, _ in tables]
        if bit_packed:
            parts = [
                np.unpackbits(part, axis=1, count=bits, bitorder="little")
                for part, (_, bits) in zip(parts, tables, strict=True)
            ]
        return np.packbits(np.hstack(parts), axis=1, bitorder="little")

    return Shots(len(tables[0][0]), read, flips is not None and observables > 0)


def spooled_shots(batches: Iterator[Bits], file: BinaryIO, with_flips: bool) -> Shots:
    """Copy a stream of unpacked batches to a scratch file, which can be read in any order."""
    total = width = 0
    for bits in batches:
        packed = np.packbits(bits, axis=1, bitorder="little")
        file.write(packed.tobytes())
        total, width = total + len(packed), packed.shape[1]

    def read(rows: slice) -> Bits:
        file.seek(rows.start * width)
        return np.frombuffer(file.read((rows.stop - rows.start) * width), np.uint8).reshape(-1, width)

    return Shots(total, read, with_flips)


def _checked(value: ArrayLike, name: str, bits: int, kind: str, bit_packed: bool) -> np.ndarray:
    array, width = numeric_array(value, name), (bits + 7) // 8 if bit_packed else bits
    if array.ndim == 1 and (width == 1 or not len(array)):
        array = array.reshape(len(array), width)
    if array.shape[1:] != (width,):
        could_be_packed = not bit_packed and array.shape[1:] == ((bits + 7) // 8,)
        hint = "if they are packed, pass bit_packed=True" if could_be_packed else "are these shots of another circuit?"
        raise ValueError(
            f"{name} has shape {array.shape}, but the source has {bits} {kind}, so it must be (shots, {width}); {hint}"
        )
    if not bit_packed:
        check_binary(array, name)
    elif array.dtype != np.uint8:
        raise ValueError(f"packed {name} must be of dtype uint8, got {array.dtype}")
    return array
