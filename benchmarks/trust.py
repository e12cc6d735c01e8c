"""Solves seeded random problems of every feature, and checks each with the tests' oracle."""

from __future__ import annotations

import argparse
import importlib
import multiprocessing
import os
import random
import sys
import time
import traceback
from collections import Counter
from collections.abc import Callable
from functools import partial
from itertools import takewhile
from pathlib import Path
from typing import Any

from . import problems

STALL = 120.0  # seconds; most take under one, and leximin with hundreds of teams up to 40
# Each kind of trial's part of the time. docs/method.rst describes them.
PARTS = {"small": 0.3, "large": 0.25, "measured": 0.2, "live": 0.15, "rounds": 0.1}
SEQUENCES = 5  # of calls, in a live trial


def _of_tests(module: str) -> Any:
    tests = str(Path(__file__).parents[1] / "tests")
    if tests not in sys.path:
        sys.path.append(tests)
    return importlib.import_module(module)


def draw(seed: int, size: str, gavel: Path) -> tuple[object, Callable[[], bool]]:
    """A trial, and its check. That raises if it fails, and returns whether the answer is exact."""
    if size == "live":
        live = _of_tests("live_trials")
        _of_tests("conftest")  # for its settings
        policy = random.Random(seed).choice(list(live.READS))
        return policy, lambda: live.check(policy, SEQUENCES, seed) is None
    if size == "rounds":
        return "random plans", lambda: _of_tests("round_trials").check(seed) is None
    trials = _of_tests("trials" if size == "small" else "large_trials")
    if size == "measured":
        kinds = problems.gavel(gavel, 1000)
        trial = trials.draw_measured(seed, kinds.A, kinds.demands)
    else:
        trial = trials.draw(seed)
    trial.options["time_limit"] = STALL
    return trial, partial(trials.check, trial)


def attempt(seed: int, size: str, gavel: Path) -> str:
    """Returns "sound", "inexact" or "failed", and prints how to repeat either of the last two."""
    trial: object = "drawing it"
    try:
        trial, check = draw(seed, size, gavel)
        if check():
            return "sound"
        verdict, cause = "inexact", "certified, and says that it is not exact"
    except Exception as error:
        place = traceback.extract_tb(error.__traceback__)[-1]
        verdict, cause = "failed", f"{type(error).__name__} {str(error) or place.line}"
    command = f"python -m benchmarks.trust --seed {seed} --count 1 --size {size}"
    print(f"{command}  # {verdict}: {trial}: {' '.join(cause.split()):.200}", flush=True)
    return verdict


def work(
    seeds: range, deadline: float, sizes: list[str], gavel: Path, first: int, step: int
) -> Counter[str]:
    """Takes every `step`-th seed until the time is up. Counts the verdicts and the sizes."""
    found, seconds = Counter[str](), dict.fromkeys(sizes, 0.0)
    for seed in takewhile(lambda _: time.time() < deadline, seeds[first::step]):
        size = min(sizes, key=lambda size: seconds[size] / PARTS[size])
        started = time.perf_counter()
        found.update([attempt(seed, size, gavel), size])
        seconds[size] += time.perf_counter() - started
    return found


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.trust", description=__doc__)
    parser.add_argument("--minutes", type=float, default=10, help="how long to go on")
    parser.add_argument("--seed", type=int, default=0, help="the first problem's")
    parser.add_argument("--count", type=int, default=10**12, help="the most problems to solve")
    parser.add_argument("--workers", type=int, default=os.cpu_count(), help="processes to use")
    parser.add_argument("--size", choices=PARTS, help="only trials of this kind")
    parser.add_argument("--gavel", type=Path, default=problems.GAVEL, help="Gavel's throughputs")
    args = parser.parse_args()
    if min(args.count, args.workers) < 1 or args.seed < 0:
        parser.error("--count and --workers must be 1 or more, and --seed 0 or more")
    sizes = [args.size] if args.size else list(PARTS)
    if "measured" in sizes and not args.gavel.exists():
        if args.size:
            parser.error("--size measured needs Gavel's table of throughputs, as --gavel")
        sizes.remove("measured")
    seeds, started = range(args.seed, args.seed + args.count), time.time()
    workers = min(args.workers, args.count)
    if workers > 1:  # the processes fill the cores
        os.environ["NUMBA_NUM_THREADS"] = "1"
    share = partial(work, seeds, started + 60 * args.minutes, sizes, args.gavel, step=workers)
    with multiprocessing.get_context("spawn").Pool(workers) as pool:
        found = sum(pool.map(share, range(workers), 1), Counter[str]())
    counts = ", ".join(f"{found[size]:,} {size}" for size in PARTS)
    print(
        f"{counts} trials in {(time.time() - started) / 60:.1f} minutes: "
        f"{found['failed']:,} failed, and {found['inexact']:,} were certified but not exact"
    )
    return int(found["failed"] > 0)


if __name__ == "__main__":
    sys.exit(main())
