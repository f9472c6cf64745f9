"""Carrying out a plan: where its periods go, and what the caller gets back."""

import math
import os
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from sep.errors import InputError, SepError, SolveError
from sep.run.cells import ReadyCell, expected_pace, prepare
from sep.run.driver import Driver, Resources
from sep.run.ledger import Sink
from sep.run.memory import Memory
from sep.run.plan import Plan
from sep.run.pool import WorkerLost
from sep.run.schedule import Schedule
from sep.run.signals import Interrupted, StopRequest
from sep.run.table import Follower, new_file
from sep.simulate.result import PERIOD, failures

if TYPE_CHECKING:
    from xarray import Dataset

Progress = Callable[[int, int], None]

MOST_BYTES_IN_MEMORY = 64 * 2**20
_FAILURES_QUOTED = 3


@dataclass(frozen=True)
class Output:
    path: Path | None
    overwrite: bool

    @property
    def is_store(self) -> bool:
        return self.path is not None and self.path.suffix.lower() == ".zarr"


def choose_output(out: str | os.PathLike[str] | None, overwrite: bool) -> Output:
    if out is None:
        return Output(None, overwrite)
    if not isinstance(out, str | os.PathLike) or Path(out).suffix.lower() not in (".csv", ".zarr"):
        raise InputError(f"--out must end in .csv or .zarr, not {str(out)!r}")
    return Output(Path(out).expanduser(), overwrite)


def execute(
    plan: Plan,
    output: Output,
    resources: Resources,
    progress: Progress | None,
    part: tuple[int, int] = (1, 1),
) -> "Dataset":
    run = _Run(plan, output, _share(plan, *part), progress)
    with StopRequest() as stop:
        try:
            run.work(resources, stop)
        except OSError as error:
            place = output.path or "the temporary folder"
            raise InputError(f"cannot write to {place}: {error.strerror}. {run.kept()}") from error
        except WorkerLost as error:
            raise WorkerLost(f"{error}. {run.kept()}") from error
    result = run.result()
    if stop.signal is not None:
        raise Interrupted(f"Stopped by {stop.signal.name}. {run.kept()}", stop.signal, result)
    run.raise_failures(result)
    return result


def _share(plan: Plan, number: int, parts: int) -> list[int]:
    """The cells of one part. They are dealt out in turn, the costliest first."""
    costs = [expected_pace(plan.model, cell) for cell in plan.cells]
    return sorted(range(len(costs)), key=lambda cell: -costs[cell])[number - 1 :: parts]


class _Run:
    def __init__(
        self, plan: Plan, output: Output, cells: Sequence[int], progress: Progress | None
    ) -> None:
        self._plan, self._output, self._cells, self._progress = plan, output, cells, progress
        self._prepared: dict[int, ReadyCell] = {}
        self._table: Follower | None = None
        self._reported = 0
        self._has_begun = False

    def work(self, resources: Resources, stop: StopRequest) -> None:
        path, is_sweep = self._output.path, self._plan.command == "sweep"
        resumes = self._output.is_store and path and path.exists() and not self._output.overwrite
        if not (is_sweep or resumes):
            # A model that cannot be simulated should leave no file, and disturb none.
            self._prepared = {cell: prepare(self._plan, cell) for cell in self._cells}
        with ExitStack() as stack:
            self._sink = self._open(stack)
            self._has_begun = True
            self._schedule = Schedule(self._plan, self._sink, self._cells, self._prepare)
            self._step()
            try:
                Driver(self._schedule, stop, self._step).run(resources)
            except BaseException:
                with suppress(OSError):
                    self._finish()
                raise
            self._finish()

    def _open(self, stack: ExitStack) -> Sink:
        path, layout = self._output.path, self._plan.layout()
        if path and self._output.is_store:
            from sep.run.store.opening import open_store

            return stack.enter_context(
                open_store(path, self._plan, self._cells, self._output.overwrite)
            )
        if 8 * math.prod(layout.shape) * len(layout.columns) > MOST_BYTES_IN_MEMORY:
            from sep.run.store.opening import scratch_store

            sink: Sink = scratch_store(layout)
        else:
            sink = Memory(layout)
        if path:
            self._table = Follower(
                stack.enter_context(new_file(path, self._output.overwrite)), sink
            )
        return sink

    def _prepare(self, number: int) -> ReadyCell | None:
        try:
            cell = self._prepared.pop(number, None)
            cell = cell or prepare(self._plan, number, self._sink.saved_fit(number))
        except SepError as error:
            if self._plan.command != "sweep":
                raise
            self._sink.refuse(number, str(error))
            return None
        self._sink.begin(number, cell.model.unknowns, cell.fit)
        return cell

    def _step(self) -> None:
        self._sink.save(everything=False)
        if self._table:
            self._table.catch_up(last=False)
        if self._progress:
            schedule = self._schedule
            done = schedule.total if schedule.finished else min(schedule.done, schedule.total - 1)
            self._reported = max(self._reported, done)
            self._progress(self._reported, schedule.total)

    def _finish(self) -> None:
        self._schedule.write()
        self._sink.save(everything=True)
        if self._table:
            self._table.catch_up(last=True)
        if self._schedule.finished and self._reported < self._schedule.total:
            self._step()

    def kept(self) -> str:
        """What became of the periods that were solved, for the end of a message."""
        path = self._output.path
        if path is None or not self._has_begun:
            return "Nothing was saved."
        if not self._output.is_store:
            return f"{path} is incomplete; with --out NAME.zarr a run can be resumed."
        again = "without --overwrite" if self._output.overwrite else "again"
        return f"What is saved in {path} is kept: run the same command {again} to carry on."

    def result(self) -> "Dataset":
        from sep.run.dataset import dataset, lazy_dataset

        sink = self._sink
        return dataset(sink, sink.arrays()) if isinstance(sink, Memory) else lazy_dataset(sink)

    def raise_failures(self, result: "Dataset") -> None:
        sink, path, failed = self._sink, self._output.path, failures(result)
        if not failed:
            return
        first = sink.failures[min(sink.failures)] if sink.failures else None
        paths = len(self._cells) * sink.layout.replications
        if sink.layout.cells == paths == 1:
            solved = sink.extent(0, 0)
            periods = "Period 1 is" if solved == 1 else f"Periods 1-{solved} are"
            kept = f" {periods} in {path}." if path and solved else ""
            message = failed[0].message.rstrip(".") + "." + kept
            raise SolveError(message, first, result.isel({PERIOD: slice(solved)}))
        lines = [
            f"{len(failed):,} of {paths:,} paths failed.",
            *map(str, failed[:_FAILURES_QUOTED]),
        ]
        if len(failed) > _FAILURES_QUOTED:
            lines.append(f"And {len(failed) - _FAILURES_QUOTED:,} more.")
        if path:
            lines.append(f"All the solved periods are in {path}.")
        raise SolveError("\n".join(lines), first, result)
