"""What a job was ahead of its plan when it left, so that submitting it again gains nothing.

A job that has just had its turn is ahead. If it came back with no lag, it would wait half as long
for the next. So a new job takes over the lead of one that left: one of its own name or else, since
a name is easily changed, one that was described in the same way. Meanwhile the lead shrinks as it
would have if the job had waited.

Its past usage goes the same way. But that lasts far longer, and must not fall on a stranger. So it
goes to a job of another name only if that comes before the next step.
"""

from __future__ import annotations

import hashlib
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from .fair_share import FORGOTTEN
from .jobs import JobList
from .values import Name

Array = np.ndarray

# Work is counted in rounds at the job's best throughput.
LEAD = np.dtype(
    [
        ("round", np.int64),  # when the job left
        ("ahead", float),  # the work by which it was ahead then
        ("rate", float),  # the work that it was planned in each round
        ("used", float),  # its past usage then
        ("name", np.int64),  # a digest
        ("kind", np.int64),  # a digest of its description
    ]
)
NO_LEADS = np.empty(0, LEAD)
_DESCRIPTION = "throughputs", "demands", "weight", "load"  # not its terms, nor what counts down
_LONGEST = 10_000  # rounds for which a lead is kept, since that of a minute share hardly shrinks


class Inherited(NamedTuple):
    ahead: Array  # by job: the work by which it starts ahead
    used: Array  # by job: the past usage that it starts with
    leads: Array  # that are left, oldest first


def lead_of(job: Name, team: Name | None, record: Array, now: int) -> Array:
    """An array of one lead, or of none if the job is not ahead and has no past usage."""
    a = record["throughputs"]
    work = -float(a @ record["owed"])
    if work <= 0 and not record["used"]:
        return NO_LEADS
    ahead = work / a.max() if work > 0 else 0
    return np.array(
        [(now, ahead, record["rate"], record["used"], *_digests(job, team, record))], LEAD
    )


def hand_over(leads: Array, jobs: JobList, now: int, decay: float) -> Inherited:
    """To the jobs that have been in no round yet. Each round multiplies usage by `decay`."""
    ahead, used = np.zeros((2, len(jobs.names)))
    if not len(leads):
        return Inherited(ahead, used, leads)
    leads = leads.take(np.lexsort([leads[field] for field in ("name", "ahead", "round")]))
    age = now - leads["round"]
    still_ahead = np.maximum(leads["ahead"] - leads["rate"] * age, 0)
    still_used = leads["used"] * decay**age
    is_left = ((still_ahead > 0) | (still_used > FORGOTTEN)) & (age < _LONGEST)

    rows = np.flatnonzero(jobs.records["elapsed"] == 0).tolist() if is_left.any() else []
    digests = {i: _digests(jobs.names[i], jobs.teams[i], jobs.record(i)) for i in rows}
    for position, field in enumerate(("name", "kind")):
        usage = still_used * ((field == "name") | (age == 0))
        offered = (
            np.flatnonzero(is_left & (still_ahead + usage > 0)) if digests else np.empty(0, int)
        )
        on_offer = defaultdict(list)
        for k, digest in zip(offered.tolist(), leads[field][offered].tolist(), strict=True):
            on_offer[digest].append(k)
        for i, pair in list(digests.items()):
            if on_offer[pair[position]]:
                k = on_offer[pair[position]].pop()  # the latest
                ahead[i], used[i] = still_ahead[k], usage[k]
                is_left[k] = False
                del digests[i]
    return Inherited(ahead, used, leads[is_left])


def _digests(job: Name, team: Name | None, record: Array) -> tuple[int, int]:
    """Of the job's name, and of its description."""
    numbers = [record[field].tolist() for field in _DESCRIPTION]
    return _digest(job), _digest((team, numbers))


def _digest(value: object) -> int:
    """Of 48 bits, so that any reader of JSON keeps it exact."""
    return int.from_bytes(hashlib.blake2b(ascii(value).encode(), digest_size=6).digest())
