"""What a job was ahead of its plan when it left, so that submitting it again gains nothing.

A job that has just had its turn is ahead. If it came back with no lag, it would wait half as long
for the next. So a new job takes over the lead of one that left: one of its own name or else, since
a name is easily changed, one that was described in the same way. Meanwhile the lead shrinks as it
would have if the job had waited.
"""

from __future__ import annotations

import hashlib
from collections import defaultdict

import numpy as np

from .values import Name

Array = np.ndarray

# Work is counted in rounds at the job's best throughput.
LEAD = np.dtype(
    [
        ("round", np.int64),  # when the job left
        ("ahead", float),  # the work by which it was ahead then
        ("rate", float),  # the work that it was planned in each round
        ("name", np.int64),  # a digest
        ("kind", np.int64),  # a digest of its description
    ]
)
NO_LEADS = np.empty(0, LEAD)
_DESCRIPTION = "throughputs", "demands", "weight", "load"  # work and deadlines count down
_LONGEST = 10_000  # rounds for which a lead is kept, since that of a minute share hardly shrinks


def lead_of(job: Name, team: Name | None, record: Array, now: int) -> Array:
    """An array of one lead, or of none if the job is not ahead."""
    a = record["throughputs"]
    work = -float(a @ record["owed"])
    if work <= 0:
        return NO_LEADS
    return np.array([(now, work / a.max(), record["rate"], *_digests(job, team, record))], LEAD)


def hand_over(
    leads: Array, newcomers: list[tuple[Name, Name | None, Array]], now: int
) -> tuple[Array, Array]:
    """The work by which each new job starts ahead, and the leads that are left, oldest first."""
    leads = leads.take(np.lexsort([leads[field] for field in ("name", "ahead", "round")]))
    ahead = leads["ahead"] - leads["rate"] * (now - leads["round"])
    is_left = (ahead > 0) & (now - leads["round"] < _LONGEST)
    taken = np.zeros(len(newcomers))
    digests = [_digests(*newcomer) for newcomer in newcomers] if is_left.any() else []
    for field, wanted in zip(("name", "kind"), zip(*digests, strict=True), strict=False):
        on_offer = defaultdict(list)
        for k in np.flatnonzero(is_left & np.isin(leads[field], wanted)):
            on_offer[leads[field][k]].append(k)
        for i, digest in enumerate(wanted):
            if not taken[i] and on_offer[digest]:
                k = on_offer[digest].pop()  # the latest
                taken[i] = ahead[k]
                is_left[k] = False
    return taken, leads[is_left]


def _digests(job: Name, team: Name | None, record: Array) -> tuple[int, int]:
    """Of the job's name, and of its description."""
    numbers = [record[field].tolist() for field in _DESCRIPTION]
    return _digest(job), _digest((team, numbers))


def _digest(value: object) -> int:
    """Of 48 bits, so that any reader of JSON keeps it exact."""
    return int.from_bytes(hashlib.blake2b(ascii(value).encode(), digest_size=6).digest())
