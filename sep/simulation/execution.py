"""Carrying out a plan, and what the caller gets back."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from sep.engine.blueprint import discard_built
from sep.engine.cost import expected_pace
from sep.engine.fitted import warn_of_outside
from sep.engine.horizon import HorizonWatch
from sep.errors import InputError, SepError, SolveError
from sep.fitted.together import fit_together
from sep.inputs.trial import advice_on_size, warn_of_size
from sep.model.reported import warn_of_undefined
from sep.results.layout import PERIOD, failures
from sep.results.output import Output
from sep.results.run import Sink
from sep.settings import Progress, check_progress
from sep.simulation.assembly import Assembler, ChunkJob, assemble
from sep.simulation.plan import ReadyCell, RunPlan, models_to_fit, prepare
from sep.simulation.schedule import Job, Schedule
from sep.simulation.stretch import Stretch, solve
from sep.workers.dispatch import Workers
from sep.workers.pool import WorkerLost
from sep.workers.signals import Interrupted, StopRequest

if TYPE_CHECKING:
    from xarray import Dataset


_FAILURES_QUOTED = 3
_PASSES = 4
"""Periods whose files prove to be damaged are solved again in a further pass."""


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
        finally:
            discard_built()
    sink = run.sink
    assert sink is not None
    if stop.signal is not None:
        message = f"Stopped by {stop.signal.name}. {output.kept()}"
        raise Interrupted(message, stop.signal, lambda: _dataset(sink))
    for watch in run.watches.values():
        watch.finish()
    warn_of_undefined(plan.model, run.schedule.undefined, run.schedule.written)
    result = _dataset(sink)
    if sink.fits:
        from sep.simulation.statistics import tallies  # It needs xarray too.

        warn_of_outside(sum(each.outside for each in tallies(result)))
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
    """The work of a run: stretches to solve, and then a store's chunks to put together."""

    has_short_tasks = True

    def __init__(
        self, plan: RunPlan, output: Output, stop: StopRequest, progress: Progress | None
    ) -> None:
        self._plan, self._output, self._stop, self._progress = plan, output, stop, progress
        self._prepared: dict[int, ReadyCell] = {}
        self._reported = 0
        self.sink: Sink | None = None
        self.watches: dict[int, HorizonWatch] = {}

    def work(self, cells: Sequence[int], workers: Workers) -> None:
        if self._plan.command != "sweep" and not self._output.resumes:
            # A model that cannot be simulated should leave no file, and disturb none.
            with self._stop.at_once():
                fit_together(models_to_fit(self._plan, cells), workers)
                self._prepared = {cell: prepare(self._plan, cell) for cell in cells}
        with ExitStack() as stack:
            with self._stop.at_once():
                opened = self._output.open(self._plan.description(), cells)
                self.sink = self._sink = stack.enter_context(opened)
                unfitted = (x for x in cells if not (self._prepared or self._sink.saved_fit(x)))
                fit_together(models_to_fit(self._plan, unfitted), workers)
            self._assembler = Assembler(self._sink)
            for _ in range(_PASSES):
                self.schedule = Schedule(self._plan, self._sink, cells, self._prepare)
                self._step()
                workers.run(_perform, self, self._step, lambda: bool(self._stop.signal))
                if self._stop.signal or not self._assembler.found_damage():
                    break
            else:
                raise InputError(f"files keep coming back damaged. {self._output.kept()}")
            if self.finished:
                self._assembler.hand_over_sums()
        self._report()

    @property
    def finished(self) -> bool:
        return self.schedule.finished and self._assembler.finished

    def jobs(self, workers: int, idle: int) -> Iterator[Job | ChunkJob]:
        with self._output.writing():
            chunks = self._assembler.jobs(idle)
        yield from chunks
        yield from self.schedule.jobs(workers, idle - len(chunks))

    def absorb(self, job: Job | ChunkJob, outcome: Any, *, alone: bool) -> None:
        with self._output.writing():
            if isinstance(job, Job):
                self.schedule.absorb(job, outcome, alone=alone)
            else:
                self._assembler.absorb(job, outcome)

    def seconds_left(self) -> float:
        return self.schedule.seconds_left() + self._assembler.seconds_left()

    def useful_workers(self) -> int:
        return self.schedule.useful_workers() + self._assembler.left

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
        self.watches[number] = cell.watch
        return cell

    def _step(self) -> None:
        self._output.save(last=False)
        if not self.schedule.finished:
            self._report()

    def _report(self) -> None:
        schedule = self.schedule
        done = schedule.total if schedule.finished else min(schedule.done, schedule.total - 1)
        self._reported = max(self._reported, done)
        if self._progress:
            self._progress(self._reported, schedule.total)


def _perform(task: Any) -> Any:
    return solve(task) if isinstance(task, Stretch) else assemble(task)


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
