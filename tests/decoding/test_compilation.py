"""The cache of compiled kernels on awkward machines, tried with a kernel that compiles at once."""

import errno
import fcntl
import importlib
import sys
from typing import NamedTuple

import numba
import numpy as np
import pytest
from numba.core import caching

from qec_mite.decoding.kernels import compilation
from qec_mite.decoding.kernels.compilation import EntryPoint
from qec_mite.decoding.kernels.pinning import pinned


def double(number):
    return 2 * number


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("QEC_MITE_CACHE", str(tmp_path))
    monkeypatch.setattr(compilation, "cache_folder", compilation.cache_folder.__wrapped__)
    return tmp_path


def compiles(capsys):
    """Run the kernel as a new process would, and return whether it had to be compiled."""
    assert EntryPoint(double).run(4) == 8
    return "compiling double" in capsys.readouterr().err


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("length", [0, 40])
def test_a_damaged_cache_is_compiled_again(cache, capsys, suffix, length):
    assert compiles(capsys) and not compiles(capsys)
    (file,) = cache.rglob(f"*.{suffix}")
    file.write_bytes(file.read_bytes()[:length])
    assert compiles(capsys) and not compiles(capsys)


def test_a_full_quota_gives_a_warning(cache, capsys, monkeypatch):
    def refuse(*_):
        raise OSError(errno.EDQUOT, "Disk quota exceeded")

    monkeypatch.setattr(caching.IndexDataCacheFile, "_save_data", refuse)
    for _ in range(2):
        with pytest.warns(RuntimeWarning, match="cannot keep the compiled decoder.*quota"):
            assert compiles(capsys)


@pytest.mark.parametrize("code", [errno.ENOLCK, errno.ENOSYS])
def test_a_folder_without_locks_serves(cache, capsys, monkeypatch, code):
    def refuse(*_):
        raise OSError(code, "no locks")

    monkeypatch.setattr(fcntl, "flock", refuse)
    assert compiles(capsys) and not compiles(capsys)


def test_another_processor_says_that_it_compiles(cache, capsys, monkeypatch):
    assert compiles(capsys)
    codegen = numba.core.registry.cpu_target.target_context.codegen()
    monkeypatch.setattr(codegen, "magic_tuple", lambda: ("another", "processor", ""))
    assert compiles(capsys) and not compiles(capsys)


def test_disabling_the_compiler_is_refused(monkeypatch):
    monkeypatch.setattr(numba.config, "DISABLE_JIT", 1)
    with pytest.raises(RuntimeError, match="NUMBA_DISABLE_JIT"):
        EntryPoint(double).run(4)


class Inner(NamedTuple):
    table: np.ndarray
    flag: bool
    scale: np.float32


class Outer(NamedTuple):
    plain: Inner
    by_address: Inner
    out: np.ndarray


def test_kernels_read_a_pinned_tuple_as_python_does():
    def read(outer):
        outer.out[1] = outer.plain.table[2, 1] * outer.plain.scale + outer.by_address.table[1].sum()
        return outer.plain.flag, outer.by_address.flag

    table = np.arange(12).reshape(3, 4)
    outer = pinned(Outer(Inner(table, True, np.float32(0.5)), pinned(Inner(-table, False, np.float32(0))), np.zeros(2)))
    assert numba.njit(read)(outer) == (True, False) and outer.out.tolist() == [0, 4.5 - 22]
    with pytest.raises(ValueError, match="contiguous"):
        pinned(Inner(table[:, ::2], True, np.float32(1)))


@pytest.fixture
def package(cache, tmp_path, monkeypatch):
    """Kernels outside the decoder's folder. Calling it imports them afresh, as a new process would."""
    header = "from qec_mite.decoding.kernels.compilation import EntryPoint, kernel\n"
    files = {
        "outer/entry.py": header + "from inner.helper import scaled\nfrom numbers_used import OFFSET\n"
        "@EntryPoint\ndef answer(number):\n    return scaled(number) + OFFSET\n",
        "inner/helper.py": header + "@kernel\ndef scaled(number):\n    return 2 * number\n",
        "numbers_used.py": "OFFSET = 100\n",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    at_start = dict(compilation._IMPORTED)

    def forget():
        for module in ("outer", "outer.entry", "inner", "inner.helper", "numbers_used"):
            sys.modules.pop(module, None)

    def imported():
        forget()
        monkeypatch.setattr(compilation, "_IMPORTED", dict(at_start))
        return importlib.import_module("outer.entry").answer

    yield imported
    forget()


UPGRADES = [("inner/helper.py", "2 *", "3 *", 112), ("numbers_used.py", "100", "200", 208)]


@pytest.mark.parametrize("before_first_call", [True, False])
@pytest.mark.parametrize(("file", "old", "new", "upgraded"), UPGRADES)
def test_an_upgrade_never_meets_the_old_machine_code(
    package, cache, capsys, file, old, new, upgraded, before_first_call
):
    answer = package()
    if not before_first_call:
        answer.load(4)
    (cache / file).write_text((cache / file).read_text().replace(old, new))
    assert answer.run(4) == 108
    assert package().run(4) == upgraded
    capsys.readouterr()
    assert package().run(4) == upgraded and "compiling" not in capsys.readouterr().err


def test_a_kernel_whose_file_an_upgrade_removed_still_runs(package, cache, capsys):
    answer = package()
    (cache / "outer/entry.py").unlink()
    assert answer.run(4) == 108 and "has changed since it was imported" in capsys.readouterr().err


def test_the_decoders_folder_is_named_for_the_source_that_was_imported(cache, capsys, monkeypatch):
    folder = compilation.cache_folder()
    monkeypatch.setattr(compilation, "_source_hash", lambda _: "upgraded")
    assert compilation.cache_folder() == folder
    assert compiles(capsys) and not [*cache.rglob("*.nb[ic]")]
