"""Files that only save time: compiled code and fits. Losing or damaging one is never an error."""

import contextlib
import hashlib
import os
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import platformdirs

from sep import atomic
from sep.errors import SepWarning

LARGEST_CACHE_BYTES = 500 * 2**20
_ABANDONED_SECONDS = 3600
_CHECKSUM_BYTES = hashlib.sha256().digest_size
_written: dict[Path, int] = {}
"""The bytes that this process has added to each cache since it last tidied that."""
_unwritten: dict[tuple[Path, str], bytes] = {}
"""Entries that their folder refused, kept for as long as this process lasts."""


def folder() -> Path:
    """`SEP_CACHE_DIR`, or the user's cache folder."""
    return Path(os.environ.get("SEP_CACHE_DIR") or platformdirs.user_cache_dir("sep"))


def key(*parts: object) -> str:
    """A file name that changes with the `repr` of any part."""
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:40]


def source_digest(*files: Path) -> str:
    """Part of a key, so that an entry does not outlive the code that made it."""
    return hashlib.sha256(b"".join(file.read_bytes() for file in sorted(files))).hexdigest()


def read(name: str) -> bytes | None:
    """The entry, or None if it is missing or damaged."""
    try:
        stored = (folder() / f"{name}.bin").read_bytes()
    except OSError:
        return _unwritten.get((folder(), name))
    checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
    return content if hashlib.sha256(content).digest() == checksum else None


def write(name: str, content: bytes) -> None:
    """Store an entry atomically, since many workers may write the same one at once."""
    try:
        folder().mkdir(parents=True, exist_ok=True, mode=0o700)
        with atomic.replacing(folder() / f"{name}.bin") as file:
            os.chmod(file.name, 0o600)  # It may be machine code.
            file.write(hashlib.sha256(content).digest() + content)
    except OSError as error:
        if read(name) is None:  # On Windows, another writer of the same entry may have it open.
            warnings.warn(
                f"cannot write to the cache {folder()} ({error.strerror}), so every run will "
                "compile again; set SEP_CACHE_DIR to a folder that you can write to",
                SepWarning,
                stacklevel=1,  # so that it is shown once
            )
            _unwritten[folder(), name] = content
            while sum(map(len, [*_unwritten.values()])) > LARGEST_CACHE_BYTES / 5:
                _unwritten.pop(next(iter(_unwritten)), None)
    # Listing a large cache takes longer than a new parameter value does, so it is done seldom.
    _written[folder()] = _written.get(folder(), LARGEST_CACHE_BYTES) + len(content)
    if _written[folder()] > LARGEST_CACHE_BYTES / 100:
        _written[folder()] = 0
        with contextlib.suppress(OSError):
            _drop_oldest()


def remember(name: str, make: Callable[[], bytes]) -> bytes:
    """The entry, made and stored if need be."""
    content = read(name)
    if content is None:
        content = make()
        write(name, content)
    return content


def _drop_oldest() -> None:
    for path in folder().glob(f"{'[0-9a-f]' * 16}{atomic.PARTIAL}"):  # A killed writer left it.
        if time.time() - path.stat().st_mtime > _ABANDONED_SECONDS:
            path.unlink(missing_ok=True)
    entries = [(path.stat(), path) for path in folder().glob(f"{'[0-9a-f]' * 40}.bin")]
    kept = 0
    for status, path in sorted(entries, key=lambda entry: -entry[0].st_mtime):
        kept += status.st_size
        if kept > LARGEST_CACHE_BYTES:
            path.unlink(missing_ok=True)
