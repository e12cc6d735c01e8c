"""Times the same solves in another checkout and in this one, by turns, each in its own process."""

from __future__ import annotations

import pickle
import statistics
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

from .peers import median_seconds
from .problems import Case, check

HERE = Path(__file__).parents[1]
TURNS, BUDGET = 11, 20.0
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
    case = _ByPublicName(sys.stdin.buffer).load()
    check(case, case.solve())
    for _ in sys.stdin.buffer:
        print(median_seconds(case.solve, runs=3), flush=True)


def seconds_beside(checkout: Path, case: Case) -> tuple[float, float]:
    """The median seconds of a solve here, and in `checkout`."""
    commands = [[sys.executable, "-c", _START, path.resolve(), HERE] for path in (HERE, checkout)]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with (
        subprocess.Popen(commands[0], **pipes) as ours,
        subprocess.Popen(commands[1], **pipes) as theirs,
    ):

        def turn(process: subprocess.Popen) -> float:
            time.sleep(_REST)
            process.stdin.write(b"\n")
            process.stdin.flush()
            return float(process.stdout.readline())

        for process in (ours, theirs):
            pickle.dump(case, process.stdin)
            turn(process)  # waits for its compiler
        turns, started = [], time.perf_counter()
        while len(turns) < TURNS and time.perf_counter() - started < BUDGET:
            turns.append((turn(ours), turn(theirs)))
    here, there = map(statistics.median, zip(*turns, strict=True))
    return here, there
