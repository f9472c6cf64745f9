"""The compiled driver. It is cached as object code, so that a warm start needs no numba."""

import ctypes
import functools
import os
import subprocess
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from sep import cache
from sep.errors import SepError
from sep.kernel.machine import Cpu, LoadedCode, optimise_and_compile, toolchain
from sep.kernel.workspace import Shared

_PACKAGE = Path(__file__).parent


def _source() -> str:
    shared = [_PACKAGE.parent / name for name in ("layout.py", "workspace.py", "machine.py")]
    basis = _PACKAGE.parents[1] / "algebra" / "basis.py"
    return cache.source_digest(*_PACKAGE.glob("*.py"), *shared, basis)


_IMPORTED_SOURCE = _source()


@dataclass(frozen=True)
class Driver:
    code: LoadedCode
    march: Callable[[Shared], int]
    """Releases the interpreter's lock while it runs."""


@functools.cache
def load_driver(cpu: Cpu, module: str = "newton") -> Driver:
    """`module` is "newton" for a tree, or "fitted". A run compiles only the one that it needs."""

    def make() -> bytes:
        return optimise_and_compile(_cached(module, lambda: _ir(module)).decode(), cpu, "march")

    code = LoadedCode(_cached((cpu, module), make), cpu)
    signature = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.POINTER(Shared))
    return Driver(code, signature(code.address("march")))


def _cached(stage: object, make: Callable[[], bytes]) -> bytes:
    return cache.remember(cache.key("driver", _IMPORTED_SOURCE, stage, toolchain()), make)


def _ir(module: str) -> bytes:
    """From a process of its own, since numba's settings are global.

    numba would optimise each function again inside each of its callers; we do it once.
    """
    environment = {name: value for name, value in os.environ.items() if "NUMBA_" not in name}
    environment |= {"NUMBA_OPT": "0", "NUMBA_LOOP_VECTORIZE": "0", "NUMBA_CPU_NAME": "generic"}
    environment["PYTHONPATH"] = os.pathsep.join([str(_PACKAGE.parents[2]), *filter(None, sys.path)])
    command = [sys.executable, "-P", "-m", "sep.kernel.driver", module]
    for flags in (["--quick"], []):  # the quick way relies on numba's internals
        done = subprocess.run(
            command + flags, env=environment, capture_output=True, stdin=subprocess.DEVNULL
        )
        if done.returncode <= 0:
            break
    if _source() != _IMPORTED_SOURCE:  # another version's driver would misread our workspace
        raise SepError("sep was changed or upgraded while this process ran; start it again")
    if done.returncode:
        cause = done.stderr.decode(errors="replace").strip().splitlines()[-1:]
        raise SepError(
            f"numba could not compile the kernel's driver ({''.join(cause) or done.returncode}). "
            "Reinstall numba, or use --solver superlu."
        )
    return done.stdout
