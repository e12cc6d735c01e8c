"""The compiled building blocks: polynomials and vector instructions."""

import platform
import re

import numba
import numpy as np
import pytest

import numballoc
import oracle
from numballoc._kernels import cpu, elementary, simd
from numballoc._kernels.compiling import entry_point


@numba.njit(error_model="numpy")
def log_exp_expm1(x, scratch, out):
    rows, width = simd.rows_at(simd.address(scratch), 0), simd.TILE_BYTES // x.itemsize
    for start in range(0, len(x), width):
        simd.transpose_in(simd.address(x), start, 1, rows)
        rows[0], rows[1], rows[2] = (
            elementary.log(rows[0]), elementary.exp(rows[0]), elementary.expm1(rows[0]),
        )  # fmt: skip
        simd.transpose_out(rows, 3, simd.address(out), 3 * start)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_polynomials_are_accurate_over_the_whole_range(dtype):
    info, rng = np.finfo(dtype), np.random.default_rng(0)
    wide = np.exp(
        rng.uniform(np.log(float(info.smallest_subnormal)), np.log(float(info.max)), 4000)
    )
    special = [0, 1, np.inf, -np.inf, info.max, info.tiny, info.smallest_subnormal, np.nan]
    edge = np.log(float(info.max))
    x = np.r_[
        special, wide, -wide, rng.uniform(-1.2 * edge, 1.2 * edge, 4000), rng.normal(1, 1, 4376)
    ]
    x, out = x.astype(dtype), np.empty((len(x), 3), dtype)
    log_exp_expm1(x, np.empty(256, dtype), out)
    with np.errstate(all="ignore"):
        exact = np.column_stack([f(x.astype(float)) for f in (np.log, np.exp, np.expm1)])
        exact = exact.astype(dtype)
    exact[x < 0, 0] = -np.inf
    np.testing.assert_allclose(out, exact, rtol=4 * info.eps, atol=info.smallest_subnormal)


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="reads x86 assembly")
@pytest.mark.parametrize("name", ["log", "linear", "sqrt", "exponential", "target"])
def test_the_kernel_has_packed_arithmetic_only(name):
    """One kernel serves a utility with and without weights and demands."""
    utility = numballoc._input.utilities.as_utility(oracle.SHAPES[name].utility)
    numballoc.respond(np.ones((1, 1), np.float32), [1], utility, [1])
    variant = type(utility._parts()[0].form).__name__ + "f"
    (signature,) = entry_point(cpu.sweep, variant, False, True).signatures
    fresh = entry_point(cpu.sweep, on_disk=False)  # Numba shows no assembly of cached code
    fresh.compile(signature)
    assembly = fresh.inspect_asm(signature)
    assert len(re.findall(r"(mul|div|add|sub)ps", assembly)) > 50
    assert not re.findall(r"(mul|div|add|sub|fmadd\d+)ss|\b(log|exp|expm1|pow)f?\b|svml", assembly)
