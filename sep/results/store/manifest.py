"""What a store says about itself: its settings, its layout, and how that is cut into chunks."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from sep.errors import InputError
from sep.results.layout import PERIOD, REPLICATION, Column, Layout, claim
from sep.results.store import files

FORMAT = 1
RECORD = "sep-record"
"""The folder of all that is not an array of the result. No variable can have this name."""
CHUNK_VALUES = 2**14

_LABELS_A_CHUNK = 2**15


@dataclass(frozen=True)
class Manifest:
    settings: dict[str, Any]
    layout: Layout
    arrays: list[str]
    """The folder of each column."""
    chunk_replications: int
    chunk_periods: int

    @property
    def chunk_shape(self) -> tuple[int, int]:
        return self.chunk_replications, self.chunk_periods


def manifest_path(root: Path) -> Path:
    return root / RECORD / "run.json"


def new_manifest(root: Path, settings: dict[str, Any], layout: Layout) -> Manifest:
    """Short paths share a chunk, so that many of them do not make as many small files."""
    periods = max(_power_of_two(layout.periods), CHUNK_VALUES // _power_of_two(layout.replications))
    periods = min(periods, CHUNK_VALUES)
    arrays = [column.key for column in layout.columns]
    if _ignores_case(root):
        arrays = distinct_in_any_case(arrays, layout.dimension_names)
    return Manifest(settings, layout, arrays, CHUNK_VALUES // periods, periods)


def distinct_in_any_case(names: list[str], dimensions: tuple[str, ...]) -> list[str]:
    """On macOS and Windows the variables `c` and `C` would otherwise share one folder."""
    taken = {name.lower() for name in dimensions}
    return [name.ljust(len(claim(name.lower(), taken)), "_") for name in names]


def _ignores_case(root: Path) -> bool:
    return (root / RECORD.upper()).exists()


def _power_of_two(least: int) -> int:
    return 1 << (least - 1).bit_length()


def read_manifest(root: Path) -> Manifest:
    if not manifest_path(root).is_file():
        reason = "is not a store that sep wrote" if root.exists() else "does not exist"
        raise InputError(f"{root} {reason}")
    stored = files.read_json(manifest_path(root)) or {}
    if isinstance(stored.get("format"), int) and stored["format"] > FORMAT:
        raise InputError(f"{root} has format {stored['format']}, which needs a newer sep")
    try:
        columns = [Column(**column) for column in stored["layout"]["columns"]]
        layout = Layout(**{**stored["layout"], "columns": columns})
        manifest = Manifest(stored["settings"], layout, stored["arrays"], *stored["chunk_shape"])
        # These become paths, and a store may come from anyone.
        is_sound = all(name.isidentifier() for name in (*manifest.arrays, *layout.dimensions))
    except (KeyError, TypeError, AttributeError):
        is_sound = False
    if not is_sound:
        raise InputError(f"{manifest_path(root)} is damaged; restore it, or run with --overwrite")
    if _ignores_case(root) and manifest.arrays != distinct_in_any_case(
        manifest.arrays, layout.dimension_names
    ):
        raise InputError(
            f"{root} has arrays whose names differ only in case, and this disk has merged them; "
            "export it where it was made"
        )
    return manifest


def write_manifest(root: Path, manifest: Manifest) -> None:
    """Write the manifest, and the Zarr metadata that follows from it, wherever they differ."""
    stored = {
        "format": FORMAT,
        "settings": manifest.settings,
        "layout": asdict(manifest.layout),
        "arrays": manifest.arrays,
        "chunk_shape": manifest.chunk_shape,
    }
    files.ensure_file(manifest_path(root), files.json_bytes(stored), durable=True)
    layout = manifest.layout
    sizes = dict(zip(layout.dimension_names, layout.shape, strict=True))
    chunks = (*(1 for _ in layout.dimensions), *manifest.chunk_shape)
    members = {
        name: files.array_metadata(sizes, chunks, column.blank, column.attrs)
        for name, column in zip(manifest.arrays, layout.columns, strict=True)
    }
    members |= {
        name: _write_labels(root, name, labels) for name, labels in layout.dimensions.items()
    }
    members |= {name: _write_counts(root, name, sizes[name]) for name in (REPLICATION, PERIOD)}
    members[RECORD] = files.group_metadata({})
    for name, metadata in members.items():
        files.ensure_file(root / name / files.METADATA, files.json_bytes(metadata))
    group = files.group_metadata({**layout.attrs, "sep_format": FORMAT}, members)
    files.ensure_file(root / files.METADATA, files.json_bytes(group))


def _write_labels(root: Path, name: str, labels: list[Any]) -> dict[str, Any]:
    values = np.array(labels)
    files.ensure_file(files.chunk_path(root / name, (0,)), files.encode(values))
    return files.array_metadata({name: len(values)}, values.shape, values.dtype.type(), {})


def _write_counts(root: Path, name: str, size: int) -> dict[str, Any]:
    for index, start in enumerate(range(0, size, _LABELS_A_CHUNK)):
        counts = np.zeros(_LABELS_A_CHUNK, np.int64)
        counts[: size - start] = np.arange(start, min(size, start + _LABELS_A_CHUNK)) + 1
        files.ensure_file(files.chunk_path(root / name, (index,)), files.encode(counts))
    return files.array_metadata({name: size}, (_LABELS_A_CHUNK,), np.int64(0), {})
