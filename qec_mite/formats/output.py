"""Write a file so that it is either complete or left as it was."""

import errno
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from qec_mite.formats.text import FilePath

_OPEN_STREAMS = ("/dev/stdout", "/dev/stderr", "/dev/fd/", "/proc/self/fd/")


@contextmanager
def atomic_output(path: FilePath) -> Iterator[BinaryIO]:
    """Yield a binary file that replaces `path` only if the block ends without an error.

    A symbolic link is followed, and a file keeps its permissions. Pipes and devices are written directly.
    """
    name = os.fspath(path)
    if is_stream(name) or name.endswith(os.sep):  # for a folder, open raises the right error
        with open(name, "ab") as file:
            yield file
        return
    target = Path(os.path.realpath(name))
    if target.exists() and not os.access(target, os.W_OK):
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), name)
    draft = target.with_name(f".{target.name[:40]}.{secrets.token_hex(4)}.tmp")
    try:
        with _create(draft, name) as draft_file:
            yield draft_file
            draft_file.flush()
            os.fsync(draft_file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    finally:
        if draft.exists():
            draft.unlink()


def is_stream(path: str) -> bool:
    """Say whether `path` is something other than a file that can be replaced."""
    return path.startswith(_OPEN_STREAMS) or (os.path.exists(path) and not os.path.isfile(path))


def _create(draft: Path, name: str) -> BinaryIO:
    try:
        return open(draft, "xb")
    except OSError as error:
        raise OSError(error.errno, error.strerror, name) from None  # name the user's path, not the draft's
