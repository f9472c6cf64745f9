"""Published figures and tables, made again with the public API. See docs/experiments.md."""
