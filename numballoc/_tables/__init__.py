"""Reads tables of throughputs as people publish them, in three steps.

1. `source` turns any format into a `grid.Grid` of cells. `several` chooses among a file's tables.
2. `layouts` turns the grid into one `long.Long` table of (job, resource, cell). `measurements`
   says which columns are jobs.
3. `jobs` turns its cells into numbers, and leaves out what is not a job. `times` says which values
   are times, and `duplicates` which rows are repeats.

They need the extra `tables`, so `reading` and `amounts`, which also serve .npy files and inline
lists, import them on first use.
"""
