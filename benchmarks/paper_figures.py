"""Redraws the figures of the paper's section 6, apart from its timings.

    python benchmarks/paper_figures.py --out figures

The large problem has 50 million jobs and needs about 2 GB of memory; --large-jobs changes that.
"""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import numballoc
from numballoc import plot
from numballoc._cli.demo import medium_problem

# The solver finds prices on a sample first, so the paper's 1e-3 would leave two or three points.
TOL = 1e-6
TARGET = 0.2


def solve(
    A: np.ndarray,
    R: np.ndarray,
    utility: numballoc.Utility,
    last: int | None = None,
    method: str = "L-BFGS-B",
) -> numballoc.Result:
    """Solves up to iteration `last`. The callback also puts every lower bound in the history."""

    def watch(step: numballoc.Iteration) -> None:
        if step.iteration == last:
            raise StopIteration

    return numballoc.solve(A, R, utility, tol=TOL, callback=watch, method=method)


def progress(result: numballoc.Result, title: str) -> Figure:
    figure = plot.convergence(result)
    figure.suptitle(f"{title}, {len(result.X):,} jobs")
    return figure


def describe(name: str, result: numballoc.Result) -> None:
    two = ((result.X > 0).sum(1, dtype=np.int8) == 2).mean()
    slack = (result.X.sum(1) < 1 - 1e-4).mean()
    print(
        f"{name}: {result.message}; average utility {result.utility / len(result.X):.4g}, prices "
        f"{result.prices.round(3)}, {two:.0%} of jobs on two resources, {slack:.0%} with slack"
    )


def figures(jobs: int, large_jobs: int) -> Iterator[tuple[str, Figure]]:
    A, R = medium_problem(jobs)
    priorities = np.random.default_rng(1).integers(1, 3, jobs)
    utilities = {
        "log": numballoc.Log(),
        "target-priority": numballoc.TargetPriority(TARGET, priorities),
    }
    for name, utility in utilities.items():
        result = solve(A, R, utility)
        describe(name, result)
        yield f"progress-{name}", progress(result, f"{name} utility")
        yield f"allocation-{name}", plot.allocation(result)
        # Only the subgradient method skips the sample, and so starts far from the optimum.
        stages = {
            f"subgradient, k = {k}": solve(A, R, utility, k, method="subgradient")
            for k in (0, 5, 25)
        }
        slow = stages.pop("subgradient, k = 25")
        yield f"progress-{name}-subgradient", progress(slow, f"{name} utility, subgradient method")
        yield f"throughputs-{name}", plot.throughputs({**stages, "optimal": result})
    print(f"{(result.throughputs >= TARGET * (1 - 1e-4)).mean():.1%} of jobs reach the target")
    groups = np.where(priorities == 1, "low priority", "high priority")
    yield "throughputs-by-priority", plot.throughputs(result, groups=groups)
    if large_jobs:
        result = solve(*medium_problem(large_jobs), numballoc.Log())
        describe("large", result)
        yield "progress-large", progress(result, "log utility")


def main() -> None:
    parser = argparse.ArgumentParser(description="Redraw the figures of the paper's section 6.")
    parser.add_argument("--out", type=Path, required=True, help="the folder for the pictures")
    parser.add_argument("--jobs", type=int, default=1_000_000, help="in the medium problem")
    parser.add_argument("--large-jobs", type=int, default=50_000_000, help="0 leaves it out")
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    for name, figure in figures(options.jobs, options.large_jobs):
        figure.savefig(options.out / f"{name}.png")


if __name__ == "__main__":
    main()
