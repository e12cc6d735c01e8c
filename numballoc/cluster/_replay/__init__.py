"""Replays a trace of jobs on a `Scheduler`: `trace` reads it, `simulating` is the loop over the
rounds, and `replay` has the outcome."""
