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
SINGLE, DOUBLE = np.dtype("f4"), np.dtype("f8")


@needs_numba_cuda
def test_in_the_simulator():
    """The simulator is chosen at import, so it needs a process of its own."""
    tests = Path(__file__).with_name("test_cuda_device.py")
    # Its block manager spins; a short interval hands the interpreter to the simulated threads.
    code = "import sys, pytest; sys.setswitchinterval(2e-5); sys.exit(pytest.main(sys.argv[1:]))"
    done = subprocess.run(
        [sys.executable, "-c", code, "-q", "-p", "no:cacheprovider", str(tests)],
        env=os.environ | {"NUMBA_ENABLE_CUDASIM": "1"}, capture_output=True, text=True,
    )  # fmt: skip
    assert done.returncode == 0, done.stdout + done.stderr
    assert re.search(r"\d\d passed", done.stdout)


@pytest.fixture
def build(monkeypatch):
    """Compiles a kernel to PTX, links it for each architecture, and checks for spills."""
    from cuda.core import Linker, LinkerOptions, ObjectCode
    from numba import cuda

    pretended = SimpleNamespace(compute_capability=(7, 5))
    monkeypatch.setattr("numba.cuda.dispatcher.get_current_device", lambda: pretended)

    def build(function, signature):
        ptx, _ = cuda.compile_ptx(function, signature, cc=(7, 5))
        for arch in ("sm_75", "sm_90"):
            options = LinkerOptions(arch=arch, verbose=True, ptxas_options=["-v"], no_cache=True)
            linker = Linker(ObjectCode.from_ptx(ptx.encode()), options=options)
            assert linker.link("cubin").code.startswith(b"\x7fELF")
            spills = re.findall(r"(\d+) bytes spill", linker.get_info_log())
            assert spills and set(spills) == {"0"}
        assert not re.search(r"\b(atom|red)\.|\.local", ptx)
        return ptx

    return build


def custom(inverse):
    utility = numballoc.Custom(
        lambda t, k: k * np.sqrt(t), lambda t, k: k / math.sqrt(4 * t), inverse, (1,)
    )
    return utility._parts()[0].form


BUILT_IN = [form for form in forms.Form.__subclasses__() if form.built_in]


@needs_numba_cuda
@pytest.mark.parametrize(
    ("form", "real"),
    # In float64, the plainest form and the one that needs the most registers.
    [*((form, SINGLE) for form in BUILT_IN), (forms.LogForm, DOUBLE), (forms.PowersForm, DOUBLE)],
)
def test_each_sweep_compiles(build, form, real):
    """m is not a compile-time constant, so what holds here holds for every m."""
    kernels = device.kernels()
    ptx = build(kernels.sweep_source(form(), real, real), kernels.sweep_signature(real, real))
    wide_arithmetic = re.findall(r"\b(?:mul|div|fma|rcp)\.[\w.]*f64", ptx)
    assert bool(wide_arithmetic) == (real == DOUBLE)


@needs_numba_cuda
@pytest.mark.parametrize(
    ("inverse", "real", "stored"),
    [(None, SINGLE, SINGLE), (lambda s, k: np.power(k / s, 2) / 4, DOUBLE, SINGLE)],
)
def test_custom_sweeps_compile(build, inverse, real, stored):
    kernels = device.kernels()
    source = kernels.sweep_source(custom(inverse), real, stored)
    assert ".entry" in build(source, kernels.sweep_signature(real, stored))


@needs_numba_cuda
@pytest.mark.parametrize("real", [numba.float32, numba.float64])
def test_the_small_kernels_compile(build, real):
    kernels, rows, flag, wide = device.kernels(), numba.int64[::1], numba.boolean, numba.float64
    for kernel, signature in (
        (kernels.fold, (wide[:, ::1], rows, flag, wide[:, ::1])),
        (kernels.copy_vector, (numba.int64[:], rows, flag, real[::1])),
        (kernels.copy_matrix, (wide[:, :], rows, flag, real[:, ::1])),
        (kernels.list_undecided, (real[:, ::1], wide, rows, flag, rows)),
        (kernels.row_sums, (real[:, :], real[:, ::1], wide[:, ::1], rows, wide[::1])),
    ):
        assert ".entry" in build(kernel.py_func, signature)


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
