"""Whether Numba can be used. If a new version has broken our kernels, solves run uncompiled.

The kernels are built with parts of Numba that it does not promise to keep.
"""

from __future__ import annotations

import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from .._errors import CompilerFailure
from .loading import load

T = TypeVar("T")

_has_failed = False


@contextmanager
def using_the_compiler() -> Iterator[None]:
    """Whatever goes wrong in the block is the compiler's fault, and not the input's."""
    try:
        yield
    except (CompilerFailure, MemoryError, Warning):  # a warning is raised under -W error
        raise
    except Exception as error:
        first_lines = " ".join(str(error).strip().splitlines()[:2])
        raise CompilerFailure(f"{type(error).__name__}: {first_lines}") from error


def load_compiled(module: str) -> Any:
    """One of our modules that import Numba."""
    with using_the_compiler():
        return load(module)


def can_compile() -> bool:
    def is_enabled() -> bool:
        return not _has_failed and not load_compiled("_runtime.compiling").is_disabled()

    return or_uncompiled(is_enabled)


def or_uncompiled(task: Callable[[], T]) -> T:
    """Runs a task that asks `can_compile`. If the compiler fails, that says no from then on."""
    global _has_failed
    try:
        return task()
    except CompilerFailure as error:
        _has_failed = True
        version = getattr(sys.modules.get("numba"), "__version__", "")
        warnings.warn(
            f"numballoc cannot compile with this Numba {version} ({error}), so it runs uncompiled, "
            "which is slow for large problems; upgrade numballoc, or install an earlier Numba",
            RuntimeWarning,
            stacklevel=1,
        )
    return task()
