"""Each job's team, and each team's parent, caps and guarantees."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from .arrays import computed_if_planned, is_dask, is_on_gpu, on_host, real_array, to_numpy
from .labels import Labelled, Labels, in_pandas, is_instance, labelled_items, plain, require_all
from .parents import read_parents, refuse_likely_misspelling, tree_of
from .tree import Tree

# Each pass returns a total for each team and resource, and a Hessian has a block for each team.
MAX_CELLS = 1 << 20
MAX_PAIRS = 1 << 26


class Teams(NamedTuple):
    names: list[Any]
    members: Any  # each job's index among the names; one entry may hold for all
    caps: np.ndarray  # (teams, m)
    guarantees: np.ndarray | None  # likewise; not yet checked against the limits
    tree: Tree


class _Kind(NamedTuple):
    """An argument with an amount for each team and resource."""

    name: str
    each: str
    default: float  # which stands for none


_CAPS = _Kind("caps", "cap", np.inf)
_GUARANTEES = _Kind("guarantees", "guarantee", 0.0)
_PRICES = _Kind("team_prices", "price", 0.0)


def read_teams(
    teams: Any, caps: Any, guarantees: Any, parents: Any, shape: tuple[int, int], labels: Labels
) -> Teams | None:
    """For an A of this shape."""
    n, m = shape
    given = {_CAPS: caps, _GUARANTEES: guarantees}
    given = {kind: value for kind, value in given.items() if value is not None}
    if teams is None:
        if given or parents is not None:
            name = next(iter(given)).name if given else "parents"
            raise TypeError(f"{name} are per team, so give teams too: a label for each job")
        return None
    members = _per_job(teams, "teams", n, labels)
    parents = read_parents(parents)
    tables = {kind: _read_table(kind, value, m, labels) for kind, value in given.items()}
    if tables:
        named = (name for table in tables.values() for name in table.names)
        names = list(dict.fromkeys([*named, *parents]))
        index = _rows(tables, members, names, parents, labels)
    else:
        names, index = _distinct(members, labels)
        names = list(dict.fromkeys([*names, *parents]))
    require_team_count(len(names), m)

    caps = _with_row_for_each(_CAPS, tables.get(_CAPS), names, m)
    if guarantees is not None:
        guarantees = _with_row_for_each(_GUARANTEES, tables[_GUARANTEES], names, m)
    return Teams(names, index, caps, guarantees, tree_of(names, parents))


def _rows(
    tables: dict[_Kind, _Table], members: Any, names: list[Any], parents: Any, labels: Labels
) -> Any:
    """Each job's index among `names`, of which the first table's come first.

    A team that is not named may be misspelt, and is refused. Without a tree, each table must name
    it.
    """
    indices = []
    for kind, table in tables.items():
        if table.is_numbered:
            indices.append(_rows_by_number(kind, members, len(table.names), labels))
            continue
        indices.append(_rows_by_label(kind, members, names if parents else table.names, labels))
        if parents:
            with_jobs = [names[k] for k in np.unique(indices[-1]).tolist()]
            refuse_likely_misspelling(kind.name, dict.fromkeys(table.names), {*parents, *with_jobs})
    return indices[0]


def require_team_count(count: int, m: int) -> None:
    most = min(MAX_CELLS // m, MAX_PAIRS // m**2)
    if count > most:
        raise ValueError(f"there are {count:,} teams on {m} resources; the most is {most:,}")


def read_team_prices(value: Any, members: Any, m: int, labels: Labels) -> np.ndarray:
    """By label, or an array in the order of `labels.teams`. `members` are indices into those."""
    names = labels.teams or []
    if (rows := labelled_items(value, _PRICES.name)) is not None:
        own, table = _read_mapping(_PRICES, rows, m, labels)
        priced = set(own)
        for k in np.unique(np.asarray(members)).tolist():
            if names[k] not in priced:
                raise ValueError(f"team_prices has nothing for {labels.team(k)}; add it")
    else:
        own = names
        table = _read_array(_PRICES, value, m)
        if len(table) != len(names):
            raise ValueError(f"team_prices has {len(table)} rows, for {len(names)} teams")
    _require_amounts(_PRICES, own, np.where(table == np.inf, np.nan, table), labels)
    return _with_row_for_each(_PRICES, _Table(own, table), names, m)


class _Table(NamedTuple):
    names: list[Any]
    amounts: np.ndarray
    is_numbered: bool = False  # whether it was an array, with a row for each of 0, 1, ...


def _read_table(kind: _Kind, value: Any, m: int, labels: Labels) -> _Table:
    if (rows := labelled_items(value, kind.name)) is not None:
        names, table = _read_mapping(kind, rows, m, labels)
    else:
        table = _read_array(kind, value, m)
        names = list(range(len(table)))
    _require_amounts(kind, names, table, labels)
    return _Table(names, table, is_numbered=rows is None)


def _require_amounts(kind: _Kind, names: list[Any], table: np.ndarray, labels: Labels) -> None:
    if not (table >= 0).all():
        k, j = np.argwhere(~(table >= 0))[0]
        mend = {_CAPS: "0 or more, or inf for no cap", _PRICES: "finite and 0 or more"}
        raise ValueError(
            f"{kind.name}[{k}, {j}] (row {k}, column {j}), for team {names[k]!r} on "
            f"{labels.resource(j)}, is {table[k, j]}; it must be {mend.get(kind, '0 or more')}"
        )


def _with_row_for_each(kind: _Kind, table: _Table | None, names: list[Any], m: int) -> np.ndarray:
    """With a row for each of `names`."""
    if table is not None and table.names == names:
        return table.amounts
    amounts = np.full((len(names), m), kind.default)
    if table is not None:
        rows = dict(zip(table.names, table.amounts, strict=True))
        for k, name in enumerate(names):
            amounts[k] = rows.get(name, kind.default)
    return amounts


def ranks_of(values: Any, name: str, n: int, labels: Labels) -> np.ndarray:
    """Each job's rank among the distinct values, which may be of any type that sorts."""
    names, ranks = _distinct(_per_job(values, name, n, labels), labels, name)
    if len({isinstance(value, str) for value in names}) > 1:
        raise TypeError(f"{name} mixes text with other values, so it has no order")
    return ranks


def _per_job(given: Any, name: str, n: int, labels: Labels) -> Any:
    """An array with a label for each job, or one for all."""
    members: Any
    given = computed_if_planned(in_pandas(given, name))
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
        members = given.values if isinstance(given, Labelled) else given  # for the error below
        members = members if is_dask(members) else np.asarray(members)
    if members.shape not in ((), (n,)):
        raise ValueError(f"{name} has shape {members.shape}; give one for each job: ({n},)")
    return members if members.ndim else np.asarray(members).reshape(1)[:n]


def _objects(items: Any) -> np.ndarray:
    return np.fromiter(items, object, len(items))


def _distinct(
    members: Any, labels: Labels, argument: str = "teams"
) -> tuple[list[Any], np.ndarray]:
    """The labels, sorted if they can be, and each job's index among them."""
    members = np.asarray(members)
    if members.dtype != object:
        found, index = np.unique(members, return_inverse=True)
        names = list(map(plain, found)) if members.dtype.kind in "mM" else found.tolist()
    else:
        try:
            names = list(dict.fromkeys(members))
        except TypeError as error:
            raise TypeError(f"{argument} must have one value for each job ({error})") from None
        with suppress(TypeError):
            names = sorted(names)
        indices = {name: k for k, name in enumerate(names)}
        index = np.fromiter(map(indices.get, members), np.intp, len(members))
    # NaN and NaT differ from themselves, and pandas' NA is not even sure of that.
    is_given = np.array([x is not None and plain(x == x) is True for x in names], bool)
    require_all(is_given[index], members, argument, "every job needs one", labels)
    return list(map(plain, names)), index


def _rows_by_label(kind: _Kind, members: Any, names: list[Any], labels: Labels) -> np.ndarray:
    """Each job's index among `names`."""
    members = np.asarray(members)
    rows = {name: k for k, name in enumerate(names)}
    found, index = _distinct(members, labels)
    index = np.array([rows.get(name, -1) for name in found], np.intp)[index]
    mend = f"{kind.name} has no such team; add it, with {kind.default:g} for no {kind.each}"
    require_all(index >= 0, members, "teams", mend, labels)
    return index


def _rows_by_number(kind: _Kind, members: Any, count: int, labels: Labels) -> Any:
    mend = (
        f"{kind.name} is an array of {count} rows, so teams are 0 to {count - 1}; for other "
        f"labels, make {kind.name} a DataFrame or a mapping"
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


def _read_array(kind: _Kind, value: Any, m: int) -> np.ndarray:
    name = kind.name
    table = on_host(value, name)
    if table.ndim != 2 or table.shape[1] != m:
        raise ValueError(f"{name} has shape {table.shape}; give a row for each team: (teams, {m})")
    return table


def _read_mapping(
    kind: _Kind, items: list[tuple[Any, Any]], m: int, labels: Labels
) -> tuple[list[Any], np.ndarray]:
    names = []
    rows = []
    for name, row in items:
        names.append(name)
        where = f"{kind.name}[{names[-1]!r}]"
        rows.append(np.atleast_1d(on_host(labels.by_resource(row, where), where)))
        if (shape := rows[-1].shape) != (m,):
            raise ValueError(f"{where} has shape {shape}; give a {kind.each} per resource: ({m},)")
    for name, count in Counter(names).items():
        if count > 1:
            raise ValueError(f"{kind.name} repeats the team {name!r}; keep one row for it")
    return names, np.reshape(rows, (-1, m))


def by_team(table: np.ndarray, index: Any) -> Any:
    """Each job's entry or row of a table that has one per team. It is lazy if `index` is."""
    if len(table) == 1:
        return table
    if not is_dask(index):
        return table.take(index, axis=0)
    chunks = (*index.chunks, *table.shape[1:])
    more = range(1, table.ndim)
    return index.map_blocks(table.__getitem__, dtype=table.dtype, chunks=chunks, new_axis=[*more])
