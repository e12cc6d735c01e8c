"""Arrays on a CUDA device. Nothing of CUDA is imported until a function here is called."""

from __future__ import annotations

import importlib.util
import threading
import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any

import numpy as np

from .._kernels.layout import ceiling_ratio

_INSTALL = (
    'pip install "numba-cuda[cu13]" "numpy<2.5" for a driver of version 580 or later, or '
    '"numba-cuda[cu12]" for an older one'
)

# The launch does not depend on the device, and so neither does the order of any sum.
BLOCKS = 1024
_STRIDE_THREADS = 128  # of a block that `launch` starts; the sweep has its own

_warnings_lock = threading.Lock()


def runtime() -> Any:
    """The `numba.cuda` module, or an error that says what is missing."""
    # Without numba-cuda, `numba.cuda` would be Numba's own deprecated target.
    if importlib.util.find_spec("numba_cuda") is None:
        raise ImportError(f"solving on a GPU needs numba-cuda: {_INSTALL}")
    try:
        from numba import cuda

        cuda.current_context()
    except Exception as error:
        raise RuntimeError(
            f"no CUDA device can be used ({' '.join(str(error).split())}). It needs an NVIDIA GPU "
            f"and its driver, which nvidia-smi should list, and {_INSTALL}. "
            "Otherwise, solve on the device 'cpu'"
        ) from error
    return cuda


def kernels(module: str) -> Any:
    return importlib.import_module(f".._kernels.cuda.{module}", __package__)


def device_of(array: Any) -> AbstractContextManager[Any]:
    """Makes the array's device the current one for a while."""
    if not hasattr(array, "gpu_data"):  # the simulator has one device
        return nullcontext()
    return runtime().gpus[array.gpu_data.context.device.id]


def configured(kernel: Any, *shape: int) -> Any:
    """kernel[shape], without Numba's warning about a small grid, which a user cannot act on."""
    with _warnings_lock, warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=".*Grid size")
        return kernel[shape]


def launch(kernel: Any, work: int, *args: Any) -> None:
    """Runs a grid-stride kernel over `work` items."""
    if work:
        configured(kernel, min(ceiling_ratio(work, _STRIDE_THREADS), BLOCKS), _STRIDE_THREADS)(
            *args
        )


@contextmanager
def room_for(what: str) -> Iterator[None]:
    """Turns the driver's out-of-memory code into an error that says what to do."""
    try:
        yield
    except Exception as error:
        if "OUT_OF_MEMORY" not in str(error):
            raise
        free, total = runtime().current_context().get_memory_info()
        raise MemoryError(
            f"the GPU has no room for {what}; {free / 1e9:.3g} of its {total / 1e9:.3g} GB are "
            "free. Free some, or solve on the CPU with device='cpu' or a Dask array"
        ) from error


def empty(shape: tuple[int, ...], dtype: Any) -> Any:
    with room_for(f"a {np.dtype(dtype)} array of shape {tuple(shape)}"):
        return runtime().device_array(shape, dtype)


def upload(array: np.ndarray) -> Any:
    """A C-ordered copy on the device."""
    # NumPy leaves any stride on an axis of length 1, but Numba takes a zero one for a broadcast,
    # which it copies in a Python loop, and refuses a negative one. A reshape sets them all anew.
    plain = np.ascontiguousarray(array).reshape(-1).reshape(array.shape)
    with room_for(f"a {array.dtype} array of shape {array.shape}"):
        return runtime().to_device(plain)


def adopt(value: Any, name: str) -> Any:
    """A view of another library's device array, once that library's work on it is done."""
    if hasattr(type(value), "__cuda_ndarray__"):  # Numba's own: its interface drops zero strides
        if value.stream:
            value.stream.synchronize()
        if hasattr(value, "gpu_data"):
            _check_reachable(value.__cuda_array_interface__, name)
        return value
    interface = value.__cuda_array_interface__
    if interface.get("mask") is not None:
        raise ValueError(f"{name} is masked; give masked entries a value first")
    cuda = runtime()
    if "stream" not in interface:  # before version 3 a producer cannot name its stream
        cuda.synchronize()
    _check_reachable(interface, name)
    return cuda.as_cuda_array(value, sync=True).bind(0)  # a result may outlive the stream


def _check_reachable(interface: dict[str, Any], name: str) -> None:
    """An address that is misaligned, or on another device, would ruin the process's context."""
    from numba.cuda.cudadrv import driver

    pointer = interface["data"][0]
    size = np.dtype(interface["typestr"]).itemsize
    axes = zip(interface["shape"], interface.get("strides") or (), strict=False)
    if any(offset % size for offset in (pointer, *(step for n, step in axes if n > 1))):
        raise ValueError(f"{name} is not aligned to its {size}-byte items; pass a contiguous copy")
    runtime()
    try:
        driver.get_devptr_for_active_ctx(pointer)
    except driver.CudaAPIError as error:
        raise ValueError(
            f"{name} is not on the current GPU; select its device with numba.cuda.select_device"
        ) from error


def copy(array: Any, dtype: Any, rows: np.ndarray | None = None) -> Any:
    """A contiguous copy on the device, in `dtype`, of all rows or of `rows`."""
    target = empty((len(array) if rows is None else len(rows), *tuple(array.shape)[1:]), dtype)
    kernel = getattr(kernels("arrays"), "copy_matrix" if array.ndim == 2 else "copy_vector")
    if target.size:
        indices = upload(np.zeros(1, np.int64) if rows is None else rows.astype(np.int64))
        launch(kernel, target.size, array, indices, rows is not None, target)
    return target


def _plain(array: Any) -> Any:
    """The array, or a copy, with no gaps and no odd stride. Numba moves and reshapes no other."""
    is_whole = array.ndim == 0 or array.is_c_contiguous() or array.is_f_contiguous()
    return array if is_whole and all(s > 0 for s in array.strides) else copy(array, array.dtype)


def download(array: Any) -> np.ndarray:
    """A NumPy copy."""
    with device_of(array):
        plain = _plain(array)
        on_host = plain.copy_to_host()
        if plain.stream:  # the copy was only queued
            plain.stream.synchronize()
    return on_host


def reshaped(array: Any, *shape: int) -> Any:
    """A column as a vector, or a vector as a column."""
    return _plain(array).reshape(*shape)
