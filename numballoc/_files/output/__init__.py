"""Writes allocations, so that a file appears whole or not at all."""
