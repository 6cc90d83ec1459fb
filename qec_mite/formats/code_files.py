"""Find the code that a short name or a TOML code file describes."""

import os
import re
import tomllib
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from qec_mite import codes
from qec_mite.codes.bicycle import PUBLISHED, published_name
from qec_mite.codes.conversion import Code, CodeLike, as_code, is_code
from qec_mite.formats.matrices import read_matrix
from qec_mite.formats.text import FilePath, check_encoding_of_line, read_text

__all__ = ["load_code"]

VERSION = 1  # a new family needs no new version: older releases refuse it by name, and misread nothing
MAX_CHARACTERS = 4_000_000  # larger matrices belong in files of their own, which are read much faster

_COMMON_KEYS = ("version", "family", "name")
_SPELLINGS = {"colour": "color", "stabiliser": "stabilizer", "stabilisers": "stabilizers"}
_FAMILY_KEYS = {  # (required, optional)
    "surface": (("distance",), ("rotated",)),
    "toric": (("distance",), ()),
    "color": (("distance",), ()),
    "xzzx": (("distance",), ()),
    "bivariate_bicycle": (("l", "m", "a", "b"), ("distance",)),
    "css": (("hx", "hz"), ("distance",)),
    "hypergraph_product": (("h1",), ("h2", "distance")),
    "stabilizer": (("stabilizers",), ("distance",)),
}
_LATTICES: dict[str, Callable[[int], Code]] = {
    "surface": codes.surface,
    "unrotated": partial(codes.surface, rotated=False),
    "toric": codes.toric,
    "color": codes.color,
    "colour": codes.color,
    "xzzx": codes.xzzx,
}
_LATTICE = re.compile(rf"({'|'.join(_LATTICES)}):\s*(-?[0-9]{{1,30}})")
_BICYCLE = re.compile(r"bb:\s*([0-9]{1,30})\s*,\s*([0-9]{1,30})\s*,([^,]*),([^,]*)")


def load_code(spec: FilePath | CodeLike) -> Code:
    """Return the code for a short name or for the path of a code file. A code of ours is returned as it is.

    Short names are "surface:5", "unrotated:5", "toric:4", "color:5", "xzzx:5", "bb:6,6,x^3+y+y^2,y^3+x+x^2" and those
    of `codes.named`. They win over a file of the same name. A code from qldpc is converted.
    """
    if is_code(spec):
        return as_code(spec)
    if isinstance(spec, os.PathLike):
        return _read_code_file(Path(spec))
    if not isinstance(spec, str):
        raise TypeError(f"expected a code, its name or the path of a code file, got {type(spec).__name__}")
    name = spec.strip().lower()
    if lattice := _LATTICE.fullmatch(name):
        return _LATTICES[lattice[1]](int(lattice[2]))
    if bicycle := _BICYCLE.fullmatch(name):
        return codes.bivariate_bicycle(int(bicycle[1]), int(bicycle[2]), bicycle[3], bicycle[4], name=name)
    if published_name(name):
        return codes.named(name)
    if not os.path.exists(spec):
        raise ValueError(
            f"{spec!r} is neither a file nor a code's name; "
            f"the names are surface:D, unrotated:D, toric:D, color:D, xzzx:D, bb:L,M,A,B, {', '.join(PUBLISHED)}"
        )
    return _read_code_file(Path(spec))


def _read_code_file(path: Path) -> Code:
    text = read_text(path)
    if len(text) > MAX_CHARACTERS:
        raise ValueError(f"{path} is past the limit of {MAX_CHARACTERS:,} characters; keep its matrices in files")
    try:
        fields = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        check_encoding_of_line(text, error, path)
        raise ValueError(f"{path} is not a code file, which is TOML: {error}") from None
    try:
        fields = _respelled(fields)
        _check_keys(fields)
        return _build(fields, path)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{path}: {error}") from None


def _respelled(fields: dict[str, Any]) -> dict[str, Any]:
    respelled = {_SPELLINGS.get(key, key): value for key, value in fields.items()}
    if len(respelled) < len(fields):
        raise ValueError("it has one key twice, in two spellings")
    if isinstance(family := fields.get("family"), str):
        respelled["family"] = _SPELLINGS.get(family, family)
    return respelled


def _check_keys(fields: dict[str, Any]) -> None:
    version = fields.get("version", VERSION)
    if type(version) is not int or version < 1:
        raise ValueError(f"version must be a whole number from 1, got {version!r}")
    if version > VERSION:
        raise ValueError(f"it has version {version}, and this qec-mite reads up to {VERSION}; upgrade qec-mite")
    family = fields.get("family")
    if not isinstance(family, str) or family not in _FAMILY_KEYS:
        found = f"got {family!r}" if "family" in fields else "it is missing"
        raise ValueError(f"family must be one of {', '.join(_FAMILY_KEYS)}; {found}")
    required, optional = _FAMILY_KEYS[family]
    known = (*required, *optional, *_COMMON_KEYS)
    for key in fields:
        if key not in known:
            raise ValueError(f"a {family} code has no key {key!r}; its keys are {', '.join(known)}")
    for key in required:
        if key not in fields:
            raise ValueError(f"a {family} code needs the key {key!r}")
    name = fields.get("name", "unnamed")
    if not (isinstance(name, str) and name.strip() and name.isprintable()):
        raise ValueError(f"name must be one line of text, got {name!r}")
    if not isinstance(fields.get("rotated", True), bool):
        raise ValueError(f"rotated must be true or false, without quotes; got {fields['rotated']!r}")


def _build(fields: dict[str, Any], path: Path) -> Code:
    family, distance = fields["family"], fields.get("distance")
    name = fields.get("name", Path(path.name.removesuffix(".gz")).stem)
    if family == "css":
        hx, hz = (_matrix(fields[key], key, path.parent) for key in ("hx", "hz"))
        return codes.css(hx, hz, name=name, distance=distance)
    if family == "hypergraph_product":
        factors = [_matrix(fields[key], key, path.parent) for key in ("h1", "h2") if key in fields]
        return codes.hypergraph_product(*factors, name=name, distance=distance)
    if family == "stabilizer":
        return codes.stabilizer(_stabilizers(fields["stabilizers"], path.parent), name=name, distance=distance)
    if family == "bivariate_bicycle":
        return codes.bivariate_bicycle(fields["l"], fields["m"], fields["a"], fields["b"], name=name, distance=distance)
    code = _LATTICES[family if fields.get("rotated", True) else "unrotated"](fields["distance"])
    return replace(code, name=fields.get("name", code.name))


def _stabilizers(value: Any, folder: Path) -> Any:
    has_letters = isinstance(value, list) and any(isinstance(row, str) and re.search("[A-Za-z]", row) for row in value)
    return value if has_letters else _matrix(value, "stabilizers", folder)


def _matrix(value: Any, key: str, folder: Path) -> Any:
    if isinstance(value, str) and "\n" not in value:
        return read_matrix(folder / value)
    if not (isinstance(value, list) and value):
        raise ValueError(f'{key} must be a list of rows, such as ["1111"], or the name of a matrix file')
    rows = [_row(row, f"row {index} of {key} (counting from 0)") for index, row in enumerate(value)]
    for index, row in enumerate(rows):
        if len(row) != len(rows[0]):
            raise ValueError(f"row {index} of {key} has {len(row)} entries, but row 0 has {len(rows[0])}")
    return rows


def _row(row: Any, where: str) -> list[int]:
    if isinstance(row, str):
        row = [int(entry) if entry in "01" else entry for entry in re.sub(r"[\s,|]", "", row)]
    if not isinstance(row, list):
        raise ValueError(f'{where} is {row!r}; write a row as "0110" or [0, 1, 1, 0]')
    for entry in row:
        if entry not in (0, 1):
            raise ValueError(f"{where} holds {entry!r}; every entry must be 0 or 1")
    return [int(entry) for entry in row]
