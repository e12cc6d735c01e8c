"""Reads tables of throughputs as people publish them, in three steps.

1. `source` turns any format into a `grid.Grid` of cells. `selection` chooses among a file's tables.
2. `layouts` finds whether the grid is wide, turned or long. That layout's module *melts* it into
   a `melted.Melted` table of (job, resource, cell).
3. `jobs` turns its cells into numbers, and leaves out what is not a job. `times` says from the
   `evidence` which values are times, and `duplicates` which rows are repeats.

Throughout, a *place* is a location for a message, such as "row 7", and a *kind* is what a column
holds, such as "demand". Modules that need the extra `tables` are imported on first use, since
`reading` and `amounts` also serve .npy files and inline lists.
"""
