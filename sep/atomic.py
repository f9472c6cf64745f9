"""Files that appear whole or not at all, whoever else is writing or reading them."""

import contextlib
import os
import secrets
import shutil
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import BinaryIO, TypeVar

Result = TypeVar("Result")

PARTIAL = ".partial"
RETRY_SECONDS = 30.0 if sys.platform == "win32" else 0.0
"""On Windows a file that a virus scanner has open can be neither replaced nor removed."""


@contextlib.contextmanager
def aside(folder: Path, *, durable: bool = False) -> Iterator[tuple[BinaryIO, Path]]:
    """A new file in `folder`, with a name that no other writer has. It is removed on an error."""
    path = folder / f"{secrets.token_hex(8)}{PARTIAL}"
    try:
        with open(path, "xb") as file:
            yield file, path
            if durable:
                file.flush()
                os.fsync(file.fileno())
    except BaseException:
        remove(path)
        raise


@contextlib.contextmanager
def replacing(
    path: Path, *, folder: Path | None = None, durable: bool = False
) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` once it is whole. Until then it is in `folder`."""
    with aside(folder or path.parent, durable=durable) as (file, partial):
        yield file
    with contextlib.suppress(OSError):
        shutil.copymode(path, partial)
    try:
        rename(partial, path)
    except BaseException:
        remove(partial)
        raise


def rename(source: Path, target: Path) -> None:
    patiently(lambda: os.replace(source, target))


def remove(path: Path) -> None:
    """For a file that does no harm if it stays."""
    with contextlib.suppress(OSError):
        patiently(path.unlink)


def patiently(action: Callable[[], Result]) -> Result:
    """Try again while another program has the file."""
    deadline, pause = time.monotonic() + RETRY_SECONDS, 0.01
    while True:
        try:
            return action()
        except PermissionError:
            if time.monotonic() >= deadline:
                raise
        time.sleep(pause)
        pause = min(2 * pause, 1.0)
