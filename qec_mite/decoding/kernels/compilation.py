"""How kernels are compiled, and where the machine code is kept between processes."""

import contextlib
import functools
import hashlib
import os
import sys
import tempfile
import threading
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import numba
import numpy as np

# Without the runtime (_nrt) a kernel cannot allocate, and pays for no reference counts. Without fastmath, a shot rounds
# the same way in any lane.
_OPTIONS = {"_nrt": False, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_LOADING = threading.Lock()
_HOME = Path(__file__).parent


def _source_hash(folder: Path) -> str:
    digest = hashlib.sha256()
    for path in sorted(folder.rglob("*.py") if folder == _HOME else folder.glob("*.py")):
        with contextlib.suppress(OSError):  # an upgrade may be removing it
            digest.update(path.read_bytes())
    return digest.hexdigest()


# Each folder of kernels, as it was when they were imported: an upgrade may come before their first call.
_IMPORTED = {_HOME: _source_hash(_HOME)}


def _noted(function: Callable[..., Any]) -> Callable[..., Any]:
    if (folder := _folder_of(function)) not in _IMPORTED:
        _IMPORTED[folder] = _source_hash(folder)
    return function


def _folder_of(function: Callable[..., Any]) -> Path:
    folder = Path(function.__code__.co_filename).parent
    return _HOME if folder.is_relative_to(_HOME) else folder


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that only other kernels call."""
    return numba.njit(no_cpython_wrapper=True, **_OPTIONS)(_noted(function))


def small_kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that other kernels call in their inner loops, where a call would cost more than its body."""
    return numba.njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(_noted(function))


def step(function: Callable[..., Any]) -> Any:
    """Paste a function into the kernel that calls it. As a kernel, it would have all that it calls optimised again."""
    return numba.njit(inline="always", **_OPTIONS)(_noted(function))


class EntryPoint:
    """A kernel that Python calls, always with arguments of the same types, and whose machine code is cached on disk.

    Numba's type checks cost more than decoding an easy shot, so only the first call has them: callers validate.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = _noted(function)
        self._dispatcher: Any = None
        self.run: Callable[..., Any] = self._load_and_run

    def _load_and_run(self, *args: Any) -> Any:
        self.load(*args)
        return self.run(*args)

    def load(self, *args: Any) -> None:
        """Compile the kernel for arguments like these, or fetch it from the cache, unless that is done."""
        with _LOADING:
            if self._dispatcher is None:
                self._dispatcher, self.run = self._compiled(args)

    def _compiled(self, args: tuple[Any, ...]) -> tuple[Any, Callable[..., Any]]:
        if numba.config.DISABLE_JIT:
            raise RuntimeError("NUMBA_DISABLE_JIT is set, but the decoder's kernels run only when compiled: unset it")
        folder, name = cache_folder(), self._function.__name__
        signature = tuple(numba.typeof(arg) for arg in args)
        dispatcher = numba.njit(**_OPTIONS)(self._function)
        sources, constants = _ingredients(self._function)
        is_upgraded = any(_source_hash(source) != _IMPORTED[source] for source in sources)
        if is_upgraded or not folder:
            upgraded = "not kept, as its source has changed since it was imported"
            _announce(name, upgraded if is_upgraded else "no writable cache folder: set QEC_MITE_CACHE")
            return dispatcher, dispatcher.compile(signature)
        recipe = [self._function.__module__, *(_IMPORTED[source] for source in sources), *constants]
        folder /= f"{name}-{hashlib.sha256(repr(recipe).encode()).hexdigest()[:12]}"
        _cache_in(folder, dispatcher)
        with _taking_turns(folder):
            files = [*folder.rglob("*.nb[ic]")]
            if len(files) > 1:  # an index, and machine code
                with contextlib.suppress(Exception):  # a damaged pickle can raise anything
                    return dispatcher, dispatcher.compile(signature)
            for file in files:
                file.unlink(missing_ok=True)
            _announce(name, f"kept in {folder}")
            try:
                dispatcher.compile(signature)
            except OSError as error:  # Numba saves last, so the kernel is there
                warnings.warn(f"cannot keep the compiled decoder in {folder}: {error}", RuntimeWarning, stacklevel=1)
        return dispatcher, dispatcher.compile(signature)


def _ingredients(function: Callable[..., Any]) -> tuple[list[Path], list[str]]:
    """The folders of the kernels that a function reaches, and their constants, which Numba freezes into the code."""
    reached, constants = [function], set()
    for caller in reached:
        names = _names_in(caller.__code__)
        modules = [value for name in names if isinstance(value := caller.__globals__.get(name), ModuleType)]
        scopes = [caller.__globals__, *(vars(module) for module in modules if module.__name__.startswith("qec_mite"))]
        for name, value in ((name, scope[name]) for scope in scopes for name in names & scope.keys()):
            if isinstance(value, int | float | np.generic):
                constants.add(f"{name}={value!r}")
            elif numba.extending.is_jitted(value) and value.py_func not in reached:
                reached.append(_noted(value.py_func))
    return sorted({_HOME, *map(_folder_of, reached)}), sorted(constants)


def _names_in(code: CodeType) -> set[str]:
    return set(code.co_names).union(*(_names_in(inner) for inner in code.co_consts if isinstance(inner, CodeType)))


def _announce(name: str, place: str) -> None:
    print(f"qec-mite: compiling {name} for this processor (under a minute; {place})", file=sys.stderr)


@contextlib.contextmanager
def _taking_turns(folder: Path) -> Iterator[None]:
    """Of several workers that start at once, one compiles and the others load its work. Without locks, all compile."""
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(ImportError, OSError):
            import fcntl

            fcntl.flock(stack.enter_context((folder / "lock").open("ab")), fcntl.LOCK_EX)
        yield


def _cache_in(folder: Path, dispatcher: Any) -> None:
    usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:
        dispatcher.enable_caching()
    finally:
        numba.config.CACHE_DIR = usual


@functools.cache
def cache_folder() -> Path | None:
    """Return a writable folder for this version of the kernels, or None.

    Numba notices changes only in an entry point's own file, and would go on running stale code after an upgrade. So the
    folder is named for the whole source of the kernels, as it was imported, and for the kind of processor. Within it,
    each entry point has a folder that is named for what it takes from elsewhere.
    """
    processor = numba.core.registry.cpu_target.target_context.codegen().magic_tuple()
    version = hashlib.sha256(f"{_IMPORTED[_HOME]} {numba.__version__} {sys.version} {__file__} {processor}".encode())
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for root in (os.environ.get("QEC_MITE_CACHE"), os.environ.get("NUMBA_CACHE_DIR"), user_cache):
        if root and not root.startswith("~"):
            folder = Path(root, "qec-mite", version.hexdigest()[:16]).absolute()
            with contextlib.suppress(OSError):
                folder.mkdir(parents=True, exist_ok=True)
                tempfile.TemporaryFile(dir=folder).close()
                return folder
    return None
