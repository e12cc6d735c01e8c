"""Tables with a row for each job and resource."""

from __future__ import annotations

import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .grid import TEXT, filled
from .headers import Header, joined_names, team_as_names
from .model import FileError, JobTable, key, listed, quoted
from .numerals import Column, holds_words
from .values import DEFAULTS, fill_blanks, read_values


def resource_indices(text: Any, resources: Sequence[str]) -> np.ndarray:
    """Each cell's index among the resources, or -1."""
    keys = pa.array([key(resource) for resource in resources], TEXT)
    return pc.index_in(pc.utf8_lower(text), keys).fill_null(-1).to_numpy()


def read_long(
    header: Header, at: int, resources: Sequence[str], kinds: Sequence[str], notes: list[str]
) -> JobTable:
    """`at` is the column that names each row's resource."""
    body, labels, naming = header.body, header.use(at), header.name_columns()
    optional = header.optional(kinds, naming)
    naming, speed = _job_and_throughput(header, naming, team_as_names(optional))
    for column in (naming[0], labels):
        column.require(
            filled(column.cells.text), "is not a name; a long table needs one in each row"
        )
    encoded = joined_names(naming).dictionary_encode()
    names, jobs = encoded.dictionary, encoded.indices.to_numpy().astype(np.intp)
    first_rows = np.unique(jobs, return_index=True)[1]

    indices = resource_indices(labels.cells.text, resources)
    if others := pc.unique(labels.cells.text.filter(indices < 0)).to_pylist():
        notes.append(f"ignored the rows of {listed(others)}, which --limits does not name")
    rows = _one_row_per_pair(header, jobs, indices, names, resources, notes)
    kept, jobs, indices = body.only(rows), jobs[rows], indices[rows]
    optional = {kind: column._replace(grid=kept) for kind, column in optional.items()}
    (speeds,), found = read_values(
        [speed._replace(grid=kept)], optional, header.hints.decimal, notes
    )

    A = np.full((len(names), len(resources)), np.nan)
    A[jobs, indices] = speeds
    columns = {}
    for kind, values in found.items():
        columns[kind], agrees = _per_job(values, jobs, len(names))
        if kind == "demand" and not agrees.all():
            columns[kind] = np.full(A.shape, DEFAULTS[kind])
            columns[kind][jobs, indices] = values
        else:
            optional[kind].require(agrees, f"differs from this job's {kind} in an earlier row")
    fill_blanks(columns, notes)
    missing = np.isnan(A)
    A[missing] = 0
    notes += _lookalikes(names, missing)
    return JobTable(
        body.source, A, lambda job: body.row_place(first_rows[job]), names, columns,
        header.ignored(), int(missing.sum()), notes,
    )  # fmt: skip


def _lookalikes(names: Any, missing: np.ndarray) -> list[str]:
    """A note on two jobs that may be one: nearly the same name, and no resource in common."""
    seen: dict[str, tuple[int, str]] = {}
    partial = np.flatnonzero(missing.any(1))
    for job, name in zip(map(int, partial), names.take(partial).to_pylist(), strict=True):
        bare = "".join(filter(str.isalnum, unicodedata.normalize("NFKD", name))).casefold()
        other, spelling = seen.setdefault(bare, (job, name))
        if other != job and (missing[job] | missing[other]).all():
            return [f"{spelling!a} and {name!a} are spelt differently, so they are two jobs"]
    return []


def _job_and_throughput(
    header: Header, naming: list[Column], last_resort: list[Column]
) -> tuple[list[Column], Column]:
    label = header.hints.throughput_column
    speed = header.demand(label, "--throughput-column") if label else header.find("throughput")
    words = [j for j in header.unused() if holds_words(header.peek(j).cells.text)]
    if not naming and len(words) <= 1:
        naming = [header.use(words[0])] if words else last_resort
    # An unheaded column of numbers is a saved index.
    rest = [j for j in header.unused() if header.labels[j]]
    numbers = [j for j in rest if j not in words] or rest
    if naming and not speed and len(numbers) == 1:
        speed = header.use(numbers[0])
    if naming and speed:
        return naming, speed
    what, flag = ("throughputs", "--throughput-column") if naming else ("names", "--name-column")
    raise FileError(
        f"{header.place}: resources recur down the side, as in a long table, but it is not clear "
        f"which column has the jobs' {what}; choose with {flag}"
        + (f" from {listed([header.labels[j] for j in rest])}" if rest else "")
    )


def _one_row_per_pair(
    header: Header,
    jobs: np.ndarray,
    indices: np.ndarray,
    names: Any,
    resources: Sequence[str],
    notes: list[str],
) -> np.ndarray:
    body, choice = header.body, header.hints.duplicates
    rows = np.flatnonzero(indices >= 0)[:: -1 if choice == "last" else 1]
    pairs = jobs[rows] * len(resources) + indices[rows]
    _, first, inverse = np.unique(pairs, return_index=True, return_inverse=True)
    if len(first) < len(rows) and choice is None:
        again = int((first[inverse] != np.arange(len(rows))).argmax())
        i, earlier = rows[again], rows[first[inverse[again]]]
        raise FileError(
            f"{body.source}, {body.row_place(i)}: {quoted(names[jobs[i]].as_py())} on "
            f"{resources[indices[i]]!r} is a duplicate of {body.row_place(earlier)}; tell the jobs "
            "apart with a --name-column for each column that does, or choose with "
            "--duplicates first or --duplicates last"
        )
    if len(first) < len(rows):
        notes.append(f"of rows for the same job and resource, the {choice} was used")
    return np.sort(rows[first])


def _per_job(values: np.ndarray, jobs: np.ndarray, n: int) -> tuple[np.ndarray, np.ndarray]:
    """Each job's first value that is not missing, and which rows agree with it."""
    is_text = values.dtype == object
    given = values != "" if is_text else ~np.isnan(values)
    result = np.full(n, "" if is_text else np.nan, values.dtype)
    present, first = np.unique(jobs[given], return_index=True)
    result[present] = values[given][first]
    return result, ~given | (result[jobs] == values)
