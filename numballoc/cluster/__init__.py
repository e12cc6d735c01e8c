"""Scheduling a cluster: policies that plan time shares, and rounds that carry them out."""

from ._rounds import Rounds, rounds

__all__ = ["Rounds", "rounds"]
