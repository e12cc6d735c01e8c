"""Files: `tables` reads them, `read_table` does so for Python, and `output` writes the answers."""
