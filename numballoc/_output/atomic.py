"""Files that appear whole or not at all, and never in place of an input."""

from __future__ import annotations

import os
import secrets
import shutil
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from .._tables.model import FileError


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
def replacing(path: str) -> Iterator[IO[bytes]]:
    """A new file that takes the place of `path` if the block succeeds."""
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".numballoc-{secrets.token_hex(6)}.tmp")
    try:
        with open(draft, "xb") as file:
            with suppress(FileNotFoundError):
                shutil.copymode(target, draft)
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    except OSError as error:
        raise FileError(f"{path}: cannot be written: {error.strerror or error}") from None
    finally:
        draft.unlink(missing_ok=True)
