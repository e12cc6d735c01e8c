"""Turns arguments into real arrays of the right shape, without copying or reading large ones."""

from __future__ import annotations

import numbers
import sys
from typing import Any

import numpy as np

_PLAIN = np.ndarray, int, float


def is_dask(array: Any) -> bool:
    module = sys.modules.get("dask.array")
    return module is not None and isinstance(array, module.Array)


def _is_planned(array: Any) -> bool:
    """Whether it was made under Dask's query planning. Such arrays lack much that a pass needs."""
    return is_dask(array) and hasattr(type(array), "expr")


def computed_if_planned(array: Any) -> Any:
    return array.compute() if _is_planned(array) else array


def require_unplanned(table: Any, name: str) -> Any:
    """Returns a table of throughputs, which may be too large to compute unasked."""
    if _is_planned(table):
        raise TypeError(
            f"{name} cannot be solved in blocks while Dask's setting array.query-planning is on; "
            f"set that to False before importing dask.array, or pass {name}.compute()"
        )
    return table


def is_on_gpu(array: Any) -> bool:
    if isinstance(array, np.ndarray):
        return False
    return hasattr(type(array), "__cuda_ndarray__") or hasattr(array, "__cuda_array_interface__")


def to_numpy(array: Any) -> np.ndarray:
    """A checked array of any kind, on the host."""
    if is_on_gpu(array):
        from .device import download

        return download(array)
    return np.asarray(array)


def off_device(value: Any) -> Any:
    """A device array as a NumPy one, and anything else as it is."""
    return to_numpy(real_array(value, "an array")) if is_on_gpu(value) else value


def rows_on_host(array: Any, rows: np.ndarray) -> np.ndarray:
    """Some rows, without loading the whole of a memory map or Dask array."""
    return to_numpy(array)[rows] if is_on_gpu(array) else np.asarray(array[rows])


def position(name: str, index: Any) -> str:
    """An element's name, as in "A[3, 1] (row 3, column 1)"."""
    index = [int(i) for i in index]
    if len(index) == 2:
        return f"{name}[{index[0]}, {index[1]}] (row {index[0]}, column {index[1]})"
    return f"{name}{index}" if index else name


def real_array(value: Any, name: str) -> Any:
    """`value` as an array of real numbers: a NumPy one, unless it is a Dask or device array."""
    if type(value) in _PLAIN and (array := np.asarray(value)).dtype.kind in "biuf":
        return array
    value = computed_if_planned(value)
    if is_on_gpu(value):
        from .device import adopt

        array = adopt(value, name)
    elif is_dask(value):
        array = value
        require_dense(array._meta, name)
        if any(np.isnan(size) for size in array.shape):
            raise ValueError(f"{name} has unknown chunk sizes; call {name}.compute_chunk_sizes()")
    else:
        array = _numpy_array(value, name)
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} has dtype {array.dtype}; it must hold real numbers")
    return array


def require_dense(block: Any, name: str = "a Dask array") -> Any:
    """Returns a Dask array's block, unless it is sparse."""
    if hasattr(block, "todense"):
        method = "toarray" if hasattr(block, "toarray") else "todense"
        raise TypeError(
            f"{name} has sparse blocks ({type(block).__name__}); make them dense with "
            f"map_blocks(lambda block: block.{method}(), meta=numpy.empty((0, 0)))"
        )
    return block


def _numpy_array(value: Any, name: str) -> np.ndarray:
    if isinstance(value, list | tuple) and any(map(np.ma.isMaskedArray, value)):
        value = np.ma.array(value)
    if np.ma.is_masked(value):
        where = position(name, np.argwhere(np.atleast_1d(np.ma.getmaskarray(value)))[0])
        raise ValueError(f"{where} is masked; give masked entries a value with {name}.filled(...)")
    if hasattr(value, "toarray"):
        raise TypeError(f"{name} is a sparse matrix; pass {name}.toarray()")
    if hasattr(value, "__dlpack__") and not hasattr(value, "__array__"):
        try:
            return np.from_dlpack(value)
        except (BufferError, RuntimeError, TypeError) as error:
            mend = "copy it to the host, or for a GPU wrap it with cupy.from_dlpack"
            raise TypeError(f"{name} cannot be read by DLPack ({error}); {mend}") from None
    try:
        array = np.asarray(value)
        if array.dtype.kind in "US":  # NumPy has made text of the numbers beside it too
            array = np.array(value, object)
    except (ValueError, TypeError, RuntimeError) as error:
        raise ValueError(f"{name} must be a rectangular array of numbers: {error}") from None
    if array.dtype.kind == "c":
        where = position(name, np.argwhere(array.imag)[0]) if array.imag.any() else name
        raise TypeError(f"{where} is complex; pass real numbers, such as {name}.real")
    if array.dtype.kind in "OUS":
        for index, item in np.ndenumerate(array):
            if not isinstance(item, numbers.Number | np.bool_) or isinstance(item, complex):
                item = item.item() if isinstance(item, np.generic) else item
                raise TypeError(f"{position(name, index)} is {item!r}; pass a real number")
        array = array.astype(float)
    return array


def on_host(value: Any, name: str) -> np.ndarray:
    """A small argument, as a float64 NumPy array of our own."""
    return np.array(to_numpy(real_array(value, name)), float)


def per_job(value: Any, name: str, n: int, m: int | None = None) -> Any:
    """A scalar or per-job argument, with 1 or n rows; as a matrix if it may have `m` columns."""
    array = real_array(value, name)
    shape = tuple(array.shape)
    if shape == ():
        array = on_host(array, name).reshape(1)
    elif shape not in ((n,), (n, 1), (n, m)):
        matrix = f" or ({n}, {m}) for each job and resource" if m else ""
        raise ValueError(f"{name} has shape {shape}; give a scalar, ({n},) for each job{matrix}")
    if array.ndim == (1 if m is None else 2):
        return array
    if is_on_gpu(array):
        from .device import reshaped

        return reshaped(array, len(array)) if m is None else reshaped(array, len(array), 1)
    return array[:, 0] if m is None else array[:, None]


def per_resource(value: Any, name: str, m: int, finite: bool) -> np.ndarray:
    array = np.atleast_1d(on_host(value, name))
    if array.shape != (m,):
        raise ValueError(f"{name} has shape {array.shape}; give one value per resource: ({m},)")
    valid = (array >= 0) & (np.isfinite(array) | (not finite))
    if not valid.all():
        j = int(valid.argmin())
        mend = "a finite number, 0 or more" if finite else "0 or more, or inf for no limit"
        raise ValueError(f"{name}[{j}] is {array[j]}; it must be {mend}")
    return array


def number(value: Any, name: str) -> float:
    """A finite scalar argument."""
    array = on_host(value, name)
    if isinstance(value, bool) or array.size != 1:
        raise TypeError(f"{name} must be a single number, not {value!r}")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} is {value}; it must be finite")
    return float(array.item())
