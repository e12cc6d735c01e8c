"""Picks the back end and the precision for a problem."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._input.arrays import is_dask, is_on_gpu, to_numpy
from .._input.problem import Problem
from .cpu import CpuBackend
from .seam import Backend

_SINGLE, _DOUBLE = np.dtype(np.float32), np.dtype(np.float64)


def backends(problem: Problem, device: Any, out: Any) -> Iterator[Backend]:
    """The back ends to try in turn: float32 for float32 input, then float64."""
    if not (device is None or (isinstance(device, str) and device in ("cpu", "cuda"))):
        raise ValueError(f"device is {device!r}; pass 'cpu', 'cuda', or None for where A lives")
    jobs, is_open = problem.jobs, problem.limits > 0
    stored = given = _SINGLE if jobs.A.dtype.newbyteorder("=") == _SINGLE else _DOUBLE
    device = device or ("cuda" if is_on_gpu(jobs.A) else "cpu")
    if out is not None:
        _check_out(out, problem, device)
        stored = out.dtype.newbyteorder("=")
    if is_dask(jobs.A) and device == "cuda":
        raise ValueError("A is a Dask array, which is solved on CPUs; leave out device='cuda'")

    def fetched(array: Any) -> Any:
        if is_on_gpu(array) and device == "cpu":
            return to_numpy(array)
        return array.compute() if is_dask(array) and not is_dask(jobs.A) else array

    jobs = jobs.map(fetched, shared=True)
    for real in (_SINGLE, _DOUBLE) if stored == given == _SINGLE else (_DOUBLE,):
        if device == "cuda":
            from .cuda import CudaBackend

            yield CudaBackend(jobs, is_open, real, stored)
        elif is_dask(jobs.A):
            from .dask import DaskBackend

            yield DaskBackend(jobs, is_open, real, stored)
        else:
            yield CpuBackend(jobs, is_open, real, stored, out)


def _mapped_file(array: Any) -> Any:
    while array is not None and not isinstance(array, np.memmap):
        array = getattr(array, "base", None)
    return array


def _overlap(first: np.ndarray, second: np.ndarray) -> bool:
    one, other = _mapped_file(first), _mapped_file(second)
    if one is None or other is None or one.filename is None or one.filename != other.filename:
        return np.shares_memory(first, second)
    if np.may_share_memory(one, other):
        return np.shares_memory(first, second)
    return one.offset < other.offset + other.nbytes and other.offset < one.offset + one.nbytes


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
    if any(isinstance(array, np.ndarray) and _overlap(out, array) for array in jobs.arrays()):
        raise ValueError("out overlaps the input, which writing X would destroy; use a new array")
