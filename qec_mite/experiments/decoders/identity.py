"""Fingerprint a decoder, so that results from other options, code or versions are never added to its own."""

import copyreg
import dis
import hashlib
import json
import sys
import sysconfig
import types
from importlib import metadata
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

import qec_mite
from qec_mite.experiments.decoders.peers import PeerDecoder

_DECODING_FOLDERS = ("decoding", "regions", "hardware/loss", "hardware/measurements")
_UNVERSIONED = {"numpy", "scipy", "sinter", "stim", *sys.stdlib_module_names}  # upgrading these changes no decoder
_SINTER_WRAPPER = "sinter._decoding._decoding_"  # followed by the name of the package that it wraps
_SINTER_OWN = {"decoder_class", "vacuous"}  # or by one of these
_CLASS_BOOKKEEPING = {"_abc_impl", "__dict__", "__doc__", "__firstlineno__", "__slotnames__", "__weakref__"}


def digest(value: Any) -> str:
    """Hash anything that JSON can hold."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()


def decoder_metadata(decoder: Any) -> dict[str, Any]:
    """Return the entries of a row's metadata that say exactly which decoder made it."""
    walk = _Walk()
    state = walk.describe(decoder)
    packages = {decoder.package} if isinstance(decoder, PeerDecoder) else walk.packages - _UNVERSIONED - _SINTER_OWN
    versions = {name: version for name in sorted(packages) if (version := package_version(name))}
    entries = {"decoder_id": digest([state, versions])[:16], "decoder_versions": versions}
    if type(decoder).__module__.startswith("qec_mite.") and hasattr(decoder, "options"):
        entries["decoder_options"] = json.loads(json.dumps(dict(decoder.options), default=str))
    return entries


def package_version(name: str) -> str:
    """Return a package's version, or "". Ours ends in a hash of the decoder's source, which git installs change."""
    if name == "qec_mite":
        root = Path(qec_mite.__file__).parent
        files = sorted(file for folder in _DECODING_FOLDERS for file in (root / folder).rglob("*.py"))
        return f"{qec_mite.__version__}+{digest([file.read_text('utf-8') for file in files])[:8]}"
    try:
        return metadata.version(name)
    except metadata.PackageNotFoundError:
        owners = metadata.packages_distributions().get(name)  # slow, and needed only when the two names differ
        return metadata.version(owners[0]) if owners else ""


class _Walk:
    """Describes an object as nested lists that are the same in every process.

    A pickle would not do: it varies with the order of sets and with which equal values are one object, and it names
    a class without saying what its code is.
    """

    def __init__(self) -> None:
        self.packages: set[str] = set()
        self._ancestors: list[int] = []
        self._code_seen: set[Any] = set()

    def describe(self, value: Any) -> Any:
        if value is None or type(value) in (bool, int, float, complex, str):
            return repr(value)
        if id(value) in self._ancestors:
            return ["ancestor", self._ancestors.index(id(value))]
        self._ancestors.append(id(value))
        try:
            return self._compound(value)
        finally:
            self._ancestors.pop()

    def _compound(self, value: Any) -> Any:
        if type(value) in (bytes, bytearray):
            return hashlib.sha256(value).hexdigest()
        if type(value) in (list, tuple):
            return [self.describe(item) for item in value]
        if type(value) in (set, frozenset):
            return sorted(digest(self.describe(item)) for item in value)
        if type(value) is dict:
            return [self.describe(item) for item in sorted(value.items(), key=lambda item: repr(item[0]))]
        if isinstance(value, np.ndarray | np.generic):
            content = value.tolist() if value.dtype.hasobject else value.tobytes()
            return self.describe([str(value.dtype), value.shape, content])
        if isinstance(value, types.ModuleType):
            return self._module(value.__name__)
        if isinstance(value, types.CodeType):
            imports = [step.argval for step in dis.get_instructions(value) if step.opname == "IMPORT_NAME"]
            return [self.describe([value.co_code, value.co_names, value.co_consts]), *map(self._module, imports)]
        if isinstance(value, type | types.FunctionType):
            return self._definition(value)
        if isinstance(value, types.MethodType):
            return self.describe([value.__self__, value.__func__])
        if isinstance(value, property):
            return self.describe(value.fget)
        if hasattr(type(value), "__get__") and hasattr(value, "__wrapped__"):  # static, cached and Numba functions
            return self.describe(value.__wrapped__)
        return self._instance(value)

    def _instance(self, value: Any) -> Any:
        reducer = copyreg.dispatch_table.get(type(value))
        try:
            recipe = reducer(value) if reducer else value.__reduce_ex__(4)
        except TypeError:  # a lock or an open file, which holds no option
            recipe = ()
        if not isinstance(recipe, str):
            recipe = [*recipe[:3], *(list(items or ()) for items in recipe[3:5])]
        return self.describe([type(value), recipe])

    def _definition(self, value: type | types.FunctionType) -> Any:
        """Name a library's class or function; spell out the user's own, whose version nothing records."""
        module = value.__module__ or ""
        if self._is_library(module) or value in self._code_seen:
            return value.__qualname__
        self._code_seen.add(value)
        if isinstance(value, type):
            members = {name: member for name, member in vars(value).items() if name not in _CLASS_BOOKKEEPING}
            return self.describe([value.__qualname__, value.__bases__, members])
        used = {name: value.__globals__[name] for name in _global_names(value.__code__) if name in value.__globals__}
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        return self.describe([value.__code__, value.__defaults__, value.__kwdefaults__, cells, used])

    def _module(self, name: str) -> Any:
        path = None if self._is_library(name) else _source_path(name) or _source_path(name.partition(".")[0])
        return self.describe([name, path.read_bytes() if path else None])

    def _is_library(self, module: str) -> bool:
        package = module.removeprefix(_SINTER_WRAPPER).partition(".")[0]
        if package == "qec_mite" or package in _UNVERSIONED or module.startswith(_SINTER_WRAPPER):
            self.packages.add(package)
            return True
        path = _source_path(package)
        installed = path is not None and (
            "site-packages" in path.parts or path.is_relative_to(sysconfig.get_path("purelib"))
        )
        if installed:
            self.packages.add(package)
        return installed


def _source_path(module: str) -> Path | None:
    if module == "__main__":  # a script also holds the sweep's settings, which may change freely
        return None
    try:
        spec = find_spec(module)
    except (ImportError, ValueError):
        return None
    return Path(spec.origin) if spec and spec.origin and Path(spec.origin).is_file() else None


def _global_names(code: types.CodeType) -> set[str]:
    names = {step.argval for step in dis.get_instructions(code) if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")}
    return names.union(*(_global_names(inner) for inner in code.co_consts if isinstance(inner, types.CodeType)))
