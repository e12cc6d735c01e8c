"""``numballoc demo``: the paper's medium problem."""

from __future__ import annotations

import sys
import time
from argparse import Namespace

import numpy as np

from .._api import solve
from .._text import aligned, figure
from .terminal import Exit, say, show_progress

JOBS = 1_000_000


def medium_problem(n: int, seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """The float32 throughputs and the limits of the paper's section 6.2, for any number of jobs."""
    low, high = np.array([[0.1, 0.1, 0.3, 0.6], [0.3, 0.5, 0.8, 1.0]], np.float32)
    A = np.random.default_rng(seed).random((n, 4), np.float32)
    A *= high - low
    A += low
    return A, n * np.array([0.8, 0.1, 0.01, 0.001])


def run(options: Namespace) -> Exit:
    say(f"The paper's medium problem: {JOBS:,} jobs, 4 resources, log utility, float32", sys.stdout)
    with show_progress() as progress:
        A, R = medium_problem(JOBS)
        progress.stage = "solving"
        seconds = []
        for _ in range(2):  # the first solve also compiles the kernels, or loads them from disk
            started = time.perf_counter()
            result = solve(A, R, "log")
            seconds.append(time.perf_counter() - started)
    rows = [
        [j, *map(figure, values)]
        for j, values in enumerate(zip(R, result.usage, result.prices, strict=True))
    ]
    lines = [
        "",
        aligned([["resource", "limit", "usage", "price"], *rows]),
        "",
        f"average utility  {result.utility / JOBS:.4f}",
        f"relative gap     {result.rel_gap:.1e} ({result.status})",
        f"solve time       {seconds[1]:.3f} s",
        f"first solve      {seconds[0]:.3f} s, with compiling or loading the kernels",
    ]
    say("\n".join(lines), sys.stdout)
    return Exit.SOLVED if result.success else Exit.NOT_CONVERGED
