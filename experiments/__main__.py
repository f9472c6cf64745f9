"""Run every experiment, or those named. Each one's text is also saved, as NAME.txt."""

import pkgutil
import subprocess
import sys
import time
from pathlib import Path

from experiments._common import parser

FOLDER = Path(__file__).parent


def names() -> list[str]:
    return [m.name for m in pkgutil.iter_modules([str(FOLDER)]) if not m.name.startswith("_")]


def run(name: str, out: Path, quick: bool) -> bool:
    """In a process of its own, so that one failure does not stop the others."""
    command = [sys.executable, "-u", "-m", f"experiments.{name}", "--out", str(out)]
    with (
        open(out / f"{name}.txt", "wb") as text,
        subprocess.Popen(
            command + ["--quick"] * quick, cwd=FOLDER.parent, stdout=subprocess.PIPE
        ) as process,
    ):
        for line in process.stdout or ():
            for stream in (text, sys.stdout.buffer):
                stream.write(line)
                stream.flush()
    return process.returncode == 0


def main() -> None:
    flags = parser(__doc__)
    flags.prog = "python -m experiments"
    flags.add_argument("names", nargs="*", metavar="NAME", help=f"among {', '.join(names())}")
    options = flags.parse_args()
    for name in set(options.names) - set(names()):
        flags.error(f"there is no experiment {name!r}; choose among {', '.join(names())}")
    failed = []
    for name in options.names or names():
        print(f"\n=== {name}", flush=True)
        began = time.monotonic()
        if not run(name, options.out, options.quick):
            failed.append(name)
        print(f"=== {name} took {time.monotonic() - began:.0f} s", file=sys.stderr)
    print(f"\nTables and pictures are in {options.out}")
    if failed:
        raise SystemExit(f"Failed: {', '.join(failed)}")


if __name__ == "__main__":
    main()
