"""Matches labelled arguments to a DataFrame's rows and columns, without importing its library."""

from __future__ import annotations

import sys
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np


def _is(value: Any, library: str, kind: str) -> bool:
    module = sys.modules.get(library)
    return module is not None and isinstance(value, getattr(module, kind))


def _listed(labels: Sequence[Any]) -> str:
    more = f" and {len(labels) - 5} more" if len(labels) > 5 else ""
    return ", ".join(map(repr, labels[:5])) + more


def _order(have: Sequence[Any], want: Sequence[Any], name: str, kind: str) -> list[int]:
    """Where each label of A, `want`, is among the labels that argument `name` has."""
    for owner, labels in (("A", want), (name, have)):
        if repeated := [label for label, count in Counter(labels).items() if count > 1]:
            raise ValueError(f"{owner} repeats the {kind} {_listed(repeated)}; make labels unique")
    places, wanted = {label: i for i, label in enumerate(have)}, set(want)
    faults = []
    if missing := [label for label in want if label not in places]:
        faults.append(f"it lacks {_listed(missing)}")
    if extra := [label for label in have if label not in wanted]:
        faults.append(f"A lacks {_listed(extra)}")
    if faults:
        raise ValueError(f"{name} and A must have the same {kind}s, but {' and '.join(faults)}")
    return [places[label] for label in want]


def _numbers(table: Any) -> Any:
    """A pandas object's values; a missing one becomes NaN, and text is left for an error."""
    dtypes = list(table.dtypes) if table.ndim == 2 else [table.dtype]
    if not all(dtype.kind in "biuf" for dtype in dtypes):
        return table.to_numpy()
    single = all(str(dtype).lower() in ("float32", "float[pyarrow]") for dtype in dtypes)
    return table.to_numpy(np.float32 if single else float, na_value=np.nan)


class Labels(NamedTuple):
    jobs: Any = None  # a pandas Index or a list
    resources: list[Any] | None = None

    def job(self, row: int) -> str:
        if self.jobs is None:
            return f"job {row}"
        label = self.jobs[row]
        return f"job {label.item() if isinstance(label, np.generic) else label!r} (row {row})"

    def resource(self, column: int) -> str:
        return f"resource {column if self.resources is None else repr(self.resources[column])}"

    def by_resource(self, value: Any, name: str) -> Any:
        """A mapping or Series in the order of A's columns; anything else as it is."""
        if not (isinstance(value, Mapping) or _is(value, "pandas", "Series")):
            return value
        if self.resources is None:
            if isinstance(value, Mapping):
                raise TypeError(f"{name} has labels but A has none; make A a DataFrame")
            return _numbers(value)
        labels, values = list(value.keys()), [item for _, item in value.items()]
        return [values[i] for i in _order(labels, self.resources, name, "resource")]

    def by_job(self, value: Any, name: str) -> Any:
        """A mapping, Series or DataFrame in the order of A's rows; anything else as it is."""
        if _is(value, "polars", "DataFrame"):
            values, own = split_labels(value, name)
            return self._arranged(values, own, name)
        if _is(value, "pandas", "DataFrame"):
            return self._arranged(_numbers(value), Labels(value.index, list(value.columns)), name)
        if _is(value, "pandas", "Series"):
            return self._arranged(_numbers(value), Labels(value.index), name)
        if not isinstance(value, Mapping):
            return value
        if self.jobs is None:
            raise TypeError(f"{name} has labels but A's rows have none; pass an array")
        return self._arranged(np.array(list(value.values())), Labels(list(value)), name)

    def _arranged(self, values: np.ndarray, own: Labels, name: str) -> np.ndarray:
        if own.resources is not None and self.resources is not None and len(own.resources) > 1:
            values = values[:, _order(own.resources, self.resources, name, "resource")]
        if own.jobs is None or self.jobs is None:
            return values
        if hasattr(own.jobs, "equals") and own.jobs.equals(self.jobs):
            return values
        return values[_order(list(own.jobs), list(self.jobs), name, "job")]


def split_labels(table: Any, name: str = "A") -> tuple[Any, Labels]:
    """A DataFrame's numbers and labels. A Polars frame's one text column names its jobs."""
    if _is(table, "pandas", "DataFrame"):
        for column, dtype in table.dtypes.items():
            if dtype.kind not in "biufc" and table[column].infer_objects().to_numpy().dtype == "O":
                raise TypeError(
                    f"{name}'s column {column!r} is not all numbers; if it names the jobs, "
                    f"pass {name}.set_index({column!r})"
                )
        return _numbers(table), Labels(table.index, list(table.columns))
    if not _is(table, "polars", "DataFrame"):
        return table, Labels()
    text = [column for column, dtype in table.schema.items() if not dtype.is_numeric()]
    if len(text) > 1:
        raise TypeError(f"{name}'s columns {_listed(text)} are not numbers; only one may name jobs")
    numbers = table.drop(text)
    return numbers.to_numpy(), Labels(table[text[0]].to_list() if text else None, numbers.columns)
