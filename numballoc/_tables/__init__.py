"""Reads job tables as people save them, and writes allocations.

A file becomes a `grid.Grid` of cells (`delimited`, `workbook`, `parquet`), in which `layouts` finds
the jobs and `numerals` reads the numbers. Those modules need the extra `tables`, so `reading`,
`amounts` and `writing`, which also serve .npy files, import them on first use.
"""
