"""The dual function, its bounds, and feasible allocations from its responses."""
