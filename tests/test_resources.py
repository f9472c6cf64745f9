"""Limits on cores and memory, in cgroups that are laid out as SLURM lays them out."""

import os

import pytest

import sep
from sep import resources
from sep.solve import memory, rules
from sep.workers import dispatch

MB = 10**6


@pytest.fixture
def cgroups(tmp_path, monkeypatch):
    def lay_out(membership, files):
        for name, content in {"own": membership, **files}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{content}\n")

    monkeypatch.setattr(resources, "_MEMBERSHIP", tmp_path / "own")
    monkeypatch.setattr(resources, "_CGROUPS", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(12)), raising=False)
    for name in ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE"):
        monkeypatch.delenv(name, raising=False)
    return lay_out


@pytest.fixture
def left(cgroups):
    def leave(megabytes):
        files = {"job/memory.max": (megabytes + 200) * MB, "job/memory.current": 200 * MB}
        cgroups("0::/job/task", files)

    return leave


def test_the_cores_are_those_of_the_affinity_and_the_allocation(cgroups, monkeypatch):
    assert resources.available_cores() == 12
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "8")
    assert resources.available_cores() == 8
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "3")
    assert resources.available_cores() == 3


def test_a_quota_above_our_own_cgroup_counts(cgroups):
    cgroups("0::/job/task", {"job/cpu.max": "250000 100000", "job/task/cpu.max": "max 100000"})
    assert resources.available_cores() == 3


def test_a_quota_of_cgroup_v1_counts(cgroups):
    quotas = {"job": 400_000, "job/task": -1}
    files = {f"cpu,cpuacct/{group}/cpu.cfs_quota_us": quota for group, quota in quotas.items()}
    files |= {f"cpu,cpuacct/{group}/cpu.cfs_period_us": 100_000 for group in quotas}
    cgroups("3:cpuset:/\n2:cpu,cpuacct:/job/task\n0::/", files)
    assert resources.available_cores() == 4


@pytest.mark.parametrize(
    ("membership", "folder", "limit", "use", "prefix"),
    [
        ("0::/job/task", "job", "max", "current", ""),
        ("4:memory:/job/task", "memory/job", "limit_in_bytes", "usage_in_bytes", "total_"),
    ],
)
def test_memory_in_use_is_not_available_but_cached_files_are(
    cgroups, membership, folder, limit, use, prefix
):
    cached = f"anon 5\n{prefix}active_file {20 * MB}\n{prefix}inactive_file {30 * MB}"
    files = {limit: 600 * MB, use: 450 * MB, "stat": cached}
    cgroups(membership, {f"{folder}/memory.{name}": text for name, text in files.items()})
    assert resources.available_bytes() == 200 * MB


def test_a_tree_that_does_not_fit_beside_what_is_in_use_is_refused(left):
    left(1)
    with pytest.raises(sep.InputError, match=r"too large for memory.* 0\.001 GB are available"):
        sep.simulate("nk_zlb", periods=1, order=20, horizon=500)


def test_a_perturbation_rule_is_held_to_the_cgroup(left):
    model = sep.load("term_premium_zlb")
    left(100)
    with pytest.raises(sep.InputError, match=r"terms of order 9 .* 0\.1 GB are free"):
        rules.require_memory(model, 9, "")


def test_only_as_many_workers_start_as_have_room(left):
    left(900)
    workers = dispatch.Workers("local", 8)
    sep.simulate("nk_zlb", periods=1, order=20, horizon=500)
    assert max(memory.admitted) > MB
    memory.admitted.add(250 * MB)
    with pytest.warns(sep.SepWarning, match="room for 3 workers, not 8"), workers.pool() as pool:
        assert pool.size == 3


def test_ranks_that_would_not_fit_on_their_node_are_refused(left, monkeypatch):
    left(900)
    monkeypatch.setattr("sep.workers.mpi.world", lambda: None)
    monkeypatch.setattr("sep.workers.mpi.neighbours", lambda: 7)
    workers = dispatch.Workers("mpi")
    memory.admitted.add(250 * MB)
    with pytest.raises(sep.InputError, match="at most 4 ranks a node"), workers.pool():
        pass


def test_responses_that_cannot_fit_are_refused_before_any_is_solved():
    with pytest.raises(sep.InputError, match=r"1,000,000,000 replications need .*--replications"):
        sep.irf("nk_zlb", replications=10**9)
