"""Teaches Numba the plain modules, for scalars (a CUDA thread's job) and `Lanes` (a CPU tile)."""

from __future__ import annotations

import inspect
import math
from typing import Any

from numba.extending import overload

from .._runtime.compiling import INLINE, copy_of, inline
from . import elementary, forms, hull, layout
from .simd import lanes, polynomials


def _overload(function: Any, choose: Any) -> None:
    """`choose` maps the type of the first argument to the version to compile, or to None."""

    def version_for(first: Any, *_: Any) -> Any:
        # Numba names a symbol after its function; cached kernels must not mix lambdas up.
        version = choose(first)
        return None if version is None else copy_of(version, f"_{function.__name__}")

    overload(function, jit_options=INLINE, strict=False)(version_for)


def _for_both(function: Any, scalar: Any, for_lanes: Any = lambda _: None) -> None:
    _overload(function, lambda x: for_lanes(x) if isinstance(x, lanes.Lanes) else scalar)


# On lanes, `simd` lowers these five directly.
_for_both(elementary.like, lambda x, value: type(x)(value))
_for_both(elementary.where, lambda condition, yes, no: yes if condition else no)
_for_both(elementary.anywhere, lambda condition: condition)
_for_both(elementary.lesser, lambda least, x: x if x < least else least)
_for_both(elementary.greater, lambda most, x: x if x > most else most)

_for_both(elementary.log, lambda x: math.log(x), polynomials.log_polynomial)
_for_both(elementary.exp, lambda x: math.exp(x), polynomials.exp_polynomial)
_for_both(elementary.expm1, lambda x: math.expm1(x), lambda x: polynomials.exp_polynomial(x, True))


def _entry_of(vector: Any) -> Any:
    kind = getattr(vector, "instance_class", None)
    return kind.__getitem__ if kind else elementary.entry


_overload(elementary.entry, _entry_of)
for _name, _call in forms.METHODS.items():
    _overload(_call, lambda form, name=_name: getattr(form.instance_class, name))

inline(layout.first_at_least)
for _, _function in inspect.getmembers(hull, inspect.isfunction):
    if _function.__module__ == hull.__name__:
        inline(_function)
