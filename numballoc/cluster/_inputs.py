"""Reads the arguments of the policies and of `rounds` into checked float64 arrays on the host."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._input.arrays import on_host, per_job, per_resource, position
from .._input.labels import Labels, split_labels


class Table(NamedTuple):
    """Throughputs or shares, with the limits and demands that go with them."""

    values: np.ndarray  # (n, m)
    limits: np.ndarray  # (m,)
    demands: np.ndarray  # (n, m), read-only
    labels: Labels

    def column(self, value: Any, name: str, *, zero: bool = False, inf: bool = False) -> np.ndarray:
        """A positive number for each job; `zero` and `inf` admit those too."""
        n = len(self.values)
        array = per_job(on_host(self.labels.by_job(value, name), name), name, n)
        valid = ((array >= 0) if zero else (array > 0)) & (np.isfinite(array) | inf)
        sign = "0 or more" if zero else "positive"
        require(valid, array, name, sign if inf else f"finite and {sign}", self.labels)
        return np.broadcast_to(array, n)

    def name_jobs(self, rows: list[int]) -> str:
        return self.labels.job(rows[0]) + (f" and {len(rows) - 1} more" if rows[1:] else "")


def read_table(table: Any, name: str, R: Any, demands: Any) -> Table:
    values, labels = split_labels(table, name)
    values, R = on_host(values, name), labels.by_resource(R, "R")
    if values.shape == (0,):
        values = np.empty((0, np.size(R)))
    if values.ndim != 2 or values.shape[1] == 0:
        raise ValueError(
            f"{name} has shape {values.shape}; give a row per job and a column per resource"
        )
    n, m = values.shape
    limits = per_resource(R, "R", m, finite=False)
    demands = labels.by_job(1 if demands is None else demands, "demands")
    demands = per_job(on_host(demands, "demands"), "demands", n, m)
    for array, its_name in ((values, name), (demands, "demands")):
        require(np.isfinite(array) & (array >= 0), array, its_name, "finite and 0 or more", labels)
    return Table(values, limits, np.broadcast_to(demands, (n, m)), labels)


def require(valid: np.ndarray, array: np.ndarray, name: str, rule: str, labels: Labels) -> None:
    """Names the first element of a per-job array that is not `valid`."""
    if valid.all():
        return
    index = np.argwhere(~valid)[0]
    where = name
    if array.size > 1:
        where = position(name, index if array.shape[-1] > 1 else index[:1])
        where += "" if labels.jobs is None else f", for {labels.job(int(index[0]))},"
    raise ValueError(f"{where} is {array[tuple(index)]}; it must be {rule}")
