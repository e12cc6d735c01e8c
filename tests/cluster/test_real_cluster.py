"""What the scheduler is told of the real cluster, and what it tells of itself."""

import copy
import json
import math
import pickle
import re
import textwrap
import threading
import time
from collections import Counter
from pathlib import Path

import pytest

from numballoc import Budget
from numballoc.cluster import Scheduler

GPU = {"gpu": 1}


def submit(scheduler, team, count, throughputs=GPU, **terms):
    for i in range(count):
        scheduler.add(f"{team} {i}", throughputs, team=team, **terms)


def saved(scheduler, folder):
    scheduler.save(folder / "state.json")
    return json.loads((folder / "state.json").read_text())["state"]


@pytest.mark.parametrize("min_run", [1, 4])
def test_a_busy_cluster_is_taken_over_without_stopping_anything(min_run):
    scheduler = Scheduler({"k80": 4, "v100": 4}, min_run=min_run)
    submit(scheduler, "waiting", 9, {"k80": 1, "v100": 9}, priority=1)
    submit(scheduler, "busy", 8, {"k80": 2, "v100": 1})
    running = {f"busy {i}": ["k80", "v100"][i % 2] for i in range(8)}
    scheduler.observe(running)
    assert scheduler.running == running
    assert [scheduler.step() == running for _ in range(min_run + 1)] == [True] * min_run + [False]
    assert scheduler.ledger().loc["busy", "held"].sum() == 8 * min_run


def test_a_job_that_did_not_start_is_not_charged_and_keeps_its_claim(tmp_path):
    scheduler = Scheduler({"gpu": 1}, "min_makespan")
    submit(scheduler, "a", 4, {"gpu": 3}, work=2)
    (job,) = scheduler.step()
    for _ in range(2):
        scheduler.observe({})
    jobs = saved(scheduler, tmp_path)["jobs"]
    assert (jobs["work"], jobs["done"]) == ([2] * 4, [0] * 4)
    assert [row[0] for row in jobs["owed"]] == pytest.approx([0.25] * 4)
    assert not scheduler.ledger()["held"].any() and list(scheduler.step()) == [job]


def test_jobs_get_their_shares_though_placements_fail_and_others_run_in_their_place():
    scheduler, served = Scheduler({"gpu": 2}, half_life=50), Counter()
    submit(scheduler, "a", 2)
    submit(scheduler, "b", 2)
    for k in range(300):
        placed = scheduler.step()
        if k % 3 == 0 and "a 0" in placed:
            del placed["a 0"]
            placed[next(job for job in ("b 0", "b 1") if job not in placed)] = "gpu"
        scheduler.observe(placed)
        served.update(list(placed))
    assert list(served.values()) == pytest.approx([150] * 4, abs=15)
    assert scheduler.ledger().loc[("a", "gpu"), "held"] == served["a 0"] + served["a 1"]


def test_observing_what_was_scheduled_changes_nothing(tmp_path):
    scheduler = Scheduler({"gpu": 2}, half_life=5, min_run=2)
    submit(scheduler, "a", 5)
    placed = scheduler.step()
    before = saved(scheduler, tmp_path)
    scheduler.observe(placed)
    assert saved(scheduler, tmp_path) == before


def test_work_that_is_given_anew_is_not_corrected(tmp_path):
    scheduler = Scheduler({"gpu": 1}, "min_makespan")
    scheduler.add("a", GPU, work=9)
    scheduler.step()
    scheduler.update("a", work=5)
    scheduler.observe({})
    assert saved(scheduler, tmp_path)["jobs"]["work"] == [5]


def test_what_exceeds_a_limit_is_stopped_at_the_next_step():
    scheduler = Scheduler({"gpu": 2})
    submit(scheduler, "a", 3, min_run=math.inf)
    scheduler.observe(dict.fromkeys(scheduler.jobs, "gpu"))
    assert len(scheduler.step()) == 2 == scheduler.plan.X.sum()


@pytest.mark.parametrize(
    ("running", "message"),
    [
        ({"b": "gpu"}, "'b' is running, but is unknown"),
        ({"a": "tpu"}, "unknown resource 'tpu'"),
        ({"a": "cpu"}, "no throughput"),
        ({"a": None}, "must be text or an integer"),
        (["a"], "must be a mapping"),
    ],
)
def test_a_bad_observation_changes_nothing(running, message):
    scheduler = Scheduler({"gpu": 1, "cpu": 1})
    scheduler.add("a", GPU)
    scheduler.step()
    with pytest.raises((ValueError, TypeError), match=message):
        scheduler.observe(running)
    assert scheduler.running == {"a": "gpu"}


def test_a_new_resource_and_one_measured_throughput(tmp_path):
    budgets = {"all": Budget(6), "power": Budget(4, {"k80": 1})}
    scheduler = Scheduler({"k80": 4}, budgets=budgets, guarantees={"a": {"k80": 1}})
    submit(scheduler, "a", 4, {"k80": 1}, demand=2)
    scheduler.step()
    scheduler.set_limits({"h100": 8})
    scheduler.observe({})
    assert Counter(scheduler.step().values()) == {"k80": 2}
    for job in scheduler.jobs:
        scheduler.update(job, measured={"h100": 5})
    assert saved(scheduler, tmp_path)["jobs"]["throughputs"] == [[1, 5]] * 4
    scheduler = Scheduler.load(tmp_path / "state.json")
    assert Counter(scheduler.step().values()) == {"h100": 3}
    assert scheduler.ledger()["held"].tolist() == [4, 6]
    scheduler.update("a 0", {"h100": 5})
    assert saved(scheduler, tmp_path)["jobs"]["throughputs"][0] == [0, 5]


def test_a_new_resource_needs_its_cost():
    scheduler = Scheduler({"k80": 1}, "min_cost", costs={"k80": 2})
    scheduler.add("a", {"k80": 1}, load=1)
    with pytest.raises(ValueError, match="costs lacks the resource 'h100'"):
        scheduler.set_limits({"h100": 1})
    assert scheduler.limits == {"k80": 1}
    scheduler.set_limits({"h100": 1}, costs={"k80": 2, "h100": 1})
    scheduler.update("a", measured={"h100": 1})
    assert scheduler.step() == {"a": "h100"}


def test_the_ledger_outlives_the_jobs_and_counts_teams_below():
    given = {"guarantees": {"a": {"gpu": 2}, "b": {"gpu": 4}}, "parents": {"a": "all", "b": "all"}}
    scheduler = Scheduler({"gpu": 8}, **given)
    submit(scheduler, "a", 3, demand=2)
    submit(scheduler, "b", 1)
    for _ in range(5):
        scheduler.step()
    for job in scheduler.jobs:
        scheduler.remove(job)
    scheduler.step()
    assert scheduler.ledger().xs("gpu", level="resource").T.to_dict("list") == {
        "a": [30, 20, 2],
        "b": [5, 0, 19],
        "all": [35, 5, 6],
    }


def test_explain_names_what_keeps_a_job_waiting():
    given = {"guarantees": {"owner": {"gpu": 2}, "urgent": {}}, "caps": {"capped": {"gpu": 1}}}
    scheduler = Scheduler({"gpu": 3}, **given)
    submit(scheduler, "capped", 4)
    assert "added since the last step" in scheduler.explain("capped 0")
    assert list(scheduler.step()) == ["capped 0"]
    assert "is running on resource 'gpu'.\nThis is its turn" in scheduler.explain("capped 0")
    assert "the cap of team 'capped' on resource 'gpu' is 1" in scheduler.explain("capped 1")
    assert "its turn is due in 3 rounds" in scheduler.explain("capped 1")
    submit(scheduler, "owner", 2)
    submit(scheduler, "urgent", 2, priority=1)
    scheduler.step()
    text = scheduler.explain("capped 1")
    assert "2 to other teams within their guarantees, 1 to a higher class" in text
    assert "no more there than its guarantee" in scheduler.explain("owner 0")
    scheduler.add("huge", GPU, demand=9, team="urgent")
    assert "can run nowhere: it needs 9" in scheduler.explain("huge")


def test_explain_does_not_say_of_a_waiting_job_that_it_runs():
    scheduler = Scheduler({"gpu": 1}, min_run=3)
    scheduler.add("first", GPU)
    scheduler.step()
    scheduler.add("urgent", GPU, priority=1)
    scheduler.step()
    assert scheduler.explain("urgent").startswith("Job 'urgent' is waiting.")
    assert "1 to jobs within their minimum runs" in scheduler.explain("urgent")
    assert "minimum run lasts for 1 round more" in scheduler.explain("first")


def test_a_second_thread_may_read_the_plan(tmp_path):
    def work(scheduler):
        for i in range(40):
            scheduler.add(i, {"gpu": 1 + i}, priority=i % 2)
            scheduler.step()
            if i % 3 == 0:
                scheduler.remove(i)

    def watch():
        while not is_done.is_set():
            plan = watched.plan
            seen.append(len(plan.X) == len(plan.jobs))
            time.sleep(0)

    watched, alone = (Scheduler({"gpu": 4}, half_life=9) for _ in range(2))
    seen, is_done = [], threading.Event()
    (thread := threading.Thread(target=watch)).start()
    try:
        work(watched)
    finally:
        is_done.set()
        thread.join()
    work(alone)
    assert seen and all(seen) and watched.step() == alone.step()
    assert saved(watched, tmp_path) == saved(alone, tmp_path)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda s: pickle.loads(pickle.dumps(s))])
def test_a_scheduler_can_be_copied(clone):
    scheduler = Scheduler({"gpu": 1})
    submit(scheduler, "a", 3)
    scheduler.step()
    other = clone(scheduler)
    assert [other.step() for _ in range(3)] == [scheduler.step() for _ in range(3)]


DONE, STARTED = Counter(), threading.Event()


def one_round(job, kind):
    """The workers are threads of this process. The fast one is lost in the midst of a round."""
    if kind == "v100" and DONE["on v100"] == 3:
        STARTED.set()
        time.sleep(0.5)
        return False
    DONE[f"on {kind}"] += 1
    DONE[job] += {"k80": 1, "v100": 2}[kind]
    return DONE[job] >= 6


def test_the_manuals_loop_finishes_the_work_though_a_dask_worker_is_lost():
    import distributed

    page = (Path(__file__).parents[2] / "docs" / "operating.rst").read_text()
    code = textwrap.dedent(re.search(r"    def serve.*\n(?:\n|    .*\n)+", page)[0]).strip()
    assert len(code.splitlines()) <= 30
    exec(code, names := {})

    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "dashboard": False}
    workers = {
        name: {"cls": distributed.Worker, "options": local | {"resources": {kind: 1}}}
        for name, kind in {"a": "k80", "b": "k80", "fast": "v100"}.items()
    }
    head = {"cls": distributed.Scheduler, "options": local | {"port": 0}}
    scheduler = Scheduler({"k80": 0, "v100": 0})
    submit(scheduler, "team", 5, {"k80": 1, "v100": 2})
    with distributed.SpecCluster(workers, head) as dask, distributed.Client(dask) as client:

        def lose_a_worker():
            if STARTED.wait(60):
                client.sync(dask.workers["fast"].close, executor_wait=False)

        (thread := threading.Thread(target=lose_a_worker)).start()
        names["serve"](client, scheduler, one_round, seconds=2)
        thread.join()
    assert all(DONE[f"team {i}"] >= 6 for i in range(5))
    assert scheduler.limits == {"k80": 2, "v100": 0}
    assert scheduler.ledger()["held"].tolist() == [DONE["on k80"], 3]


def test_an_observation_that_is_taken_back_leaves_no_charge(tmp_path):
    scheduler = Scheduler({"gpu": 1}, half_life=5)
    submit(scheduler, "a", 2)
    placed = scheduler.step()
    before = saved(scheduler, tmp_path)
    scheduler.observe({"a 1": "gpu"})
    assert saved(scheduler, tmp_path)["jobs"]["used"] == [0, 1]
    scheduler.observe(placed)
    after = saved(scheduler, tmp_path)
    assert after["jobs"]["used"] == before["jobs"]["used"] and after["ledger"] == before["ledger"]
