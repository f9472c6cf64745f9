"""For the tests of simulations, stores and workers."""

import pytest

import sep
from sep.engine import cost
from sep.results.store import manifest
from sep.simulation import execution, schedule, stretch
from sep.workers import dispatch
from tests.simulation.models import FLOOR, saved


@pytest.fixture(scope="session")
def floor_file(tmp_path_factory):
    return saved(tmp_path_factory.mktemp("models"), FLOOR)


@pytest.fixture(scope="session")
def floor(floor_file):
    return sep.load(floor_file)


@pytest.fixture
def small_steps(monkeypatch):
    """Short runs get many tasks, chunks, saves and seams, and start workers."""
    monkeypatch.setattr(cost, "TASK_VALUES", 400)
    monkeypatch.setattr(schedule, "LEAST_GAIN_SECONDS", 0)
    monkeypatch.setattr(dispatch, "WORKER_START_SECONDS", 1e-12)
    monkeypatch.setattr(manifest, "CHUNK_VALUES", 250)


@pytest.fixture
def solved(monkeypatch):
    """The stretches that are solved in this process."""
    stretches = []

    def solve(task):
        stretches.append(task)
        return stretch.solve(task)

    monkeypatch.setattr(execution, "solve", solve)
    return stretches
