"""Files: `tables` and `traces` read them, and `output` writes the answers.

`read_table` and `read_trace` are the readers for Python.
"""
