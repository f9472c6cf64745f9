"""The real coordinator, with its scheduler and its store, driving workers that are simulated.

Time is virtual. The coordinator's own CPU time passes as it is measured, with a charge for each
message and each file operation. A worker's task takes what such tasks took on this machine, give
or take a tenth. It solves nothing, leaves an empty file, and reports in a message of the true size.
"""

import heapq
import itertools
import pickle
import random
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np

import sep
from bench.measure import usage_of
from sep.results.chunks import Chunk
from sep.results.run import Packet, Piece
from sep.results.store.chunks import Receipt
from sep.results.store.writer import Assembly
from sep.simulation import execution
from sep.simulation.assembly import Assembled, empty_sums
from sep.simulation.stretch import Leg, SolvedStretch, Stretch
from sep.workers import dispatch
from sep.workers.dispatch import wait
from sep.workers.pool import Pool

MESSAGE_SECONDS = 0.15e-3
"""Each way; a task of mpi4py's executor costs about 0.3 ms."""
BYTES_A_SECOND = 5e9
FILE_SECONDS = 0.5e-3
"""An assumed round trip to a cluster's file server, beyond what the local disk takes."""

_FILE_EVENTS = {"open", "os.rename", "os.remove", "os.mkdir", "os.rmdir", "os.scandir"}
_MEASURED_SECONDS = 3
_CHUNKED_PERIODS = 2**17


@dataclass(frozen=True)
class Costs:
    """What a worker takes, in seconds, and what it writes."""

    start: float
    solving: float
    assembling: float
    bytes_a_period: float
    example: SolvedStretch

    def __str__(self) -> str:
        return (
            f"A worker takes {self.start:.1f} s to start, {self.solving * 1e6:.1f} us to solve and "
            f"write a period, and {self.assembling * 1e6:.2f} us to put it in its chunk and sum it."
        )


def measured_costs(model: str, method: dict[str, Any]) -> Costs:
    seconds: dict[type, float] = defaultdict(float)
    perform, stretches = execution._perform, []

    def timed(task: Any) -> Any:
        began = time.process_time()
        outcome = perform(task)
        seconds[type(task)] += time.process_time() - began
        if isinstance(task, Stretch):
            stretches.append((task, outcome))
        return outcome

    with tempfile.TemporaryDirectory() as folder, patch.object(execution, "_perform", timed):
        options = {"workers": 1, "out": Path(folder, "run.zarr"), "overwrite": True, **method}
        sep.simulate(model, periods=_CHUNKED_PERIODS, **options | {"order": 0, "hybrid": 0})
        assembling, size = seconds[Assembly], _files_and_bytes(options["out"])[1]
        periods = 1000.0
        for _ in range(3):  # The last is warm, and long enough.
            seconds.clear()
            sep.simulate(model, periods=int(periods), **options)
            solving = seconds[Stretch] / int(periods)
            periods = _MEASURED_SECONDS / solving
    task, example = stretches[-1]
    with tempfile.NamedTemporaryFile() as file:
        file.write(pickle.dumps(task))
        file.flush()
        script = f"import pickle; pickle.load(open({file.name!r}, 'rb')).blueprint.built()"
        start = usage_of([sys.executable, "-c", script]).cpu
    return Costs(start, solving, assembling / _CHUNKED_PERIODS, size / _CHUNKED_PERIODS, example)


class Cluster(Pool):
    def __init__(self, workers: int, costs: Costs) -> None:
        self._workers, self._costs, self._started = workers, costs, 0
        self._running: list[tuple[float, int, Future[Any], bytes]] = []
        self._numbers, self._random = itertools.count(), random.Random(0)
        self.now = self.idle = 0.0
        self.files = 0
        """Those that the workers would have written."""
        self._cpu: float | None = time.process_time()
        sys.addaudithook(self._charge_for_files)

    @property
    def size(self) -> int:
        return self._workers

    def _charge_for_files(self, event: str, arguments: Any) -> None:
        if self._cpu is not None and event in _FILE_EVENTS and "run.zarr" in str(arguments[0]):
            self.now += FILE_SECONDS

    def stop_clock(self) -> None:
        assert self._cpu is not None
        self.now += time.process_time() - self._cpu
        self._cpu = None

    @contextmanager
    def _off_the_clock(self) -> Iterator[None]:
        self.stop_clock()
        yield
        self._cpu = time.process_time()

    def _send(self, message: bytes) -> None:
        self.now += MESSAGE_SECONDS + len(message) / BYTES_A_SECOND

    def submit(self, function: Callable[[Any], Any], task: Any) -> Future[Any]:
        self._send(pickle.dumps((function, task)))
        future: Future[Any] = Future()
        with self._off_the_clock():
            pretend = self._solved if isinstance(task, Stretch) else self._assembled
            outcome, seconds = pretend(task, self._random.uniform(0.9, 1.1))
            self._started += 1
            end = self.now + seconds + self._costs.start * (self._started <= self._workers)
            heapq.heappush(self._running, (end, next(self._numbers), future, pickle.dumps(outcome)))
        return future

    def wait(self, running: Any, ended: Any) -> Any:
        patience = dispatch.PATIENCE_SECONDS
        with self._off_the_clock():
            pause = min(patience, max(0, self._running[0][0] - self.now)) if self._running else 0
            self.now, self.idle = self.now + pause, self.idle + pause
        arrived = self.now + 1e-9
        while self._running and self._running[0][0] <= arrived:
            *_, future, reply = heapq.heappop(self._running)
            self._send(reply)
            future.set_result(pickle.loads(reply))  # noqa: S301
        return wait((), ended)

    def _solved(self, task: Stretch, luck: float) -> tuple[SolvedStretch, float]:
        example, stop = self._costs.example, task.start + task.count
        state, paths = example.legs[0].state, task.replications
        legs = [
            Leg(stop, state.copy(), state.copy() if stop >= task.seam else None, None)
            for _ in paths
        ]
        packet = Packet(task.intake.cell, [], [])
        if stop > task.seam:
            pieces = [Piece(number, task.seam, stop) for number in paths]
            packet = replace(packet, pieces=pieces, file=f"{next(self._numbers)}.partial")
            (task.intake.folder / packet.file).touch()
        seconds = luck * task.count * len(paths) * self._costs.solving
        return replace(example, legs=legs, packet=packet, seconds=seconds), seconds

    def _assembled(self, task: Assembly, luck: float) -> tuple[Assembled, float]:
        layout, sums = task.chunks.layout, None
        for name in task.spent:
            (task.chunks.folder(task.place.cell) / name).unlink()
        if task.is_last:
            self.files += len(layout.columns) + 1
            covered = zip(task.chunks.covers(task.place), layout.shape[-2:], strict=True)
            paths, periods = (range(x.start, min(x.stop, size)) for x, size in covered)
            sums = empty_sums(layout, paths, periods)
            path, period = np.full(40, paths[0]), np.arange(40) + periods[0]
            values = np.random.default_rng(0).random((len(layout.positions("variable")), 40))
            binding = values[: len(layout.positions("bound"))] < 0.5
            step = path * (layout.periods + 1) + period
            sums.add([Chunk(values, binding, np.zeros(40, np.int8), path, period, step)])
        receipt = Receipt(task.solved, checksums=[0] * len(layout.columns))
        return Assembled(receipt, sums), luck * task.solved.sum() * self._costs.assembling


@dataclass(frozen=True)
class Run:
    seconds: float
    """From the call to its summary."""
    efficiency: float
    """One worker's time for the whole, over the time of all the ranks."""
    busy: float
    share_of_bytes: float
    files: int


def simulated_run(
    model: str, method: dict[str, Any], costs: Costs, ranks: int, periods: int, paths: int
) -> Run:
    options = {"periods": periods, "replications": paths, "workers": ranks - 1, **method}
    cluster = Cluster(ranks - 1, costs)
    with (
        tempfile.TemporaryDirectory() as folder,
        patch.object(dispatch.Workers, "pool", lambda *_, **__: nullcontext(cluster)),
        patch.object(dispatch, "wait", cluster.wait),
        patch.object(dispatch, "WORKER_START_SECONDS", 1e-9),
    ):
        store = Path(folder, "run.zarr")
        sep.summarize(sep.simulate(model, out=store, **options))
        cluster.stop_clock()
        files, size = _files_and_bytes(store)
    total = periods * paths
    alone = total * (costs.solving + costs.assembling)
    busy, share = 1 - cluster.idle / cluster.now, size / (total * costs.bytes_a_period)
    return Run(cluster.now, alone / (ranks * cluster.now), busy, share, files + cluster.files)


def _files_and_bytes(store: Path) -> tuple[int, int]:
    """Folders count as files."""
    paths = list(store.rglob("*"))
    return len(paths), sum(path.stat().st_size for path in paths if path.is_file())
