"""Files that only save time: compiled code and fits. Losing or damaging one is never an error."""

import contextlib
import hashlib
import os
import tempfile
from collections.abc import Callable
from pathlib import Path

import platformdirs

LARGEST_CACHE_BYTES = 500 * 2**20
_CHECKSUM_BYTES = hashlib.sha256().digest_size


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
        return None
    checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
    return content if hashlib.sha256(content).digest() == checksum else None


def write(name: str, content: bytes) -> None:
    """Store an entry atomically, since many workers may write the same one at once."""
    with contextlib.suppress(OSError):
        folder().mkdir(parents=True, exist_ok=True, mode=0o700)
        with tempfile.NamedTemporaryFile(dir=folder(), suffix=".partial", delete=False) as file:
            file.write(hashlib.sha256(content).digest() + content)
        os.replace(file.name, folder() / f"{name}.bin")
        _drop_oldest()


def remember(name: str, make: Callable[[], bytes]) -> bytes:
    """The entry, made and stored if need be."""
    content = read(name)
    if content is None:
        content = make()
        write(name, content)
    return content


def _drop_oldest() -> None:
    entries = [(path.stat(), path) for path in folder().glob(f"{'[0-9a-f]' * 40}.bin")]
    kept = 0
    for status, path in sorted(entries, key=lambda entry: -entry[0].st_mtime):
        kept += status.st_size
        if kept > LARGEST_CACHE_BYTES:
            path.unlink(missing_ok=True)
