"""A synthetic trace, to try a replay on."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._extras import require

LIMITS = {"k80": 16, "v100": 10}  # which the trace keeps busy
_TEAMS = "vision", "speech", "language"
_SECONDS_BETWEEN_JOBS = 900


def example_trace(jobs: int = 300, seed: int = 0) -> Any:
    """A synthetic trace, as a pandas DataFrame. It keeps 16 "k80" and 10 "v100" busy.

    Four jobs arrive in an hour, from three teams. Their lengths are log-normal, with a median of
    five hours on a K80. A V100 is 1.5 to 8 times as fast. They hold 1 to 4 GPUs.
    """
    rng = np.random.default_rng(seed)
    columns = {
        "arrival": rng.exponential(_SECONDS_BETWEEN_JOBS, jobs).cumsum().round(),
        "work": (5 * 3600 * rng.lognormal(0, 1.4, jobs)).round() + 1,
        "k80": 1.0,
        "v100": rng.uniform(1.5, 8, jobs).round(2),
        "demand": rng.choice([1, 1, 1, 2, 4], jobs),
        "team": rng.choice(_TEAMS, jobs).tolist(),
    }
    return require("pandas", "tables").DataFrame(columns).rename_axis("job")
