"""Builds a form from a user's scalar functions, once per process."""

from __future__ import annotations

import dis
import inspect
import itertools
import math
from types import ModuleType
from typing import Any

import numba
import numpy as np
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import overload

from . import forms, lowering, memory, simd  # noqa: F401
from .compiling import INLINE, OPTIONS, copy_of, inline, is_disabled
from .elementary import anywhere, like, where

_forms: dict[Any, forms.Form] = {}
_serial = itertools.count()

# numba-cuda compiles these from math but not from NumPy. On scalars they are the same.
_FROM_MATH = {
    np.exp: math.exp, np.expm1: math.expm1, np.log1p: math.log1p, np.sqrt: math.sqrt,
    np.power: math.pow,
}  # fmt: skip
_portable_numpy = ModuleType("portable_numpy")
vars(_portable_numpy).update({name: x for name, x in vars(np).items() if name[0] != "_"})
vars(_portable_numpy).update({ufunc.__name__: twin for ufunc, twin in _FROM_MATH.items()})


def _forgiving(function: Any, ufunc: Any) -> Any:
    """Python's math raises at 0 and on overflow, where compiled code gives infinity."""

    def call(*args: float) -> float:
        try:
            return np.float64(function(*args))
        except (ValueError, OverflowError):
            return ufunc(args[0]) if function is math.log else ufunc(*args)

    return call


_TO_NUMPY = {twin: ufunc for ufunc, twin in _FROM_MATH.items()}
_TO_NUMPY |= {math.log: np.log, math.log2: np.log2, math.log10: np.log10}
_forgiving_math = ModuleType("forgiving_math")
vars(_forgiving_math).update({name: x for name, x in vars(math).items() if name[0] != "_"})
vars(_forgiving_math).update({f.__name__: _forgiving(f, ufunc) for f, ufunc in _TO_NUMPY.items()})


def _portable(value: Any) -> Any:
    if is_disabled():
        is_from_math = inspect.isbuiltin(value) and value in _TO_NUMPY
        value = getattr(_forgiving_math, value.__name__) if is_from_math else value
        return _forgiving_math if value is math else value
    if isinstance(value, np.ufunc):
        return _FROM_MATH.get(value, value)
    return _portable_numpy if value is np else value


def _may_raise(function: Any) -> bool:
    """Whether it, or a compiled helper that it calls, has a raise or an assert."""
    function = getattr(function, "py_func", function)
    if not inspect.isfunction(function):
        return False
    variables = inspect.getclosurevars(function)
    called = [*variables.nonlocals.values(), *variables.globals.values()]
    helpers = [x for x in called if getattr(x, "py_func", function) is not function]
    raises = any(step.opname == "RAISE_VARARGS" for step in dis.get_instructions(function))
    return raises or any(map(_may_raise, helpers))


def _fingerprint(value: Any) -> Any:
    """Equal for things that compile alike. Numba freezes the variables that a function reads."""
    if isinstance(value, np.ndarray):
        return value.dtype.str, value.shape, value.tobytes()
    if isinstance(value, tuple):
        return tuple(map(_fingerprint, value))
    if not inspect.isfunction(value):
        return (type(value), value) if value.__hash__ else id(value)
    variables = inspect.getclosurevars(value)
    read = [*variables.nonlocals.values(), *variables.globals.values(), value.__defaults__]
    names = value.__code__.co_names
    read += [vars(x).get(name) for x in read if inspect.ismodule(x) for name in names]
    return value.__code__, tuple(x if inspect.isfunction(x) else _fingerprint(x) for x in read)


def _compile(function: Any, role: str, count: int) -> Any:
    plain = getattr(function, "py_func", function)
    if not inspect.isfunction(plain):  # such as math.log
        function = _portable(function)

        def plain(*args: float) -> float:
            return function(*args)

    variables = {name: _portable(x) for name, x in plain.__globals__.items()}
    compiled = numba.njit(copy_of(plain, f"{role}_{next(_serial)}", variables), **INLINE)
    if is_disabled():
        return compiled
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


def _lift(compiled: Any, count: int) -> Any:
    """`f(x, q)` for NumPy values, compiled scalars and lanes."""

    @numba.njit(**OPTIONS)
    def on_columns(table: np.ndarray) -> None:
        for i in range(table.shape[1]):
            q = (table[1, i], table[2, i], table[3, i], table[4, i])
            table[0, i] = compiled(table[0, i], *q[:count])

    def lifted(x: Any, q: Any) -> Any:
        table = np.array(np.broadcast_arrays(x, *q), float, order="C")
        on_columns(table.reshape(len(table), -1))
        return table[0].astype(x.dtype)

    def on_scalar(x: Any, q: Any) -> Any:
        return like(x, compiled(x, *q[:count]))

    def on_lanes(x: Any, q: Any) -> Any:
        slot = memory.on_stack(x)
        cells = memory.scalars(slot)
        q0, q1 = memory.scalars(memory.on_stack(q[0])), memory.scalars(memory.on_stack(q[1]))
        q2, q3 = memory.scalars(memory.on_stack(q[2])), memory.scalars(memory.on_stack(q[3]))
        for i in range(memory.width_of(x)):
            cells[i] = compiled(cells[i], *(q0[i], q1[i], q2[i], q3[i])[:count])
        return slot[0]

    @overload(lifted, jit_options=INLINE, strict=False)
    def choose(x: Any, q: Any) -> Any:
        version = on_lanes if isinstance(x, simd.Lanes) else on_scalar
        return copy_of(version, f"lifted_{compiled.__name__}")

    return lifted


@inline
def _search(form: Any, slope: Any, low: Any, high: Any, at_low: Any, at_high: Any, q: Any) -> Any:
    """Where u' falls to `slope`, given that it is above it at `low` and below it at `high`."""
    zero, half, one = like(low, 0), like(low, 0.5), like(low, 1)
    pending = (at_low > slope) & (at_high < slope)
    t, last = low, zero
    # False position on slope / u' - 1, which is linear for log utility. Illinois halving makes it
    # superlinear for others, and bisection finds kinks.
    under, over = slope / at_low - one, slope / at_high - one
    for turn in range(300):
        if not anywhere(pending):
            break
        middle, trial = half * (low + high), low + (high - low) * (under / (under - over))
        trial = middle if turn % 4 == 3 else where((low < trial) & (trial < high), trial, middle)
        pending &= (low < trial) & (trial < high)
        error = slope / forms.marginal(form, trial, q) - one
        inexact, rises = one + like(low, 0.125) * abs(error) > one, error < zero
        t = where(pending, where(inexact, where(rises, trial, low), trial), t)
        pending &= inexact
        low, high = where(rises, trial, low), where(rises, high, trial)
        under = where(rises, error, where(last > zero, half * under, under))
        over = where(rises, where(last < zero, half * over, over), error)
        last = error
    return t


def custom_form(value: Any, derivative: Any, inverse: Any, count: int) -> forms.Form:
    """The form of these functions of a throughput (or slope) and `count` parameters."""
    key = _fingerprint((value, derivative, inverse, count))
    with global_compiler_lock:
        if key not in _forms:
            _forms[key] = _build(value, derivative, inverse, count)
        return _forms[key]


def _build(value: Any, derivative: Any, inverse: Any, count: int) -> forms.Form:
    u = _lift(_compile(value, "value", count), count)
    du = _lift(_compile(derivative, "derivative", count), count)
    given: Any = inverse and _lift(_compile(inverse, "inverse_derivative", count), count)

    @inline
    def look_up(form: Any, slope: Any, low: Any, high: Any, _: Any, __: Any, q: Any) -> Any:
        return given(slope, q)

    root: Any = look_up if given else _search

    raises = any(map(_may_raise, (value, derivative, inverse)))

    class CustomForm(forms.Form):
        built_in, saturates = False, True
        may_raise = raises

        def value(self, t: Any, q: Any) -> Any:
            return u(t, q)

        def marginal(self, t: Any, q: Any) -> Any:
            return du(t, q)

        def wanted(self, slope: Any, low: Any, high: Any, q: Any) -> Any:
            # An inverse need not make sense beyond the slopes that u has.
            at_low, at_high = du(low, q), du(high, q)
            inside = root(self, slope, low, high, at_low, at_high, q)
            return where(at_low <= slope, low, where(at_high >= slope, high, inside))

        def scale(self, t: Any, u: Any, q: Any) -> Any:
            # From the left, so that a job that rests at a kink still counts.
            return where(t > like(t, 0), t * du(t * like(t, 1 - 1e-6), q), like(t, 0))

        def __reduce__(self) -> Any:
            return custom_form, (value, derivative, inverse, count)

    # Numba tells named tuples apart by name.
    CustomForm.__name__ = f"CustomForm{next(_serial)}"
    return CustomForm()
