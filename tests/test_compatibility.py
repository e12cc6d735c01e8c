"""What a release offered, and what it wrote, still works."""

import dataclasses
import io
import json
import pickle
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import numballoc
from numballoc import cluster, plot
from numballoc._cli import solve as command
from released import surface

RELEASED = Path(__file__).with_name("released")
EXAMPLE = Path(__file__).parents[1] / "docs" / "examples" / "jobs.csv"
SURFACES, SUMMARIES = (sorted(RELEASED.glob(f"{kind}-*.json")) for kind in ("surface", "summary"))


def breaks(old, new):
    """Why a call that suits the `old` parameters might not suit the `new`."""
    now = {name: (k, kind, default) for k, (name, kind, default) in enumerate(new)}
    for k, (name, kind, default) in enumerate(old):
        if name[0] == "_" and kind == "KEYWORD_ONLY":  # private, and so free to go
            continue
        if name not in now:
            yield f"{name} is gone"
        elif "POSITIONAL" in kind and now[name][:2] != (k, kind):
            yield f"{name} has moved"
        elif default not in (None, now[name][2]):
            yield f"{name} has another default"
    added = now.keys() - {name for name, _, _ in old}
    if any(name[0] == "_" and default is None for name, _, default in old):
        # No user could make this call, so it may need more that is private.
        added = {name for name in added if name[0] != "_"}
    for name in added:
        if now[name][2] is None and not now[name][1].startswith("VAR"):
            yield f"{name} is new and required"


def test_each_kind_of_break_is_seen():
    def old(a, b, c=1, *, d=2): ...
    def new(b, a, c=3, *, e): ...

    found = list(breaks(surface.parameters(old), surface.parameters(new)))
    assert [reason[0] for reason in found] == list("abcde")
    public, private = surface.parameters(lambda a: 0), surface.parameters(lambda a, _b: 0)
    assert list(breaks(public, private)) == ["_b is new and required"]


@pytest.mark.parametrize("path", SURFACES, ids=lambda path: path.stem)
def test_names_arguments_fields_and_flags(path):
    released, names, flags = json.loads(path.read_text()), surface.names(), surface.flags()
    assert released.keys() - names.keys() - flags.keys() == set()
    for name, old in released.items():
        if name in flags:
            assert flags[name][:2] == old[:2] and set(old[2:]) <= set(flags[name][2:]), name
        else:
            assert list(breaks(old, names[name])) == [], name


@pytest.mark.parametrize(
    ("a_labels", "p_labels", "expected"),
    [
        (["k80", "p100", "v100"], None, [1, 2]),
        (None, ["k80", "p100", "v100"], [1, 2]),
        ([7, 8, 9], None, [1, 2]),
        (None, None, [1, 2]),
        (["x", "x", "y"], ["x", "x", "y"], [1, 2]),
        (["x", "y", "z"], ["z", "y", "x"], [2]),
        ([2, 1, 0], None, [2]),
    ],
)
def test_lower_hull_matches_labels_only_where_both_have_them(a_labels, p_labels, expected):
    a, p = pd.Series([1, 2, 5], a_labels), pd.Series([1, 1, 6], p_labels)
    assert numballoc.lower_hull(a, p).tolist() == expected


def own_policy():
    X = np.tile([0.25, 0.5], (60, 1))
    return cluster.Plan(X, X @ [1, 2], 1.25, 2.0, np.array([0.5, 1]), True)


def test_a_plan_made_by_hand():
    plan, A, R = own_policy(), np.tile([1, 2], (60, 1)), [15, 30]
    names = "X", "throughputs", "objective", "bound", "prices", "success"
    by_keyword = cluster.Plan(**{name: getattr(plan, name) for name in names}, exact=True)
    assert by_keyword.exact and not plan.exact and "objective=1.25" in repr(plan)
    assert dataclasses.replace(plan, bound=3).bound == 3
    assert dataclasses.asdict(pickle.loads(pickle.dumps(plan)))["objective"] == 1.25
    assert (plan.jobs, plan.resources, plan.usage, plan.team_lent) == (None,) * 4
    assert len(list(islice(cluster.rounds(plan.X, R), 3))) == 3
    assert cluster.proportional_fairness(A, R, prices=plan).success
    warm, direct = (numballoc.respond(A, R, "log", p).dual_value for p in (plan, plan.prices))
    assert warm == direct
    for figure in plot.allocation(plan), plot.throughputs(plan, groups=np.arange(60) % 2):
        figure.savefig(io.BytesIO(), format="png", dpi=20)


def test_the_status_of_a_plan_made_by_hand_follows_its_success():
    plan = own_policy()
    assert (plan.status, plan.message, plan.gap) == ("converged", "converged", 0.75)
    assert dataclasses.replace(plan, bound=1).gap == 0.25
    assert dataclasses.replace(plan, objective=np.inf, bound=np.inf).gap == 0
    failed = dataclasses.replace(plan, success=False)
    assert failed.status == "unknown" and "did not succeed" in failed.message
    own = dataclasses.replace(failed, status="time_limit", message="out of time")
    assert (own.status, own.message) == ("time_limit", "out of time")


@pytest.mark.parametrize(
    "use",
    [
        lambda plan: plan.charges,
        lambda plan: plan.explain(0),
        lambda plan: plot.hull(plan, 0),
        lambda plan: plot.throughputs(plan, relative=True),
        cluster.Plan.to_frame,
        cluster.Plan.summary,
        cluster.Plan.team_summary,
        plot.report,
        plot.convergence,
    ],
)
def test_a_plan_made_by_hand_says_what_it_lacks(use):
    with pytest.raises(ValueError, match="made by hand"):
        use(own_policy())


def test_the_order_of_named_tuples_and_the_attributes_of_errors():
    assert numballoc.Response._fields == ("X", "usage", "dual_value")
    with pytest.raises(ValueError) as caught:
        numballoc.solve([[1], [1]], [1], floors=1)
    error = caught.value
    assert isinstance(error, numballoc.InfeasibleError)
    assert (list(error.jobs), list(error.resources)) == ([], [0])
    assert error.fraction == pytest.approx(0.5, rel=1e-2)


@pytest.mark.parametrize("path", SUMMARIES, ids=lambda path: path.stem)
def test_a_released_summary_is_read_back_and_keeps_its_keys(run, path):
    old = json.loads(path.read_text())
    new = run(f"solve {EXAMPLE} --limits {path} --prices {path} --json --rounds 2")
    assert {key: type(new[key]) for key in old} == {key: type(old[key]) for key in old}
    for key in old.keys() - {"nit", "worst_off", "read"}:
        rounding = 1e-10 if "gap" in key else None  # which is all that an exact answer's gap is
        assert new[key] == pytest.approx(old[key], abs=rounding), key
    assert old.get("read", {}).items() <= new["read"].items()
    assert new["worst_off"] == [pytest.approx(job) for job in old["worst_off"]]
    assert [len(turn) for turn in new["rounds"]] == [old["jobs"]] * 2


@pytest.mark.parametrize(
    ("flags", "code"),
    [
        ("--limits k80=8,p100=4,v100=4", 0),
        ("--limits k80=-1,p100=4,v100=4", 2),
        ("--limits k80=8,p100=0,v100=0", 3),
        ("--limits k80=8,p100=4,v100=4 --max-iter 1", 4),
    ],
)
def test_exit_codes(run, flags, code):
    assert run(f"solve {EXAMPLE} {flags}", code)


@pytest.mark.parametrize(("error", "code"), [(MemoryError, 1), (KeyboardInterrupt, 130)])
def test_exit_codes_of_other_endings(run, monkeypatch, error, code):
    def fail(*_, **__):
        raise error

    monkeypatch.setattr(command, "solve", fail)
    assert run(f"solve {EXAMPLE} --limits k80=8,p100=4,v100=4", code) == ""
