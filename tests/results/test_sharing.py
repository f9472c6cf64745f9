"""Many writers in one store, with no help from locks, and the sums that they gather."""

import contextlib
import os
import subprocess
import sys
from dataclasses import replace

import pytest
import xarray as xr

import sep
from sep import atomic
from sep.results import output
from sep.results.store import files, opening, pieces
from sep.simulation import assembly, execution, stretch
from sep.workers import dispatch
from tests.simulation.models import FRAGILE, QUICK, assert_true, true_paths

pytestmark = pytest.mark.usefixtures("small_steps")


@pytest.fixture
def store(tmp_path):
    return tmp_path / "run.zarr"


def assert_same_summary(result, **options):
    found, expected = (
        sep.summarize(x, **options) for x in (result, result.copy(deep=True).compute())
    )
    for name in ("moments", "bounds", "regimes", "counts"):
        xr.testing.assert_allclose(getattr(found, name), getattr(expected, name), 1e-9, 1e-11)


def test_workers_write_the_store_and_sum_it_up(floor, store, monkeypatch):
    monkeypatch.setattr(dispatch, "MOST_HELPED_WORKERS", 0)
    monkeypatch.setattr("sep.engine.cost.TASK_VALUES", 30_000)
    monkeypatch.setattr("sep.results.store.manifest.CHUNK_VALUES", 2**14)
    sep.simulate(floor, periods=1, **QUICK)
    aside, written = atomic.aside, []

    @contextlib.contextmanager
    def counting(folder, **options):
        with aside(folder, **options) as (file, path):
            yield file, path
            written.append(file.tell())

    with monkeypatch.context() as patch:
        patch.setattr(atomic, "aside", counting)
        patch.setattr(files, "decode", None)
        result = sep.simulate(floor, periods=100_000, out=store, workers=2, **QUICK)
        assert "Solved 100,000 periods" in str(sep.summarize(result))
    assert sum(written) < 0.05 * sum(x.stat().st_size for x in store.rglob("*") if x.is_file())
    assert_same_summary(result)
    assert_true(result, floor)


@pytest.mark.parametrize(("periods", "replications"), [(1100, 1), (600, 3), (7, 200), (40, 31)])
def test_the_runs_sums_give_the_summary_of_its_periods(
    floor, store, monkeypatch, periods, replications
):
    monkeypatch.setattr("sep.results.chunks.PERIODS_AT_ONCE", 100)
    model = floor.with_parameters({"floor": -0.2})
    options = {"replications": replications, "out": store, "workers": 1, **QUICK}
    sep.compare(model, periods=periods * 2 // 3, **options)
    result = sep.compare(model, periods=periods, **options)
    with monkeypatch.context() as patch:
        patch.setattr(files, "decode", None)
        assert sep.summarize(result).bounds["spells"].sel(bounds="with") > 30
    assert_same_summary(result)
    assert_same_summary(result, variables=["y"])


def test_they_also_do_with_failed_paths_in_a_temporary_store(floor, monkeypatch):
    monkeypatch.setattr(output, "MOST_BYTES_IN_MEMORY", 0)
    with pytest.raises(sep.SolveError) as caught:
        sep.compare(floor.with_parameters(FRAGILE), periods=600, replications=4, workers=1, **QUICK)
    assert_same_summary(caught.value.result)


def overwritten(result):
    result["x"][:500] = 0
    return result


@pytest.mark.parametrize(
    "change",
    [
        lambda result: result.isel(period=slice(500)),
        lambda result: result.isel(period=[0] * 1000),
        lambda result: result.assign(x=result["x"].copy(data=2 * result["x"].values)),
        lambda result: result.assign(x=result["y"].assign_attrs(name="x")),
        lambda result: result.drop_vars("y"),
        overwritten,
    ],
)
def test_a_result_that_was_changed_is_summed_up_again(floor, store, change):
    result = change(sep.simulate(floor, periods=1000, out=store, workers=1, **QUICK))
    means = sep.summarize(result).moments["mean"]
    assert means.sel(variable="x").item() == pytest.approx(result["x"].mean().item())


def test_workers_that_cannot_see_the_store_send_their_periods_back(floor, store, monkeypatch):
    elsewhere, sent = store.with_name("not mounted"), []

    def solve(task):
        solved = stretch.solve(replace(task, intake=replace(task.intake, folder=elsewhere)))
        sent.extend(len(rows.values) for rows in solved.packet.rows)
        return solved

    monkeypatch.setattr(execution, "solve", solve)
    monkeypatch.setattr(
        execution, "assemble", lambda task: assembly.assemble(replace(task, folder=elsewhere))
    )
    result = sep.simulate(floor, periods=1000, out=store, workers=1, **QUICK)
    assert sum(sent) == 1000 and not elsewhere.exists()
    assert_same_summary(result)
    assert_true(xr.open_zarr(store), floor)


def test_a_task_that_is_repeated_later_changes_nothing(floor, store, monkeypatch):
    monkeypatch.setattr("sep.results.store.writer.MOST_FILES", 2)
    perform, done = execution._perform, []

    def with_repeats(task):
        for earlier in done[-6:]:
            perform(earlier)
        done.append(task)
        return perform(task)

    monkeypatch.setattr(execution, "_perform", with_repeats)
    sep.simulate(floor, periods=600, out=store, workers=1, **QUICK)
    assert_true(sep.open_run(store), floor)
    monkeypatch.setattr(execution, "_perform", perform)
    sep.simulate(floor, periods=600, seed=1, out=store, overwrite=True, workers=1, **QUICK)
    for task in done:
        perform(task)
    assert_true(sep.open_run(store), floor, seed=1)
    assert not [*store.rglob("staging-*"), *store.rglob(f"*{pieces.SUFFIX}")]


def test_without_locks_a_second_job_takes_over(floor, store, monkeypatch, solved):
    monkeypatch.setattr(opening, "Locks", lambda path: contextlib.nullcontext(NoLocks()))
    options = {"periods": 1000, "out": store, "workers": 1, **QUICK}

    def second_job(done, total):
        if done > 300:
            assert_true(sep.simulate(floor, **options), floor)

    with pytest.raises(sep.InputError, match="another job has taken over"):
        sep.simulate(floor, progress=second_job, **options)
    assert_true(sep.open_run(store), floor)
    assert sum(task.count for task in solved) < 1100


class NoLocks:
    acquire = release = staticmethod(lambda *_: None)


# Forked from one warm process, the parts set the store up at the same moment.
PARTS = """
import fcntl, os, sys, traceback, sep
fcntl.lockf = lambda *_: None
model, rhos = sep.load(sys.argv[1]), [i / 20 for i in range(8)]
options = dict(parameters={"rho": rhos}, order=0, horizon=2, workers=1)
sep.sweep(model, periods=2, out="warm.zarr", **options)
for periods in (10, 100):
    gate, opener = os.pipe()
    for part in range(1, 9):
        if os.fork() == 0:
            os.close(opener)
            os.read(gate, 1)
            try:
                sep.sweep(model, periods=periods, part=(part, 8), out="run.zarr", **options)
            except BaseException:
                traceback.print_exc()
            os._exit(0)
    os.close(opener)
    for part in range(8):
        os.wait()
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="it forks")
def test_without_locks_the_parts_of_a_sweep_begin_and_extend_one_store(floor, floor_file, store):
    command = [sys.executable, "-c", PARTS, floor_file]
    ran = subprocess.run(command, cwd=store.parent, capture_output=True, text=True, timeout=150)
    assert (ran.returncode, ran.stderr) == (0, "")
    for opened in (sep.open_run(store), xr.open_zarr(store).load()):
        for rho in opened["rho"].values:
            x = true_paths(floor.with_parameters({"rho": rho}), 100)
            assert opened["x"].sel(rho=rho).values.ravel() == pytest.approx(x[0])
