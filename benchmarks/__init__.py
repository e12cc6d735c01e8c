"""Measurements of speed. Run `python -m benchmarks --help` in a checkout."""
