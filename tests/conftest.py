import os

import pytest
from hypothesis import HealthCheck, settings

os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

pytest_plugins = ["tests.simulation.fixtures"]

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def no_terminal_width(monkeypatch):
    """Tables fit themselves to the terminal, and the tests must not depend on the user's."""
    monkeypatch.delenv("COLUMNS", raising=False)


@pytest.fixture(autouse=True)
def whole_trees_for_the_solvers_own_tests(request, monkeypatch):
    """Many of their small models have no lead, but are there to try forks and tails."""
    if request.path.parent.name in ("solve", "kernel", "engine"):
        monkeypatch.setattr("sep.solve.period.needs_tree", lambda _: True)
