"""Picks the back end and the precision for a problem."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from typing import Any, TypeVar

import numpy as np

from .._errors import OutOfRange
from .._input.arrays import is_dask, is_on_gpu, require_dense, to_numpy
from .._input.problem import Problem
from .._input.settings import check_device
from .._input.utilities import Leximin
from .._runtime.fallback import or_uncompiled
from .base import Backend
from .cpu import CpuBackend, is_worth_compiling

T = TypeVar("T")

_SINGLE = np.dtype(np.float32)
_DOUBLE = np.dtype(np.float64)


def on_backend(is_final: Callable[[Any], bool]) -> Callable[[Callable[..., T]], Callable[..., T]]:
    """Makes `task(problem, backend, ...)` a function of `(problem, ..., device=, out=)`.

    float32 input is tried in float32, if it gets a compiled kernel. If that is out of range, or its
    outcome is not final, the task starts again in float64.
    """

    def decorate(task: Callable[..., T]) -> Callable[..., T]:
        @wraps(task)
        def run(problem: Problem, *arguments: Any, device: Any = None, out: Any = None) -> T:
            return or_uncompiled(lambda: attempt(problem, arguments, device, out))

        def attempt(problem: Problem, arguments: tuple[Any, ...], device: Any, out: Any) -> T:
            make, is_single = _backend_maker(problem, device, out)
            # Trial prices may overflow or divide by zero, which is dealt with where it arises.
            with np.errstate(all="ignore"):
                if is_single:
                    with suppress(OutOfRange):
                        outcome = task(problem, make(_SINGLE), *arguments)
                        if is_final(outcome):
                            return outcome
                        del outcome  # a device needs its memory for the next attempt
                try:
                    return task(problem, make(_DOUBLE), *arguments)
                except OutOfRange as error:
                    raise ValueError(str(error)) from None

        return run

    return decorate


def _float_type(array: Any) -> np.dtype:
    return _SINGLE if array.dtype.newbyteorder("=") == _SINGLE else _DOUBLE


def _backend_maker(
    problem: Problem, device: Any, out: Any
) -> tuple[Callable[[np.dtype], Backend], bool]:
    """A function from a precision to a back end, and whether to try float32."""
    check_device(device)
    jobs, is_open = problem.jobs, problem.is_open
    if device is None:
        device = "cuda" if is_on_gpu(jobs.A) else "cpu"
    if out is not None:
        _check_out(out, problem, device)
    if is_dask(jobs.A) and device == "cuda":
        raise ValueError("A is a Dask array, which is solved on CPUs; leave out device='cuda'")

    def fetched(array: Any) -> Any:
        """In the host's memory, if the back end could not read it where it is."""
        if isinstance(array, np.ndarray):
            return array
        if is_on_gpu(array) and device == "cpu":
            return to_numpy(array)
        if is_dask(array) and not is_dask(jobs.A):
            return array.map_blocks(require_dense, meta=array._meta).compute()
        return array

    stored = _float_type(jobs.A if out is None else out)
    jobs = jobs.map(fetched, shared=True)

    def make(real: np.dtype) -> Backend:
        if device == "cuda":
            from .cuda import CudaBackend

            return CudaBackend(jobs, is_open, real, stored)
        if is_dask(jobs.A):
            from .dask import DaskBackend

            return DaskBackend(jobs, is_open, real, stored)
        return CpuBackend(jobs, is_open, real, stored, out)

    is_single = stored == _float_type(jobs.A) == _SINGLE
    # Each of leximin's levels has the error of those below it, magnified.
    is_single &= not isinstance(problem.utility, Leximin)
    return make, is_single and (device == "cuda" or is_worth_compiling(jobs))


def _check_out(out: Any, problem: Problem, device: str) -> None:
    jobs = problem.jobs
    if device == "cuda" or is_dask(jobs.A):
        raise ValueError("out is for NumPy input on the CPU; here, store result.X yourself")
    if not isinstance(out, np.ndarray) or out.dtype.kind != "f" or out.itemsize not in (4, 8):
        raise TypeError("out must be a NumPy array or memory map of float32 or float64")
    if out.shape != jobs.A.shape:
        raise ValueError(f"out has shape {out.shape}; it must have A's shape, {jobs.A.shape}")
    if not out.flags.writeable:
        raise ValueError("out is read-only; open it for writing")
