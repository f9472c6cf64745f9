"""Kill a run's workers and its coordinator at random moments, with locks disabled.

    python .ci/soak.py [KILLS [SEED]]

The run is started again each time, and made longer whenever it finishes. It has to end with the
numbers and the summary of an undisturbed run, and no start may find fewer periods than the last.
"""

import contextlib
import fcntl
import os
import random
import signal
import sys
import tempfile
import time
import traceback
import warnings
from collections import Counter
from pathlib import Path

import psutil
import xarray as xr

import sep
from sep.engine import cost
from sep.results.store import manifest, writer
from sep.simulation import schedule
from sep.workers import dispatch

MODEL = sep.load("nk_zlb")
OPTIONS = {"order": 1, "horizon": 60, "replications": 2, "burn_in": 30}
VICTIMS = {"a worker": 5, "the coordinator": 3, "all of them": 1, "an overtaken coordinator": 1}

# Small steps, so that most of the time goes into writing, seams and chunks.
fcntl.lockf = lambda *_: None
cost.TASK_VALUES, cost._LEAD_INS_A_SEGMENT = 2000, 8
manifest.CHUNK_VALUES, writer.MOST_FILES = 1024, 4
schedule.LEAST_GAIN_SECONDS, dispatch.WORKER_START_SECONDS = 0, 1e-12
warnings.filterwarnings("ignore", "a horizon of")


class Coordinator:
    """Forked from this warm process, so that it is at work within milliseconds."""

    def __init__(self, periods: int) -> None:
        heard, told = os.pipe()
        if not (pid := os.fork()):
            os._exit(self._run(periods, told))
        os.close(told)
        self.process, self._heard = psutil.Process(pid), heard

    def _run(self, periods: int, told: int) -> int:
        os.setsid()
        unsent = [told]

        def progress(done: int, total: int) -> None:
            if unsent:
                os.write(unsent.pop(), str(done).encode())

        try:
            sep.simulate(
                MODEL, periods=periods, out="run.zarr", workers=3, progress=progress, **OPTIONS
            )
        except sep.SepError as error:
            if "taken over" in str(error) or "workers in a row died" in str(error):
                return 1
            traceback.print_exc()
            return 2
        except BaseException:
            traceback.print_exc()
            return 2
        return 0

    def found(self) -> int:
        """The periods that it found in the store."""
        return int(os.read(self._heard, 20))

    def has_ended(self) -> bool:
        return self.process.status() == psutil.STATUS_ZOMBIE

    def end(self, *, workers_too: bool = False) -> int:
        with contextlib.suppress(ProcessLookupError):
            (os.killpg if workers_too else os.kill)(self.process.pid, signal.SIGKILL)
        os.close(self._heard)
        code = self.process.wait()
        assert code in (0, 1, -signal.SIGKILL), "a run ended with an error of its own"
        return code


def disturb(kills: int, chance: random.Random) -> tuple[int, Counter[str]]:
    periods, saved, killed = 5000, 0, Counter[str]()
    job = Coordinator(periods)
    while killed.total() < kills:
        time.sleep(chance.expovariate(2))
        [victim] = chance.choices(list(VICTIMS), list(VICTIMS.values()))
        if job.has_ended():
            periods += periods // 3 * (job.end() == 0)
            job = Coordinator(periods)
        elif victim == "a worker":
            if workers := [x for x in job.process.children() if x.status() != psutil.STATUS_ZOMBIE]:
                with contextlib.suppress(psutil.NoSuchProcess):
                    chance.choice(workers).kill()
                    killed[victim] += 1
            continue
        elif victim == "an overtaken coordinator":
            earlier, job = job, Coordinator(periods)
            time.sleep(chance.expovariate(10))
            killed[victim] += earlier.end() < 0
        else:
            killed[victim] += job.end(workers_too=victim == "all of them") < 0
            job = Coordinator(periods)
        if chance.random() < 0.8:  # The others may be killed as they set the store up.
            with contextlib.suppress(ValueError):
                found = job.found()
                assert found >= saved, f"{saved:,} periods were saved, and {found:,} are left"
                saved = found
    job.end()
    return periods, killed


def main(kills: int = 200, seed: int = 0) -> None:
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        sep.simulate(MODEL, periods=10, out="warm.zarr", workers=1, **OPTIONS)
        periods, killed = disturb(kills, random.Random(seed))
        result = sep.simulate(MODEL, periods=periods, out="run.zarr", workers=3, **OPTIONS)
        summary = sep.summarize(result)
        calm = sep.simulate(MODEL, periods=periods, workers=1, **OPTIONS)
        for name in ("moments", "bounds", "regimes", "counts"):
            both = (getattr(each, name) for each in (summary, sep.summarize(calm)))
            xr.testing.assert_allclose(*both, rtol=1e-7, atol=1e-8)
        for opened in (sep.open_run("run.zarr"), xr.open_zarr("run.zarr")):
            xr.testing.assert_allclose(opened, calm, rtol=0, atol=1e-8)
        assert not [*Path().rglob("*.piece"), *Path().rglob("staging-*")]
        error = max(float(abs(result[name] - calm[name]).max()) for name in MODEL.variables)
    print("Killed", ", ".join(f"{name} {count} times" for name, count in killed.items()) + ".")
    print(f"All {2 * periods:,} periods are within {error:.1e} of an undisturbed run's.")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
