"""The shared compile options, and the names in Numba's cache.

The sweeps use no fastmath: without it LLVM may not reorder arithmetic, so that a job's answer does
not depend on its place in the input.
"""

from __future__ import annotations

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar

import numba
from numba.core import event
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from numba.extending import register_jitable

from .._clock import pauses
from .._loading import fork_locks

F = TypeVar("F", bound=Callable[..., Any])

# Division by zero gives infinity; a branch that raises would stop vectorisation.
OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}
INLINE: dict[str, Any] = {"error_model": "numpy", "forceinline": True}
# For code that allocates nothing. Counting references would be slower to compile and to run.
NO_COUNTING: dict[str, Any] = {"_nrt": False}


def inline(function: F) -> F:
    """A function that Python, the CPU kernels and the CUDA kernels can all call."""
    return register_jitable(**INLINE)(function)


def copy_of(function: Any, name: str, variables: dict[str, Any] | None = None) -> Any:
    """The same function under another name, so that compiling it leaves the original alone."""
    variables = function.__globals__ if variables is None else variables
    twin = FunctionType(
        function.__code__, variables, name, function.__defaults__, function.__closure__
    )
    twin.__qualname__ = name
    return twin


def is_disabled() -> bool:
    return bool(numba.config.DISABLE_JIT)


def target() -> tuple[str, str, str]:
    """The platform, the processor and its features that Numba compiles for."""
    return cpu_target.target_context.codegen().magic_tuple()


def compiled(
    function: Any,
    signature: tuple[Any, ...],
    variant: str = "",
    helpers: tuple[Any, ...] = (),
    constants: dict[str, Any] | None = None,
    **options: Any,
) -> Any:
    """`function` for one signature, with `helpers` inlined and `constants` among its globals."""
    variables = function.__globals__ | (constants or {})
    for helper in helpers:
        variables[helper.__name__] = numba.njit(_named(helper, variant, variables), inline="always")
    dispatcher = dispatcher_for(function, variant, variables, **options)
    dispatcher.compile(signature)
    dispatcher.disable_compile()
    return dispatcher


def dispatcher_for(function: Any, variant: str, variables: dict[str, Any], **options: Any) -> Any:
    """`function` with these globals, ready to be compiled or loaded from the cache."""
    options = {"cache": True, "nogil": True} | OPTIONS | options
    try:
        return numba.njit(_named(function, variant, variables), **options)
    except RuntimeError:  # no cache directory is writable
        return numba.njit(_named(function, variant, variables), **options | {"cache": False})


def entry_point(dispatcher: Any, arguments: tuple[Any, ...]) -> Any:
    """Compiled for these arguments' types. It is quick to call, since it does not check them."""
    return dispatcher.compile(tuple(map(numba.typeof, arguments)))


def dispatcher_of(function: Any) -> Any:
    return dispatcher_for(function, "", function.__globals__, **NO_COUNTING)


def is_cached(dispatcher: Any) -> bool:
    folder, name = dispatcher.stats.cache_path, dispatcher.py_func.__qualname__
    return folder is not None and any(Path(folder).glob(f"*.{name}-*.nbi"))


def _named(function: Any, variant: str, variables: dict[str, Any]) -> Any:
    """A copy with a name of its own in Numba's disk cache.

    That goes by name. It ignores changes to other files, and two processes that save for different
    targets, signatures or constants at once can swap their code. So the name covers the sources,
    the target and the `variant`, which must stand for the rest.
    """
    folder = Path(function.__code__.co_filename).parent
    return copy_of(function, f"{function.__name__}_{variant}_{_digest(folder)}", variables)


@cache
def _digest(folder: Path) -> str:
    sources = b"".join(path.read_bytes() for path in sorted(folder.glob("*.py")))
    return hashlib.sha256(sources + repr((target(), numba.__version__)).encode()).hexdigest()[:12]


def pause_clock_during(events: Any, kind: str) -> None:
    """Stops the clock while any thread holds a compiler, to compile or to load its cache."""

    class Compiling(events.Listener):
        def on_start(self, _: Any) -> None:
            pauses.begin()

        def on_end(self, _: Any) -> None:
            pauses.end()

    events.register(kind, Compiling())


pause_clock_during(event, "numba:compiler_lock")
fork_locks.append(global_compiler_lock)
