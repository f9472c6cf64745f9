"""A run on disk, as a Zarr store that can be resumed. docs/store.md describes the format."""

from sep.results.store.reader import open_run

__all__ = ["open_run"]
