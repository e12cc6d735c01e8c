"""The CUDA back end on a real device or, started by `test_build.py`, in Numba's simulator."""

import math
import os
import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings

import numballoc
from clusters import Cluster, assert_proven, assert_within_caps
from numballoc import solve
from numballoc._backends import cuda as cuda_backend
from numballoc._backends.blend import Blend, FixedShares
from numballoc._backends.cpu import CpuBackend
from numballoc._input import device
from numballoc._input.problem import Organisation, make_problem
from numballoc._kernels import layout
from oracle import (
    SHAPES,
    assert_best_responses,
    assert_certified,
    assert_equilibrium,
    assert_feasible,
    medium,
    on_host,
)
from strategies import priced_jobs

SIMULATED = os.environ.get("NUMBA_ENABLE_CUDASIM") == "1"
try:
    cuda = device.runtime()
except (ImportError, RuntimeError):
    pytest.skip("no CUDA device; test_build.py runs these simulated", allow_module_level=True)

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")  # simulated threads divide by 0


@pytest.fixture(autouse=True, scope="module")
def tiny_grid():
    """So few threads that jobs outnumber them and do not divide the blocks."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(device, "_STRIDE_THREADS", 3)
        patch.setattr(device, "BLOCKS", 2)
        if SIMULATED:
            patch.setattr(device.kernels("sweep"), "THREADS", 4)
            patch.setattr(device.kernels("sweep"), "WARP", 2)
        yield


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("name", SHAPES)
@settings(max_examples=6 if SIMULATED else 100)
@given(priced_jobs(most_jobs=14, most_resources=7))
def test_the_kernel_agrees_with_all_pairs(name, dtype, case):
    A, prices, extras = case
    assert_best_responses(SHAPES[name], A.astype(dtype), prices, device="cuda", **extras)


@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize(
    ("n", "m", "columns"), [(19, 4, 1), (19, 2, 2), (11, 9, 1), (5, 1024, 1024)]
)
def test_other_shapes(n, m, columns, order):
    rng = np.random.default_rng(0)
    A, prices = np.array(rng.random((n, m)), order=order), rng.random(m)
    options = {"demands": rng.integers(1, 4, (n, columns))}
    gpu, cpu = (
        numballoc.respond(a, prices, "log", prices, **options) for a in (cuda.to_device(A), A)
    )
    np.testing.assert_allclose(on_host(gpu.X), cpu.X, atol=1e-12)
    np.testing.assert_allclose(gpu.usage, cpu.usage, atol=1e-11)
    assert gpu.dual_value == pytest.approx(cpu.dual_value)


@pytest.mark.parametrize(
    ("name", "dtype"), [("log", "f4"), ("linear", "f8"), ("alpha3", "f8"), ("target", "f4")]
)
def test_whole_solves(name, dtype):
    A, R = (5 * medium(7)[0][:, :2]).astype(dtype), [3, 1]
    extras = {"demands": np.arange(7) % 2 + 1, "weights": np.arange(1, 8), "floors": 0.2}
    result = solve(A, R, SHAPES[name].utility, device="cuda", **extras)
    assert isinstance(result.X, np.ndarray) and result.X.dtype == dtype
    assert_certified(result, SHAPES[name], A, R, 1e-3, **extras)
    assert_equilibrium(result, SHAPES[name], A, R, **extras)


@pytest.mark.parametrize("m", [3, 6])
@pytest.mark.parametrize("has_costs", [False, True])
@pytest.mark.parametrize("tasks", [layout.CHECK | layout.WRITE, layout.LEVELS, layout.BIDS])
def test_each_total_is_the_cpus(m, has_costs, tasks):
    rng, double = np.random.default_rng(m), np.dtype(float)
    A, per_job = rng.uniform(1, 2, (13, m)), rng.integers(1, 4, (4, 13))
    utility, caps = numballoc.Mixed(["log", "linear"], np.arange(13) % 2), np.ones((3, m))
    caps[1, 0] = 0
    costs, teams = rng.random(A.shape) / 4 if has_costs else None, per_job[3] - 1
    problem = make_problem(
        A,
        caps[0],
        utility,
        demands=per_job[0],
        weights=per_job[1],
        floors=0.1,
        costs=costs,
        counts=per_job[2],
        organisation=Organisation(teams, caps),
    )
    responses = [Blend.response(rng.random(3 * m), level=0.05) for _ in range(2)]
    blend = Blend.of(responses, [0.3, 0.7]) if tasks & layout.WRITE else responses[0]
    gpu, cpu = (
        kind(problem.jobs, problem.is_open, double, double)
        for kind in (cuda_backend.CudaBackend, CpuBackend)
    )
    ours, theirs = gpu.sweep(blend, tasks), cpu.sweep(blend, tasks)
    if tasks & layout.BIDS:  # a bid below 0 counts as none
        ours, theirs = (np.minimum(x.minima[layout.MINIMA :], 0) for x in (ours, theirs))
        np.testing.assert_allclose(ours, theirs)
    else:
        np.testing.assert_allclose(np.concatenate(ours), np.concatenate(theirs))
    if tasks & layout.WRITE:
        np.testing.assert_allclose(gpu.allocation(), cpu.allocation(), atol=1e-12)


def test_the_undecided_jobs_are_those_of_the_cpu(monkeypatch):
    monkeypatch.setattr(cuda_backend, "_RUN", 4)
    (A, R), double = medium(23), np.dtype(float)
    jobs, response = make_problem(A, R, "log").jobs, Blend.response(A[0] * 8)
    gpu, cpu = (
        kind(jobs, R[None] > 0, double, double) for kind in (cuda_backend.CudaBackend, CpuBackend)
    )
    expected = cpu.undecided(response, A[0], 0.5, 23)
    assert 2 < len(expected) < 21
    assert gpu.undecided(response, A[0], 0.5, 23).tolist() == expected.tolist()
    assert gpu.undecided(response, A[0], 0.5, 2) is None
    with_fixed = response._replace(fixed=FixedShares(expected, np.full((len(expected), 4), 0.25)))
    on_gpu, on_cpu = (backend.sweep(with_fixed, layout.WRITE) for backend in (gpu, cpu))
    np.testing.assert_allclose(on_gpu.sums, on_cpu.sums)
    np.testing.assert_allclose(gpu.allocation(), cpu.allocation(), atol=1e-12)


@pytest.mark.parametrize("kind", ["min", "mixed"])
def test_max_min_mixed_and_custom_match_the_cpu(kind):
    A, R = medium(7)[0][:, :3], [2, 0, 1]
    custom = numballoc.Custom(lambda t, k: k * math.log(t), lambda t, k: k / t, params=np.ones(7))
    group = np.arange(7) % 2
    gpu = "min" if kind == "min" else numballoc.Mixed(["linear", custom], group)
    cpu = "min" if kind == "min" else numballoc.Mixed(["linear", "log"], group)
    result, expected = solve(A, R, gpu, device="cuda", tol=1e-5), solve(A, R, cpu, tol=1e-5)
    assert_feasible(result, A, R)
    assert result.success and result.utility == pytest.approx(expected.utility, rel=1e-4)
    np.testing.assert_allclose(result.prices, expected.prices, rtol=0.02)


@pytest.mark.parametrize("order", ["C", "F"])
def test_device_arrays_are_used_in_place_and_x_stays_there(monkeypatch, order):
    A, R, demands = np.array(medium(11)[0][:, :2], order=order), [3, 1], np.arange(11) % 2 + 1
    on_device = {"A": cuda.to_device(A), "demands": cuda.to_device(demands)}
    copied, copy = [], device.copy
    monkeypatch.setattr(device, "copy", lambda *args: copied.append(args) or copy(*args))
    result = solve(R=R, **on_device)
    assert not any(len(args) == 2 and args[0].shape == A.shape for args in copied)
    assert hasattr(result.X, "copy_to_host")
    assert_certified(result, SHAPES["log"], A, R, 1e-3, demands)
    X = on_host(result.X)
    np.testing.assert_allclose(on_host(result.throughputs), (A * X).sum(axis=1))
    np.testing.assert_allclose(on_host(result.charges), demands * (X @ result.prices))
    assert isinstance(solve(R=R, device="cpu", **on_device).X, np.ndarray)


def test_host_input_is_uploaded_once(monkeypatch):
    uploads, upload = [], device.upload
    monkeypatch.setattr(device, "upload", lambda array: uploads.append(array.size) or upload(array))
    options = {"method": "subgradient", "exact": False}  # the finish would upload its jobs' shares
    result = solve(medium(11)[0][:, :2], [3, 1], device="cuda", **options)
    assert result.nfev > 2 and uploads.count(22) == 1 and sum(uploads) < 3 * 22


def test_bad_input_gets_the_same_errors():
    A, R = medium(11)
    with pytest.raises(ValueError, match=r"weights\[9\] is 0"):
        solve(cuda.to_device(A), R, weights=cuda.to_device(np.abs(np.arange(11) - 9)))
    with pytest.raises(ValueError, match="weights is -1"):
        solve(cuda.to_device(A), R, weights=-1)
    with pytest.raises(ValueError, match=r"group\[2\] is 2"):
        solve(cuda.to_device(A), R, numballoc.Mixed(["log", "linear"], np.arange(11)))
    A[10] = 0
    with pytest.raises(numballoc.InfeasibleError, match="job 10 can run nowhere"):
        solve(cuda.to_device(A), R)
    A[7, 2] = A[8, 0] = np.nan
    with pytest.raises(ValueError, match=r"A\[7, 2\]"):
        solve(cuda.to_device(A), R)


def test_a_custom_that_can_raise_is_refused():
    def checked(t):
        if t < 0:
            raise ValueError
        return t

    with pytest.raises(TypeError, match="cannot raise or assert"):
        solve([[1]], [1], numballoc.Custom(checked, lambda t: 1.0), device="cuda")


def test_no_jobs():
    assert solve(np.empty((0, 2)), [1, 1], device="cuda").X.shape == (0, 2)


def test_a_problem_too_large_for_the_device(monkeypatch):
    def full(*_):
        raise RuntimeError("CUDA_ERROR_OUT_OF_MEMORY")

    monkeypatch.setattr(cuda, "device_array", full)
    with pytest.raises(MemoryError, match=r"no room for a float64 array of shape \(5, 4\)"):
        solve(*medium(5), device="cuda")


@pytest.mark.skipif(SIMULATED, reason="too slow to simulate")
def test_a_million_jobs_on_the_full_grid(monkeypatch):
    monkeypatch.setattr(device, "BLOCKS", 1024)
    A, R = medium(10**6, dtype=np.float32)
    first, second = (solve(cuda.to_device(A), R) for _ in range(2))
    assert_feasible(first, A, R)
    assert first.success and (on_host(first.X) == on_host(second.X)).all()
    assert first.utility == pytest.approx(solve(A, R).utility, abs=1e3)


def quotas():
    rng = np.random.default_rng(0)
    teams, caps = np.array([2, 0, 2, 0, 0, 2, 2]), [[1, 0.5], [1, 1], [0.4, np.inf]]
    return Cluster(rng.uniform(1, 3, (7, 2)), [2, 2], counts=teams + 1, teams=teams, caps=caps)


def test_costs_counts_and_teams():
    cluster = replace(quotas(), costs=np.random.default_rng(1).random((7, 2)))
    result = cluster.solve(wrap=cuda.to_device)
    assert result.exact and result.team_prices.any() and hasattr(result.X, "copy_to_host")
    assert_proven(cluster, SHAPES["log"], result)


def test_nested_teams_and_a_budget():
    cluster, budgets = quotas(), {"power": numballoc.Budget(3, [1, 3])}
    cluster = replace(
        cluster, caps=[*cluster.caps, [0.5, 1]], parents={0: 3, 2: 3}, budgets=budgets
    )
    result = cluster.solve(wrap=cuda.to_device)
    assert result.exact and result.budget_prices["power"] > 0
    assert_proven(cluster, SHAPES["log"], result)


def test_leximin():
    cluster = Cluster(np.array([[1.0, 0], [1, 0], [1, 6], [0, 3]]), [1, 1])
    result = cluster.solve("leximin", wrap=cuda.to_device)
    np.testing.assert_allclose(assert_within_caps(cluster, result)[1], [0.5, 0.5, 2, 2])
    assert result.exact


def test_a_result_on_the_device_is_pickled_on_the_host():
    A, R = medium(12)
    power = numballoc.Power(cuda.to_device(np.full(12, 0.5)))
    utility, weights = numballoc.Mixed(["log", power], [0, 1] * 6), np.arange(1.0, 13)
    result = solve(cuda.to_device(A), R, utility, weights=cuda.to_device(weights))
    throughputs, data = on_host(result.throughputs), pickle.dumps(result)
    copy = pickle.loads(data)
    assert b"numba.cuda" not in data and type(copy.X) is np.ndarray
    assert np.array_equal(copy.X, on_host(result.X))
    assert np.array_equal(copy.throughputs, throughputs)
    assert copy.charges == pytest.approx(on_host(result.charges))
