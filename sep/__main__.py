"""The `sep` command as a process of its own; `python -m sep` is the same."""

import gc
import sys

from sep.cli.app import main


def start() -> int:
    """Run the command, after settings for a quick start that only a whole process may make."""
    gc.set_threshold(400_000)  # imports make nearly so many objects, and no garbage
    if not any("dask" in word or word.startswith("--scheduler") for word in sys.argv[1:]):
        # Where Dask is installed, xarray imports it and much of SciPy: a second, for nothing.
        sys.modules["dask"] = None  # type: ignore[assignment]
    status = main()
    gc.freeze()  # spares the last collection
    return status


if __name__ == "__main__":
    sys.exit(start())
