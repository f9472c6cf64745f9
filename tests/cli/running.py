"""Run the `sep` command from a test."""

import io
import subprocess
import sys
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass

from sep.cli.app import main

COMMAND = [sys.executable, "-m", "sep"]


@dataclass(frozen=True)
class Outcome:
    code: int
    out: str
    err: str


def sep(*arguments: object) -> Outcome:
    """Run it in this process, where a traceback would fail the test."""
    out, err = io.StringIO(), io.StringIO()
    with redirect_stdout(out), redirect_stderr(err):
        code = main([str(argument) for argument in arguments])
    return Outcome(code, out.getvalue(), err.getvalue())


def start(*arguments: object, **options) -> subprocess.Popen:
    """Start it as a process of its own."""
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, **options}
    return subprocess.Popen([*COMMAND, *map(str, arguments)], **options)
