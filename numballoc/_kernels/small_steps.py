"""The steps of a small problem's pass that need no log or exp, on tables with a column per job.

They read u' from a table, so one short compile serves every utility. NumPy runs each on whole rows,
and the compiled version on one tile of jobs after another.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from . import hull, layout
from .elementary import greater, like, where
from .tiles import add_at, each, gather, helper, index_of, plus, tiled_loop

# The rows of `Tables.scalars`.
TOP, WEIGHT, FLOOR = range(3)
WANTED_MARGINAL, WANTED, THROUGHPUT = range(3, 6)  # the u' that equals the slope, its t, and a @ x
MARGINAL_AT_ZERO, MARGINAL_AT_T, MARGIN = range(6, 9)
COPIES, TEAM = range(9, 11)
SCALAR_ROWS = 11


class Tables(NamedTuple):
    """The first seven have a row for each resource."""

    a: Any
    marginals: Any  # u'(a)
    demands: Any
    costs: Any  # or none
    charges: Any
    widths: Any  # as in `hull.margin`
    x: Any
    scalars: Any
    edge: Any  # the fields of a `hull.Edge`
    choice: Any  # the fields of a `hull.Choice`


class TabulatedForm(NamedTuple):
    """A utility that is known at a job's corners and at its own t. Its q is (tables, m)."""

    def marginal(self, t: Any, q: Any) -> Any:
        tables, m = q
        found = where(
            t > like(t, 0), tables.scalars[MARGINAL_AT_T], tables.scalars[MARGINAL_AT_ZERO]
        )
        for j in range(m):
            found = where(tables.a[j] == t, tables.marginals[j], found)
        return found


_FORM = TabulatedForm()


@helper
def job_in(tables: Tables, m: int) -> hull.Job:
    """The jobs as `hull` takes them. They have no costs, since those are in their charges."""
    top = tables.scalars[TOP]
    weight = tables.scalars[WEIGHT]
    floor = tables.scalars[FLOOR]
    return hull.Job(tables.a, tables.demands, 1, m, 0, 0, top, weight, floor, (tables, m))


@helper
def _of_team(tables: Tables, response: Any, row: int, span: int, j: Any) -> Any:
    """An entry of a response's table in a blend, which is flattened. Its rows are `span` long."""
    return gather(response, tables.scalars[TEAM] * (3 * span) + row * span + index_of(j))


@tiled_loop()
def find_edges(
    tables: Tables, response: Any, span: int, m: int, terms: Any, has_costs: bool
) -> None:
    """From the prices to the charges, the edges and the WANTED_MARGINAL."""
    for j in each(m):
        per_unit = _of_team(tables, response, layout.PRICES, span, j)
        if has_costs:
            per_unit = tables.costs[j] * terms[layout.UTILITY_FACTOR] + per_unit
        tables.charges[j] = tables.demands[j] * per_unit
    edge = hull.walk(_FORM, job_in(tables, m), tables.charges, terms)
    for k in range(len(edge)):
        tables.edge[k] = edge[k]
    tables.scalars[WANTED_MARGINAL] = edge.slope / (
        tables.scalars[WEIGHT] * terms[layout.UTILITY_FACTOR]
    )


@tiled_loop()
def find_shares(tables: Tables, response: Any, span: int, m: int, terms: Any, adds: bool) -> None:
    """From the edges and the WANTED throughputs to the choices, and to their part of x."""
    e = tables.edge
    edge = hull.Edge(e[0], e[1], e[2], e[3], e[4], e[5], e[6])
    t = greater(hull.need_of(job_in(tables, m), terms), tables.scalars[WANTED])
    choice = hull.choose(edge, t)
    for k in range(len(choice)):
        tables.choice[k] = choice[k]
    for j in each(m):
        index = index_of(j)
        low_share = where(choice.low_index == index, 1.0 - choice.share, 0.0)
        share = where(choice.high_index == index, choice.share, low_share)  # `hull.share_of`
        part = share * _of_team(tables, response, layout.MIX, span, j)
        tables.x[j] = tables.x[j] + part if adds else part


@tiled_loop(sums=1)
def find_usage(tables: Tables, usage: Any, m: int) -> None:
    """From x to the THROUGHPUT, and to each cell's usage."""
    t = like(tables.x[0], 0.0)
    for j in each(m):
        x = tables.x[j]
        t = plus(t, tables.a[j] * x)
        cell = tables.scalars[TEAM] * m + index_of(j)
        add_at(usage, cell, tables.scalars[COPIES] * tables.demands[j] * x)
    tables.scalars[THROUGHPUT] = t


@tiled_loop()
def find_margins(tables: Tables, response: Any, span: int, m: int, terms: Any) -> None:
    """From the choices to the MARGIN. The response's MIX has the widths."""
    for j in each(m):
        tables.widths[j] = _of_team(tables, response, layout.MIX, span, j)
    c = tables.choice
    choice = hull.Choice(c[0], c[1], c[2], c[3], c[4])
    job = job_in(tables, m)
    tables.scalars[MARGIN] = hull.margin(_FORM, job, tables.charges, tables.widths, terms, choice)
