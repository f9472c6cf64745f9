"""The frame around the commands: help, bad flags, and the ways a process can be cut short."""

import os
import re
import shutil
import signal
import subprocess
import sys
import sysconfig
from pathlib import Path

import pandas as pd
import pytest

from sep.examples import names
from tests.cli.running import COMMAND, sep, start

COMMANDS = "simulate compare sweep path irf perturb accuracy check plot export"
QUICK = ["nk_zlb", "--order", "0", "--periods", "20"]


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_help_lists_the_commands_and_models_without_the_numerical_libraries():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", *COMMAND[1:], "--help"], capture_output=True, text=True
    )
    assert done.returncode == 0
    assert [word for word in [*COMMANDS.split(), *names()] if word not in done.stdout] == []
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"numpy", "scipy", "numba", "xarray", "matplotlib", "lark"}


@pytest.mark.parametrize("command", COMMANDS.split())
def test_each_command_has_help(command):
    outcome = sep(command, "--help")
    assert outcome.code == 0
    assert f"sep {command}" in outcome.out


def test_the_version_is_shown():
    from sep import __version__

    assert sep("--version").out == f"sep {__version__}\n"


BAD = [
    ("simulat nk_zlb", "simulate"),
    ("simulate", "MODEL"),
    ("simulate nk_zbl", "nk_zlb"),
    ("simulate nk_zlb --order two", "--order"),
    ("simulate nk_zlb --order -1", "--order"),
    ("simulate nk_zlb --hybrid 1", "--hybrid"),
    ("simulate nk_zlb --periods 0", "--periods"),
    ("simulate nk_zlb --seed -1", "--seed"),
    ("simulate nk_zlb --workers 0", "--workers"),
    ("simulate nk_zlb --backend slurm", "--backend"),
    ("simulate nk_zlb --set beta", "NAME=VALUE"),
    ("simulate nk_zlb --set beta=0,99", "--set beta"),
    ("simulate nk_zlb --set beta=nan", "--set beta"),
    ("simulate nk_zlb --set beta=0.9 --set beta=0.8", "two values"),
    ("simulate nk_zlb --set betta=0.99", "beta"),
    ("simulate nk_zlb --drop-bound floor", "ZLB"),
    ("simulate nk_zlb --distribution e=cauchy", "cauchy"),
    ("simulate nk_zlb --shocks absent.csv", "absent.csv"),
    ("simulate nk_zlb --initial absent.csv", "absent.csv"),
    ("simulate nk_zlb --steady-state absent.py", "absent.py"),
    ("simulate nk_zlb --variables inflation", "Did you mean 'infl'"),
    ("simulate nk_zlb --variables ,", "at least one"),
    ("simulate nk_zlb --out run.txt", ".csv"),
    ("simulate nk_zlb --out file/run.csv", "file"),
    ("simulate nk_zlb --out file/run.zarr", "file"),
    ("simulate nk_zlb --order 30 --tree full", "memory"),
    ("compare nk_zlb --plot file/picture.png", "not a folder"),
    ("compare nk_zlb --plot run.csv", ".png"),
    ("sweep nk_zlb --order 1,x", "--order"),
    ("sweep nk_zlb --set beta=0.9,x", "--set beta"),
    ("sweep nk_zlb --bounds sometimes", "--bounds"),
    ("sweep nk_zlb --bounds with,without --no-bounds", "--bounds"),
    ("sweep nk_zlb --order 0,1 --part half", "--part"),
    ("plot absent.zarr", "absent.zarr"),
    ("export absent.zarr --out run.csv", "absent.zarr"),
]


@pytest.mark.parametrize(("line", "cause"), BAD)
def test_bad_input_is_refused_before_any_work(line, cause):
    Path("file").touch()
    outcome = sep(*line.split())
    assert outcome.code in (1, 2)
    assert cause in outcome.err
    assert outcome.out == ""
    assert " periods" not in outcome.err.split("rror")[0]
    assert os.listdir() == ["file"]


def test_a_closed_pipe_loses_no_file():
    reading, writing = os.pipe()
    os.close(reading)
    process = start("compare", *QUICK, "--out", "run.csv", stdout=writing)
    os.close(writing)
    err = process.communicate()[1]
    assert (process.returncode, "Error" in err) == (0, False)
    assert sorted(os.listdir()) == ["nk_zlb_compare.png", "run.csv"]


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
def test_a_full_standard_output_is_an_error():
    with open("/dev/full", "w") as full:
        process = start("--version", stdout=full)
        err = process.communicate()[1]
    assert (process.returncode, err) == (1, "error: standard output: No space left on device\n")


@pytest.mark.skipif(os.name != "posix", reason="sends a signal")
def test_ctrl_c_keeps_and_summarises_what_was_solved():
    process = start(
        *("simulate", "nk_zlb", "--periods", 3_000_000, "--workers", 1, "--out", "run.csv"),
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a CI job may ignore it
    )
    for line in process.stderr:
        if " periods" in line and ": 0 of" not in line:
            process.send_signal(signal.SIGINT)
            break
    out, err = process.communicate()
    assert process.returncode == 130, err
    assert "Traceback" not in err
    assert f"Solved {len(pd.read_csv('run.csv')):,} periods" in out


def test_only_one_mpi_rank_speaks():
    launcher = shutil.which("mpiexec", path=sysconfig.get_path("scripts"))
    if not launcher and not os.environ.get("CI"):
        pytest.skip("needs the mpich extra")

    def ranks(*flags):
        line = [launcher, "-n", "2", *COMMAND, "simulate", *QUICK, "--backend", "mpi", *flags]
        env = os.environ | {"UCX_TLS": "self,sm"}
        return subprocess.run(line, capture_output=True, text=True, env=env, timeout=120)

    done, refused = ranks(), ranks("--unheard-of")
    assert (done.returncode, done.stdout.count("Solved 20 periods")) == (0, 1)
    assert (refused.returncode, refused.stderr.count("--unheard-of")) == (2, 1)


@pytest.mark.parametrize("command", ["simulate", "compare", "sweep", "export"])
def test_the_manual_has_every_flag(command):
    flag = re.compile(r"--[a-z][a-z-]*")
    manual = (Path(__file__).parents[2] / "docs" / "commands.md").read_text("utf-8")
    flags = set(flag.findall(sep(command, "--help").out))
    assert "--out" in flags
    assert flags <= set(flag.findall(manual))
