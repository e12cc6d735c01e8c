"""Times the command on a CSV of a million rows, against pandas' own read and write of it.

    python benchmarks/tables.py

Each side is a new process, so each pays for its imports.
"""

from __future__ import annotations

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from numballoc._cli.demo import medium_problem

RESOURCES = ["k80", "p100", "v100", "a100"]
PANDAS = "import sys, pandas; pandas.read_csv(sys.argv[1]).to_csv(sys.argv[2], index=False)"


def _seconds(*arguments: str | Path) -> float:
    started = time.perf_counter()
    subprocess.run([sys.executable, *map(str, arguments)], check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - started


def measure(rows: int = 1_000_000, repeats: int = 3) -> tuple[float, float]:
    """The best seconds of ``numballoc solve``, and of pandas, with the kernels already compiled."""
    A, R = medium_problem(rows)
    # Short numbers, as measurements are. Long ones would slow pandas' writing far more than ours.
    frame = pd.DataFrame(A.astype(float).round(4), columns=RESOURCES)
    frame.insert(0, "job", np.char.add("job-", np.arange(rows).astype(str)))
    limits = ",".join(f"{name}={limit}" for name, limit in zip(RESOURCES, R, strict=True))
    with tempfile.TemporaryDirectory() as folder:
        jobs, out = Path(folder, "jobs.csv"), Path(folder, "out.csv")
        frame.to_csv(jobs, index=False)
        ours = ("-m", "numballoc", "solve", jobs, "--limits", limits, "--out", out)
        _seconds(*ours)  # compiles, if that is still to do
        if (written := out.read_bytes().count(b"\n") - 1) != rows:
            raise RuntimeError(f"the command wrote {written} rows of {rows}")
        times = [(_seconds(*ours), _seconds("-c", PANDAS, jobs, out)) for _ in range(repeats)]
    return min(pair[0] for pair in times), min(pair[1] for pair in times)


if __name__ == "__main__":
    command, pandas = measure()
    print(f"numballoc solve: {command:.2f} s to read, solve and write")
    print(f"pandas:          {pandas:.2f} s to read and write")
    print(f"ratio:           {command / pandas:.2f}")
