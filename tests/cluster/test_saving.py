"""A scheduler's saved file: what is refused, and that every released version opens whole."""

import hashlib
import json
import os
import warnings
from pathlib import Path

import numpy as np
import pytest

from numballoc.cluster import Scheduler

RELEASED = Path(__file__).parents[1] / "released"
SAVED = sorted(RELEASED.glob("scheduler-*.json"))


def busy(**settings):
    scheduler = Scheduler({"k80": 4, "v100": 2}, **settings)
    for i, speed in enumerate([2, 3, 5, 7, 4, 1.5, 6]):
        scheduler.add(f"job-{i}", {"k80": 1, "v100": speed}, demand=1 + i % 2, team="ab"[i % 2])
    return scheduler


def saved_state(scheduler, path):
    scheduler.save(path)
    return json.loads(path.read_text())["state"]


def resealed(text, change):
    """With a checksum that matches."""
    data = json.loads(text)
    change(data["state"])
    canonical = json.dumps(data["state"], sort_keys=True, separators=(",", ":"))
    return json.dumps(data | {"sha256": hashlib.sha256(canonical.encode()).hexdigest()})


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: "", "not JSON"),
        (lambda text: text[: len(text) // 2], "not JSON"),
        (lambda text: "[" * 100_000, "not JSON"),
        (lambda text: "[1]", "no saved scheduler"),
        (lambda text: text.replace('"version": 2', '"version": 3'), "version 3, from a newer"),
        (lambda text: text.replace('"version": 2', '"version": "2"'), "format version is '2'"),
        (lambda text: text.replace('"round":1', '"round":7'), "checksum"),
        (lambda text: resealed(text, lambda state: state.pop("jobs")), "lacks 'jobs'"),
        (lambda text: resealed(text, lambda state: state["plan"].update(status=3)), "status is 3"),
        (
            lambda text: resealed(text, lambda state: state["jobs"]["owed"].pop()),
            "'owed' has shape",
        ),
    ],
)
def test_a_damaged_or_newer_file_is_refused(damage, message, tmp_path):
    scheduler, path = busy(), tmp_path / "state.json"
    scheduler.step()
    scheduler.save(path)
    path.write_text(damage(path.read_text()))
    with pytest.raises(ValueError, match=f"state.json.*{message}"):
        Scheduler.load(path)


def test_a_reformatted_file_still_loads(tmp_path):
    scheduler, path = busy(caps={"a": {}, "b": {"k80": 2}}, tol=1e-4), tmp_path / "state.json"
    scheduler.step()
    scheduler.save(path)
    path.write_text(json.dumps(json.loads(path.read_text(), parse_constant=pytest.fail), indent=2))
    assert Scheduler.load(path).step() == scheduler.step()


def as_javascript_writes(path):
    def number(text):
        x = float(text)
        return int(x) if x % 1 == 0 and abs(x) < 1e21 else x

    return json.dumps(json.loads(path.read_text(), parse_float=number), indent=1)


@pytest.mark.parametrize("path", SAVED, ids=lambda path: path.stem)
def test_a_released_file_loads_with_its_whole_numbers_as_integers(path, tmp_path):
    (copy := tmp_path / "state.json").write_text(as_javascript_writes(path))
    assert ".0," not in copy.read_text()
    states = [saved_state(Scheduler.load(one), tmp_path / "again.json") for one in (path, copy)]
    assert states[0] == states[1]
    copy.write_text(copy.read_text().replace('"weight": [\n    ', '"weight": [\n    9', 1))
    with pytest.raises(ValueError, match="checksum"):
        Scheduler.load(copy)


@pytest.mark.parametrize(
    ("policy", "settings", "job", "status", "in_version_1"),
    [
        ("log", {}, {}, "converged", "converged"),
        ("isolated", {}, {}, "fixed", "fixed"),
        ("min_cost", {"costs": {"gpu": 1}}, {"load": 0.9}, "shortfall", "unknown"),
    ],
)
def test_a_plans_status_is_kept(policy, settings, job, status, in_version_1, tmp_path):
    scheduler, path = Scheduler({"gpu": 1}, policy, **settings), tmp_path / "state.json"
    for name in "é", 7:
        scheduler.add(name, {"gpu": 1}, **job)
    with warnings.catch_warnings(action="ignore"):
        plan = scheduler.plan
    scheduler.save(path)
    path.write_text(as_javascript_writes(path))
    loaded = Scheduler.load(path).plan
    assert (loaded.status, loaded.message, loaded.gap) == (status, plan.message, plan.gap)

    text = resealed(path.read_text(), lambda s: [s["plan"].pop(k) for k in ("status", "message")])
    path.write_text(text.replace('"version": 2', '"version": 1'))
    assert Scheduler.load(path).plan.status == in_version_1


def test_numbers_as_names_survive_reformatting(tmp_path):
    settings = {"caps": {3: {7: 1}}, "team_weights": {3: 2}, "max_iter": 50, "time_limit": 60}
    scheduler = Scheduler({7: 2, 8: 1e20}, "hierarchical_fairness", **settings)
    for job in range(3):
        scheduler.add(job, {7: 1 + job}, team=3)
    scheduler.remove(*scheduler.step())
    scheduler.save(path := tmp_path / "state.json")
    path.write_text(as_javascript_writes(path))
    assert Scheduler.load(path).step() == scheduler.step()


@pytest.mark.parametrize("failing", ["fsync", "replace"])
def test_a_failed_save_leaves_the_old_file(failing, tmp_path, monkeypatch):
    def fail(*_):
        raise OSError(28, "No space left on device")

    scheduler, path = busy(), tmp_path / "state.json"
    scheduler.save(path)
    scheduler.step()
    monkeypatch.setattr(os, failing, fail)
    with pytest.raises(OSError, match="No space"):
        scheduler.save(path)
    assert Scheduler.load(path).round == 0 and list(tmp_path.iterdir()) == [path]


def contains(new, old):
    if not isinstance(old, dict):
        return new == old
    return all(contains(new[key], value) for key, value in old.items())


@pytest.mark.parametrize("path", SAVED, ids=lambda path: path.stem)
def test_a_file_of_each_released_version_opens_whole(path, tmp_path):
    old = json.loads(path.read_text())["state"]
    scheduler = Scheduler.load(path)
    assert contains(saved_state(scheduler, tmp_path / "again.json"), old)
    jobs, resources = old["jobs"], list(scheduler.limits)
    places = zip(jobs["name"], jobs["resource"], jobs["rounds"], strict=True)
    min_run = old["settings"]["min_run"]
    young = {(job, resources[j]) for job, j, rounds in places if 0 < rounds < min_run}
    assert young and young <= scheduler.step().items()


def test_the_released_files_are_of_every_version():
    assert {json.loads(path.read_text())["version"] for path in SAVED} == {1, 2}


def test_a_team_of_version_1_is_owed_what_its_jobs_are(tmp_path):
    scheduler = Scheduler.load(RELEASED / "scheduler-version-1.json")
    teams = saved_state(scheduler, tmp_path / "again.json")["teams"]
    assert teams["name"] == ["a", 3]
    np.testing.assert_allclose(teams["owed"], [[0, 3, 0], [0, -3, 0]], atol=1e-12)


def test_what_a_job_of_version_1_is_owed_is_paid():
    """By the file, job-14 is 4.4 rounds behind on the k80s."""
    scheduler = Scheduler.load(RELEASED / "scheduler-8d847c0.json")
    shares = dict(zip(scheduler.jobs, scheduler.plan.X[:, 0], strict=True))
    log = [scheduler.step() for _ in range(20)]
    assert sum(running.get("job-14") == "k80" for running in log) > 20 * shares["job-14"] + 1


def test_a_plan_of_version_1_that_counts_on_a_crowded_out_job_is_solved_again(tmp_path):
    quotas = {"a": {"gpu": 2}, "b": {"gpu": 2}}
    scheduler, path = Scheduler({"gpu": 4}, guarantees=quotas), tmp_path / "state.json"
    scheduler.add("wide", {"gpu": 1}, demand=4, team="a")
    scheduler.add("narrow", {"gpu": 1}, demand=2, team="b")
    scheduler.step()
    scheduler.save(path)
    text = resealed(path.read_text(), lambda s: s["plan"].update(X=[[0.5], [1]], left_out=[]))
    path.write_text(text.replace('"version": 2', '"version": 1'))
    assert list(Scheduler.load(path).unrunnable) == ["wide"]
