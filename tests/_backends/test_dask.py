"""The Dask back end, on the local scheduler and on a cluster of processes."""

import math
import os
import signal
import subprocess
import sys

import cloudpickle
import dask.array as da
import numba
import numpy as np
import pytest
from distributed import Client
from scipy import sparse

import numballoc
from numballoc import solve
from numballoc._backends import dask as backend
from oracle import SHAPES, assert_certified, assert_equilibrium, assert_feasible, medium

ROUGH = ((70, 0, 1, 229), (1, 3))  # uneven, empty, and split by column


@pytest.mark.parametrize("name", SHAPES)
def test_every_utility_on_rough_chunks(name):
    A, R = medium(300)
    demands, weights = np.arange(1200).reshape(300, 4) % 3 + 1, np.arange(300) % 5 + 1
    blocked = {"demands": da.from_array(demands, (111, 2)), "weights": weights}
    result = solve(
        da.from_array(5 * A, ROUGH), R, SHAPES[name].utility, floors=da.full(300, 0.1), **blocked
    )
    assert isinstance(result.X, da.Array) and result.X.chunks == (ROUGH[0], (4,))
    assert_certified(result, SHAPES[name], 5 * A, R, 1e-3, demands, weights, 0.1)
    np.testing.assert_allclose(result.throughputs, (5 * A * result.X).sum(axis=1))
    np.testing.assert_allclose(result.charges, demands * result.X.compute() @ result.prices)


def test_max_min_and_mixed_match_the_solve_in_memory():
    A, R = medium(300)
    group, targets = np.arange(300) % 2, np.linspace(0.1, 0.3, 300)

    def mixed(wrap):
        return numballoc.Mixed(["log", numballoc.TargetPriority(wrap(targets))], wrap(group))

    for local, blocked in (
        ("min", "min"),
        (mixed(np.array), mixed(lambda x: da.from_array(x, 41))),
    ):
        result = solve(da.from_array(A, ROUGH), R, blocked, tol=1e-6)
        assert_feasible(result, A, R)
        assert result.utility == pytest.approx(solve(A, R, local, tol=1e-6).utility, rel=3e-6)


@pytest.mark.slow
def test_only_the_undecided_jobs_come_to_the_host(monkeypatch):
    A, R = medium(60_000)
    taken, take = [], backend.DaskBackend.take
    monkeypatch.setattr(
        backend.DaskBackend, "take", lambda self, rows: taken.append(len(rows)) or take(self, rows)
    )
    result = solve(da.from_array(A, ((20_000, 0, 7, 39_993), 4)), R, exact=True)
    assert max(taken) <= len(A) / 10
    assert_equilibrium(result, SHAPES["log"], A, R)


def test_many_copies_of_few_jobs_are_finished_by_default():
    A, R = medium(20)[0][np.arange(40_000) % 20], medium(40_000)[1]
    result = solve(da.from_array(A, (15_000, 4)), R)
    X = result.X.compute()
    assert result.exact and (X.reshape(-1, 20, 4) == X[:20]).all()
    np.testing.assert_allclose(X[:20], solve(A[:20], R / 2000).X, atol=1e-7)


def test_no_jobs_and_one_job():
    assert solve(da.empty((0, 2)), [1, 1]).X.compute().shape == (0, 2)
    assert solve(da.ones((1, 1)), [0.5], weights=2).X.compute()[0, 0] == pytest.approx(
        0.5, rel=2e-3
    )


@pytest.mark.slow
def test_blocks_too_large_to_keep_are_read_a_few_times(monkeypatch):
    monkeypatch.setattr(backend, "_LOCAL_BYTES", 0)
    A, R = medium(400_000, dtype=np.float32)
    reads = []

    def read(block_id):
        reads.append(block_id)
        return A[2000 * block_id[0] :][:2000]

    result = solve(da.map_blocks(read, chunks=((2000,) * 200, 4), meta=A[:0]), R)
    assert result.success and result.nfev <= 4 and len(reads) <= 64 + 200 * result.nfev
    assert result.X.dtype == np.float32
    assert_feasible(result, A, R)


def test_x_comes_from_the_blocks_that_were_certified():
    changing = da.map_blocks(lambda: np.random.random((50, 2)), chunks=((50,) * 4, 2), dtype=float)
    result = solve(changing, [60, 30])
    assert result.X.compute().sum(axis=0) == pytest.approx(result.usage)
    assert np.log(result.throughputs.compute()).sum() == pytest.approx(result.utility)


def test_bad_input_names_its_global_row():
    A, R = medium(300)
    with pytest.raises(ValueError, match=r"weights\[250\] is 0"):
        solve(da.from_array(A, ROUGH), R, weights=abs(da.arange(300, chunks=7) - 250))
    with pytest.raises(ValueError, match=r"A\[0, 3\]"):
        solve(da.ma.masked_greater(da.from_array(A, ROUGH), A[0, 2]), R)
    A[123, 2] = A[299, 0] = np.nan
    with pytest.raises(ValueError, match=r"A\[123, 2\]"):
        solve(da.from_array(A, ROUGH), R)
    with pytest.raises(ValueError, match="compute_chunk_sizes"):
        solve(da.from_array(A)[da.from_array(A)[:, 0] > 0], R)


@pytest.mark.parametrize("meta", [sparse.csr_array((0, 0)), np.empty((0, 0))])
def test_sparse_blocks_are_refused_by_name(meta):
    blocked = da.from_array(medium(30)[0], (10, 4)).map_blocks(sparse.csr_array, meta=meta)
    with pytest.raises(TypeError, match=r"sparse blocks \(csr_array\).*toarray"):
        solve(blocked, [1, 1, 1, 1])
    with pytest.raises(TypeError, match="sparse blocks"):
        solve(*medium(30), demands=blocked)


@pytest.mark.slow
def test_numpy_arguments_reach_the_workers_once(monkeypatch):
    monkeypatch.setattr(backend, "_memory_for_blocks", lambda: 0)
    A, weights = da.random.default_rng(0).random((50_000, 4), chunks=(12_500, 4)), np.ones(50_000)
    with Client(processes=False, dashboard_address=None, silence_logs=60) as client:
        sent, send = [], client._send_to_scheduler

        def measured(message):
            if message["op"] == "update-graph":
                sent.append(len(cloudpickle.dumps(message)))
            send(message)

        monkeypatch.setattr(client, "_send_to_scheduler", measured)
        result = solve(A, medium(50_000)[1], weights=weights, tol=1e-6, exact=False)
    assert result.nfev > 2 and len(sent) > result.nfev
    assert weights.nbytes < sum(sent) < 1.5 * weights.nbytes
    assert result.X.sum(axis=0).compute() == pytest.approx(result.usage)  # with the client gone


@pytest.mark.slow
def test_a_cluster_survives_the_loss_of_a_worker():
    A, R = medium(20_000)
    blocked = da.from_array(A, (2500, 4))
    expected = solve(blocked, R, tol=1e-6)
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 60}
    with Client(n_workers=2, threads_per_worker=1, **options) as client:
        killed = []

        def kill_a_worker(step):
            if step.iteration == 1:
                holder = max(client.has_what().items(), key=lambda item: len(item[1]))
                assert holder[1], "the blocks should be on the workers"
                killed.append(client.run(os.getpid)[holder[0]])
                os.kill(killed[0], signal.SIGKILL)

        result = solve(blocked, R, tol=1e-6, callback=kill_a_worker)
        assert killed and result.nit > 2
        assert (result.prices == expected.prices).all()
        assert (result.X.compute() == expected.X.compute(scheduler="threads")).all()

        client.wait_for_workers(2)
        custom = numballoc.Custom(math.log, lambda t: 1 / t, lambda s: 1 / s)
        assert solve(blocked, R, custom).utility == pytest.approx(expected.utility, abs=20)
        started = client.run(lambda: numba.np.ufunc.parallel._is_initialized)
        assert not any(started.values()), "workers must not start Numba's threads"


@pytest.mark.slow
def test_a_result_whose_client_has_closed_says_so():
    A, R = medium(300)
    loopback = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": None}
    with Client(processes=False, silence_logs=60, **loopback):
        result = solve(da.from_array(A, (100, 4)), R)
        X, throughputs = result.X, result.throughputs
        assert throughputs.compute() == pytest.approx((A * X).sum(axis=1).compute())
    for use in X.compute, throughputs.compute, X.sum, result.to_frame, lambda: result.charges:
        with pytest.raises(RuntimeError, match=r"client .* has been closed"):
            use()


def test_query_planning_is_refused_by_name_for_the_throughputs_alone():
    code = """
import dask; dask.config.set({"array.query-planning": True})
import dask.array as da, numpy as np, numballoc as nb, pytest
A, R = np.random.default_rng(0).random((60, 2)) + 0.1, [10, 5]
lazy, ones = da.from_array(A, (30, 2)), da.from_array(np.ones(60, int), 30)
for call in lambda: nb.solve(lazy, R), lambda: nb.rebalance([lazy, A], R):
    with pytest.raises(TypeError, match="array.query-planning"):
        call()
others = dict.fromkeys(["weights", "counts", "teams", "replicas"], ones)
assert nb.solve(A, R, nb.TargetPriority(ones), **others).success
"""
    subprocess.run([sys.executable, "-c", code], check=True)
