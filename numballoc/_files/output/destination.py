"""Where the command may write: never in place of an input."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from ..._runtime.atomic import replacing
from ..tables.model import FileError


def check_destination(path: str, inputs: Sequence[str]) -> None:
    """Refuses, before any work is done, a path that cannot or must not be written."""
    target = Path(os.path.realpath(path))
    if target.exists():
        for source in inputs:
            if _is_same(target, source):
                raise FileError(f"{path}: it is an input, which is never overwritten; rename it")
        if not target.is_file():
            raise FileError(f"{path}: it is not a regular file; give a file name")
    if not target.parent.is_dir():
        raise FileError(f"{path}: the folder {target.parent} does not exist")
    if not all(os.access(place, os.W_OK) for place in (target, target.parent) if place.exists()):
        raise FileError(f"{path}: cannot be written: Permission denied")


def _is_same(target: Path, source: str) -> bool:
    """Sees through links, and through a shell's redirection of standard input."""
    try:
        status = os.fstat(sys.stdin.fileno()) if source == "-" else os.stat(source)
    except OSError:
        return False
    return os.path.samestat(target.stat(), status)


@contextmanager
def writing_to(path: str) -> Iterator[IO[bytes]]:
    """A file that appears whole or not at all."""
    try:
        with replacing(path) as file:
            yield file
    except OSError as error:
        raise FileError(f"{path}: cannot be written: {error.strerror or error}") from None
