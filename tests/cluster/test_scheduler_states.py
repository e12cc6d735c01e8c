"""Any sequence of calls keeps the scheduler's promises, as judged from a record kept outside it."""

import math
import tempfile
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from hypothesis import Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    precondition,
    rule,
    run_state_machine_as_test,
)

from numballoc import cluster

RESOURCES, TEAMS = ["k80", "v100", 7], ["vision", "speech", 3]
READS = {
    "log": ["weight"],
    "max_min_fairness": ["weight"],
    "water_filling": ["weight"],
    "hierarchical_fairness": ["weight"],
    "min_makespan": ["work"],
    "finish_time_fairness": ["work"],
    "max_throughput_per_cost": ["work", "deadline"],
    "min_cost": ["load"],
    "isolated": [],
    "proportional": [],
}


def by_resource(*values):
    return st.dictionaries(st.sampled_from(RESOURCES), st.sampled_from(values))


supplies = by_resource(0, 1, 2.5, 4, 8, math.inf)
caps = st.fixed_dictionaries(dict.fromkeys(TEAMS, by_resource(0, 2, 3, 8)))
descriptions = st.fixed_dictionaries(
    {
        "throughputs": by_resource(0, 1, 1, 2, 3.7, 10),
        "demand": st.sampled_from([1, 1, 1, 0.5, 2, 4, 8]),
        "team": st.sampled_from(TEAMS),
        "weight": st.sampled_from([1, 2, 0.1]),
        "work": st.sampled_from([1, 30, 1000]),
        "deadline": st.sampled_from([3, 100, math.inf]),
        "load": st.sampled_from([0, 0.5, 3]),
    }
)
BAD_CALLS = [
    lambda s, job: s.add(job, {"k80": 1}, team=3),
    lambda s, job: s.remove("nobody"),
    lambda s, job: s.update("nobody", {"k80": 1}),
    lambda s, job: s.update(job, {"k80": 5, "k81": 1}),
    lambda s, job: s.update(job, {"k80": 5}, demand=math.nan),
    lambda s, job: s.update(job, {"k80": 5}, team="visoin"),
    lambda s, job: s.set_limits({"k80": 3, "v100": math.nan}),
    lambda s, job: s.configure(min_run=9, caps={"other": {}}, guarantees=None),
]


class Cluster(RuleBasedStateMachine):
    """`clone` gets the same calls, but is saved and loaded now and then, and gets the bad ones."""

    policy = "log"

    @initialize(limits=supplies, caps=caps, min_run=st.integers(1, 4), flags=st.integers(0, 3))
    def start(self, limits, caps, min_run, flags):
        self.limits, self.caps = dict.fromkeys(RESOURCES, 4) | limits, caps
        self.min_run, self.backfill = min_run, bool(flags & 1)
        given = {"caps": caps, "min_run": min_run, "backfill": self.backfill}
        if flags & 2 and READS[self.policy]:  # they add up to the whole of any finite supply
            halves = {name: min(limit / 2, 8) for name, limit in self.limits.items()}
            self.caps = given["caps"] = caps | {"vision": {}, "speech": {}}
            given["guarantees"] = {"vision": halves, "speech": halves}
        if "cost" in self.policy:
            given["costs"] = dict(zip(RESOURCES, [1, 3, 2], strict=True))
        if self.policy == "hierarchical_fairness":
            given["within"] = dict(zip(TEAMS, ["fair", "fifo", "fair"], strict=True))
        self.both = [cluster.Scheduler(self.limits, self.policy, **given) for _ in range(2)]
        self.jobs, self.runs, self.arrivals = {}, {}, 0
        self.folder = tempfile.TemporaryDirectory()

    def teardown(self):
        if hasattr(self, "folder"):
            self.folder.cleanup()

    def taken(self, description):
        names = ["throughputs", "demand", "team", *READS[self.policy]]
        return {name: description[name] for name in names}

    @rule(several=st.lists(descriptions, min_size=1, max_size=4))
    def add(self, several):
        for description in several:
            job = self.arrivals if self.arrivals % 2 else str(self.arrivals - 1)
            self.jobs[job], self.arrivals = self.taken(description), self.arrivals + 1
            for scheduler in self.both:
                scheduler.add(job, **self.jobs[job])

    @precondition(lambda self: self.jobs)
    @rule(data=st.data(), description=descriptions, keeps_shape=st.booleans())
    def update(self, data, description, keeps_shape):
        job = data.draw(st.sampled_from(list(self.jobs)))
        old, given = self.jobs[job], self.taken(description)
        if keeps_shape:
            del given["demand"], given["team"]
        self.jobs[job] = new = old | given
        is_same = all(new[name] == old[name] for name in ("demand", "team"))
        if job in self.runs and not (is_same and new["throughputs"].get(self.runs[job][0])):
            del self.runs[job]
        for scheduler in self.both:
            scheduler.update(job, **given)

    @precondition(lambda self: self.jobs)
    @rule(data=st.data())
    def remove(self, data):
        job = data.draw(st.sampled_from(list(self.jobs)))
        del self.jobs[job]
        self.runs.pop(job, None)
        for scheduler in self.both:
            scheduler.remove(job)

    @rule(limits=supplies)
    def change_limits(self, limits):
        self.limits |= limits
        for scheduler in self.both:
            scheduler.set_limits(limits)

    @rule(looks_first=st.booleans())
    def restart(self, looks_first):
        path = Path(self.folder.name, "state.json")
        assert not looks_first or self.both[1].plan.jobs == list(self.jobs)
        self.both[1].save(path)
        self.both[1] = cluster.Scheduler.load(path)
        assert self.both[1].running == {job: run[0] for job, run in self.runs.items()}

    @precondition(lambda self: self.jobs)
    @rule(call=st.sampled_from(BAD_CALLS))
    def bad_call(self, call):
        before, after = (Path(self.folder.name, name) for name in ("before", "after"))
        self.both[1].save(before)
        with pytest.raises((ValueError, TypeError)):
            call(self.both[1], next(iter(self.jobs)))
        self.both[1].save(after)
        assert after.read_bytes() == before.read_bytes()

    @rule(count=st.integers(1, 5))
    def steps(self, count):
        for _ in range(count):
            placed, clone = (scheduler.step() for scheduler in self.both)
            assert list(clone.items()) == list(placed.items())
            self.check_round(placed)
        plan, clone = (scheduler.plan for scheduler in self.both)
        assert np.array_equal(plan.X, clone.X) and np.array_equal(plan.charges, clone.charges)
        assert all(str(plan.explain(job)) == str(clone.explain(job)) for job in self.jobs)
        stuck = {job for job in self.jobs if not any(self.fits(job, j, {}) for j in RESOURCES)}
        reasons = self.both[0].unrunnable
        assert stuck == {job for job in reasons if "guaranteed" not in reasons[job]}

    def fits(self, job, resource, others):
        """Whether the job could run there beside the `others`."""
        own, held = self.jobs[job], Counter()
        for other in [job, *(o for o in others if others[o] == resource and o != job)]:
            held[self.jobs[other]["team"]] += self.jobs[other]["demand"]
        is_within_cap = held[own["team"]] <= self.caps[own["team"]].get(resource, math.inf)
        is_within_limit = held.total() <= self.limits[resource]
        return own["throughputs"].get(resource, 0) > 0 and is_within_cap and is_within_limit

    def check_round(self, placed):
        assert all(self.fits(job, resource, placed) for job, resource in placed.items())
        young = {job: run[0] for job, run in self.runs.items() if run[1] < self.min_run}
        kept = {job: resource for job, resource in young.items() if placed.get(job) == resource}
        assert not any(self.fits(job, young[job], kept) for job in young.keys() - kept.keys())
        if self.backfill and not young:  # otherwise, room may be kept for a job that is due
            waiting = self.jobs.keys() - placed.keys()
            assert not any(self.fits(job, j, placed) for job in waiting for j in RESOURCES)
        lengths = {job: run[1] for job, run in self.runs.items() if placed.get(job) == run[0]}
        self.runs = {job: (j, lengths.get(job, 0) + 1) for job, j in placed.items()}


def check(policy, examples):
    machine = type("Cluster", (Cluster,), {"policy": policy})
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the (loads|deadlines) cannot all be met")
        # Shrinking a failure would take many minutes.
        limits = settings(max_examples=examples, stateful_step_count=25, phases=[Phase.generate])
        run_state_machine_as_test(machine, settings=limits)


@pytest.mark.parametrize("policy", READS)
def test_any_sequence_of_calls(policy):
    check(policy, examples=6)


@pytest.mark.slow
@pytest.mark.parametrize("policy", READS)
def test_many_sequences_of_calls(policy):
    check(policy, examples=60)
