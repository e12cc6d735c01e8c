"""Any sequence of calls keeps the scheduler's promises, as judged from a record kept outside it."""

import copy
import math
import sys
import tempfile
import warnings
from collections import Counter
from pathlib import Path

import hypothesis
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

from numballoc import Budget, ConvergenceWarning, cluster

RESOURCES, TEAMS = ["k80", "v100", 7], ["vision", "speech", 3]
RESEARCH, WATTS = TEAMS[:2], {"k80": 1, "v100": 2, 7: 0}  # a parent's teams, and its budget's rates
READS = {
    "log": ["weight", "floor"],
    "max_min_fairness": ["weight", "floor"],
    "water_filling": ["weight", "floor"],
    "hierarchical_fairness": ["weight", "floor"],
    "shortest_first": ["weight", "floor", "work"],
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
        "floor": st.sampled_from([0, 0, 0, 0.5, 3]),
        "priority": st.sampled_from([0, 0, 1, -1]),
        "min_run": st.sampled_from([None, None, None, 1, 3, math.inf]),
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
    lambda s, job: s.set_limits({"h100": 3, "v100": -1}),
    lambda s, job: s.update(job, measured={"k80": 5}, priority=0.5),
    lambda s, job: s.update(job, priority=7, min_run=0),
    lambda s, job: s.observe({"nobody": "k80"}),
    lambda s, job: s.configure(min_run=9, half_life=0),
    lambda s, job: s.configure(
        min_run=9, caps={"other": {}}, guarantees=None, parents=None, budgets=None
    ),
]
GOOD_CALLS = [
    lambda s, job, description: s.add("new", **description),
    lambda s, job, description: s.update(job, **description),
    lambda s, job, description: s.remove(job),
    lambda s, job, description: s.set_limits({"k80": 3}),
    lambda s, job, description: s.configure(min_run=9),
    lambda s, job, description: s.step(),
    lambda s, job, description: s.observe({}),
]


class Cluster(RuleBasedStateMachine):
    """`clone` gets the same calls, but is saved and loaded now and then, and gets the bad ones."""

    policy = "log"

    @initialize(
        limits=supplies,
        caps=caps,
        min_run=st.sampled_from([1, 1, 2, 4]),
        backfill=st.booleans(),
        guaranteed=st.sampled_from([1 / 2, 1 / 4, 0]),
        several=st.lists(descriptions, min_size=4, max_size=12),
        spare=st.sampled_from([math.inf, 0, 3, 9]),
        has_terms=st.sampled_from([True, True, False]),
        half_life=st.sampled_from([None, 2, 20]),
    )
    def start(
        self, limits, caps, min_run, backfill, guaranteed, several, spare, has_terms, half_life
    ):
        self.terms = ["priority", "min_run"] * has_terms
        self.held, self.last_held = Counter(), {}
        self.limits, self.caps = dict.fromkeys(RESOURCES, 4) | limits, caps
        self.min_run, self.backfill, self.guarantees = min_run, backfill, {}
        given = {"caps": caps, "min_run": min_run, "backfill": self.backfill}
        if guaranteed and READS[self.policy]:  # two halves are the whole of any finite supply
            part = {name: min(limit * guaranteed, 8) for name, limit in self.limits.items()}
            self.caps = given["caps"] = caps | {"vision": {}, "speech": {}}
            self.guarantees = given["guarantees"] = {"vision": part, "speech": part}
        self.power = spare + sum(WATTS[j] * row[j] for row in self.guarantees.values() for j in row)
        if spare < math.inf:
            given["parents"] = dict.fromkeys(RESEARCH, "research")
            given["budgets"] = {"power": Budget(self.power, WATTS, "research")}
        self.costs = dict.fromkeys(RESOURCES, 0)
        if "cost" in self.policy:
            self.costs = given["costs"] = dict(zip(RESOURCES, [1, 3, 2], strict=True))
        if self.policy == "hierarchical_fairness":
            given["within"] = dict(zip(TEAMS, ["fair", "fifo", "fair"], strict=True))
        if "weight" in READS[self.policy]:
            given["half_life"] = half_life
        self.both = [cluster.Scheduler(self.limits, self.policy, **given) for _ in range(2)]
        self.jobs, self.runs, self.arrivals = {}, {}, 0
        self.folder = tempfile.TemporaryDirectory()
        self.add(several)

    def teardown(self):
        if hasattr(self, "folder"):
            self.folder.cleanup()

    def taken(self, description):
        names = ["throughputs", "demand", "team", *self.terms, *READS[self.policy]]
        return {name: description[name] for name in names if description[name] is not None}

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
            is_same = False
        if not is_same or new.get("priority") != old.get("priority"):
            self.settle(job)
        for scheduler in self.both:
            scheduler.update(job, **given)

    @precondition(lambda self: self.jobs)
    @rule(data=st.data(), resource=st.sampled_from(RESOURCES))
    def measure(self, data, resource):
        job = data.draw(st.sampled_from(list(self.jobs)))
        self.jobs[job]["throughputs"] = self.jobs[job]["throughputs"] | {resource: 2}
        for scheduler in self.both:
            scheduler.update(job, measured={resource: 2})

    @precondition(lambda self: self.jobs)
    @rule(data=st.data())
    def observe(self, data):
        """Some jobs are elsewhere, or are not running."""
        running = {job: run[0] for job, run in self.runs.items()}
        for job in data.draw(st.lists(st.sampled_from(list(self.jobs)), max_size=3)):
            places = [j for j, speed in self.jobs[job]["throughputs"].items() if speed]
            running[job] = data.draw(st.sampled_from([None, *places]))
        running = {job: j for job, j in running.items() if j is not None}
        lengths = {job: run[1] for job, run in self.runs.items() if running.get(job) == run[0]}
        self.runs = {job: (j, lengths.get(job, 0)) for job, j in running.items()}
        self.last_held = {job: self.holding(job, running) for job in self.last_held}
        for scheduler in self.both:
            scheduler.observe(running)

    def holding(self, job, placed):
        own = self.jobs[job]
        return Counter({(own["team"], placed[job]): own["demand"]} if job in placed else {})

    def settle(self, job):
        """No observation changes what it held in the last round any more."""
        self.held += self.last_held.pop(job, Counter())

    @rule()
    def read_the_ledger(self):
        expected = sum(self.last_held.values(), self.held)
        for scheduler in self.both:
            held = scheduler.ledger()["held"].items()
            assert {at: units for at, units in held if units and at[0] in TEAMS} == expected

    @precondition(lambda self: self.jobs)
    @rule(data=st.data())
    def remove(self, data):
        job = data.draw(st.sampled_from(list(self.jobs)))
        del self.jobs[job]
        self.settle(job)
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
        before = self.saved(self.both[1])
        with pytest.raises((ValueError, TypeError)):
            call(self.both[1], next(iter(self.jobs)))
        assert self.saved(self.both[1]) == before

    @precondition(lambda self: self.jobs)
    @rule(data=st.data())
    def resubmit(self, data):
        job = data.draw(st.sampled_from(list(self.jobs)))
        self.jobs[job] = self.jobs.pop(job)
        self.settle(job)
        self.runs.pop(job, None)
        for scheduler in self.both:
            scheduler.remove(job)
            scheduler.add(job, **self.jobs[job])

    @precondition(lambda self: self.jobs)
    @rule(call=st.sampled_from(GOOD_CALLS), description=descriptions, when=st.floats(0, 1))
    def interrupted_call(self, call, description, when):
        """Promise 7. It is made on copies, so that the record need not know how far it came."""
        arguments = next(iter(self.jobs)), self.taken(description)
        finished, interrupted = (copy.deepcopy(self.both[1]) for _ in range(2))
        lines = run_until(math.inf, call, finished, *arguments)
        with pytest.raises(KeyboardInterrupt):
            run_until(1 + int(when * (lines - 1)), call, interrupted, *arguments)
        allowed = self.saved(copy.deepcopy(self.both[1])), self.saved(finished)
        assert self.saved(interrupted) in allowed

    def saved(self, scheduler):
        path = Path(self.folder.name, "copy.json")
        scheduler.save(path)
        return path.read_bytes()

    @rule(count=st.integers(1, 5))
    def steps(self, count):
        for _ in range(count):
            self.followed = self.both[0].plan
            placed, clone = (scheduler.step() for scheduler in self.both)
            assert list(clone.items()) == list(placed.items())
            self.check_round(placed)
            self.held = sum(self.last_held.values(), self.held)
            self.last_held = {job: self.holding(job, placed) for job in self.jobs}
        plan, clone = (scheduler.plan for scheduler in self.both)
        assert np.array_equal(plan.X, clone.X) and np.array_equal(plan.charges, clone.charges)
        assert all(str(plan.explain(job)) == str(clone.explain(job)) for job in self.jobs)
        for job in self.jobs:
            text, clone = (scheduler.explain(job) for scheduler in self.both)
            assert text == clone and ("is waiting" in text) == (job not in placed)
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
        watts = sum(
            WATTS[j] * self.jobs[other]["demand"]
            for other, j in (others | {job: resource}).items()
            if self.jobs[other]["team"] in RESEARCH
        )
        is_within = is_within_cap and is_within_limit and watts <= self.power
        return own["throughputs"].get(resource, 0) > 0 and is_within

    def places(self, job):
        """Where it may start. A job that is never stopped needs a share there."""
        if self.jobs[job].get("min_run") != math.inf:
            return RESOURCES
        shares = self.followed.X[list(self.jobs).index(job)]
        return [j for j, share in zip(RESOURCES, shares, strict=True) if share > 0]

    def check_round(self, placed):
        assert all(self.fits(job, resource, placed) for job, resource in placed.items())
        least = {job: own.get("min_run", self.min_run) for job, own in self.jobs.items()}
        young = {job: run[0] for job, run in self.runs.items() if run[1] < least[job]}
        kept = {job: resource for job, resource in young.items() if placed.get(job) == resource}
        assert not any(self.fits(job, young[job], kept) for job in young.keys() - kept.keys())
        if self.backfill and not young:  # otherwise, room may be kept for a job that is due
            waiting = self.jobs.keys() - placed.keys()
            assert not any(self.fits(job, j, placed) for job in waiting for j in self.places(job))
            self.check_priorities(placed)
        self.check_guarantees(placed, young)
        self.check_interruptions(placed)
        lengths = {job: run[1] for job, run in self.runs.items() if placed.get(job) == run[0]}
        self.runs = {job: (j, lengths.get(job, 0) + 1) for job, j in placed.items()}

    def check_priorities(self, placed):
        """No job waits that would fit if the lower classes of teams without guarantees left."""
        for job in self.jobs.keys() - placed.keys():
            priority = self.jobs[job].get("priority", 0)
            first = {
                other: j
                for other, j in placed.items()
                if self.jobs[other].get("priority", 0) >= priority
                or self.jobs[other]["team"] in self.guarantees
            }
            assert not any(self.fits(job, j, first) for j in self.places(job))

    def check_guarantees(self, placed, young):
        """Promise 1: no job waits that fits in the guaranteed part of its team's plan."""
        shares = dict(zip(self.jobs, self.followed.X, strict=True))
        for k, j in enumerate(RESOURCES):
            promised = sum(row[j] for row in self.guarantees.values())
            if not promised or j in young.values() or (young and self.power < math.inf):
                continue
            for team, guarantee in self.guarantees.items():
                demands = {i: job["demand"] for i, job in self.jobs.items() if job["team"] == team}
                planned = sum(demand * shares[i][k] for i, demand in demands.items())
                protected = min(guarantee[j] * min(self.limits[j] / promised, 1), planned)
                held = sum(demand for i, demand in demands.items() if placed.get(i) == j)
                waiting = [i for i in demands if shares[i][k] > 0 and i not in placed]
                assert all(held + demands[i] > protected for i in waiting)

    def check_interruptions(self, placed):
        """Promise 3: a job leaves a place only for a better one, or if others have filled it.

        Without backfill, it also leaves to follow its plan, but not for a place that is as good.
        """
        for job, (old, _) in self.runs.items():
            new, speeds = placed.get(job), self.jobs[job]["throughputs"]
            if new == old or not self.fits(job, old, placed):
                continue
            cost = self.costs.get(new, math.inf)
            if self.backfill:
                assert speeds.get(new, 0) > speeds[old] or cost < self.costs[old]
            else:
                is_alike = self.power == math.inf or WATTS.get(new) == WATTS[old]
                assert speeds.get(new, 0) != speeds[old] or cost != self.costs[old] or not is_alike


def run_until(last, call, *arguments):
    """Counts the lines that it runs in the scheduler's own code. At the last, Ctrl-C is pressed."""
    count = 0

    def trace(frame, event, _):
        nonlocal count
        count += event == "line"
        if count == last:
            raise KeyboardInterrupt
        return trace if "cluster._scheduler" in frame.f_globals.get("__name__", "") else None

    before = sys.gettrace()
    sys.settrace(trace)
    try:
        call(*arguments)
    finally:
        sys.settrace(before)
    return count


def check(policy, examples, seed=None):
    machine = type("Cluster", (Cluster,), {"policy": policy})
    if seed is not None:  # as for `benchmarks.trust`
        machine = hypothesis.seed(seed)(machine)
    with warnings.catch_warnings():
        warnings.simplefilter("error", ConvergenceWarning)
        warnings.filterwarnings("ignore", "the (floors|loads|deadlines) cannot all be met")
        # Shrinking a failure would take many minutes.
        limits = settings(max_examples=examples, stateful_step_count=25, phases=[Phase.generate])
        run_state_machine_as_test(machine, settings=limits)
