"""Times the same solves in another checkout and in this one, by turns, each in its own process."""

from __future__ import annotations

import pickle
import statistics
import subprocess
import sys
import time
import tracemalloc
from pathlib import Path
from typing import Any, NamedTuple

import numballoc

from .peers import median_seconds
from .problems import Case, check

HERE = Path(__file__).parents[1]
TURNS, BUDGET = 9, 5.0
_REST = 0.05  # seconds, for the other process's idle threads to stop spinning
# The package comes from the checkout, and the benchmark's own modules from here.
_START = """
import sys
sys.path[0] = sys.argv[1]
import numballoc
assert numballoc.__file__.startswith(sys.argv[1]), f"{sys.argv[1]} has no numballoc"
sys.path[0] = sys.argv[2]
from benchmarks.baseline import serve
serve()
"""


class _ByPublicName(pickle.Unpickler):
    """Another checkout may keep a public class in another private module."""

    def find_class(self, module: str, name: str) -> Any:
        return super().find_class("numballoc" if module.startswith("numballoc.") else module, name)


def serve() -> None:
    """Checks the answer to the case on standard input, and then times it for each line."""
    case, options = _ByPublicName(sys.stdin.buffer).load()
    numballoc.precompile("log", "float64", 4)
    tracemalloc.start()
    result = case.solve(**options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    check(case, result)
    if options.get("exact") and not result.exact:
        raise AssertionError(f"not exact:\n{result}")
    print(peak, result.nfev, flush=True)
    del result
    for _ in sys.stdin.buffer:
        print(median_seconds(lambda: case.solve(**options), runs=3, budget=1), flush=True)


class Measured(NamedTuple):
    seconds: float  # the median
    peak_bytes: int  # the most that a solve allocates at once
    passes: int


def measure_beside(checkout: Path, case: Case, **options: Any) -> tuple[Measured, Measured]:
    """A solve here, and in `checkout`."""
    commands = [[sys.executable, "-c", _START, path.resolve(), HERE] for path in (HERE, checkout)]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with (
        subprocess.Popen(commands[0], **pipes) as ours,
        subprocess.Popen(commands[1], **pipes) as theirs,
    ):

        def ask(process: subprocess.Popen, message: bytes) -> list[bytes]:
            process.stdin.write(message)
            process.stdin.flush()
            return process.stdout.readline().split()

        def turn(process: subprocess.Popen) -> float:
            time.sleep(_REST)
            return float(ask(process, b"\n")[0])

        first = [ask(process, pickle.dumps((case, options))) for process in (ours, theirs)]
        turns, started = [], time.perf_counter()
        while len(turns) < TURNS and time.perf_counter() - started < BUDGET:
            turns.append((turn(ours), turn(theirs)))
    medians = map(statistics.median, zip(*turns, strict=True))
    here, there = (Measured(x, *map(int, rest)) for x, rest in zip(medians, first, strict=True))
    return here, there
