"""Two pretended GPUs under numba-cuda's real host code. Importing this takes Numba over for good.

Device memory is host memory that knows its owner. A copy on a stream waits until the stream is
synchronised. A launch checks that its arrays are on the current device, and then runs the kernel's
Python source with one thread to a block.
"""

import ctypes
from types import SimpleNamespace

import numpy as np
from cuda.bindings.driver import CUcontext, CUdeviceptr, CUresult, CUstream
from numba import cuda
from numba.cuda.cudadrv import driver
from numba.np.numpy_support import as_dtype

from numballoc._input import device

contexts = []  # the stack of current devices
allocations = {}  # by address: the device, and the memory
queued = []


class DeviceFault(Exception):
    pass


def owner_of(address):
    spans = ((d, start, len(memory)) for start, (d, memory) in list(allocations.items()))
    return next((d for d, start, size in spans if start <= address < start + size), None)


class Calls:
    """The driver's functions, with their status left out."""

    def cuDeviceGetCount():
        return 2

    def cuCtxGetCurrent():
        return CUcontext(contexts[-1] + 1 if contexts else 0)

    def cuCtxGetDevice():
        return contexts[-1]

    def cuCtxPushCurrent(context):
        contexts.append(int(context) - 1)

    def cuCtxPopCurrent():
        return CUcontext(contexts.pop() + 1)

    def cuMemGetInfo():
        return 1 << 30, 1 << 30

    def cuMemAlloc(size):
        memory = np.full(size, 255, np.uint8)
        allocations[memory.ctypes.data] = contexts[-1], memory
        return CUdeviceptr(memory.ctypes.data)

    def cuMemFree(address):
        del allocations[int(address)]

    def cuMemcpyHtoD(target, source, size, stream=None):
        ctypes.memmove(int(target), int(source), size)

    cuMemcpyDtoH = cuMemcpyHtoDAsync = cuMemcpyHtoD

    def cuMemcpyDtoHAsync(target, source, size, stream):
        ctypes.memset(int(target), 0, size)
        queued.append((target, source, size))

    def cuStreamCreate(flags):
        return CUstream(7)

    def cuStreamDestroy(stream):
        pass

    def cuStreamSynchronize(stream=None):
        while queued:
            Calls.cuMemcpyDtoH(*queued.pop(0))

    cuCtxSynchronize = cuStreamSynchronize

    def cuPointerGetAttribute(attribute, address):
        if owner_of(int(address)) != contexts[-1]:
            raise driver.CudaAPIError(CUresult.CUDA_ERROR_INVALID_VALUE, "not on this device")
        return address


def on_host(argument):
    if isinstance(argument, tuple):
        return argument._make(map(on_host, argument))
    if not cuda.is_cuda_array(argument):
        return argument
    address = argument.device_ctypes_pointer.value
    if owner_of(address) != contexts[-1]:
        raise DeviceFault(f"device {contexts[-1]} was given an address on {owner_of(address)}")
    interface = {"shape": argument.shape, "strides": argument.strides, "data": (address, False)}
    interface |= {"typestr": argument.dtype.str, "version": 3}
    return np.asarray(SimpleNamespace(__array_interface__=interface))


def configured(kernel, blocks, threads, stream=0, shared_bytes=0):
    def launch(*arguments):
        arguments, shared = list(map(on_host, arguments)), np.zeros(shared_bytes // 8 + 1)
        one_thread.gridDim.x = blocks
        one_thread.shared = SimpleNamespace(array=lambda _, kind: shared.view(as_dtype(kind)))
        with np.errstate(all="ignore"):
            for one_thread.blockIdx.x in range(blocks):
                getattr(kernel, "py_func", kernel)(*arguments)

    return launch


def pretended_device(number):
    context = SimpleNamespace(handle=CUcontext(int(number) + 1))
    return SimpleNamespace(
        device_id=int(number),
        compute_capability=(8, 0),
        name="stand-in",
        uuid="",
        context=context,
        set_current=lambda: None,
    )


driver.ExperimentalDevice = pretended_device
driver.driver.is_initialized, driver.driver.initialization_error = True, None
driver._logger = driver.make_logger()
vars(driver.driver).update({name: f for name, f in vars(Calls).items() if name.startswith("cu")})

one_thread = SimpleNamespace(
    threadIdx=SimpleNamespace(x=0),
    blockDim=SimpleNamespace(x=1),
    blockIdx=SimpleNamespace(),
    gridDim=SimpleNamespace(),
    local=SimpleNamespace(array=lambda size, kind: np.empty(size, as_dtype(kind))),
    syncthreads=lambda: None,
)
sweep = device.kernels("sweep")
for module in (sweep, device.kernels("arrays")):
    sources = {name: f.py_func for name, f in vars(module).items() if hasattr(f, "py_func")}
    vars(module).update(sources, cuda=one_thread)
sweep._kernel = lambda *_, **__: lambda source: source
sweep.THREADS = sweep.WARP = 1
device.configured, device.BLOCKS = configured, 3
