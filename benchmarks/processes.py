"""Measurements that need a process of their own. Each prints one line of JSON."""

from __future__ import annotations

import json
import resource
import subprocess
import sys
import threading
import time
from typing import Any

import numpy as np

import numballoc

from .peers import median_seconds
from .problems import MEDIUM_SUPPLY, TOL, Case, check, medium, medium_rows


def in_new_process(name: str, *args: int) -> dict[str, float]:
    command = [sys.executable, "-m", "benchmarks.processes", name, *map(str, args)]
    return json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)


def large(n: int) -> dict[str, float]:
    medium(10**5).solve()
    case = medium(n)
    seconds = median_seconds(case.solve, runs=5)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    result = case.solve()
    check(case, result)
    return {"seconds": seconds, "peak": peak, "passes": result.nfev}


def _generated(n: int, block_rows: int) -> Any:
    import dask.array as da

    def make(block_id: tuple[int, int]) -> np.ndarray:
        return medium_rows(block_rows, seed=block_id[0])

    chunks = ((block_rows,) * (n // block_rows), (4,))
    return da.map_blocks(make, chunks=chunks, meta=np.empty((0, 4), np.float32))


def _two_workers(memory_limit: str) -> Any:
    from distributed import Client

    options = {"host": "127.0.0.1", "dashboard_address": None, "memory_limit": memory_limit}
    client = Client(n_workers=2, threads_per_worker=1, **options)
    client.run(lambda: medium(10**5).solve() and None)  # loads the kernel
    return client


def cluster(n: int) -> dict[str, float]:
    from distributed import wait

    with _two_workers("8GB"):
        A = _generated(n, n // 10).persist()
        wait(A)
        case = Case(A, n * MEDIUM_SUPPLY)
        result = case.solve()
        seconds = median_seconds(case.solve, runs=5)
        # X is lazy, so making it, on the workers, is timed too.
        with_x = median_seconds(lambda: wait(case.solve().X.persist()), runs=5)
        local = Case(A.compute(), case.R)
        check(local, result)
    local.solve()
    return {
        "seconds": seconds, "with_x": with_x, "rounds": result.nfev,
        "in_process": median_seconds(local.solve, runs=5),
    }  # fmt: skip


def streamed(n: int) -> dict[str, float]:
    import psutil

    peak, done, me = [0], threading.Event(), psutil.Process()

    def watch() -> None:
        while not done.wait(0.05):
            family = [me, *me.children(recursive=True)]
            peak[0] = max(peak[0], sum(process.memory_info().rss for process in family))

    with _two_workers("1.5GB"):
        watcher = threading.Thread(target=watch)
        watcher.start()
        start = time.perf_counter()
        result = numballoc.solve(_generated(n, 5_000_000), n * MEDIUM_SUPPLY, tol=TOL)
        seconds = time.perf_counter() - start
        done.set()
        watcher.join()
    if not (result.success and (result.usage <= n * MEDIUM_SUPPLY).all()):
        raise AssertionError(result)
    return {"seconds": seconds, "peak": peak[0], "rounds": result.nfev, "gap": result.rel_gap}


if __name__ == "__main__":
    print(json.dumps(globals()[sys.argv[1]](*map(int, sys.argv[2:]))))
