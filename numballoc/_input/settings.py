"""A solve's options, and its record of progress."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._runtime.clock import clock
from .arrays import number
from .stages import StageLog

DEFAULT_MAX_ITER = 5000
DEFAULT_METHOD = "L-BFGS-B"
METHODS = (DEFAULT_METHOD, "subgradient")


def relative(gap: float, scale: float) -> float:
    if gap <= 0:
        return 0.0
    return gap / scale if 0 < scale < math.inf else math.inf


@dataclass(frozen=True)
class Iteration:
    """One update of the prices, as kept in ``Result.history`` and passed to the callback."""

    iteration: int  #: Counted from 0.
    prices: np.ndarray  #: The prices that were tried.
    usage: np.ndarray  #: What the jobs asked for at those prices; it may exceed the limits.
    utility: float  #: What a feasible allocation is known to reach; -inf until there is one.
    bound: float  #: The least dual value so far.
    gap: float  #: ``bound - utility``.
    rel_gap: float  #: The gap over the utility's scale.
    seconds: float  #: Since the solve began, compiling apart.


@dataclass(frozen=True)
class Settings:
    tol: float
    max_iter: int
    method: str
    exact: bool | None
    started: float
    deadline: float
    observers: tuple[Callable[[Iteration], object], ...] = ()
    becomes_floors: bool = False  # whether a later solve takes the throughputs as its floors
    purpose: str = "objective"  # as in `Stage`
    stage_log: StageLog = field(default_factory=StageLog)

    def aside(self, purpose: str) -> Settings:
        """For a search that serves the user's own, and whose price updates are not reported."""
        purpose = purpose if self.purpose == "objective" else f"{self.purpose}, {purpose}"
        return replace(self, observers=(), method=DEFAULT_METHOD, purpose=purpose)


def check_tol(tol: Any) -> float:
    if (tol := number(tol, "tol")) <= 0:
        raise ValueError(f"tol is {tol}; it must be positive, such as 1e-3")
    return tol


def make_settings(
    tol: Any, max_iter: Any, time_limit: Any, method: Any, exact: Any, callback: Any
) -> Settings:
    tol = check_tol(tol)
    if isinstance(max_iter, bool) or not isinstance(max_iter, numbers.Integral):
        raise TypeError(f"max_iter is {max_iter!r}; it must be an integer")
    if (max_iter := int(max_iter)) < 1:
        raise ValueError(f"max_iter is {max_iter}; it must be at least 1")
    unlimited = time_limit is None or (isinstance(time_limit, float) and time_limit == math.inf)
    if (seconds := math.inf if unlimited else number(time_limit, "time_limit")) < 0:
        raise ValueError(f"time_limit is {seconds}; give seconds, or None for no limit")
    named = {name.lower(): name for name in METHODS}
    if not isinstance(method, str) or method.lower() not in named:
        raise ValueError(f"method {method!r} is unknown; pass 'L-BFGS-B' or 'subgradient'")
    if not (exact is None or isinstance(exact, bool | np.bool_)):
        raise TypeError(f"exact is {exact!r}; pass True, False, or None to let the size decide")
    exact = exact if exact is None else bool(exact)
    if callback is not None and not callable(callback):
        raise TypeError(f"callback is {callback!r}; pass a function of one argument, or None")
    now = clock()
    observers = () if callback is None else (callback,)
    return Settings(tol, max_iter, named[method.lower()], exact, now, now + seconds, observers)


def check_device(device: Any) -> None:
    if not (device is None or (isinstance(device, str) and device in ("cpu", "cuda"))):
        raise ValueError(f"device is {device!r}; pass 'cpu', 'cuda', or None for the data's own")
