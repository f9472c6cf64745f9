"""This checkout beside the first release, each in processes of its own, taking turns.

Each figure is the best of its rounds, since a busy neighbour on the machine only ever adds time.
"""

import compileall
import sys
import tempfile
from pathlib import Path

import numpy as np

from bench.measure import usage_of
from bench.multicountry import model_text
from bench.peers import MODEL
from bench.tables import at_least, at_most, header
from sep.examples import FOLDER

ROUNDS = 3
WARM_STARTS = 6
_CHECKOUT = str(Path(__file__).parents[1])
# What a run of one period takes is the set-up, and is left out.
_PERIODS = """
import sys, time
import numpy as np
import sep
model, periods, order = sep.load(sys.argv[1]), int(sys.argv[2]), int(sys.argv[3])
seconds = []
for count in (1, 1, periods + 1):
    start = time.process_time()
    run = sep.simulate(model, periods=count, order=order, hybrid=2, horizon=200, workers=1)
    seconds.append(time.process_time() - start)
path = np.column_stack([run[name] for name in model.variables])
np.savez("result.npz", seconds=(seconds[2] - seconds[1]) / periods, path=path)
"""


def _pythons(release: str) -> tuple[tuple[str, str], ...]:
    """Each with its PYTHONPATH."""
    return (sys.executable, _CHECKOUT), (release, "")


def periods(release: str) -> None:
    cases = {"medium_nk": ((FOLDER / "medium_nk.mod").read_text(), 1000, 5, 3)}
    cases |= {
        f"{n} equations": (model_text(n), count, 1, 2) for n, count in ((100, 2000), (300, 60))
    }
    ratios = {}
    header("model", "order", "periods", "ms a period", "first release", "paths apart")
    for name, (text, count, order, _) in cases.items():
        seconds, paths = [], []
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "model.mod").write_text(text)
            for python, source in _pythons(release) * ROUNDS:
                command = [python, "-c", _PERIODS, "model.mod", str(count), str(order)]
                usage_of(command, folder, PYTHONPATH=source)
                with np.load(Path(folder, "result.npz")) as result:
                    seconds.append(result["seconds"])
                    paths.append(result["path"])
        ours, theirs = 1e3 * np.reshape(seconds, (ROUNDS, 2)).min(axis=0)
        gap, ratios[name] = (
            np.max(np.abs(paths[0] - paths[1]) / (1 + np.abs(paths[1]))),
            theirs / ours,
        )
        print(f"| {name} | {order} | {count} | {ours:.1f} | {theirs:.1f} | {gap:.0e} |", flush=True)
    header("ratio", "measured", "target", "")
    for name, (*_, target) in cases.items():
        at_least(f"the first release over this, {name}", ratios[name], target)


def start(release: str) -> None:
    for package in ("sep", "perturb"):  # as pip did for the release
        compileall.compile_dir(Path(_CHECKOUT, package), quiet=1)
    runs = [(count, cache) for count in (1, 10_000) for cache in ("empty", "warm")]
    found = np.full((ROUNDS, 2, len(runs), 2), np.inf)
    for turn in range(ROUNDS):
        with tempfile.TemporaryDirectory() as folder:
            for index, (count, cache) in enumerate(runs):
                flags = ["-m", "sep", "simulate", MODEL, f"--periods={count}", "--workers=1"]
                for _ in range(WARM_STARTS if (count, cache) == (1, "warm") else 1):
                    for side, (python, source) in enumerate(_pythons(release)):
                        own = {"PYTHONPATH": source, "SEP_CACHE_DIR": f"{folder}/{side}-{count}"}
                        usage, best = usage_of([python, *flags], folder, **own), found[turn, side]
                        best[index] = np.minimum(best[index], (usage.cpu, usage.peak_megabytes))
    names = [f"--periods {count}, {cache} cache" for count, cache in runs]
    ours, theirs = found.min(axis=0)
    header("a command", "s", "first release", "MB", "first release")
    for name, a, b in zip(names, ours, theirs, strict=True):
        print(f"| {name} | {a[0]:.2f} | {b[0]:.2f} | {a[1]:.1f} | {b[1]:.1f} |")
    header("this over the first release", "measured", "target", "")
    for name, ratios in zip(names, ours / theirs, strict=True):
        at_most(f"time, {name}", ratios[0], 1)
        at_most(f"memory, {name}", ratios[1], 1)
