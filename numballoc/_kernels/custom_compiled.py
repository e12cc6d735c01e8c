"""Compiles a user's scalar function, for arrays, for scalars and for the kernels' lanes."""

from __future__ import annotations

import inspect
import itertools
from types import ModuleType
from typing import Any

import numba
import numpy as np
from numba.extending import overload

from .._runtime.compiling import INLINE, OPTIONS, compiler_lock, copy_of, inline
from . import lowering  # noqa: F401
from .custom import FROM_MATH, invert_marginal
from .elementary import like
from .simd import lanes, memory

__all__ = ["compiler_lock", "inline", "vectorised"]

_serial = itertools.count()
_portable_numpy = ModuleType("portable_numpy")
vars(_portable_numpy).update({name: x for name, x in vars(np).items() if name[0] != "_"})
vars(_portable_numpy).update(
    {ufunc.__name__: equivalent for ufunc, equivalent in FROM_MATH.items()}
)

inline(invert_marginal)


def vectorised(function: Any, role: str, count: int) -> Any:
    """`f(x, q)` for NumPy values, compiled scalars and lanes. It reads `count` values of q."""
    return _vectorise(_compile(function, role, count), count)


def _portable(value: Any) -> Any:
    if isinstance(value, np.ufunc):
        return FROM_MATH.get(value, value)
    return _portable_numpy if value is np else value


def _compile(function: Any, role: str, count: int) -> Any:
    plain = getattr(function, "py_func", function)
    if not inspect.isfunction(plain):  # such as math.log
        function = _portable(function)

        def plain(*args: float) -> float:
            return function(*args)

    variables = {name: _portable(x) for name, x in plain.__globals__.items()}
    compiled = numba.njit(copy_of(plain, f"{role}_{next(_serial)}", variables), **INLINE)
    try:
        with np.errstate(all="ignore"):
            compiled.get_call_template((numba.float64,) * (1 + count), {})
        returned = compiled.nopython_signatures[0].return_type
    except Exception as error:
        lines = [line for line in str(error).splitlines() if line.strip()]
        cause = " ".join(line for line in lines[:3] if "nopython mode pipeline" not in line)
        raise TypeError(
            f"Custom's {role} cannot be compiled as a function of {1 + count} float(s): {cause}\n"
            "Use arithmetic, math, NumPy's scalar functions and functions marked numba.njit"
        ) from error
    if not isinstance(returned, numba.types.Float | numba.types.Integer):
        raise TypeError(f"Custom's {role} must always return one real number, not {returned}")
    return compiled


def _vectorise(compiled: Any, count: int) -> Any:
    @numba.njit(**OPTIONS)
    def on_columns(table: np.ndarray) -> None:
        for i in range(table.shape[1]):
            q = (table[1, i], table[2, i], table[3, i], table[4, i])
            table[0, i] = compiled(table[0, i], *q[:count])

    def on_arrays(x: Any, q: Any) -> Any:
        table = np.array(np.broadcast_arrays(x, *q), float, order="C")
        on_columns(table.reshape(len(table), -1))
        return table[0].astype(x.dtype)

    def on_scalar(x: Any, q: Any) -> Any:
        return like(x, compiled(x, *q[:count]))

    def on_lanes(x: Any, q: Any) -> Any:
        slot = memory.on_stack(x)
        cells = memory.scalars(slot)
        q0 = memory.scalars(memory.on_stack(q[0]))
        q1 = memory.scalars(memory.on_stack(q[1]))
        q2 = memory.scalars(memory.on_stack(q[2]))
        q3 = memory.scalars(memory.on_stack(q[3]))
        for i in range(memory.width_of(x)):
            cells[i] = compiled(cells[i], *(q0[i], q1[i], q2[i], q3[i])[:count])
        return slot[0]

    @overload(on_arrays, jit_options=INLINE, strict=False)
    def choose(x: Any, q: Any) -> Any:
        version = on_lanes if isinstance(x, lanes.Lanes) else on_scalar
        return copy_of(version, f"vectorised_{compiled.__name__}")

    return on_arrays
