"""What a release offered, and what it wrote, still works."""

import json
from pathlib import Path

import pytest

import numballoc
from numballoc._cli import solve as command
from released import surface

RELEASED = Path(__file__).with_name("released")
EXAMPLE = Path(__file__).parents[1] / "docs" / "examples" / "jobs.csv"
SURFACES, SUMMARIES = (sorted(RELEASED.glob(f"{kind}-*.json")) for kind in ("surface", "summary"))
# Users read these and do not make them, so only their fields are promised.
MADE_BY_US = "numballoc.Result", "numballoc.Rebalancing", "numballoc.cluster.Plan"


def breaks(old, new):
    """Why a call that suits the `old` parameters might not suit the `new`."""
    now = {name: (k, kind, default) for k, (name, kind, default) in enumerate(new)}
    for k, (name, kind, default) in enumerate(old):
        if name not in now:
            yield f"{name} is gone"
        elif "POSITIONAL" in kind and now[name][:2] != (k, kind):
            yield f"{name} has moved"
        elif default not in (None, now[name][2]):
            yield f"{name} has another default"
    for name in now.keys() - {name for name, _, _ in old}:
        if now[name][2] is None and not now[name][1].startswith("VAR"):
            yield f"{name} is new and required"


def test_each_kind_of_break_is_seen():
    def old(a, b, c=1, *, d=2): ...
    def new(b, a, c=3, *, e): ...

    found = list(breaks(surface.parameters(old), surface.parameters(new)))
    assert [reason[0] for reason in found] == list("abcde")


@pytest.mark.parametrize("path", SURFACES, ids=lambda path: path.stem)
def test_names_arguments_fields_and_flags(path):
    released, names, flags = json.loads(path.read_text()), surface.names(), surface.flags()
    assert released.keys() - names.keys() - flags.keys() == set()
    for name, old in released.items():
        if name in flags:
            assert flags[name][:2] == old[:2] and set(old[2:]) <= set(flags[name][2:]), name
        elif name not in MADE_BY_US:
            assert list(breaks(old, names[name])) == [], name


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
        assert new[key] == pytest.approx(old[key]), key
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
