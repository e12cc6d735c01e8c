"""Each job's team, and each team's caps and guarantees."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from .arrays import computed_if_planned, is_dask, is_on_gpu, on_host, real_array, to_numpy
from .labels import Labelled, Labels, in_pandas, is_instance, labelled_items, plain, require_all

# Each pass returns a total for each team and resource, and a Hessian has a block for each team.
MAX_CELLS = 1 << 20
MAX_PAIRS = 1 << 26

_ROUNDING = 2e-7  # of a sum such as R / 3 + R / 3 + R / 3, even in float32
_NAMED = 5  # teams, in an error


class Teams(NamedTuple):
    names: list[Any]
    members: Any  # each job's index among the names; one entry may hold for all
    caps: np.ndarray  # (teams, m)
    guarantees: np.ndarray | None  # likewise


class _Kind(NamedTuple):
    """An argument with an amount for each team and resource."""

    name: str
    each: str
    default: float  # which stands for none


_CAPS = _Kind("caps", "cap", np.inf)
_GUARANTEES = _Kind("guarantees", "guarantee", 0.0)
_PRICES = _Kind("team_prices", "price", 0.0)


def read_teams(
    teams: Any, caps: Any, guarantees: Any, n: int, limits: np.ndarray, labels: Labels
) -> Teams | None:
    m = len(limits)
    given = {_CAPS: caps, _GUARANTEES: guarantees}
    given = {kind: value for kind, value in given.items() if value is not None}
    if teams is None:
        if given:
            name = next(iter(given)).name
            raise TypeError(f"{name} are per team, so give teams too: a label for each job")
        return None
    members = _per_job(teams, "teams", n, labels)
    tables = {kind: _read_table(kind, value, members, m, labels) for kind, value in given.items()}
    if tables:  # the first argument's teams come first, so its index holds for all
        names = list(dict.fromkeys(name for table in tables.values() for name in table.names))
        index = next(iter(tables.values())).index
    else:
        names, index = _distinct(members, labels)
    require_team_count(len(names), m)

    caps = _with_row_for_each(_CAPS, tables.get(_CAPS), names, m)
    if guarantees is not None:
        guarantees = _with_row_for_each(_GUARANTEES, tables[_GUARANTEES], names, m)
        guarantees = _checked_guarantees(guarantees, caps, limits, labels._replace(teams=names))
    return Teams(names, index, caps, guarantees)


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
    return _with_row_for_each(_PRICES, _Table(own, table, None), names, m)


class _Table(NamedTuple):
    names: list[Any]
    amounts: np.ndarray
    index: Any  # each job's row


def _read_table(kind: _Kind, value: Any, members: Any, m: int, labels: Labels) -> _Table:
    if (rows := labelled_items(value, kind.name)) is not None:
        names, table = _read_mapping(kind, rows, m, labels)
        index = _rows_by_label(kind, members, names, labels)
    else:
        table = _read_array(kind, value, m)
        names = list(range(len(table)))
        index = _rows_by_number(kind, members, len(table), labels)
    _require_amounts(kind, names, table, labels)
    return _Table(names, table, index)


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


def _checked_guarantees(
    guarantees: np.ndarray, caps: np.ndarray, limits: np.ndarray, labels: Labels
) -> np.ndarray:
    """Refuses guarantees that cannot be kept. An excess that is only rounding is taken off."""
    is_above_cap = guarantees > caps * (1 + _ROUNDING)
    if is_above_cap.any():
        k, j = np.argwhere(is_above_cap)[0].tolist()
        raise ValueError(
            f"the guarantee of {labels.team(k)} on {labels.resource(j)} is "
            f"{guarantees[k, j]:.12g}, above its cap of {caps[k, j]:.12g}; lower the guarantee, or "
            "raise the cap"
        )
    totals = guarantees.sum(axis=0)
    is_above_supply = totals > limits * (1 + _ROUNDING)
    if is_above_supply.any():
        j = int(is_above_supply.argmax())
        holders = [k for k in np.argsort(-guarantees[:, j], kind="stable") if guarantees[k, j]]
        named = ", ".join(f"{labels.team(k)} has {guarantees[k, j]:g}" for k in holders[:_NAMED])
        more = f", and {len(holders) - _NAMED:,} more have some" if holders[_NAMED:] else ""
        raise ValueError(
            f"the guarantees on {labels.resource(j)} add up to {totals[j]:.12g}, above its supply "
            f"of {limits[j]:.12g}: {named}{more}; lower them"
        )
    return fitted_guarantees(guarantees, caps, limits)


def fitted_guarantees(guarantees: np.ndarray, caps: np.ndarray, limits: np.ndarray) -> np.ndarray:
    return np.minimum(guarantees * factor_to_fit(guarantees.sum(axis=0), limits), caps)


def factor_to_fit(amounts: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """min(1, limits / amounts)."""
    return np.divide(limits, amounts, out=np.ones(amounts.shape), where=amounts > limits)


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
    """Each job's index among `names`. Another team is refused, since it may be misspelt."""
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
