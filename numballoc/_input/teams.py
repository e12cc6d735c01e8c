"""Each job's team, and the most of each resource that a team may hold."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from .arrays import is_dask, is_on_gpu, on_host, real_array, to_numpy
from .labels import Labels, is_instance, plain, require_all

# Each pass returns a total for each team and resource, and a Hessian has a block for each team.
MAX_CELLS, MAX_PAIRS = 1 << 20, 1 << 26


class Teams(NamedTuple):
    names: list[Any]
    members: Any  # each job's place among the names; one entry may hold for all
    caps: np.ndarray  # (teams, m)


def read_teams(teams: Any, caps: Any, n: int, m: int, labels: Labels) -> Teams | None:
    if teams is None:
        if caps is not None:
            raise TypeError("caps are per team, so give teams too: a label for each job")
        return None
    members = _per_job(teams, "teams", n, labels)
    if caps is None:
        names, index = _distinct(members, labels)
        table = np.full((len(names), m), np.inf)
    elif isinstance(caps, Mapping) or is_instance(caps, "pandas", "DataFrame"):
        names, table = _labelled_caps(caps, m, labels)
        index = _matched(members, names, labels)
    else:
        table = _array_of_caps(caps, m)
        names, index = list(range(len(table))), _numbered(members, len(table), labels)
    if len(names) > (most := min(MAX_CELLS // m, MAX_PAIRS // m**2)):
        raise ValueError(f"there are {len(names):,} teams on {m} resources; the most is {most:,}")
    if not (table >= 0).all():
        k, j = np.argwhere(~(table >= 0))[0]
        raise ValueError(
            f"caps[{k}, {j}] (row {k}, column {j}), for team {names[k]!r} on {labels.resource(j)}, "
            f"is {table[k, j]}; it must be 0 or more, or inf for no cap"
        )
    return Teams(names, index, table)


def ranks_of(values: Any, name: str, n: int, labels: Labels) -> np.ndarray:
    """Each job's place among the distinct values, which may be of any type that sorts."""
    names, ranks = _distinct(_per_job(values, name, n, labels), labels, name)
    if len({isinstance(value, str) for value in names}) > 1:
        raise TypeError(f"{name} mixes text with other values, so it has no order")
    return ranks


def _per_job(given: Any, name: str, n: int, labels: Labels) -> Any:
    """An array with a label for each job, or one for all."""
    members: Any
    if isinstance(given, Mapping):
        members = labels.in_job_order(_objects(given.values()), list(given), name)
    elif is_instance(given, "pandas", "Series"):
        is_plain = given.dtype.kind in "biuf" and not given.hasnans
        values = given if is_plain else given.astype(object)
        members = labels.in_job_order(values.to_numpy(), given.index, name)
    elif is_on_gpu(given):  # the host sorts the jobs by team
        members = to_numpy(real_array(given, name))
    elif np.ma.is_masked(given):
        members = np.where(given.mask, np.array(None), given.data)
    elif isinstance(given, list | tuple):  # NumPy would make text of 1 beside "a"
        members = _objects(given)
    else:
        members = given if is_dask(given) else np.asarray(given)
    if members.shape not in ((), (n,)):
        raise ValueError(f"{name} has shape {members.shape}; give one for each job: ({n},)")
    return members if members.ndim else np.asarray(members).reshape(1)[:n]


def _objects(items: Any) -> np.ndarray:
    return np.fromiter(items, object, len(items))


def _distinct(
    members: Any, labels: Labels, argument: str = "teams"
) -> tuple[list[Any], np.ndarray]:
    """The labels, sorted if they can be, and each job's place among them."""
    members = np.asarray(members)
    if members.dtype != object:
        found, index = np.unique(members, return_inverse=True)
        names = found.tolist()
    else:
        try:
            names = list(dict.fromkeys(members))
        except TypeError as error:
            raise TypeError(f"{argument} must have one value for each job ({error})") from None
        with suppress(TypeError):
            names = sorted(names)
        places = {name: k for k, name in enumerate(names)}
        index = np.fromiter(map(places.get, members), np.intp, len(members))
    # NaN and NaT differ from themselves, and pandas' NA is not even sure of that.
    is_given = np.array([x is not None and plain(x == x) is True for x in names], bool)
    require_all(is_given[index], members, argument, "every job needs one", labels)
    return list(map(plain, names)), index


def _matched(members: Any, names: list[Any], labels: Labels) -> np.ndarray:
    """A team that has no row is refused, or a slip of the pen would lift its caps."""
    members, rows = np.asarray(members), {name: k for k, name in enumerate(names)}
    found, index = _distinct(members, labels)
    index = np.array([rows.get(name, -1) for name in found], np.intp)[index]
    mend = "caps has no such team; add it, with inf for no cap"
    require_all(index >= 0, members, "teams", mend, labels)
    return index


def _numbered(members: Any, count: int, labels: Labels) -> Any:
    mend = (
        f"caps is an array of {count} rows, so teams are 0 to {count - 1}; for other labels, make "
        "caps a DataFrame or a mapping"
    )
    if members.dtype.kind in "biuf":
        with np.errstate(invalid="ignore"):
            is_known = (members >= 0) & (members < count)
            is_known = is_known & (members % 1 == 0) if members.dtype.kind == "f" else is_known
    else:
        members = np.asarray(members)
        found, index = _distinct(members, labels)
        is_known = np.array([name in range(count) for name in found], bool)[index]
    require_all(is_known, members, "teams", mend, labels)
    return members.astype(np.intp)


def _array_of_caps(caps: Any, m: int) -> np.ndarray:
    if hasattr(caps, "columns") or hasattr(caps, "dims"):  # its labels would be lost in silence
        raise TypeError("caps has labels, so make it a pandas DataFrame or a mapping by team")
    table = on_host(caps, "caps")
    if table.ndim != 2 or table.shape[1] != m:
        raise ValueError(f"caps has shape {table.shape}; give a row for each team: (teams, {m})")
    return table


def _labelled_caps(caps: Any, m: int, labels: Labels) -> tuple[list[Any], np.ndarray]:
    names, rows = [], []
    for name, row in caps.items() if isinstance(caps, Mapping) else caps.iterrows():
        names.append(plain(name))
        where = f"caps[{names[-1]!r}]"
        rows.append(np.atleast_1d(on_host(labels.by_resource(row, where), where)))
        if rows[-1].shape != (m,):
            raise ValueError(f"{where} has shape {rows[-1].shape}; give a cap per resource: ({m},)")
    if len(set(names)) < len(names):
        repeated = next(name for name in names if names.count(name) > 1)
        raise ValueError(f"caps repeats the team {repeated!r}; keep one row for it")
    return names, np.reshape(rows, (-1, m))


def by_team(table: np.ndarray, index: Any) -> Any:
    """Each job's entry or row of a table that has one per team. It is lazy if `index` is."""
    if len(table) == 1:
        return table
    if not is_dask(index):
        return table[index]
    chunks, more = (*index.chunks, *table.shape[1:]), range(1, table.ndim)
    return index.map_blocks(table.__getitem__, dtype=table.dtype, chunks=chunks, new_axis=[*more])
