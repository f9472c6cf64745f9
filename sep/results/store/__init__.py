"""A run on disk, as a Zarr store that can be resumed. docs/store.md describes the format."""
