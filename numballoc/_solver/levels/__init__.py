"""Max-min, leximin and guarantees, which each take several runs of the loop."""
