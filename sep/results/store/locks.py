"""One writer for each cell of a store.

Each lock is on one byte of one file. The operating system holds it, and lets go when the process
ends, however it ends.
"""

import errno
import os
import sys
import threading
import warnings
from pathlib import Path

from sep.errors import SepWarning

_TAKEN = (errno.EACCES, errno.EAGAIN, errno.EDEADLK)

# A process is never refused its own lock, and loses it on closing any handle to the file.
_open_here: set[Path] = set()
_mutex = threading.Lock()


class Busy(Exception):
    """Another job holds the lock."""


class Locks:
    def __init__(self, path: Path) -> None:
        self._path = path.resolve()
        self._supported = True

    def __enter__(self) -> "Locks":
        with _mutex:
            if self._path in _open_here:
                raise Busy
            self._file = os.open(self._path, os.O_RDWR | os.O_CREAT, 0o666)
            _open_here.add(self._path)
        return self

    def __exit__(self, *error: object) -> None:
        with _mutex:
            os.close(self._file)
            _open_here.remove(self._path)

    def acquire(self, start: int, count: int = 1) -> None:
        try:
            self._apply(start, count, lock=True)
        except OSError as error:
            if error.errno in _TAKEN:
                raise Busy from None
            self._supported = False
            warnings.warn(
                f"{self._path.parent.parent} is on a file system without locks ({error.strerror}), "
                "so nothing stops a second job from writing to it; take care that none does",
                SepWarning,
                stacklevel=2,
            )

    def release(self, start: int, count: int = 1) -> None:
        self._apply(start, count, lock=False)

    def _apply(self, start: int, count: int, *, lock: bool) -> None:
        if not self._supported:
            return
        if sys.platform == "win32":
            import msvcrt

            os.lseek(self._file, start, os.SEEK_SET)
            msvcrt.locking(self._file, msvcrt.LK_NBLCK if lock else msvcrt.LK_UNLCK, count)
        else:
            import fcntl

            operation = fcntl.LOCK_EX | fcntl.LOCK_NB if lock else fcntl.LOCK_UN
            fcntl.lockf(self._file, operation, count, start)
