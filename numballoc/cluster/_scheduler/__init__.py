"""A live scheduler, built on the policies and on `_runs`. Read `scheduler` first."""
