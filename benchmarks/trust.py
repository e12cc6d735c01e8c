"""Solves seeded random problems of every feature, and checks each with the tests' oracle."""

from __future__ import annotations

import argparse
import importlib
import multiprocessing
import os
import sys
import time
import traceback
from collections import Counter
from functools import partial
from itertools import takewhile
from pathlib import Path
from typing import Any

STALL = 120.0  # seconds; most take under one, and leximin with hundreds of teams up to 40
LARGE_PART = 1 / 3  # of the time, for clusters of 200 to 20,000 jobs


def _trials(size: str) -> Any:
    tests = str(Path(__file__).parents[1] / "tests")
    sys.path += [] if tests in sys.path else [tests]
    return importlib.import_module({"small": "trials", "large": "large_trials"}[size])


def attempt(seed: int, size: str) -> str:
    """Returns "sound", "inexact" or "failed", and prints how to repeat either of the last two."""
    trials, trial = _trials(size), "drawing it"
    try:
        trial = trials.draw(seed)
        trial.options["time_limit"] = STALL
        if trials.check(trial):
            return "sound"
        verdict, cause = "inexact", "certified, and says that it is not exact"
    except Exception as error:
        place = traceback.extract_tb(error.__traceback__)[-1]
        verdict, cause = "failed", f"{type(error).__name__} {str(error) or place.line}"
    command = f"python -m benchmarks.trust --seed {seed} --count 1 --size {size}"
    print(f"{command}  # {verdict}: {trial}: {' '.join(cause.split()):.200}", flush=True)
    return verdict


def work(seeds: range, deadline: float, only: str | None, first: int, step: int) -> Counter[str]:
    """Takes every `step`-th seed until the time is up. Counts the verdicts and the sizes."""
    found, seconds = Counter[str](), {"small": 0.0, "large": 0.0}
    for seed in takewhile(lambda _: time.time() < deadline, seeds[first::step]):
        is_due = seconds["large"] < LARGE_PART * sum(seconds.values())
        size, started = only or ("large" if is_due else "small"), time.perf_counter()
        found.update([attempt(seed, size), size])
        seconds[size] += time.perf_counter() - started
    return found


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.trust", description=__doc__)
    parser.add_argument("--minutes", type=float, default=10, help="how long to go on")
    parser.add_argument("--seed", type=int, default=0, help="the first problem's")
    parser.add_argument("--count", type=int, default=10**12, help="the most problems to solve")
    parser.add_argument("--workers", type=int, default=os.cpu_count(), help="processes to use")
    parser.add_argument("--size", choices=("small", "large"), help="only problems of this size")
    args = parser.parse_args()
    if min(args.count, args.workers) < 1 or args.seed < 0:
        parser.error("--count and --workers must be 1 or more, and --seed 0 or more")
    seeds, started = range(args.seed, args.seed + args.count), time.time()
    workers = min(args.workers, args.count)
    if workers > 1:  # the processes fill the cores
        os.environ["NUMBA_NUM_THREADS"] = "1"
    share = partial(work, seeds, started + 60 * args.minutes, args.size, step=workers)
    with multiprocessing.get_context("spawn").Pool(workers) as pool:
        found = sum(pool.map(share, range(workers), 1), Counter[str]())
    print(
        f"{found['small']:,} small and {found['large']:,} large problems in "
        f"{(time.time() - started) / 60:.1f} minutes: "
        f"{found['failed']:,} failed, and {found['inexact']:,} were certified but not exact"
    )
    return int(found["failed"] > 0)


if __name__ == "__main__":
    sys.exit(main())
