"""Files that are replaced whole, and the part of Zarr version 3 that a store uses.

The zarr library reads these, and the tests check that. It is not used to write them, because its
cost for each chunk of each array is more than the engine's at low orders.
"""

import json
import math
import os
from pathlib import Path
from typing import Any

import numpy as np
from numcodecs import VLenUTF8, Zstd
from numpy.typing import NDArray

METADATA = "zarr.json"
PARTIAL = ".partial"

# The fastest level still squeezes out the blanks; solved values hardly compress at any.
_LEVEL = -5
_ZSTD = Zstd(level=_LEVEL, checksum=True)


def replace_file(path: Path, content: bytes, *, durable: bool = False) -> None:
    """A reader finds the old content or the new. Each file has one writer, who holds a lock."""
    partial = path.with_name(path.name + PARTIAL)
    try:
        try:
            _write(partial, content, durable)
        except FileNotFoundError:
            path.parent.mkdir(parents=True, exist_ok=True)
            _write(partial, content, durable)
        os.replace(partial, path)
    except OSError:
        partial.unlink(missing_ok=True)
        raise


def _write(path: Path, content: bytes, durable: bool) -> None:
    with open(path, "wb") as file:
        file.write(content)
        if durable:
            file.flush()
            os.fsync(file.fileno())


def ensure_file(path: Path, content: bytes, *, durable: bool = False) -> None:
    if read_file(path) != content:
        replace_file(path, content, durable=durable)


def read_file(path: Path) -> bytes | None:
    try:
        return path.read_bytes()
    except (FileNotFoundError, NotADirectoryError):
        return None


def json_bytes(value: Any, indent: int | None = 1) -> bytes:
    return json.dumps(value, indent=indent).encode()


def read_json(path: Path) -> dict[str, Any] | None:
    """None if the file is missing or damaged."""
    try:
        value = json.loads(read_file(path) or b"")
    except ValueError:
        return None
    return value if isinstance(value, dict) else None


def chunk_path(array: Path, index: tuple[int, ...]) -> Path:
    return array.joinpath("c", *map(str, index))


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
    dimensions: dict[str, int], chunks: tuple[int, ...], blank: np.generic, attrs: dict[str, Any]
) -> dict[str, Any]:
    is_text = blank.dtype.kind == "U"
    serializer = {"name": "bytes", "configuration": {"endian": "little"}}
    return {
        "zarr_format": 3,
        "node_type": "array",
        "shape": list(dimensions.values()),
        "dimension_names": list(dimensions),
        "data_type": "string" if is_text else blank.dtype.name,
        "fill_value": "NaN" if blank != blank else blank.item(),
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": list(chunks)}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "/"}},
        "codecs": [
            {"name": "vlen-utf8", "configuration": {}} if is_text else serializer,
            {"name": "zstd", "configuration": {"level": _LEVEL, "checksum": True}},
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
