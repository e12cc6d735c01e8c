"""Reads traces of jobs, for a replay.

`plain`, `sacct` and `gavel` each turn one format into `model.Rows`. `reading` chooses among them,
and joins the files. `speeds` gives each job its speeds, and makes work of a duration.
"""
