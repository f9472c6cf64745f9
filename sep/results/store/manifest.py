"""What a store says about itself: its settings, its layout, and how that is cut into chunks."""

import math
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from sep.errors import InputError
from sep.results.layout import PERIOD, REPLICATION, Column, Layout, claim, with_errors
from sep.results.store import files

FORMAT = 2
RECORD = "sep-record"
"""The folder of all that is not an array of the result. No variable can have this name."""
CHUNK_VALUES = 2**16
"""The least that a chunk of one array holds, and four times as many in a large run."""

_CHUNKS_BEFORE_GROWING = 256
_MOST_VALUES = 2**23  # in all the arrays of a chunk, which a worker has in memory at once
_LABELS_A_CHUNK = 2**20
_DEVICES = {"con", "prn", "aux", "nul", *(f"{x}{i}" for x in ("com", "lpt") for i in range(10))}


@dataclass(frozen=True)
class Manifest:
    settings: dict[str, Any]
    layout: Layout
    arrays: list[str]
    """The folder of each column."""
    labels: list[str]
    """The folder of each dimension that spans the cells."""
    chunk_shape: tuple[int, int]
    """Replications and periods."""
    format: int = FORMAT

    @property
    def chunks(self) -> int:
        """How many a cell has."""
        sizes = zip(self.layout.shape[-2:], self.chunk_shape, strict=True)
        return math.prod(math.ceil(size / chunk) for size, chunk in sizes)


def manifest_path(root: Path) -> Path:
    return root / RECORD / "run.json"


def new_manifest(root: Path, settings: dict[str, Any], layout: Layout) -> Manifest:
    names = [*layout.dimensions, *(column.key for column in layout.columns)]
    if _ignores_case(root):
        names = _distinct_in_any_case(names, _DEVICES)
    count = len(layout.dimensions)
    return Manifest(settings, layout, names[count:], names[:count], chunk_shape(layout))


def chunk_shape(layout: Layout) -> tuple[int, int]:
    """A long path is cut into equal chunks, and short paths share one."""
    growth = math.prod(layout.shape) // (_CHUNKS_BEFORE_GROWING * CHUNK_VALUES)
    values = min(CHUNK_VALUES * min(max(growth, 1), 4), _MOST_VALUES // len(layout.columns))
    length = math.ceil(layout.periods / max(1, layout.periods // values))
    return min(layout.replications, math.ceil(values / length)), length


def _distinct_in_any_case(names: list[str], reserved: Iterable[str] = ()) -> list[str]:
    """On macOS and Windows `c` and `C` would share a folder, and on Windows `con` is a device."""
    taken = {REPLICATION, PERIOD, *reserved}
    return [name.ljust(len(claim(name.lower(), taken)), "_") for name in names]


def _ignores_case(root: Path) -> bool:
    return (root / RECORD.upper()).exists()


def read_manifest(root: Path) -> Manifest:
    if not manifest_path(root).is_file():
        reason = "is not a store that sep wrote" if root.exists() else "does not exist"
        raise InputError(f"{root} {reason}")
    content = files.read_file(manifest_path(root))
    version = (files.parsed(content) or {}).get("format")
    if isinstance(version, int) and version > FORMAT:
        raise InputError(f"{root} has format {version}, which needs a newer sep")
    stored = files.unsealed(content, or_plain=version == 1) or {}
    try:
        columns = [Column(**column) for column in stored["layout"]["columns"]]
        layout = Layout(**{**stored["layout"], "columns": columns})
        labels = stored.get("labels", list(layout.dimensions))
        height, length = stored["chunk_shape"]
        manifest = Manifest(
            stored["settings"], layout, stored["arrays"], labels, (height, length), stored["format"]
        )
        # These become paths, and a store may come from anyone.
        names = [*labels, *manifest.arrays]
        is_sound = all(name.isidentifier() for name in names)
    except (KeyError, TypeError, AttributeError, ValueError):
        is_sound = False
    if not is_sound:
        raise InputError(f"{manifest_path(root)} is damaged; restore it, or run with --overwrite")
    if _ignores_case(root) and any(
        old != new
        for old, new in zip(
            manifest.arrays, _distinct_in_any_case(names)[len(labels) :], strict=True
        )
    ):
        raise InputError(
            f"{root} has arrays whose names differ only in case, and this disk has merged them; "
            "export it where it was made"
        )
    return manifest


def manifest_bytes(manifest: Manifest) -> bytes:
    return files.sealed({"format": manifest.format, **asdict(manifest)}, indent=1)


def write_manifest(root: Path, manifest: Manifest) -> None:
    """Write the manifest, and the Zarr metadata that follows from it, wherever they differ."""
    files.ensure_file(manifest_path(root), manifest_bytes(manifest), root / RECORD, durable=True)
    write_metadata(root, manifest)


def write_metadata(root: Path, manifest: Manifest, fits: Iterable[Any] = ()) -> None:
    """For other programs, with the errors that the `fits` state."""
    staging, layout = root / RECORD, manifest.layout
    sizes = dict(zip([*manifest.labels, REPLICATION, PERIOD], layout.shape, strict=True))
    chunks = (*(1 for _ in layout.dimensions), *manifest.chunk_shape)
    members = {
        name: files.array_metadata(sizes, chunks, column.blank, column.attrs, manifest.format)
        for name, column in zip(manifest.arrays, with_errors(layout.columns, fits), strict=True)
    }
    members |= {
        name: _write_labels(root, name, labels)
        for name, labels in zip(manifest.labels, layout.dimensions.values(), strict=True)
    }
    members |= {name: _write_counts(root, name, sizes[name]) for name in (REPLICATION, PERIOD)}
    members[RECORD] = files.group_metadata({})
    for name, metadata in members.items():
        files.ensure_file(root / name / files.METADATA, files.json_bytes(metadata), staging)
    group = files.group_metadata({**layout.attrs, "sep_format": manifest.format}, members)
    files.ensure_file(root / files.METADATA, files.json_bytes(group), staging)


def _write_labels(root: Path, name: str, labels: list[Any]) -> dict[str, Any]:
    values = np.array(labels)
    files.ensure_file(root / name / "c" / "0", files.encode(values), root / RECORD)
    return files.array_metadata({name: len(values)}, values.shape, values.dtype.type(), {})


def _write_counts(root: Path, name: str, size: int) -> dict[str, Any]:
    length = min(size, _LABELS_A_CHUNK)
    counts = np.arange(1, length + 1, dtype=np.int64)
    for index in range(math.ceil(size / length)):
        files.ensure_file(
            root / name / "c" / str(index), files.encode_counts(counts), root / RECORD
        )
        counts += length
    return files.array_metadata({name: size}, (length,), np.int64(0), {}, counts=True)
