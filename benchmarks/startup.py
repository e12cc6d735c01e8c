"""What a new process waits for."""

from __future__ import annotations

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

IMPORTS = "import numba, scipy.optimize"
_PROBLEM = """
import numpy as np
n = {n}
A = np.random.default_rng(0).uniform([0.1, 0.1, 0.3, 0.6], [0.3, 0.5, 0.8, 1.0], (n, 4))
R = n * np.array([0.8, 0.1, 0.01, 0.001])
"""
OURS = _PROBLEM + "import numballoc\nassert numballoc.solve(A, R).success"
CVXPY = (
    _PROBLEM
    + """
import cvxpy as cp
X = cp.Variable(A.shape, nonneg=True)
utility = cp.sum(cp.log(cp.sum(cp.multiply(A, X), axis=1)))
problem = cp.Problem(cp.Maximize(utility), [cp.sum(X, axis=1) <= 1, cp.sum(X, axis=0) <= R])
problem.solve(solver="CLARABEL", tol_gap_rel=1e-3)
assert problem.status.startswith("optimal")
"""
)
HELP = "from numballoc._cli import main\nmain(['--help'])"


def _seconds(code: str, cache: str) -> float:
    command, env = [sys.executable, "-c", code], os.environ | {"NUMBA_CACHE_DIR": cache}
    start = time.perf_counter()
    subprocess.run(command, env=env, check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - start


def first_solves(n: int, utility: str, seed: int, teams: int) -> float:
    """The median seconds of five exact solves in a new process, after one that imports SciPy."""
    code = f"""
import statistics, sys, timeit
from benchmarks.problems import cluster
case = cluster({n}, {utility!r}, {seed}, {teams})
assert case.solve(exact=True).exact
print(statistics.median(timeit.repeat(lambda: case.solve(exact=True), number=1, repeat=5)))
assert "numba" not in sys.modules
"""
    return float(
        subprocess.check_output([sys.executable, "-c", code], cwd=Path(__file__).parents[1])
    )


def by_turns(ours: str, theirs: str, runs: int, is_cached: bool = False) -> tuple[float, float]:
    """The median seconds of two programs. Numba's cache is empty at each run, or else full."""
    pairs = []
    with tempfile.TemporaryDirectory() as folder:
        if is_cached:
            _seconds(ours, folder)
        for run in range(runs):
            cache = folder if is_cached else os.path.join(folder, str(run))
            pairs.append((_seconds(ours, cache), _seconds(theirs, cache)))
    first, second = map(statistics.median, zip(*pairs, strict=True))
    return first, second
