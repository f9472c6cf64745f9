"""Carrying out a plan, and what the caller gets back."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from sep.engine.cost import expected_pace
from sep.engine.fitted import warn_of_outside
from sep.engine.horizon import HorizonWatch
from sep.errors import SepError, SolveError
from sep.inputs.trial import advice_on_size, warn_of_size
from sep.model.reported import warn_of_undefined
from sep.results.layout import PERIOD, failures, tally
from sep.results.output import Output
from sep.results.run import Sink
from sep.settings import Progress, check_progress
from sep.simulation.plan import ReadyCell, RunPlan, prepare
from sep.simulation.schedule import Schedule
from sep.simulation.stretch import solve
from sep.workers.dispatch import Workers
from sep.workers.pool import WorkerLost
from sep.workers.signals import Interrupted, StopRequest

if TYPE_CHECKING:
    from xarray import Dataset


_FAILURES_QUOTED = 3


def execute(
    plan: RunPlan,
    output: Output,
    workers: Workers,
    progress: Progress | None,
    part: tuple[int, int] = (1, 1),
) -> "Dataset":
    check_progress(progress)
    if output.predates("ending"):  # a stored run goes on as it began
        kept = [replace(cell, method=replace(cell.method, ending=None)) for cell in plan.cells]
        plan = replace(plan, cells=kept)
    cells = _share(plan, *part)
    with StopRequest() as stop:
        run = _Run(plan, output, stop, progress)
        try:
            run.work(cells, workers)
        except WorkerLost as error:
            raise WorkerLost(f"{error}. {output.kept()}") from error
        except Interrupted:
            if run.sink is None or stop.signal is None:
                raise
    sink = run.sink
    assert sink is not None
    if stop.signal is not None:
        message = f"Stopped by {stop.signal.name}. {output.kept()}"
        raise Interrupted(message, stop.signal, lambda: _dataset(sink))
    for watch in run.watches:
        watch.finish()
    warn_of_undefined(plan.model, run.schedule.undefined, run.schedule.written)
    result = _dataset(sink)
    if sink.fits:
        warn_of_outside(tally(result).outside)
    is_drawn = plan.sample.shocks is None and plan.command != "sweep"
    if sink.failures or sink.refusals:
        failed = _solve_error(result, sink, output, len(cells) * sink.layout.replications)
        if is_drawn and plan.sample.initial is None:
            advice = advice_on_size(plan.model, plan.cells[0].method, failed.failure)
            failed = SolveError(f"{failed}{advice}", failed.failure, failed.result)
        raise failed
    if is_drawn:
        warn_of_size(plan.model)
    return result


def _share(plan: RunPlan, number: int, parts: int) -> list[int]:
    """The cells of one part. They are dealt out in turn, the costliest first."""
    costs = [expected_pace(plan.model, cell.method) for cell in plan.cells]
    return sorted(range(len(costs)), key=lambda cell: -costs[cell])[number - 1 :: parts]


class _Run:
    def __init__(
        self, plan: RunPlan, output: Output, stop: StopRequest, progress: Progress | None
    ) -> None:
        self._plan, self._output, self._stop, self._progress = plan, output, stop, progress
        self._prepared: dict[int, ReadyCell] = {}
        self._reported = 0
        self.sink: Sink | None = None
        self.watches: list[HorizonWatch] = []

    def work(self, cells: Sequence[int], workers: Workers) -> None:
        if self._plan.command != "sweep" and not self._output.resumes:
            # A model that cannot be simulated should leave no file, and disturb none.
            with self._stop.at_once():
                self._prepared = {cell: prepare(self._plan, cell) for cell in cells}
        with self._output.open(self._plan.description(), cells) as self._sink:
            self.sink = self._sink
            self.schedule = Schedule(self._plan, self._sink, cells, self._prepare)
            self._step()
            try:
                workers.run(solve, self.schedule, self._step, lambda: bool(self._stop.signal))
            finally:
                self.schedule.write()
        self._report()

    def _prepare(self, number: int) -> ReadyCell | None:
        try:
            with self._stop.at_once():
                cell = self._prepared.pop(number, None)
                cell = cell or prepare(self._plan, number, self._sink.saved_fit(number))
        except SepError as error:
            if self._plan.command != "sweep":
                raise
            with self._output.writing():
                self._sink.refuse(number, str(error))
            return None
        with self._output.writing():
            self._sink.begin(number, cell.model.unknowns, cell.fit)
        self.watches.append(cell.watch)
        return cell

    def _step(self) -> None:
        self.schedule.write()
        self._output.save(last=False)
        if not self.schedule.finished:
            self._report()

    def _report(self) -> None:
        schedule = self.schedule
        done = schedule.total if schedule.finished else min(schedule.done, schedule.total - 1)
        self._reported = max(self._reported, done)
        if self._progress:
            self._progress(self._reported, schedule.total)


def _dataset(sink: Sink) -> "Dataset":
    from sep.results.dataset import run_dataset  # xarray is slow to import

    return run_dataset(sink)


def _solve_error(result: "Dataset", sink: Sink, output: Output, paths: int) -> SolveError:
    failed = failures(result)
    first = sink.failures[min(sink.failures)] if sink.failures else None
    if sink.layout.cells == paths == 1:
        solved = sink.extent(0, 0)
        message = failed[0].message
        if output.path and solved:
            periods = "Period 1 is" if solved == 1 else f"Periods 1-{solved} are"
            message = f"{message.rstrip('.')}. {periods} in {output.path}."
        return SolveError(message, first, result.isel({PERIOD: slice(solved)}))
    distinct: dict[str, str] = {}
    for path in failed:
        distinct.setdefault(path.message, str(path))
    quoted = list(distinct.values())[:_FAILURES_QUOTED]
    lines = [f"{len(failed):,} of {paths:,} paths failed.", *quoted]
    if len(failed) > len(quoted):
        lines.append(f"And {len(failed) - len(quoted):,} more.")
    if output.path:
        lines.append(f"All the solved periods are in {output.path}.")
    return SolveError("\n".join(lines), first, result)
