"""One path on many workers, whose tasks end in a random order."""

import random
from concurrent.futures import Future
from contextlib import nullcontext

import numpy as np
import pytest

import sep
from sep.engine import cost
from sep.results.store import files, pieces
from sep.simulation import plan, segments
from sep.workers import dispatch
from sep.workers.pool import Pool
from tests.simulation.models import NEAR_UNIT_ROOT, QUICK, TRAP, assert_true, saved, true_paths


class Shuffled(Pool):
    size = 5

    def submit(self, function, task):
        future = Future()
        future.set_result(function(task))
        return future


@pytest.fixture(params=range(3))
def seams(request, small_steps, monkeypatch):
    """Whether each seam met."""
    choose, verdicts, meets = random.Random(request.param).choice, [], segments.meets

    def one_ends(futures, *_):
        return [choose(list(futures))] if futures else []

    def noting(*arguments):
        verdicts.append(meets(*arguments))
        return verdicts[-1]

    monkeypatch.setattr(dispatch.Workers, "pool", lambda *_, **__: nullcontext(Shuffled()))
    monkeypatch.setattr(dispatch, "wait", one_ends)
    monkeypatch.setattr(segments, "meets", noting)
    return verdicts


@pytest.fixture(scope="module")
def trap(tmp_path_factory):
    return sep.load(saved(tmp_path_factory.mktemp("trap"), TRAP, "trap.mod"))


def test_one_path_is_shared_out_and_joined(floor, seams, solved, tmp_path):
    result = sep.simulate(floor, periods=6000, workers=5, out=tmp_path / "a.zarr", **QUICK)
    assert_true(result, floor)
    assert len(seams) >= 4 and all(seams)
    assert sum(task.count for task in solved) < 1.6 * 6000


def test_a_lead_in_that_is_too_short_costs_only_time(floor, seams, monkeypatch):
    monkeypatch.setattr(plan, "overlap", lambda model: 3)
    model = floor.with_parameters(NEAR_UNIT_ROOT)
    result = sep.simulate(model, periods=1500, burn_in=500, replications=2, workers=5, **QUICK)
    np.testing.assert_allclose(result["x"], true_paths(model, 2000, 2)[:, 500:], rtol=0, atol=1e-8)
    assert not all(seams)


def test_a_stalled_worker_does_not_let_unverified_periods_pile_up(floor, small_steps, monkeypatch):
    pool, ahead = Shuffled(), []
    pool.size = 2

    def all_but_the_first(running, *_):
        _, *others = running
        ahead.extend(running[future].task.start for future in others if stalled)
        if not others:
            stalled.clear()
        return others if stalled else list(running)

    stalled = [True]
    monkeypatch.setattr(dispatch.Workers, "pool", lambda *_, **__: nullcontext(pool))
    monkeypatch.setattr(dispatch, "wait", all_but_the_first)
    monkeypatch.setattr(cost, "_LEAD_INS_A_SEGMENT", 3)
    assert_true(sep.simulate(floor, periods=6000, workers=2, **QUICK), floor)
    assert 500 < max(ahead) < 3000


def test_a_path_with_a_unit_root_is_not_split(floor, seams, solved):
    model = floor.with_parameters({"rho": 0.8})
    assert_true(sep.simulate(model, periods=800, replications=2, workers=5, **QUICK), model)
    assert not seams and sum(task.count * len(task.replications) for task in solved) == 1600


def trap_shocks(z):
    return {"e": np.r_[10.0, np.zeros(len(z) - 1)], "z": z}


@pytest.mark.parametrize("on_failure", ["stop", "shrink"])
def test_what_befalls_only_a_guessed_path_does_not_count(trap, seams, solved, on_failure):
    z = np.where(np.arange(900) % 150 == 149, -1.0, 0.0)
    result = sep.simulate(trap, shocks=trap_shocks(z), workers=5, on_failure=on_failure, **QUICK)
    np.testing.assert_allclose(result["x"], 10)
    np.testing.assert_allclose(result["y"], np.sqrt(1 - 5 * z))
    assert (result["shock_scale"] == 1).all()
    assert any(task.start > 0 and not task.states[0, 0] for task in solved)


def test_a_failure_that_only_the_true_path_meets_ends_it(trap, seams, tmp_path):
    shocks = trap_shocks(1.0 * (np.arange(900) == 700))
    with pytest.raises(sep.SolveError, match="period 701") as caught:
        sep.simulate(trap, shocks=shocks, workers=5, out=tmp_path / "a.zarr", **QUICK)
    assert caught.value.result.sizes["period"] == 700 and seams
    assert sep.open_run(tmp_path / "a.zarr")["x"][700:].isnull().all()


def test_a_failure_beyond_a_good_seam_counts(trap, seams):
    with pytest.raises(sep.SolveError, match="period 701") as caught:
        sep.simulate(trap, shocks={"z": -1.0 * (np.arange(900) == 700)}, workers=5, **QUICK)
    assert caught.value.result.sizes["period"] == 700 and all(seams) and seams


def test_the_store_never_holds_a_period_that_is_not_verified(trap, seams, tmp_path):
    store = tmp_path / "a.zarr"

    def look(done, total):
        found = [files.decode(x.read_bytes(), np.dtype(float), (250,)) for x in store.glob("x/c.*")]
        for path in store.rglob("*.piece"):
            found += [rows.values[:, 0] for rows in pieces.read(path, 0, whole=True).rows]
        assert found or done == 0
        for values in found:
            np.testing.assert_allclose(values[np.isfinite(values)], 10)

    sep.simulate(
        trap, shocks=trap_shocks(np.zeros(2000)), workers=5, out=store, progress=look, **QUICK
    )
    assert seams and not any(seams)
