"""All that can be known of the CUDA kernels without a GPU."""

import importlib.util
import math
import os
import re
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numba
import numpy as np
import pytest

import numballoc
from numballoc._input import device
from numballoc._kernels import forms

needs_numba_cuda = pytest.mark.skipif(
    importlib.util.find_spec("numba_cuda") is None, reason="numba-cuda is not installed"
)
pytestmark = pytest.mark.slow
SINGLE, DOUBLE = np.dtype("f4"), np.dtype("f8")


@needs_numba_cuda
@pytest.mark.parametrize(
    ("file", "setting"),
    [("test_device.py", "NUMBA_ENABLE_CUDASIM"), ("test_host.py", "STAND_IN_DRIVER")],
)
def test_in_a_process_of_its_own(file, setting):
    """The simulator and the stand-in driver each take over Numba for good."""
    # The simulator spins; a short interval hands the interpreter to the simulated threads.
    code = "import sys, pytest; sys.setswitchinterval(2e-5); sys.exit(pytest.main(sys.argv[1:]))"
    options = ["-q", "-p", "no:cacheprovider", "-m", "", str(Path(__file__).with_name(file))]
    done = subprocess.run(
        [sys.executable, "-c", code, *options],
        env=os.environ | {setting: "1"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert re.search(r"\d\d passed", done.stdout)


@pytest.fixture
def link(monkeypatch):
    """Links a kernel's PTX for two architectures. Returns the most registers that it takes."""
    from cuda.core import Linker, LinkerOptions, ObjectCode

    pretended = SimpleNamespace(compute_capability=(8, 0))
    monkeypatch.setattr("numba.cuda.dispatcher.get_current_device", lambda: pretended)
    monkeypatch.setattr("numba.cuda.codegen.CUDACodeLibrary._ensure_cc", lambda *_: (8, 0))
    monkeypatch.setattr("numba.cuda.dispatcher._Kernel.bind", lambda _: None)

    def link(ptx):
        logs = ""
        for arch in ("sm_80", "sm_90"):
            options = LinkerOptions(arch=arch, verbose=True, ptxas_options=["-v"], no_cache=True)
            linker = Linker(ObjectCode.from_ptx(ptx.encode()), options=options)
            assert linker.link("cubin").code.startswith(b"\x7fELF")
            logs += linker.get_info_log()
        assert set(re.findall(r"(\d+) bytes spill", logs)) == {"0"}
        assert not re.search(r"\b(atom|red)\.|\.local", ptx)
        return max(map(int, re.findall(r"Used (\d+) registers", logs)))

    return link


def ptx_of(form, real, stored, *shape):
    sweep = device.kernels("sweep")
    (ptx,) = (
        sweep.kernel.__wrapped__(sweep.Variant(form, real, stored, *shape)).inspect_asm().values()
    )
    return ptx


def custom(inverse):
    utility = numballoc.Custom(
        lambda t, k: k * np.sqrt(t), lambda t, k: k / math.sqrt(4 * t), inverse, (1,)
    )
    return utility._parts()[0].form


IN_REGISTERS, IN_TILES, WITH_ALL = (True, 0, False), (False, 0, False), (False, 1, True)


@needs_numba_cuda
@pytest.mark.parametrize(
    ("form", "real", "shape", "registers"),
    [
        (forms.LogForm, SINGLE, IN_REGISTERS, 64),
        (forms.TargetForm, SINGLE, IN_REGISTERS, 64),
        (forms.ExponentialForm, SINGLE, IN_REGISTERS, 64),
        (forms.PowerForm, SINGLE, IN_REGISTERS, 64),
        (forms.LinearForm, SINGLE, IN_TILES, 64),
        (forms.PerJobPowerForm, SINGLE, IN_TILES, 64),
        (forms.PerJobAlphaForm, SINGLE, WITH_ALL, 80),
        (forms.PerJobPowerForm, DOUBLE, WITH_ALL, 128),
    ],
)
def test_each_sweep_compiles(link, form, real, shape, registers):
    ptx = ptx_of(form, real, real, *shape)
    assert link(ptx) <= registers
    wide_arithmetic = re.findall(r"\b(?:mul|div|fma|rcp)\.[\w.]*f64", ptx)
    assert bool(wide_arithmetic) == (real == DOUBLE) and "shfl.sync" in ptx


@needs_numba_cuda
@pytest.mark.parametrize(
    ("inverse", "real", "shape"),
    [(None, SINGLE, IN_REGISTERS), (lambda s, k: np.power(k / s, 2) / 4, DOUBLE, IN_TILES)],
)
def test_custom_sweeps_compile(link, inverse, real, shape):
    assert link(ptx_of(type(custom(inverse)), real, SINGLE, *shape)) <= 128


@needs_numba_cuda
@pytest.mark.parametrize("real", [SINGLE, DOUBLE])
@pytest.mark.parametrize("responses", [1, 2])
def test_shared_memory_leaves_room_for_16_warps(real, responses):
    """On sm_80, which has 164 KB and keeps 1 KB for each block."""
    sweep = device.kernels("sweep")
    variant = sweep.Variant(forms.LogForm, real, real, *IN_TILES)
    for m in range(1, 1025):
        tiling = sweep.tiling(variant, m, responses, 0)
        assert tiling.jobs >= 1 and 164 * 1024 // (tiling.bytes + 1024) * sweep.THREADS >= 16 * 32


@needs_numba_cuda
@pytest.mark.parametrize("real", [numba.float32, numba.float64])
def test_the_small_kernels_compile(link, real):
    from numba import cuda

    kernels, rows, flag, wide = device.kernels("arrays"), numba.int64[::1], numba.boolean, numba.f8
    for kernel, signature in (
        (device.kernels("sweep").fold, (wide[:, ::1], rows, numba.int64, wide[:, ::1])),
        (kernels.copy_vector, (numba.int64[:], rows, flag, real[::1])),
        (kernels.copy_matrix, (wide[:, :], rows, flag, real[:, ::1])),
        (kernels.list_undecided, (real[:, ::1], wide, rows, flag, rows)),
        (kernels.row_sums, (real[:, :], real[:, ::1], wide[:, ::1], rows, wide[::1])),
    ):
        assert link(cuda.compile_ptx(kernel.py_func, signature, cc=(8, 0))[0]) <= 64


@needs_numba_cuda
def test_a_missing_device_is_an_error_not_a_fallback():
    code = "import numballoc; numballoc.solve([[1]], [1], device='cuda')"
    env = os.environ | {"CUDA_VISIBLE_DEVICES": ""}
    done = subprocess.run([sys.executable, "-c", code], env=env, capture_output=True, text=True)
    assert re.search(r"RuntimeError: no CUDA device.*driver.*numba-cuda\[cu13\]", done.stderr)


def test_a_missing_package_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "numba_cuda", None)
    with pytest.raises(ImportError, match=r"numba-cuda\[cu13\].*numba-cuda\[cu12\]"):
        numballoc.solve([[1]], [1], device="cuda")
