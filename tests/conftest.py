import pytest
from hypothesis import HealthCheck, settings

from numballoc._backends import cpu

# Seeded, so that a run can be repeated; no deadline, since a first call compiles.
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture
def compiled(monkeypatch):
    """Small problems too run on the compiled kernels."""
    monkeypatch.setattr(cpu, "MOST_UNCOMPILED", 0)


@pytest.fixture(params=["numpy", "compiled"])
def each_sweep(request):
    if request.param == "compiled":
        request.getfixturevalue("compiled")
