import os
import platform
import subprocess
import sys

import numpy as np
import pytest

import sep
from bench.multicountry import model_text
from sep import cache
from sep.engine.engine import Engine
from sep.inputs.draws import draw
from sep.kernel import build, machine
from sep.kernel.driver import load
from sep.kernel.system import System
from tests.engine.test_reference_paths import distance_from_reference
from tests.engines import distance, model_of, run, small_model
from tests.kernel.cpus import OTHER_CPUS

EPISODE = "term_premium_episode-order5-hybrid3.csv"


@pytest.mark.parametrize("cpu", OTHER_CPUS)
def test_code_for_other_cpus_gives_the_reference_path(cpu, tmp_path, monkeypatch):
    monkeypatch.setenv("SEP_CPU", cpu)
    assert distance_from_reference(EPISODE, tmp_path) < 1e-6


def test_dense_blocks_give_the_reference_path(tmp_path, monkeypatch):
    monkeypatch.setattr(build, "MOST_STRAIGHT_OPERATIONS", 0)
    assert not Engine(sep.load("rudebusch_swanson"), sep.Method()).solver.kernel.straight
    assert distance_from_reference(EPISODE, tmp_path) < 1e-6


@pytest.mark.parametrize(("equations", "straight"), [(40, True), (100, True), (300, False)])
def test_large_models_agree_with_superlu_while_their_bounds_bind(equations, straight):
    model, method = model_of(model_text(equations)), {"order": 1, "horizon": 12}
    engine = Engine(model, sep.Method(**method))
    shocks = np.array([[-0.04], [0.01]])
    block = engine.run(model.steady_state, shocks)
    assert engine.solver.kernel.straight == straight
    assert block.binding.any() and not block.status.any()
    assert distance(block.values, run(model, shocks, solver="superlu", **method).values) < 1e-9


def test_the_kernel_needs_no_help_at_the_bound():
    model = sep.load("term_premium_zlb")
    engine = Engine(model, sep.Method())
    block = engine.run(model.steady_state, draw(model, 0, 0, 0, 500))
    assert block.binding.sum() > 5 and not block.status.any()
    assert engine.solver.newton.workspace.repair_count == 0


def test_a_fixed_pivot_that_vanishes_is_replaced():
    # With a = 1 + e, the first pivot is a, but the determinant is a + 0.01.
    model = small_model("x y", "(1+e)*x - y/100 = 1+e; x + y = 3;", start="x = 1; y = 2;")
    shocks = np.array([0, -1, -1 + 1e-13, 0.5])
    engine = Engine(model, sep.Method(order=0, horizon=3))
    block = engine.run(model.steady_state, shocks[:, None])
    x = (1 + shocks + 0.03) / (1 + shocks + 0.01)
    assert distance(block.values, np.column_stack([x, 3 - x])) < 1e-12
    assert engine.solver.newton.workspace.repair_count > 0 and not block.status.any()


def test_a_kernel_is_compiled_once_and_again_if_its_file_is_damaged(tmp_path, monkeypatch):
    monkeypatch.setenv("SEP_CACHE_DIR", str(tmp_path))
    compiled, generate = [], build._generate
    monkeypatch.setattr(build, "_generate", lambda *args: compiled.append(1) or generate(*args))

    def count_after(rho, nodes=build.NODES_WORTH_SPECIALISING):
        model = small_model("x", f"x = {rho}*x(-1) + e;")
        build.build_kernel(System(model), np.array([[rho]]), 1, nodes)
        return len(compiled)

    assert [count_after(0.5), count_after(0.5), count_after(0.6)] == [1, 1, 2]
    for entry in tmp_path.iterdir():
        entry.write_bytes(entry.read_bytes()[:-9])
    assert [count_after(0.5), count_after(0.5)] == [3, 3]
    assert [count_after(0.5, 0), count_after(0.6, 0), count_after(-0.3, 0)] == [4, 4, 4]


def test_new_parameters_need_no_new_code_and_give_the_specialised_path(monkeypatch):
    model = sep.load("term_premium_zlb")
    Engine(model, sep.Method())
    other = model.with_parameters({"g_pi": 2.3, "alpha": -60, "chi": 1.3})
    shocks = draw(other, 0, 0, 0, 100)
    specialised = Engine(other, sep.Method(), periods=1e9).run(other.steady_state, shocks)
    monkeypatch.setattr(build, "_generate", lambda *_: pytest.fail("compiled again"))
    general = Engine(other, sep.Method()).run(other.steady_state, shocks)
    assert len(general) == 100 and distance(general.values, specialised.values) < 1e-9


@pytest.mark.parametrize("power", [2, 3, -2, -3])
def test_an_exponent_that_is_data_takes_a_negative_base(power):
    model = small_model("x", f"x = (e - 2)^({power});", start=f"x = {(-2.0) ** power};")
    shocks = np.array([[0.5], [-1.0], [3.0]])
    block = run(model, shocks, order=0, horizon=2)
    assert not block.status.any() and distance(block.values, (shocks - 2) ** power) < 1e-12


def test_a_driver_from_sources_that_have_changed_is_refused(tmp_path, monkeypatch):
    monkeypatch.setenv("SEP_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(load, "_source", lambda: "upgraded")
    monkeypatch.setattr(subprocess, "run", lambda *_, **__: subprocess.CompletedProcess([], 0, b""))
    with pytest.raises(sep.SepError, match="start it again"):
        load.load_driver.__wrapped__(load.Cpu("generic", ""))
    assert not list(tmp_path.iterdir())


def test_the_driver_compiles_without_numbas_internals_too(monkeypatch):
    real = subprocess.run

    def without_the_quick_way(command, **options):
        if "--quick" in command:
            return subprocess.CompletedProcess(command, 1, b"", b"AttributeError")
        return real(command, **options)

    monkeypatch.setattr(subprocess, "run", without_the_quick_way)
    cpu = machine.target_cpu()
    code = machine.optimise_and_compile(load._ir("fitted").decode(), cpu, "march")
    assert machine.LoadedCode(code, cpu).address("march")


def test_a_cache_that_cannot_be_written_only_costs_time(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("SEP_CACHE_DIR", str(tmp_path / "file" / "cache"))
    with pytest.warns(sep.SepWarning, match="cannot write to the cache.*SEP_CACHE_DIR"):
        assert cache.remember(cache.key("entry"), lambda: b"made") == b"made"
    assert cache.remember(cache.key("entry"), lambda: b"made again") == b"made"


def test_what_a_killed_writer_left_in_the_cache_is_removed(tmp_path, monkeypatch):
    monkeypatch.setenv("SEP_CACHE_DIR", str(tmp_path))
    old, recent = (tmp_path / f"{digit * 16}.partial" for digit in "01")
    old.touch()
    recent.touch()
    os.utime(old, (0, 0))
    cache.write(cache.key("entry"), b"made")
    assert list(tmp_path.glob("*.partial")) == [recent]


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="x86 names")
def test_a_cpu_with_instructions_that_the_machine_lacks_is_refused(monkeypatch):
    monkeypatch.setattr(machine, "_host", lambda: machine.Cpu("haswell", "+avx2,-avx512f,-xop"))
    monkeypatch.setenv("SEP_CPU", "x86-64-v3")
    assert machine.target_cpu().name == "x86-64-v3"
    monkeypatch.setenv("SEP_CPU", "x86-64-v4")
    with pytest.raises(sep.InputError, match=r"SEP_CPU is x86-64-v4.*haswell lacks \(avx512f\)"):
        sep.simulate("nk_zlb", periods=1)


def test_the_oldest_entries_make_room(tmp_path, monkeypatch):
    monkeypatch.setenv("SEP_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(cache, "LARGEST_CACHE_BYTES", 2500)
    (tmp_path / "mine.bin").write_bytes(bytes(9000))
    for number in range(4):
        cache.write(cache.key(number), bytes(1000))
        os.utime(tmp_path / f"{cache.key(number)}.bin", (number, number))
    assert [cache.read(cache.key(number)) is not None for number in range(4)] == [0, 0, 1, 1]
    assert (tmp_path / "mine.bin").exists()


def test_a_warm_start_imports_neither_numba_nor_scipy():
    script = (
        "import sys, sep; from sep.engine.engine import Engine;"
        "Engine(sep.load('nk_zlb'), sep.Method()); print({'numba', 'scipy'} & set(sys.modules))"
    )
    runs = [subprocess.check_output([sys.executable, "-c", script], text=True) for _ in range(2)]
    assert runs[1].strip() == "set()"
