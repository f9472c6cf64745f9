"""Files that are replaced whole, and the part of Zarr version 3 that a store uses.

The zarr library reads these, and the tests check that. It is not used to write them, because its
cost for each chunk of each array is more than the engine's at low orders.
"""

import json
import math
import os
import zlib
from pathlib import Path
from typing import Any

import numpy as np
from numcodecs import Blosc, VLenUTF8, Zstd
from numpy.typing import NDArray

from sep import atomic

METADATA = "zarr.json"

# The fastest level still squeezes out the blanks; solved values hardly compress at any.
_LEVEL = -5
_ZSTD = Zstd(level=_LEVEL, checksum=True)
# Sorted by significance, the bytes of 1, 2, 3, ... shrink to a hundredth.
_BLOSC = {"cname": "blosclz", "clevel": 5, "shuffle": "shuffle", "typesize": 8, "blocksize": 0}
_SEAL = b'{"checksum": "%08x", '
_SEAL_BYTES = len(_SEAL % 0)


def replace_file(path: Path, content: bytes, staging: Path, *, durable: bool = False) -> None:
    """A reader finds the old content or the new, which comes by way of the folder `staging`."""
    with atomic.replacing(path, folder=staging, durable=durable) as file:
        file.write(content)
        path.parent.mkdir(parents=True, exist_ok=True)


def ensure_file(path: Path, content: bytes, staging: Path, *, durable: bool = False) -> None:
    if read_file(path) != content:
        replace_file(path, content, staging, durable=durable)


def create_file(path: Path, content: bytes) -> None:
    """Of several jobs that try at once, the first wins, also where locks do not span nodes."""
    with atomic.aside(path.parent, durable=True) as (file, partial):
        file.write(content)
    try:
        os.link(partial, path)
    except OSError:
        if not path.exists():  # The file system has no hard links.
            atomic.rename(partial, path)
    finally:
        atomic.remove(partial)


def read_file(path: Path) -> bytes | None:
    try:
        return atomic.patiently(path.read_bytes)
    except (FileNotFoundError, NotADirectoryError):
        return None


def json_bytes(value: Any, indent: int | None = 1) -> bytes:
    return json.dumps(value, indent=indent).encode()


def sealed(record: dict[str, Any], indent: int | None = None) -> bytes:
    """JSON whose first entry is a checksum of the text that follows."""
    rest = json_bytes(record, indent)[1:]
    return _SEAL % zlib.crc32(rest) + rest


def unsealed(content: bytes | None, *, or_plain: bool = False) -> dict[str, Any] | None:
    """None if it is missing or damaged. `or_plain` admits JSON that has no seal."""
    record = parsed(content)
    if record is None or content is None:
        return None
    if record.pop("checksum", None) is None:
        return record if or_plain else None
    return record if content.startswith(_SEAL % zlib.crc32(content[_SEAL_BYTES:])) else None


def parsed(content: bytes | None) -> dict[str, Any] | None:
    try:
        value = json.loads(content or b"")
    except ValueError:
        return None
    return value if isinstance(value, dict) else None


def chunk_key(index: tuple[int, ...], version: int) -> str:
    return _separator(version).join(["c", *map(str, index)])


def _separator(version: int) -> str:
    """Format 1 made a folder for each band of replications."""
    return "/" if version == 1 else "."


def encode_counts(counts: NDArray[np.int64]) -> bytes:
    codec = Blosc(_BLOSC["cname"], _BLOSC["clevel"], Blosc.SHUFFLE)
    return bytes(codec.encode(counts.astype("<i8", copy=False)))


def encode(values: NDArray[Any]) -> bytes:
    if values.dtype.kind == "U":
        return bytes(_ZSTD.encode(VLenUTF8().encode(values.astype(object))))
    return bytes(_ZSTD.encode(np.ascontiguousarray(values, values.dtype.newbyteorder("<"))))


def decode(content: bytes | None, dtype: np.dtype, shape: tuple[int, ...]) -> NDArray[Any] | None:
    """None if the chunk is missing or damaged."""
    if not content:
        return None
    try:
        raw = _ZSTD.decode(content)
    except (RuntimeError, ValueError, MemoryError):
        return None
    if len(raw) != math.prod(shape) * dtype.itemsize:
        return None
    return np.frombuffer(raw, dtype.newbyteorder("<")).reshape(shape)


def array_metadata(
    dimensions: dict[str, int],
    chunks: tuple[int, ...],
    blank: np.generic,
    attrs: dict[str, Any],
    version: int = 1,
    *,
    counts: bool = False,
) -> dict[str, Any]:
    is_text = blank.dtype.kind == "U"
    serializer = {"name": "bytes", "configuration": {"endian": "little"}}
    zstd = {"name": "zstd", "configuration": {"level": _LEVEL, "checksum": True}}
    return {
        "zarr_format": 3,
        "node_type": "array",
        "shape": list(dimensions.values()),
        "dimension_names": list(dimensions),
        "data_type": "string" if is_text else blank.dtype.name,
        "fill_value": "NaN" if blank != blank else blank.item(),
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": list(chunks)}},
        "chunk_key_encoding": {
            "name": "default",
            "configuration": {"separator": _separator(version)},
        },
        "codecs": [
            {"name": "vlen-utf8", "configuration": {}} if is_text else serializer,
            {"name": "blosc", "configuration": _BLOSC} if counts else zstd,
        ],
        "attributes": attrs,
    }


def group_metadata(
    attrs: dict[str, Any], members: dict[str, dict[str, Any]] | None = None
) -> dict[str, Any]:
    """With its `members` listed, `xarray.open_zarr` needs no options."""
    group: dict[str, Any] = {"zarr_format": 3, "node_type": "group", "attributes": attrs}
    if members:
        listing = {"kind": "inline", "must_understand": False, "metadata": members}
        group["consolidated_metadata"] = listing
    return group
