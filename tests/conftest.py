import json
import math
import zlib

import pytest
from hypothesis import HealthCheck, settings

from numballoc._backends import cpu
from numballoc._cli import main
from numballoc._runtime import on_demand

# Seeded, so that a run can be repeated; no deadline, since a first call compiles.
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
on_demand.compile_from_now_on()


@pytest.fixture(autouse=True)
def some_uncompiled(request):
    """A quarter of the quick tests run in NumPy, as a new user's first solves do."""
    if request.node.get_closest_marker("slow") or zlib.crc32(request.node.nodeid.encode()) % 4:
        yield
        return
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(on_demand, "_account", on_demand._Account(-math.inf))
        for loop in on_demand._loops:
            patch.setattr(loop, "compiled", None)
        yield


@pytest.fixture
def compiled(monkeypatch):
    """Small problems too run on the compiled kernels."""
    monkeypatch.setattr(cpu, "MOST_UNCOMPILED", 0)


@pytest.fixture(params=["numpy", pytest.param("compiled", marks=pytest.mark.slow)])
def each_sweep(request):
    if request.param == "compiled":
        request.getfixturevalue("compiled")


@pytest.fixture
def run(capsys):
    """Runs a command line. Returns its error, its JSON or its text."""

    def run(command, code=0):
        returned, (out, err) = main(command.split()), capsys.readouterr()
        assert returned == code, err
        if code:
            assert err.startswith("numballoc: ") and err.count("\n") == 1
        return err if code in (2, 3) else json.loads(out) if "--json" in command else out

    return run
