"""From time shares to a schedule: who runs where in each round.

- `rounds` reads the arguments, and picks one of the two methods below.
- `feasibility` refuses shares that no rounds could follow.
- `tracking` follows the shares as closely as it can, with the help of `exchanges`.
- `queueing` also heeds minimum runs, guarantees and backfill. The scheduler uses it.
- `chains` and `filling` have what the two share: the limits, and greedy filling.
"""
