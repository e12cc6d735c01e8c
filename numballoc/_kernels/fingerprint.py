"""What a user's function depends on. Numba freezes the variables that a function reads."""

from __future__ import annotations

import dis
import inspect
from collections.abc import Iterator
from contextlib import suppress
from types import CodeType
from typing import Any

import numpy as np


def fingerprint(function: Any) -> Any:
    """Equal for functions that compile alike."""
    function = getattr(function, "py_func", function)  # it is compiled afresh from that
    if not inspect.isfunction(function):
        return _of_value(function)
    return function.__code__, tuple(map(_of_value, _variables(function)))


def may_raise(function: Any, seen: tuple[Any, ...] = ()) -> bool:
    """Whether it, or a compiled helper that it calls, has a raise or an assert."""
    function = getattr(function, "py_func", function)
    if not inspect.isfunction(function) or function in seen:
        return False
    steps = (step for code in _codes(function.__code__) for step in dis.get_instructions(code))
    if any(step.opname == "RAISE_VARARGS" for step in steps):
        return True
    helpers = [x for x in _variables(function) if inspect.isfunction(getattr(x, "py_func", None))]
    return any(may_raise(helper, (*seen, function)) for helper in helpers)


def _codes(code: CodeType) -> Iterator[CodeType]:
    """It, and those of its inner functions, lambdas and comprehensions."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _codes(constant)


def _variables(function: Any) -> list[Any]:
    """The values of all the defaults, closure variables, globals and modules' names it may read."""
    names = dict.fromkeys(name for code in _codes(function.__code__) for name in code.co_names)
    found = [*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()]
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # it is still empty
            found.append(cell.cell_contents)
    found += [function.__globals__[name] for name in names if name in function.__globals__]
    modules = set()
    for value in found:  # which grows, as in package.module.NAME
        if inspect.ismodule(value) and value not in modules:
            modules.add(value)
            found += [vars(value)[name] for name in names if name in vars(value)]
    return found


def _of_value(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.void):
        return value.dtype.str, value.shape, value.tobytes()
    if isinstance(value, tuple):
        return type(value), tuple(map(_of_value, value))
    return (type(value), value) if value.__hash__ else id(value)
