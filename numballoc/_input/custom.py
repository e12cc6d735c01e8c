"""A user's own utility, and the check that it is one."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._kernels.custom import custom_form
from .._kernels.forms import PARAMETERS
from .jobs import Jobs, Part, sample_rows
from .utilities import Utility


@dataclass(frozen=True, eq=False)
class Custom(Utility):
    """Any concave, nondecreasing utility, as scalar functions that Numba can compile.

    Args:
        value: ``value(t, *params)`` is u(t).
        derivative: ``derivative(t, *params)`` is u'(t).
        inverse_derivative: ``inverse_derivative(s, *params)`` is the t at which u'(t) = s.
            Without it, that t is found numerically.
        params: A tuple of up to four parameters, each a scalar or an array with a value per job.
            New values need no new compile.
    """

    value: Callable[..., float]
    derivative: Callable[..., float]
    inverse_derivative: Callable[..., float] | None = None
    params: Any = ()

    def __post_init__(self) -> None:
        for role in ("value", "derivative", "inverse_derivative"):
            function = getattr(self, role)
            if not callable(function) and (function is not None or role != "inverse_derivative"):
                raise TypeError(f"Custom's {role} is {function!r}; it must be a function")
        object.__setattr__(self, "params", self._separate(self.params))
        if len(self.params) > PARAMETERS:
            raise ValueError(f"params has {len(self.params)} items; the most is {PARAMETERS}")
        self._parts()  # so that a function that cannot compile fails here

    def _separate(self, params: Any) -> tuple[Any, ...]:
        """As a tuple. A list is one per-job parameter if the function takes just one."""
        if params is None or isinstance(params, tuple):
            return () if params is None else params
        function = getattr(self.value, "py_func", self.value)
        takes_one = inspect.isfunction(function) and function.__code__.co_argcount == 2
        if isinstance(params, list) and not (takes_one and len(params) > 1):
            return tuple(params)
        return (params,)

    def _parts(self) -> tuple[Part, ...]:
        functions = self.value, self.derivative, self.inverse_derivative
        form = custom_form(*functions, len(self.params))
        return (Part(form, {f"params[{k}]": param for k, param in enumerate(self.params)}),)


def check_custom(jobs: Jobs, largest: float) -> None:
    """Raises if a Custom utility is visibly wrong for these host jobs, over their throughputs.

    `largest` is the best throughput of any job, among these or not.
    """
    tops = jobs.A.max(axis=1, initial=0).astype(float)
    for index, part in enumerate(jobs.parts):
        (rows,) = ((jobs.group == index) & (tops > 0)).nonzero()
        if part.form.built_in or not len(rows):
            continue
        if any(len(param) > 1 for param in part.params.values()):
            highest = tops[rows]
        else:
            rows = rows[:1]
            highest = np.array(
                [largest if len(jobs.parts) == 1 else tops[jobs.group == index].max()]
            )
        steps = np.concatenate([[0], np.geomspace(1e-6, 0.02, 24), np.linspace(0.04, 1, 49)])
        t = highest[:, None] * steps
        q = [np.broadcast_to(p, tops.shape)[rows, None].astype(float) for p in part.padded_params()]
        with np.errstate(all="ignore"):
            _check_shape(part.form, t, tuple(q))


def rows_to_check(jobs: Jobs) -> np.ndarray:
    """All jobs of a small problem; else a sample, and those with the most extreme parameters."""
    n = len(jobs)
    params = [p for part in jobs.parts if not part.form.built_in for p in part.params.values()]
    varied = [p for p in params if isinstance(p, np.ndarray) and len(p) > 1]
    extremes = [pick(p) for p in varied for pick in (np.nanargmin, np.nanargmax) if (p == p).any()]
    return np.union1d(sample_rows(n, n if n <= 2048 else 64), np.array(extremes, np.intp))


def _check_shape(form: Any, t: np.ndarray, q: tuple[np.ndarray, ...]) -> None:
    """`t` has a row of rising throughputs, from 0, for each job.

    Each `error` allows for the rounding in a difference of two values of u.
    """
    u = form.value(t, q)
    du = form.marginal(t, q)

    def refuse(bad: np.ndarray, fault: str) -> None:
        if bad.any():
            raise ValueError(f"Custom's {fault} near t = {t[tuple(np.argwhere(bad)[0])]:.6g}")

    refuse(np.isnan(u) | (u == np.inf), "value is not a number, or is +inf,")
    refuse(np.isnan(du), "derivative is not a number")
    width = np.diff(t)
    rise = np.diff(u)
    error = 1e-7 * np.abs(rise) + 1e-13 * np.maximum(np.abs(u[:, 1:]), np.abs(u[:, -1:]))
    refuse((du < 0)[:, :-1] | (rise < -error), "utility is not nondecreasing: it falls")
    refuse(du[:, 1:] > du[:, :-1] * (1 + 1e-9), "utility is not concave: its derivative rises")
    slope = rise / width
    slope_error = error / width
    convex = slope[:, 1:] - slope_error[:, 1:] > slope[:, :-1] + slope_error[:, :-1]
    refuse(convex, "utility is not concave: its value curves upward")
    # Over a short step, the derivatives at the ends must bracket the slope of the value.
    near = t * (1 - 1e-3)
    rise = u - form.value(near, q)
    width = t - near
    error = 1e-7 * np.abs(rise) + 1e-13 * np.maximum(np.abs(u), np.abs(u[:, -1:]))
    wrong = (rise < du * width - error) | (rise > form.marginal(near, q) * width + error)
    refuse(wrong, "derivative does not match its value")
    # With s = u'(t), the maximiser t* must have u(t*) - s t* >= u(t) - s t.
    top = np.broadcast_to(t[:, -1:], t.shape)
    chosen = np.clip(form.maximiser(du, 0 * t, top, q), 0, top)
    loss = (u - du * t) - (form.value(chosen, q) - du * chosen)
    wrong = ~(loss <= 1e-9 * (np.abs(u) + du * t + np.abs(u[:, -1:]))) & np.isfinite(u + du)
    refuse(wrong, "inverse_derivative does not invert its derivative")
