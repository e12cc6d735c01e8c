import json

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
# The tests solve thousands of small problems. `test_on_demand` shows that the bits are the same.
on_demand.compile_from_now_on()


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
