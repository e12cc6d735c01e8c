"""The compiled building blocks, and their agreement with the sweep in NumPy."""

import platform
import re

import numba
import numpy as np
import pytest

import numballoc
import oracle
from numballoc._backends.blend import Blend, FixedShares
from numballoc._backends.cpu import CpuBackend
from numballoc._backends.merged import find_copies
from numballoc._input.problem import Organisation, make_problem
from numballoc._kernels import elementary, launch, layout
from numballoc._kernels.simd import lanes, memory
from numballoc._runtime import compiling


@numba.njit(error_model="numpy")
def log_exp_expm1(x, real, scratch, out):
    rows = memory.tiles_at(-(-np.intp(scratch.ctypes.data) // 128) * 128, real)
    for start in range(0, x.nbytes, lanes.TILE_BYTES):
        memory.transpose_in(np.intp(x.ctypes.data) + start, 1, rows, True)
        rows[0], rows[1], rows[2] = (
            elementary.log(rows[0]), elementary.exp(rows[0]), elementary.expm1(rows[0]),
        )  # fmt: skip
        memory.transpose_out(np.intp(out.ctypes.data) + 3 * start, 3, rows, True)
    scratch[0] = 0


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
    log_exp_expm1(x, dtype, np.empty(256, dtype), out)
    with np.errstate(all="ignore"):
        exact = np.column_stack([f(x.astype(float)) for f in (np.log, np.exp, np.expm1)])
        exact = exact.astype(dtype)
    exact[x < 0, 0] = -np.inf
    np.testing.assert_allclose(out, exact, rtol=4 * info.eps, atol=info.smallest_subnormal)


@pytest.mark.slow
@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="reads x86 assembly")
@pytest.mark.parametrize(("name", "is_few"), [("sqrt", True), ("exponential", False)])
def test_the_kernel_has_packed_arithmetic_only(name, is_few, monkeypatch):
    def fresh(*args, **_):  # Numba shows no assembly of cached code
        return compiling.compiled(*args, cache=False)

    monkeypatch.setattr(launch, "compiled", fresh)
    form = oracle.SHAPES[name].utility._parts()[0].form
    function, _ = launch.kernel.__wrapped__(type(form), np.dtype("f4"), is_few)
    (assembly,) = function.inspect_asm().values()
    assert len(re.findall(r"(mul|div|add|sub)ps", assembly)) > 50
    assert not re.findall(r"(mul|div|add|sub|fmadd\d+)ss|\b(log|exp|expm1|pow)f?\b|svml", assembly)


@pytest.mark.parametrize("m", [1, 2, 3, 4, 5, 7, 8, 13])
@pytest.mark.parametrize("n", [1, 33, 5000])
def test_both_sweeps_give_the_same_totals_and_shares(n, m, monkeypatch):
    """With every task, a blend, fixed shares, closed cells, teams, costs, and each utility."""
    monkeypatch.setattr("numballoc._backends.cpu.MOST_UNCOMPILED", np.inf)
    rng, double = np.random.default_rng(m), np.dtype(float)
    A, teams = rng.uniform(0.1, 3, (n, m)), 1 if m % 3 else 4
    caps = np.c_[np.ones(teams), rng.random((teams, m - 1)) < 0.8]
    utility = numballoc.Mixed(
        ["log", numballoc.TargetPriority(rng.random(n))], np.arange(n) % 3 // 2
    )
    demands = rng.uniform(1, 2, (n, m if m % 2 else 1))
    problem = make_problem(
        A,
        np.arange(m) != 2,
        utility,
        demands=demands,
        weights=rng.uniform(1, 2, n),
        floors=0.05,
        costs=rng.random((n, m)) if m > 2 else None,
        counts=rng.integers(1, 4, n),
        organisation=Organisation(rng.integers(teams, size=n), caps),
    )
    jobs, is_open = problem.jobs, problem.is_open
    first, second = (Blend.response(rng.uniform(0.1, 2, caps.size), level=0.1) for _ in range(2))
    rows = np.unique(np.r_[rng.integers(n, size=9), n - 1])
    with_fixed = first._replace(
        fixed=FixedShares(rows, rng.random((len(rows), m)) / m, jobs.teams[rows])
    )
    plain, fast = (CpuBackend(jobs, is_open, double, double, is_compiled=c) for c in (False, True))
    assert fast.is_compiled and not plain.is_compiled
    for blend, tasks in (
        (first, layout.CHECK | layout.LEVELS | layout.BIDS | layout.WRITE),
        (Blend.of([with_fixed, second], [0.3, 0.7]), layout.WRITE | layout.ROUND_TO_FLOAT32),
    ):
        for ours, theirs in zip(plain.sweep(blend, tasks), fast.sweep(blend, tasks), strict=True):
            np.testing.assert_allclose(ours, theirs, rtol=1e-9, atol=1e-12)
        np.testing.assert_allclose(plain.allocation(), fast.allocation(), atol=1e-12)
    margins = (
        backend.margins(backend.packed_with_widths(first, np.ones(caps.size)))
        for backend in (plain, fast)
    )
    np.testing.assert_allclose(*margins, rtol=1e-7, atol=1e-12)


@pytest.mark.parametrize("m", [1, 3, 4, 9])
def test_copies_are_found_as_numpy_finds_them(m, each_sweep):
    rng, n = np.random.default_rng(m), 70_000 // m
    A = rng.integers(0, 2, (n, m)) * rng.choice([1.0, -1.0], (n, m))  # with -0 among them
    A, weights = np.where(A == 0, A, 1).astype("f4"), rng.integers(1, 4, n)
    jobs = make_problem(A, np.ones(m), "log", weights=weights).jobs
    distinct, first_rows = np.unique(np.c_[A + 0.0, weights], axis=0, return_index=True)
    copies = find_copies(jobs, len(distinct))
    kinds = copies.kinds()
    assert copies.first_rows.tolist() == sorted(first_rows)
    assert (copies.jobs.A[kinds] == A).all() and (copies.jobs.weights[kinds] == weights).all()
    assert copies.jobs.counts.tolist() == np.bincount(kinds).tolist()
    assert find_copies(jobs, len(distinct) - 1) is None


def test_a_kernels_name_in_the_cache_covers_the_processor(monkeypatch):
    def name_for(processor, features):
        monkeypatch.setattr(compiling, "target", lambda: ("x86_64", processor, features))
        monkeypatch.setattr(compiling, "_digest", digest)
        return compiling.compiled(lambda: 0, (), cache=False).py_func.__qualname__

    digest = compiling._digest.__wrapped__
    targets = ("haswell", "+avx2"), ("znver3", "+avx2"), ("haswell", "-avx2")
    assert len({name_for(*target) for target in targets}) == 3


def test_indices_of_32_bits_reach_the_kernel_whole(compiled, monkeypatch):
    """NumPy 1 on Windows makes such arrays by default."""

    def narrowed(array):
        return array.astype(np.int32)

    A, R = oracle.medium(3000)
    quotas = {"teams": np.arange(3000) % 3, "caps": [R / 2] * 3, "exact": True}
    expected = numballoc.solve(A, R, **quotas).X
    order, chunks, call = layout.in_team_order, layout.chunks_of, launch.Sweep.__call__
    monkeypatch.setattr(layout, "in_team_order", lambda *args: map(narrowed, order(*args)))
    monkeypatch.setattr(layout, "chunks_of", lambda *args: narrowed(chunks(*args)))
    monkeypatch.setattr(
        launch.Sweep,
        "__call__",
        lambda self, blend, rows, *rest: call(self, blend, narrowed(rows), *rest),
    )
    np.testing.assert_array_equal(numballoc.solve(A, R, **quotas).X, expected)


@pytest.mark.parametrize(
    "array",
    [
        np.zeros(4, np.float32),
        np.zeros(4, np.dtype(float).newbyteorder()),
        np.zeros(4)[::2],
        np.zeros((2, 2), order="F"),
        np.zeros(17, np.uint8)[1:].view(float),
    ],
)
def test_no_address_is_taken_of_what_a_kernel_would_misread(array):
    with pytest.raises(TypeError, match="C-ordered array of float64"):
        launch._address(array, np.float64)
