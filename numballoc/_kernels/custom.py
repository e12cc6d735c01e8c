"""Builds a form from a user's scalar functions, once per process."""

from __future__ import annotations

import inspect
import itertools
import math
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

from .._runtime.fallback import can_compile, load_compiled, or_uncompiled
from . import forms
from .elementary import anywhere, like, where
from .fingerprint import fingerprint, may_raise

_forms: dict[Any, forms.Form] = {}
_serial = itertools.count()
_MOST_STEPS = 300  # of the search for a root
_BISECTION_PERIOD = 4  # every so many steps is a bisection

# numba-cuda compiles these from math but not from NumPy. On scalars they are the same.
FROM_MATH = {
    np.exp: math.exp, np.expm1: math.expm1, np.log1p: math.log1p, np.sqrt: math.sqrt,
    np.power: math.pow,
}  # fmt: skip


def _non_raising(function: Any, ufunc: Any) -> Any:
    """Python's math raises at 0 and on overflow, where compiled code gives infinity."""

    def call(*args: float) -> float:
        try:
            return np.float64(function(*args))
        except (ValueError, OverflowError):
            return ufunc(args[0]) if function is math.log else ufunc(*args)

    return call


_TO_NUMPY = {equivalent: ufunc for ufunc, equivalent in FROM_MATH.items()}
_TO_NUMPY |= {math.log: np.log, math.log2: np.log2, math.log10: np.log10}
_non_raising_math = ModuleType("non_raising_math")
vars(_non_raising_math).update({name: x for name, x in vars(math).items() if name[0] != "_"})
vars(_non_raising_math).update(
    {f.__name__: _non_raising(f, ufunc) for f, ufunc in _TO_NUMPY.items()}
)


def _with_non_raising_math(value: Any) -> Any:
    if inspect.isbuiltin(value) and value in _TO_NUMPY:
        return getattr(_non_raising_math, value.__name__)
    return _non_raising_math if value is math else value


def _interpreted(function: Any, role: str, count: int) -> Any:
    """`f(x, q)` for NumPy values, without Numba. It reads `count` values of q."""
    scalar = _with_non_raising_math(getattr(function, "py_func", function))
    if inspect.isfunction(scalar):
        variables = {name: _with_non_raising_math(x) for name, x in scalar.__globals__.items()}
        scalar = FunctionType(
            scalar.__code__, variables, role, scalar.__defaults__, scalar.__closure__
        )

    def on_arrays(x: Any, q: Any) -> Any:
        columns = np.broadcast_arrays(x, *q)[: 1 + count]
        rows = zip(*(column.astype(float).ravel() for column in columns), strict=True)
        return np.reshape([scalar(*row) for row in rows], columns[0].shape).astype(x.dtype)

    return on_arrays


def invert_marginal(
    form: Any, slope: Any, low: Any, high: Any, at_low: Any, at_high: Any, q: Any
) -> Any:
    """Where u' falls to `slope`, given that it is above it at `low` and below it at `high`."""
    zero = like(low, 0)
    half = like(low, 0.5)
    one = like(low, 1)
    pending = (at_low > slope) & (at_high < slope)
    t, last = low, zero
    # False position on f = slope / u' - 1, which is linear for log utility. Illinois halving makes
    # it superlinear for others, and bisection finds kinks.
    f_low = slope / at_low - one
    f_high = slope / at_high - one
    for turn in range(_MOST_STEPS):
        if not anywhere(pending):
            break
        middle = half * (low + high)
        trial = low + (high - low) * (f_low / (f_low - f_high))
        trial = where((low < trial) & (trial < high), trial, middle)
        if turn % _BISECTION_PERIOD == _BISECTION_PERIOD - 1:
            trial = middle
        pending &= (low < trial) & (trial < high)
        error = slope / forms.marginal(form, trial, q) - one
        # Inexact: an eighth of the error still changes 1, in this float type.
        inexact = one + like(low, 0.125) * abs(error) > one
        rises = error < zero
        t = where(pending, where(inexact, where(rises, trial, low), trial), t)
        pending &= inexact
        low = where(rises, trial, low)
        high = where(rises, high, trial)
        f_low = where(rises, error, where(last > zero, half * f_low, f_low))
        f_high = where(rises, where(last < zero, half * f_high, f_high), error)
        last = error
    return t


def custom_form(value: Any, derivative: Any, inverse: Any, count: int) -> forms.Form:
    """The form of these functions of a throughput (or slope) and `count` parameters."""
    functions = value, derivative, inverse

    def form() -> forms.Form:
        key = *map(fingerprint, functions), count, can_compile()
        if key in _forms:
            return _forms[key]
        if not can_compile():
            return _forms.setdefault(key, _build(*functions, count, _interpreted, lambda f: f))
        compiler = load_compiled("_kernels.custom_compiled")
        with compiler.compiler_lock:
            built = _build(*functions, count, compiler.vectorised, compiler.inline)
        return _forms.setdefault(key, built)

    return or_uncompiled(form)


def _build(
    value: Any, derivative: Any, inverse: Any, count: int, vectorised: Any, inline: Any
) -> forms.Form:
    """`vectorised` makes a user's function callable from the kernels, and `inline` one of ours."""
    u = vectorised(value, "value", count)
    du = vectorised(derivative, "derivative", count)
    given: Any = None if inverse is None else vectorised(inverse, "inverse_derivative", count)

    @inline
    def look_up(form: Any, slope: Any, low: Any, high: Any, _: Any, __: Any, q: Any) -> Any:
        return given(slope, q)

    root: Any = look_up if given else invert_marginal

    raises = any(map(may_raise, (value, derivative, inverse)))

    class CustomForm(forms.Form):
        built_in, saturates = False, True
        may_raise = raises

        def value(self, t: Any, q: Any) -> Any:
            return u(t, q)

        def marginal(self, t: Any, q: Any) -> Any:
            return du(t, q)

        def maximiser(self, slope: Any, low: Any, high: Any, q: Any) -> Any:
            # An inverse need not make sense beyond the slopes that u has.
            at_low = du(low, q)
            at_high = du(high, q)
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
