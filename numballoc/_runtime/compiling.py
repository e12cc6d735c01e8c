"""The shared compile options, and the names in Numba's cache.

The sweeps use no fastmath: without it LLVM may not reorder arithmetic, so that a job's answer does
not depend on its place in the input.
"""

from __future__ import annotations

import hashlib
import warnings
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any, NamedTuple, TypeVar

import llvmlite.binding as llvm
import numba
from numba.core import event
from numba.core.compiler_lock import global_compiler_lock as compiler_lock
from numba.extending import register_jitable

from .clock import pauses
from .fallback import using_the_compiler
from .loading import fork_locks

F = TypeVar("F", bound=Callable[..., Any])

# Division by zero gives infinity; a branch that raises would stop vectorisation.
OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}
INLINE: dict[str, Any] = {"error_model": "numpy", "forceinline": True}
# For code that allocates nothing. Counting references would be slower to compile and to run.
NO_REFCOUNT: dict[str, Any] = {"_nrt": False}

_COMPILED_FOLDERS = "_runtime", "_kernels", "_solver/interior"

_alive: list[Any] = []  # the dispatchers whose entry points are in use


def inline(function: F) -> F:
    """A function that Python, the CPU kernels and the CUDA kernels can all call."""
    return register_jitable(**INLINE)(function)


def copy_of(function: Any, name: str, variables: dict[str, Any] | None = None) -> Any:
    """The same function under another name, so that compiling it leaves the original alone."""
    variables = function.__globals__ if variables is None else variables
    clone = FunctionType(
        function.__code__, variables, name, function.__defaults__, function.__closure__
    )
    clone.__qualname__ = name
    return clone


def is_disabled() -> bool:
    return bool(numba.config.DISABLE_JIT)


def target() -> tuple[str, str, str]:
    """The platform, the processor and its features that Numba compiles for."""
    config = numba.config
    processor = llvm.get_host_cpu_name() if config.CPU_NAME is None else config.CPU_NAME
    features = _host_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
    return llvm.get_process_triple(), processor, features


def _host_features() -> str:
    try:
        features = llvm.get_host_cpu_features()
    except RuntimeError:  # LLVM does not know them on this platform
        return ""
    for name in features:
        features[name] &= bool(numba.config.ENABLE_AVX) or not name.startswith("avx")
    return features.flatten()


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
    dispatcher = prepared(function, variant, variables, **options).compile(signature)
    dispatcher.disable_compile()
    return dispatcher


class Prepared(NamedTuple):
    """A function that is ready to be compiled, or to be loaded from the cache."""

    function: Any
    options: dict[str, Any]

    def is_cached(self) -> bool:
        return any(path.suffix == ".nbi" for path in _cache_files(self._dispatcher()))

    def compile(self, signature: tuple[Any, ...]) -> Any:
        """Returns the dispatcher. A fault in the cache costs a compile and a warning."""
        with using_the_compiler():
            dispatcher = self._dispatcher()
            try:
                dispatcher.compile(signature)
                return dispatcher
            except Exception as error:
                stats = dispatcher.stats
                if signature in dispatcher.signatures:
                    _warn_of_cache("written", stats.cache_path, type(error).__name__)
                    return dispatcher
                if stats.cache_misses or stats.cache_path is None:  # it got as far as compiling
                    raise
                _warn_of_cache("read", stats.cache_path, type(error).__name__)
            is_cleared = _removed(_cache_files(dispatcher))
            return self._replace(options=self.options | {"cache": is_cleared}).compile(signature)

    def _dispatcher(self) -> Any:
        try:
            return numba.njit(self.function, **self.options)
        except (RuntimeError, OSError):  # no cache directory is writable
            return numba.njit(self.function, **self.options | {"cache": False})


def prepared(function: Any, variant: str, variables: dict[str, Any], **options: Any) -> Prepared:
    """`function` with these globals."""
    options = {"cache": True, "nogil": True} | OPTIONS | options
    return Prepared(_named(function, variant, variables), options)


def prepared_loop(function: Any) -> Prepared:
    return prepared(function, "", function.__globals__, **NO_REFCOUNT)


def entry_point(loop: Prepared, arguments: tuple[Any, ...]) -> Any:
    """Compiled for these arguments' types. It is quick to call, since it does not check them."""
    signature = tuple(map(numba.typeof, arguments))
    dispatcher = loop.compile(signature)
    _alive.append(dispatcher)
    return dispatcher.compile(signature)


def _cache_files(dispatcher: Any) -> list[Path]:
    folder, name = dispatcher.stats.cache_path, dispatcher.py_func.__qualname__
    return [] if folder is None else list(Path(folder).glob(f"*.{name}-*.nb[ic]"))


def _removed(files: list[Path]) -> bool:
    """Whether there were some, and all are gone."""
    try:
        for file in files:
            file.unlink(missing_ok=True)
    except OSError:
        return False
    return bool(files)


@cache  # so that it warns once
def _warn_of_cache(action: str, folder: str, cause: str) -> None:
    message = f"the cache in {folder} cannot be {action} ({cause}), which costs a compile"
    warnings.warn(f"numballoc: {message}", RuntimeWarning, stacklevel=1)


def _named(function: Any, variant: str, variables: dict[str, Any]) -> Any:
    """A copy with a name of its own in Numba's disk cache.

    That goes by name. It ignores changes to other files, and two processes that save for different
    targets, signatures or constants at once can swap their code. So the name covers the sources,
    the target and the `variant`, which must stand for the rest.
    """
    return copy_of(function, f"{function.__name__}_{variant}_{_digest()}", variables)


@cache
def _digest() -> str:
    package = Path(__file__).parents[1]
    paths = [path for folder in _COMPILED_FOLDERS for path in (package / folder).rglob("*.py")]
    sources = b"".join(path.read_bytes() for path in sorted(paths))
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
fork_locks.append(compiler_lock)
