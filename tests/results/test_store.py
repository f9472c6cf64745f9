import contextlib
import errno
import json
import os
import re
import shutil
import signal
import warnings
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import sep
from sep import atomic
from sep.engine.engine import Engine
from sep.results import layout
from sep.results.store import files, manifest, pieces, writer
from sep.workers.signals import Interrupted
from tests.simulation.models import (
    FLOOR,
    FRAGILE,
    QUICK,
    assert_true,
    floor_path,
    saved,
    true_paths,
)

pytestmark = pytest.mark.usefixtures("small_steps")
FORMAT_1 = Path(__file__).parent / "format-1.zarr"


@pytest.fixture
def store(tmp_path):
    return tmp_path / "run.zarr"


@pytest.fixture
def run(floor, store):
    def run(model=floor, **options):
        return sep.simulate(
            model, **{"periods": 1000, "workers": 1, "out": store, **QUICK, **options}
        )

    return run


def periods_in(stretches):
    count = sum(task.count * len(task.replications) for task in stretches)
    stretches.clear()
    return count


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def signal_at(period, number):
    unsent = [number]

    def progress(done, total):
        if done >= period and unsent:
            os.kill(os.getpid(), unsent.pop())

    return progress


@pytest.mark.parametrize("options", [{}, {"consolidated": False}])
def test_plain_xarray_opens_a_store(floor, store, options):
    result = sep.compare(floor, periods=300, replications=3, out=store, workers=1, **QUICK)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        plain = xr.open_zarr(store, **options).load()
    xr.testing.assert_equal(plain, result)
    assert_true(plain.sel(bounds="with"), floor)
    assert plain.attrs["sep_format"] == 2 and plain["binds_Floor"].dtype == bool


def test_any_slice_of_a_store_can_be_read(floor, store):
    lazy = sep.compare(floor, periods=100, replications=7, out=store, workers=1, **QUICK)["x"]
    whole, at = xr.open_zarr(store)["x"].values, np.s_
    for key in (at[1, -1, 5], at[..., 3], at[0, 1:6:2, 90:10:-7], at[0, [5, 0], 2], at[..., 4:4]):
        assert np.array_equal(lazy[key], whole[key])


def test_the_same_call_again_solves_nothing(run, floor, solved):
    run()
    assert periods_in(solved) == 1000
    seen = []
    assert_true(run(progress=lambda *counts: seen.append(counts)), floor)
    assert not solved and seen == [(1000, 1000)]


@pytest.mark.parametrize("first", [(300, 1), (10, 30)])
def test_more_periods_and_replications_extend_a_store(run, floor, solved, store, first):
    periods, replications = first
    run(periods=periods, replications=replications)
    result = run(periods=periods + 41, replications=replications + 2)
    assert periods_in(solved) == (periods + 41) * (replications + 2)
    assert_true(result, floor)
    assert_true(xr.open_zarr(store), floor)


def test_a_burn_in_is_not_solved_again(run, floor, solved):
    run(periods=50, burn_in=100)
    result = run(periods=80, burn_in=100)
    assert periods_in(solved) == 180
    np.testing.assert_allclose(result["x"], true_paths(floor, 180)[0, 100:], atol=1e-9)


def test_a_longer_table_of_the_same_shocks_extends_a_store(run, floor):
    shocks = np.sin(np.arange(9.0))
    run(shocks=shocks[:5], periods=None)
    np.testing.assert_allclose(run(shocks=shocks, periods=None)["x"], floor_path(floor, shocks))
    with pytest.raises(sep.InputError, match="the shocks differ in row 3"):
        run(shocks=np.where(np.arange(9) == 2, 0, shocks), periods=None)


def test_a_failed_path_stays_failed_and_is_not_tried_again(run, floor, solved):
    model = floor.with_parameters(FRAGILE)
    for _ in range(2):
        solved.clear()
        with pytest.raises(sep.SolveError, match="Square") as caught:
            run(model)
    assert not solved
    assert caught.value.failure.period == np.isfinite(true_paths(model, 1000)).sum() + 1


@pytest.mark.parametrize(
    ("options", "difference"),
    [
        ({"seed": 1}, "--seed was 0 and is now 1"),
        ({"order": 1, "horizon": 3}, "--order was 0 and is now 1; --horizon was 2 and is now 3"),
        ({"burn_in": 1}, "--burn-in was 0"),
        ({"periods": 5}, "--periods was 20 and is now 5"),
        ({"bounds": False}, "bounds dropped were none and are now Floor"),
        ({"initial": {"x": 1}}, "initial state"),
        ({"shocks": [0.0] * 20}, "shocks were drawn"),
        ({"on_failure": "shrink"}, "--on-failure was stop"),
    ],
)
def test_other_settings_are_refused_by_name(run, store, options, difference):
    run(periods=20)
    before = contents(store)
    with pytest.raises(sep.InputError, match=f"{difference}.*--overwrite"):
        run(**{"periods": 20, **options})
    assert contents(store) == before


def test_another_model_is_refused_by_name(run, floor, store, tmp_path):
    run(periods=20)
    run(saved(tmp_path, FLOOR, "renamed.mod"), periods=20)
    others = {
        "--set rho was not given and is now 0.5": floor.with_parameters({"rho": 0.5}),
        "text of floor.mod has changed": sep.load(saved(tmp_path, FLOOR.replace("0.6", "0.5"))),
        "--distribution e": floor.with_distributions({"e": "points(0.5:-1, 0.5:1)"}),
    }
    for difference, model in others.items():
        with pytest.raises(sep.InputError, match=difference):
            run(model, periods=20)
    with pytest.raises(sep.InputError, match="made by sep simulate"):
        sep.compare(floor, periods=20, out=store, **QUICK)


def test_overwrite_leaves_nothing_of_the_old_run(run, floor, store):
    run(replications=2)
    assert_true(run(periods=30, seed=5, overwrite=True), floor, seed=5)
    assert_true(run(periods=600, seed=5, replications=2), floor, seed=5)


def test_an_overwrite_that_was_cut_short_is_not_mixed_with_the_next(run, floor, monkeypatch):
    run()
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(shutil, "rmtree", lambda path: 1 / 0)
        run(seed=5, overwrite=True)
    assert_true(run(seed=5), floor, seed=5)


def test_a_folder_that_is_not_a_store_is_never_touched(run, store):
    store.mkdir()
    (store / "thesis.tex").write_text("years of work")
    with pytest.raises(sep.InputError, match="not a store"):
        run(overwrite=True)
    with pytest.raises(sep.InputError, match="not a store"):
        sep.open_run(store)
    assert [path.name for path in store.iterdir()] == ["thesis.tex"]


def test_a_second_call_in_the_same_process_is_refused(run, floor):
    def again(done, total):
        if done < total:
            with pytest.raises(sep.InputError, match="another job"):
                run(overwrite=True)

    assert_true(run(periods=10, progress=again), floor)


@pytest.mark.parametrize(
    ("number", "code"), [(signal.SIGINT, 130), (signal.SIGTERM, 75), (signal.SIGUSR1, 75)]
)
def test_a_signal_saves_all_that_is_solved(run, floor, store, solved, number, code, tmp_path):
    signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job ignores it.
    handler = signal.getsignal(number)
    with pytest.raises(Interrupted, match="same command again") as caught:
        run(progress=signal_at(300, number))
    assert caught.value.exit_code == code and signal.getsignal(number) is handler
    done = periods_in(solved)
    assert layout.tally(caught.value.result).pending == 1000 - done
    with pytest.warns(sep.SepWarning, match=f"missing \\(periods {done + 1}-1,000\\)"):
        sep.export(store, tmp_path / "a.csv")
    assert len((tmp_path / "a.csv").read_text().splitlines()) == done + 1
    assert_true(run(), floor)
    assert periods_in(solved) == 1000 - done


@pytest.mark.parametrize("name", ["x/c.0.1", "solver_status/c.0.1", "sep-record/cells/0/0.1.json"])
@pytest.mark.parametrize("damage", ["empty", "truncated", "flipped", "deleted"])
def test_a_damaged_chunk_alone_is_solved_again(run, floor, store, solved, name, damage):
    run()
    solved.clear()
    content = bytearray((store / name).read_bytes())
    (store / name).unlink()
    if damage != "deleted":
        content[-9] ^= 0xFF
        (store / name).write_bytes(content[: {"empty": 0, "truncated": 12}.get(damage)])
    with pytest.warns(sep.SepWarning, match="periods 251-500"):
        damaged = sep.open_run(store)
    assert np.array_equal(np.flatnonzero(damaged["y"].isnull()), np.arange(250, 500))
    assert_true(run(), floor)
    assert periods_in(solved) == 250
    assert_true(xr.open_zarr(store), floor)


def change_a_digit(path, after):
    """The first decimal of a number that follows these bytes."""
    content = bytearray(path.read_bytes())
    content[re.compile(rb"\.\d").search(content, content.index(after)).start() + 1] ^= 1
    path.write_bytes(content)


def test_a_changed_digit_in_a_receipts_state_is_not_believed(run, floor, store, solved):
    run(periods=500)
    change_a_digit(store / "sep-record/cells/0/0.1.json", b'"states"')
    assert_true(run(), floor)
    assert periods_in(solved) == 1250


def test_nor_is_one_in_a_receipt_of_format_1(floor, store):
    shutil.copytree(FORMAT_1, store)
    change_a_digit(store / "sep-record/cells/0/0.0.json", b'"states"')
    options = {"parameters": {"rho": [0.6, 2]}, "bounds": [True, False], "replications": 2}
    with pytest.raises(sep.SolveError) as caught:
        sep.sweep(floor, periods=50, out=store, workers=1, **options, **QUICK)
    assert_true(caught.value.result.sel(bounds="with", rho=0.6), floor)


def test_a_changed_digit_in_the_settings_is_damage(run, store):
    run(periods=10)
    change_a_digit(store / "sep-record/run.json", b'"sep_version"')
    with pytest.raises(sep.InputError, match=r"run\.json is damaged"):
        run(periods=20)


@pytest.mark.parametrize("damage", ["state", "value", "cut short", "deleted"])
def test_a_damaged_piece_is_solved_again(run, floor, store, monkeypatch, damage):
    with monkeypatch.context() as patch, pytest.raises(Interrupted):
        patch.setattr(writer.Writer, "tidy", lambda self: None)
        run(progress=signal_at(130, signal.SIGTERM))
    found = store.rglob("*.piece")
    *_, path, _ = sorted(found, key=lambda x: pieces.read(x, 0, whole=False).pieces[0].start)
    content = path.read_bytes()
    if damage == "state":
        change_a_digit(path, b'"states"')
    elif damage == "deleted":
        path.unlink()
    else:
        path.write_bytes(content[:-90] + (bytes(90) if damage == "value" else b""))
    with pytest.warns(sep.SepWarning, match="periods are missing"):
        x = sep.open_run(store)["x"].dropna("period")
    assert 0 < len(x) < 130
    np.testing.assert_allclose(x, true_paths(floor, len(x))[0], atol=1e-9)
    assert_true(run(), floor)
    assert not list(store.rglob("*.piece"))


def test_a_run_that_stops_leaves_its_periods_where_plain_xarray_finds_them(run, store, solved):
    with pytest.raises(Interrupted):
        run(progress=signal_at(130, signal.SIGTERM))
    assert xr.open_zarr(store)["x"].count() == periods_in(solved) < 250


def test_a_chunk_does_not_wait_in_too_many_files(run, floor, store, monkeypatch):
    monkeypatch.setattr(writer, "MOST_FILES", 2)
    waiting = []
    result = run(progress=lambda *_: waiting.append(len(list(store.rglob("*.piece")))))
    assert max(waiting) == 2
    assert_true(result, floor)


def test_a_writer_that_dies_while_it_adds_to_a_chunk_loses_nothing(run, floor, solved, monkeypatch):
    run(periods=10)
    run(periods=15)
    replace_file = files.replace_file

    def die_at_y(path, *arguments, **options):
        assert path.parts[-2:] != ("y", "c.0.1")
        replace_file(path, *arguments, **options)

    with monkeypatch.context() as patch, pytest.raises(AssertionError):
        patch.setattr(files, "replace_file", die_at_y)
        run(periods=20)
    assert_true(run(periods=20), floor)
    assert periods_in(solved) == 20


def test_a_trial_run_does_not_decide_the_chunks(run, floor, store, solved, tmp_path, monkeypatch):
    monkeypatch.setattr(manifest, "CHUNK_VALUES", 2**16)
    monkeypatch.setattr("sep.engine.cost.TASK_VALUES", 2**19)
    trial = run(periods=20)
    result = run(periods=30, replications=1000)
    assert periods_in(solved) == 30_000
    run(periods=30, replications=1000, out=tmp_path / "fresh.zarr")
    names = [{x.relative_to(root) for x in root.rglob("*")} for root in tmp_path.glob("*.zarr")]
    assert names[0] == names[1] and len(names[0]) < 50
    for opened in (trial, result, xr.open_zarr(store)):
        assert_true(opened, floor)


def test_new_chunks_that_were_cut_short_lose_nothing(run, floor, solved, monkeypatch):
    run(periods=10)
    run(periods=20)
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr("sep.results.store.chunks.Chunks.remove", lambda *_: 1 / 0)
        run()
    assert_true(run(), floor)
    assert periods_in(solved) == 1000


def test_a_gap_without_a_state_begins_further_back(run, floor, store):
    """Periods that came from chunks of another shape have no state where the new ones end."""
    run()
    path = store / "sep-record/cells/0/0.1.json"
    path.write_bytes(files.sealed(files.unsealed(path.read_bytes()) | {"states": {}}))
    (store / "x/c.0.2").unlink()
    assert_true(run(), floor)


def test_a_store_of_format_1_that_grows_much_gets_new_chunks(floor, store, solved, monkeypatch):
    monkeypatch.setattr(manifest, "CHUNK_VALUES", 2**16)
    monkeypatch.setattr("sep.engine.cost.TASK_VALUES", 2**19)
    shutil.copytree(FORMAT_1, store)
    options = {"parameters": {"rho": [0.6, 2]}, "bounds": [True, False], "replications": 20}
    for part in (1, 2):
        with contextlib.suppress(sep.SolveError):
            sep.sweep(floor, periods=50, out=store, part=(part, 2), workers=1, **options, **QUICK)
    assert periods_in(solved) == 2 * (20 * 50 - 2 * 40)
    plain = xr.open_zarr(store)
    assert plain.attrs["sep_format"] == 2 and not (store / "x/c").exists()
    for opened in (plain, sep.open_run(store)):
        assert_true(opened.sel(bounds="with", rho=0.6), floor)


def test_a_result_does_not_show_the_run_that_replaced_it(run):
    earlier = run()
    run(seed=1, overwrite=True)
    with pytest.raises(sep.InputError, match="changed or removed"):
        earlier["x"].load()


@pytest.mark.parametrize("replications", [1, 7, 1000, 3470, 10_000, 10**6, 10**7])
def test_a_billion_periods_make_under_120_000_files(monkeypatch, tmp_path, replications):
    monkeypatch.undo()
    columns = layout.columns(sep.load("term_premium_zlb"))
    shape = layout.Layout({}, replications, 10**9 // replications, columns, {})
    chunks = manifest.new_manifest(tmp_path, {}, shape).chunks
    assert chunks * (len(columns) + 1) + 1100 < 120_000  # with receipts, and labels


def test_a_file_that_another_program_holds_is_waited_for(run, floor, monkeypatch):
    monkeypatch.setattr(atomic, "RETRY_SECONDS", 30)
    replace, refused = os.replace, set()

    def as_on_windows(source, target):
        if Path(target).name == "c.0.1" and target not in refused:
            refused.add(target)
            raise PermissionError(errno.EACCES, "Access is denied")
        replace(source, target)

    monkeypatch.setattr(os, "replace", as_on_windows)
    assert_true(run(), floor)
    assert len(refused) == 6


def test_names_that_windows_reserves_are_avoided_there(store, tmp_path, monkeypatch):
    monkeypatch.setattr(manifest, "_ignores_case", lambda root: True)
    text = """var con LPT1; varexo e; parameters aux; aux = 1;
    model; con = e; LPT1 = aux*e; end;"""
    sep.sweep(saved(tmp_path, text), parameters={"aux": [2, 3]}, shocks=[1.0], out=store, **QUICK)
    assert {"con_", "LPT1_", "aux_"} < {path.name for path in store.iterdir()}
    assert sep.open_run(store)["LPT1"].sel(aux=3).item() == pytest.approx(3)
    assert xr.open_zarr(store)["LPT1_"].sel(aux_=3).values.item() == pytest.approx(3)


def test_a_receipt_that_is_newer_than_its_files_is_not_believed(run, floor, store):
    run(periods=10)
    run(periods=15)
    older = (store / "x/c.0.1").read_bytes()
    run(periods=20)
    (store / "x/c.0.1").write_bytes(older)
    assert_true(run(periods=20), floor)


def test_damaged_metadata_is_written_again(run, floor, store):
    run(periods=10)
    for name in ("zarr.json", "x/zarr.json", "period/c/0"):
        (store / name).write_bytes(b"")
    run(periods=10)
    assert xr.open_zarr(store)["period"].values.tolist() == list(range(1, 11))
    (store / "sep-record/run.json").write_text('{"format": 1')
    with pytest.raises(sep.InputError, match=r"run\.json is damaged"):
        run(periods=10)


@pytest.mark.parametrize("writes", [0, 3, 14, 15, 16, 19, 21, 22, 25, 27, 33])
def test_a_full_disk_at_any_write_loses_nothing_that_was_saved(
    run, floor, monkeypatch, store, writes
):
    run(out=None, periods=1)  # The cache's writes are not counted.
    room, aside = iter(range(writes)), atomic.aside

    @contextlib.contextmanager
    def until_full(folder, **options):
        with aside(folder, **options) as (file, path):
            yield file, path
            if next(room, None) is None:
                file.truncate(file.tell() // 2)
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch, pytest.raises(sep.InputError, match="No space left"):
        patch.setattr(atomic, "aside", until_full)
        run()
    assert not list(store.rglob("*.partial"))
    assert_true(run(), floor)


def test_a_fit_is_saved_and_handed_back(run, store, monkeypatch):
    given = []

    class Fitted(Engine):
        def __init__(self, model, method, *, fit=None, periods=0):
            super().__init__(model, method)
            given.append(fit)
            self.fit = fit or {"weights": [0.1, 1 / 3], "report": "good"}

    monkeypatch.setattr("sep.simulation.plan.engine_for", Fitted)
    run(periods=5)
    run(periods=9)
    assert given == [None, {"weights": [0.1, 1 / 3], "report": "good"}]
    assert sep.open_run(store).attrs["fit"] == "good"
    change_a_digit(store / "sep-record/cells/0/cell.json", b" 0.3")
    with pytest.warns(sep.SepWarning, match=r"cell\.json is damaged"):
        run(periods=12)
    assert given[-1] is None


def test_names_that_differ_in_case_alone_are_safe_on_any_disk(run, store, tmp_path, monkeypatch):
    text = "var c C c_ Period; varexo e; model; c = e; C = 2*e; c_ = 3*e; Period = 4*e; end;"
    options = {"model": saved(tmp_path, text), "shocks": [1.0], "periods": 1}
    run(**options)
    monkeypatch.setattr("sep.results.store.manifest._ignores_case", lambda root: True)
    with pytest.raises(sep.InputError, match="differ only in case"):
        sep.open_run(store)
    run(**options, overwrite=True)
    assert {"c", "C_", "c__", "Period_"} < {path.name for path in store.iterdir()}
    np.testing.assert_allclose(
        sep.open_run(store)[["c", "C", "c_", "Period"]].to_dataframe(), [[1, 2, 3, 4]]
    )


def test_a_store_of_format_1_opens():
    """It is a sweep of FLOOR, written by version 0.1.0, and must never be written again."""
    result = sep.open_run(FORMAT_1)
    assert result["x"].dims == ("bounds", "rho", "replication", "period")
    assert [path.labels["rho"] for path in layout.failures(result)] == [2.0] * 4
    kept = result.sel(bounds="with", rho=0.6, replication=2)
    x = [0.0, 0.0]
    for shock in kept["e"].values:
        x.append(max(-1.5, 0.6 * x[-1] + 0.2 * x[-2] + shock))
    np.testing.assert_allclose(kept["x"], x[2:], atol=1e-9)
    assert len(x) == 42 and kept["binds_Floor"].any()
    assert np.array_equal(xr.open_zarr(FORMAT_1)["x"], result["x"], equal_nan=True)


def test_a_store_of_format_1_can_be_extended(floor, store, solved):
    shutil.copytree(FORMAT_1, store)
    options = {"parameters": {"rho": [0.6, 2]}, "bounds": [True, False], "replications": 2}
    with pytest.raises(sep.SolveError, match="4 of 8 paths failed") as caught:
        sep.sweep(floor, periods=50, out=store, workers=1, **options, **QUICK)
    assert_true(caught.value.result.sel(bounds="with", rho=0.6), floor)
    assert periods_in(solved) == 40


def test_a_later_format_is_refused(run, store):
    run(periods=2)
    path = store / "sep-record/run.json"
    path.write_text(json.dumps({**json.loads(path.read_text()), "format": 3}))
    with pytest.raises(sep.InputError, match="newer sep"):
        sep.open_run(store)
