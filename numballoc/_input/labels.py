"""Matches labelled arguments to a DataFrame's rows and columns, without importing its library."""

from __future__ import annotations

import numbers
import operator
import sys
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .arrays import position


def is_instance(value: Any, library: str, kind: str) -> bool:
    module = sys.modules.get(library)
    return module is not None and isinstance(value, getattr(module, kind))


def plain(label: Any) -> Any:
    """A label that prints as it was typed, rather than as np.int64(7)."""
    if isinstance(label, tuple):
        return tuple(map(plain, label))
    if isinstance(label, np.datetime64 | np.timedelta64):
        return _plain_time(label)
    return label.item() if isinstance(label, np.generic) else label


def _plain_time(time: Any) -> Any:
    """Python's own type, if that can hold it. NumPy would give nanoseconds as an integer."""
    if not isinstance(time.item(), int):
        return time.item()
    coarse = time.astype(f"{time.dtype.kind}8[us]")
    if coarse == time and not isinstance(coarse.item(), int):
        return coarse.item()
    pandas = sys.modules.get("pandas")
    return time if pandas is None else pandas.Index([time])[0]


def _listed(labels: Sequence[Any]) -> str:
    more = f" and {len(labels) - 5} more" if len(labels) > 5 else ""
    return ", ".join(repr(plain(label)) for label in labels[:5]) + more


def _order(have: Sequence[Any], want: Sequence[Any], name: str, kind: str) -> list[int]:
    """Where each label of A, `want`, is among the labels that argument `name` has."""
    for owner, labels in (("A", want), (name, have)):
        if repeated := [label for label, count in Counter(labels).items() if count > 1]:
            raise ValueError(f"{owner} repeats the {kind} {_listed(repeated)}; make labels unique")
    places = {label: i for i, label in enumerate(have)}
    wanted = set(want)
    faults = []
    if missing := [label for label in want if label not in places]:
        faults.append(f"it lacks {_listed(missing)}")
    if extra := [label for label in have if label not in wanted]:
        faults.append(f"A lacks {_listed(extra)}")
    if faults:
        raise ValueError(f"{name} and A must have the same {kind}s, but {' and '.join(faults)}")
    return [places[label] for label in want]


def _is_numbered(index: Any) -> bool:
    """Whether a pandas index is only 0, 1, 2 and so on, so that its labels are positions."""
    return index.dtype.kind in "iu" and np.array_equal(index, np.arange(len(index)))


def in_pandas(value: Any, name: str) -> Any:
    """Another library's labelled object in a form that `Labels` reads; anything else as it is.

    Every argument that may have labels goes through here before anything else looks at it.
    """
    library = type(value).__module__.partition(".")[0]
    if library in ("builtins", "numpy", "pandas", "polars", "numballoc"):
        return value
    if is_instance(value, "pandas", "DataFrame") or is_instance(value, "pandas", "Series"):
        return value  # of a subclass
    if is_instance(value, "xarray", "DataArray"):
        return _from_xarray(value, name)

    kind = type(value)
    is_dataset = hasattr(kind, "data_vars")  # xarray's, which has several arrays
    has_index = hasattr(kind, "index") and not callable(kind.index)  # a sequence's is a method
    if not (has_index or hasattr(kind, "columns") or is_dataset):
        return value
    for method in ("to_pandas", "_to_pandas", "compute"):  # as in Arrow, Modin and Dask
        if hasattr(kind, method) and not is_dataset:
            return getattr(value, method)()
    raise TypeError(
        f"{name} is a {library} {type(value).__name__}, whose labels cannot be read; pass a pandas "
        "object, or an array in the right order"
    )


def _from_xarray(array: Any, name: str) -> Any:
    """A Series, a `Labelled` table or, if it has no labels, a bare array."""
    indexes = [_coordinate(array, dimension, name) for dimension in array.dims]
    if array.ndim not in (1, 2) or all(index is None for index in indexes):
        return array.data
    if array.ndim == 1:
        return sys.modules["pandas"].Series(array.values, indexes[0])
    jobs, resources = indexes
    return Labelled(array.data, Labels(jobs, None if resources is None else list(resources)))


def labelled_items(value: Any, name: str) -> list[tuple[Any, Any]] | None:
    """The labels and items of a mapping or a Series, or the labels and rows of a table.

    A row is a mapping by column, if the columns have labels. None for a plain list or array.
    """
    value = in_pandas(value, name)
    if isinstance(value, Mapping) or is_instance(value, "pandas", "Series"):
        return [(plain(label), item) for label, item in value.items()]
    if is_instance(value, "pandas", "DataFrame"):
        return [(plain(label), row) for label, row in value.iterrows()]
    if not (isinstance(value, Labelled) or is_instance(value, "polars", "DataFrame")):
        return None
    values, own = split_labels(value, name)
    if own.jobs is None:
        raise TypeError(f"{name} has labels for its columns but not for its rows; label those too")
    rows = [row if own.resources is None else _row(row, own.resources, name) for row in values]
    return list(zip(map(plain, own.jobs), rows, strict=True))


def paired_by_resource(a: Any, p: Any) -> tuple[Any, Any]:
    """One job's throughputs `a` and the prices `p`, in the same order."""
    a, p = in_pandas(a, "a"), in_pandas(p, "p")
    throughputs, prices = labelled_items(a, "a"), labelled_items(p, "p")
    if throughputs is None or prices is None:
        return a, p
    want = [label for label, _ in throughputs]
    have = [label for label, _ in prices]
    is_numbered = any(is_instance(x, "pandas", "Series") and _is_numbered(x.index) for x in (a, p))
    is_by_position = have == want or (is_numbered and set(have) != set(want))
    order = range(len(have)) if is_by_position else _order(have, want, "p", "resource")
    return [value for _, value in throughputs], [prices[j][1] for j in order]


def _row(values: Any, columns: list[Any], name: str) -> dict[Any, Any]:
    if len(set(columns)) < len(columns):
        raise ValueError(f"{name} repeats a column; make labels unique")
    return dict(zip(columns, np.asarray(values).tolist(), strict=True))


def _coordinate(array: Any, dimension: Any, name: str) -> Any:
    """The labels along one of a DataArray's dimensions, or None."""
    if dimension in array.indexes:
        return array.indexes[dimension]
    along = [coordinate for coordinate in array.coords.values() if coordinate.dims == (dimension,)]
    if len(along) > 1:
        raise TypeError(f"{name} has several labels along {dimension!r}; choose with set_index")
    return sys.modules["pandas"].Index(along[0].values) if along else None


def _numbers(table: Any) -> Any:
    """A pandas object's values; a missing one becomes NaN, and text is left for an error."""
    dtypes = list(table.dtypes) if table.ndim == 2 else [table.dtype]
    if not all(dtype.kind in "biuf" for dtype in dtypes):
        return table.astype(object).where(table.notna(), np.nan).to_numpy()
    single = all(str(dtype).lower() in ("float32", "float[pyarrow]") for dtype in dtypes)
    return table.to_numpy(np.float32 if single else float, na_value=np.nan)


class Labels(NamedTuple):
    jobs: Any = None  # a pandas Index, a list or an array
    resources: list[Any] | None = None
    place: Callable[[int], str] = "row {}".format  # where a job stands in the user's table
    teams: list[Any] | None = None
    budgets: Sequence[Any] = ()

    def job(self, row: int) -> str:
        if self.jobs is None:
            place = self.place(row)
            return f"job {row}" if place == f"row {row}" else f"the job in {place}"
        return f"job {plain(self.jobs[row])!r} ({self.place(row)})"

    def resource(self, column: int) -> str:
        return f"resource {column if self.resources is None else repr(self.resources[column])}"

    def team(self, index: int) -> str:
        return f"team {index if self.teams is None else repr(self.teams[index])}"

    def budget(self, index: int) -> str:
        return f"the budget {self.budgets[index]!r}" if self.budgets else f"budget {index}"

    def row_of(self, job: Any, n: int) -> int:
        """`job` is a label or, if the n jobs have none, a row."""
        if self.jobs is None:
            if not hasattr(job, "__index__") or not 0 <= operator.index(job) < n:
                mend = f"the jobs have no labels, so give a row below {n}"
                raise ValueError(f"job is {job!r}; {mend}")
            return operator.index(job)
        rows = [i for i, name in enumerate(list(self.jobs)) if name == job]
        if len(rows) != 1:
            count = len(rows) or "no"
            raise ValueError(f"{count} jobs are labelled {job!r}; give the label of one")
        return rows[0]

    def by_resource(self, value: Any, name: str) -> Any:
        """A mapping or Series in the order of A's columns; anything else as it is."""
        value = in_pandas(value, name)
        if not (isinstance(value, Mapping) or is_instance(value, "pandas", "Series")):
            return value
        if self.resources is None:
            if isinstance(value, Mapping) or not _is_numbered(value.index):
                raise TypeError(
                    f"{name} has labels but A has none; make A a DataFrame, or {name} a list"
                )
            return _numbers(value)
        labels = list(value.keys())
        values = [item for _, item in value.items()]
        return [values[i] for i in _order(labels, self.resources, name, "resource")]

    def by_job(self, value: Any, name: str) -> Any:
        """A mapping, Series or DataFrame in the order of A's rows; anything else as it is."""
        value = in_pandas(value, name)
        if isinstance(value, Labelled) or is_instance(value, "polars", "DataFrame"):
            values, own = split_labels(value, name)
            return self._arranged(values, own, name)
        if is_instance(value, "pandas", "DataFrame"):
            return self._arranged(_numbers(value), Labels(value.index, list(value.columns)), name)
        if is_instance(value, "pandas", "Series"):
            return self._arranged(_numbers(value), Labels(value.index), name)
        if not isinstance(value, Mapping):
            return value
        return self._arranged(np.array(list(value.values())), Labels(list(value)), name)

    def _arranged(self, values: np.ndarray, own: Labels, name: str) -> np.ndarray:
        # One column holds for every resource, unless its header says that it is for one of them.
        columns, resources = own.resources, self.resources
        if columns and resources and (len(columns) > 1 or columns[0] in resources):
            values = values[:, _order(columns, resources, name, "resource")]
        return values if own.jobs is None else self.in_job_order(values, own.jobs, name)

    def in_job_order(self, values: np.ndarray, jobs: Any, name: str) -> np.ndarray:
        """Values whose rows have the labels `jobs`, in the order of A's rows."""
        if self.jobs is None:
            if isinstance(jobs, list) or not _is_numbered(jobs):
                raise TypeError(
                    f"{name} has labels but A's rows have none; label them, or pass {name} as an "
                    "array in their order"
                )
            return values
        return values[_job_order(jobs, self.jobs, name)]


def require_all(valid: Any, array: Any, name: str, mend: str, labels: Labels) -> None:
    """Names the first element of a per-job NumPy or Dask array that is not `valid`."""
    if valid.all():
        return
    index = np.unravel_index(int(valid.argmin()), valid.shape)
    where = name
    if array.size > 1:
        where = position(name, index if array.shape[-1] > 1 else index[:1])
        where += "" if labels.jobs is None else f", for {labels.job(int(index[0]))},"
    value = np.asarray(array[index[0] : index[0] + 1])[(0, *index[1:])]
    raise ValueError(f"{where} is {plain(value)!r}; {mend}")


class Labelled(NamedTuple):
    """An array with labels, from xarray or from a caller in this package."""

    values: Any
    labels: Labels


def _job_order(have: Any, want: Any, name: str) -> Any:
    """Like `_order`, but quick for many jobs, and labels may repeat if the two agree in full."""
    if is_instance(have, "pandas", "Index") and is_instance(want, "pandas", "Index"):
        if have.equals(want):
            return slice(None)
        if len(have) == len(want) and have.is_unique and want.is_unique:
            alike = have.dtype == want.dtype and have.nlevels == want.nlevels
            if alike and (order := have.get_indexer(want)).min(initial=0) >= 0:
                return order
    have = list(have)
    want = list(want)
    return slice(None) if have == want else _order(have, want, name, "job")


def split_labels(table: Any, name: str = "A") -> tuple[Any, Labels]:
    """A DataFrame's numbers and labels. A Polars frame's one text column names its jobs."""
    table = in_pandas(table, name)
    if isinstance(table, Labelled):
        return table
    if is_instance(table, "pandas", "DataFrame"):
        return _split_pandas(table, name)
    if is_instance(table, "polars", "DataFrame"):
        return _split_polars(table, name)
    if is_instance(table, "polars", "LazyFrame"):
        raise TypeError(f"{name} is a LazyFrame; pass {name}.collect()")
    return table, Labels()


def _split_pandas(table: Any, name: str) -> tuple[Any, Labels]:
    for j, (column, dtype) in enumerate(table.dtypes.items()):
        if dtype.kind in "biufc":
            continue
        cells = table.iloc[:, j].astype(object)
        is_text = np.array([not isinstance(cell, numbers.Number) for cell in cells], bool)
        is_text &= cells.notna().to_numpy()
        if is_text.any():
            # One word makes pandas read a whole column as text, so look past the numerals.
            is_word = is_text & sys.modules["pandas"].to_numeric(cells, "coerce").isna().to_numpy()
            i = int((is_word if is_word.any() else is_text).argmax())
            mend = f"read the file with na_values={cells.iloc[i]!r}, and fill those with 0"
            if is_word.all():
                mend = f"if it names the jobs, pass {name}.set_index({column!r})"
            elif not is_word.any():
                mend = "convert the column with pandas.to_numeric"
            raise TypeError(
                f"{name}'s column {column!r} holds {cells.iloc[i]!r} for "
                f"{Labels(table.index).job(i)}, which is not a number; {mend}"
            )
    return _numbers(table), Labels(table.index, list(table.columns))


def _split_polars(table: Any, name: str) -> tuple[Any, Labels]:
    polars = sys.modules["polars"]
    kinds = {
        column: dtype.is_numeric() or dtype in (polars.Boolean, polars.Null)
        for column, dtype in table.schema.items()
    }
    text = [column for column, is_number in kinds.items() if not is_number]
    if len(text) > 1:
        raise TypeError(f"{name}'s columns {_listed(text)} are not numbers; only one may name jobs")
    values = table.drop(text)
    if any(dtype != polars.Float32 for dtype in values.dtypes):
        values = values.cast(polars.Float64)
    return values.to_numpy(), Labels(table[text[0]].to_list() if text else None, values.columns)
