"""Rewrite a user's file only once a copy of it is safe."""

import itertools
import logging
import os
from pathlib import Path

from qec_mite.formats.output import atomic_output

_log = logging.getLogger(__name__)


def replace_keeping_copy(path: Path, content: bytes, what: str) -> None:
    """Keep the file as NAME.bak, or under the next free such name, and then give it this content."""
    names = (path.with_name(f"{path.name}.bak{number or ''}") for number in itertools.count())
    backup = next(name for name in names if not os.path.lexists(name))
    with atomic_output(backup) as file:
        file.write(path.read_bytes())
    with atomic_output(path) as file:
        file.write(content)
    _log.warning("%s: %s; the original is now %s", path, what, backup)
