"""Many paths: tasks, backends and the store."""
