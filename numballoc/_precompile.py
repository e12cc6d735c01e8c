"""Fills Numba's cache ahead of time."""

from __future__ import annotations

import numbers
from collections.abc import Iterable
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from ._api import solve
from ._errors import CompilerFailure
from ._input.problem import MAX_RESOURCES
from ._input.utilities import Utility, as_utility
from ._kernels import forms, layout, rounds
from ._runtime import on_demand
from ._runtime.fallback import load_compiled


def precompile(utilities: Any = None, dtypes: Any = None, resources: Any = None) -> Path:
    """Compiles the CPU kernels and the loops of small problems, so that no later process has to.

    Each argument is one value or several. None stands for all.

    Args:
        utilities: Built-in utilities, as `solve` takes them. A kernel serves all parameters, but
            ``Power`` and ``AlphaFair`` use the linear or the log one where they are the same.
        dtypes: The types of A: "float32", or "float64", which serves every other type too.
        resources: Numbers of resources. One kernel serves up to 4, and one serves more.

    Returns:
        The directory that holds the kernels.

    Raises:
        ValueError: An argument is invalid, or the kernels cannot be kept.
    """
    kinds: set[Any] = {
        forms.PerJobAlphaForm,
        *(form for form in forms.Form.__subclasses__() if form.built_in),
    }
    if utilities is not None:
        kinds = {type(part.form) for u in _each(utilities) for part in as_utility(u)._parts()}
    if not all(kind.built_in for kind in kinds):
        raise ValueError("a Custom utility cannot be kept on disk; each process compiles it")
    reals = set(map(_real, ("float32", "float64") if dtypes is None else _each(dtypes)))
    widths = {True, False} if resources is None else set(map(_is_few, _each(resources)))
    try:
        return _compile(kinds, reals, widths)
    except CompilerFailure as error:
        raise ValueError(f"this version of Numba cannot compile the kernels: {error}") from error


def _compile(kinds: set[Any], reals: set[np.dtype], widths: set[bool]) -> Path:
    if load_compiled("_runtime.compiling").is_disabled():
        raise ValueError("NUMBA_DISABLE_JIT is set, so nothing can be compiled; unset it")
    launch = load_compiled("_kernels.launch")
    if (directory := launch.launcher().stats.cache_path) is None:
        raise ValueError("no cache directory can be written; set NUMBA_CACHE_DIR to one that can")
    for kind, real, is_few in product(kinds, reals, widths):
        launch.kernel(kind, real, is_few)
    for real in reals:
        launch.compiled_repeat(real)
    launch.compiled_refine()
    launch.compiled_cancel_cycles()
    _compile_small_loops()
    return Path(directory)


def _compile_small_loops() -> None:
    """They take their types from a call, so this solves a problem that reaches them all."""
    on_demand.compile_from_now_on()
    n = 8000  # enough for a working set
    A = 1 + np.sin(np.arange(2.0 * n).reshape(n, 2) ** 2) / 2
    solve(A, [n / 2, n / 4], teams=np.arange(n) % 2, caps=[[n / 5, np.inf], [np.inf, np.inf]])
    whole, real = np.empty(0, np.intp), np.empty(0)
    rounds.fill(whole, whole, real, whole, whole, whole, real, real, real, whole)


def _each(value: Any) -> list[Any]:
    is_one = isinstance(value, str | Utility) or not isinstance(value, Iterable)
    return [value] if is_one else list(value)


def _real(dtype: Any) -> np.dtype:
    if not any(dtype in (real, real.__name__, np.dtype(real)) for real in (np.float32, np.float64)):
        raise ValueError(f"dtypes has {dtype!r}; pass 'float32' or 'float64'")
    return np.dtype(dtype)


def _is_few(m: Any) -> bool:
    if (
        isinstance(m, bool)
        or not isinstance(m, numbers.Integral)
        or not 0 < int(m) <= MAX_RESOURCES
    ):
        raise ValueError(f"resources has {m!r}; pass whole numbers from 1 to {MAX_RESOURCES}")
    return int(m) <= layout.FEW
