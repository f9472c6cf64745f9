"""Which stretch to solve next, and what becomes of its outcome."""

import heapq
import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from sep.engine.cost import expected_pace
from sep.results.run import MissingPeriods, Sink
from sep.simulation.plan import ReadyCell, RunPlan
from sep.simulation.segments import Segment, SplitPath
from sep.simulation.stretch import SolvedStretch, Stretch

LEAST_GAIN_SECONDS = 0.1
"""A segment is split only if that brings its end so much nearer."""

_SLOW_TASK_SECONDS = 3.0
_FIRST_TASK_DIVISOR = 8
_LAST_TASK_DIVISOR = 4
_TASKS_TIMED = 5


@dataclass(frozen=True)
class Runner:
    """A segment, with where it belongs."""

    cell: ReadyCell
    path: SplitPath
    segment: Segment

    @property
    def seconds_left(self) -> float:
        return (self.segment.end - self.segment.position) * self.cell.cost.pace


@dataclass(frozen=True)
class Job:
    task: Stretch
    runners: list[Runner]
    expected_seconds: float


class Schedule:
    """Costly cells go first, and a path is split in time only for a worker with nothing to do."""

    def __init__(
        self,
        plan: RunPlan,
        sink: Sink,
        cells: Iterable[int],
        prepare: Callable[[int], ReadyCell | None],
    ) -> None:
        self._plan, self._sink, self._prepare = plan, sink, prepare
        self._paces = {
            number: expected_pace(plan.model, plan.cells[number].method) for number in cells
        }
        order = sorted(self._paces, key=lambda number: -self._paces[number])
        self._gaps = {number: deque(gaps) for number in order if (gaps := sink.gaps(number))}
        self._workers = 1
        self.undefined, self.written = np.zeros(len(plan.model.variables), np.int64), 0
        """The periods in which each variable is NaN, and those that this run has entered."""
        self._timings: list[tuple[float, float]] = []
        self._cell: ReadyCell | None = None
        self._ready: deque[Runner] = deque()
        self._busy: dict[Segment, Runner] = {}
        self._tried: set[int] = set()
        self.total = len(order) * plan.sample.replications * plan.sample.length
        self.done = self.total - sum(map(self._periods_in, self._gaps.values()))
        """Periods computed, or given up; those of a segment that misses its seam count twice."""

    @property
    def finished(self) -> bool:
        return not (self._gaps or self._ready or self._busy)

    def seconds_left(self) -> float:
        """For one worker."""
        waiting = (self._periods_in(gaps) * self._paces[cell] for cell, gaps in self._gaps.items())
        seconds = sum(waiting) + sum(runner.seconds_left for runner in self._ready)
        if len(self._timings) > 1:  # The first task has costs that do not come again.
            spent, expected = map(sum, zip(*self._timings[1:][-_TASKS_TIMED:], strict=True))
            seconds *= spent / expected
        return seconds

    def useful_workers(self) -> int:
        """How many workers the rest of the run could keep busy."""
        segments = (
            (r.segment.end - r.segment.position) // r.cell.cost.overlap for r in self._ready
        )
        waiting = (len(gaps) * self._plan.sample.length for gaps in self._gaps.values())
        return sum(max(1, count) for count in segments) + sum(waiting)

    def jobs(self, workers: int, idle: int) -> Iterator[Job]:
        """Work for as many of the `idle` workers as there is work for."""
        self._workers = workers
        while idle > 0 and self._has_ready_segment():
            yield self._next_job(workers, idle)
            idle -= 1
        for later in islice(self._splits(workers), max(0, idle)):
            # The first task is short, since a seam that is missed moves to the end of a task.
            count = min(later.segment.end - later.segment.position, 2 * later.segment.lead_in)
            yield self._job([later], min(count, self._budget(later.cell, workers)))

    def _next_job(self, workers: int, idle: int) -> Job:
        runner = self._ready.popleft()
        cell, segment = runner.cell, runner.segment
        budget = self._budget(cell, workers)
        left = segment.end - segment.position
        # A small tree fills the processor's vectors only with several replications side by side.
        width = max(budget // left, min(budget, cell.cost.abreast))
        share = math.ceil((1 + len(self._ready) + len(self._gaps.get(cell.number, ()))) / idle)
        runners = [runner]
        while len(runners) < min(width, share) and self._next_is_abreast_of(runner):
            runners.append(self._ready.popleft())
        return self._job(runners, min(left, budget // len(runners)))

    def absorb(self, job: Job, outcome: SolvedStretch, *, alone: bool) -> None:
        """Take in an outcome, and enter all the periods that it shows to be true."""
        cell, task, first = job.runners[0].cell, job.task, job.runners[0].segment
        self._learn(job, outcome, alone)
        self.done += sum(max(0, leg.stop - task.seam) for leg in outcome.legs)
        if first is job.runners[0].path.head:
            self._settle(cell, outcome, True)
        elif first.dropped or outcome.legs[0].at_seam is None:
            self._settle(cell, outcome, False)
        else:
            first.held.append(replace(outcome, packet=self._sink.keep(outcome.packet)))
        for runner, leg in zip(job.runners, outcome.legs, strict=True):
            path, segment = runner.path, runner.segment
            del self._busy[segment]
            if segment.dropped:
                continue
            path.advance(segment, leg)
            for solved, is_true in path.verdicts():
                self._settle(cell, solved, is_true)
            if path.head.failure is not None:
                self.done += path.stop - path.head.position
            cell.cost.overlap = max(cell.cost.overlap, math.ceil(1.5 * path.longest_miss))
            if segment.has_work and (
                segment is path.head or not _is_far_ahead(runner, self._workers)
            ):
                self._ready.append(runner)
            self._wake_head(runner)

    def _learn(self, job: Job, outcome: SolvedStretch, alone: bool) -> None:
        cost = job.runners[0].cell.cost
        solved = sum(leg.stop - job.task.start for leg in outcome.legs)
        if alone:
            self._timings.append((outcome.seconds, job.expected_seconds))
        elif outcome.packet.pieces:
            cost.is_sent = cost.is_sent or not outcome.packet.file
        # Left alone, tasks do not depend on the clock, so that a run repeats to the last bit.
        if solved and (not alone or outcome.seconds > _SLOW_TASK_SECONDS):
            cost.pace = max(outcome.seconds / solved, cost.pace / 4)

    def _settle(self, cell: ReadyCell, solved: SolvedStretch, is_true: bool) -> None:
        if not is_true:
            return self._sink.discard(solved.packet)
        self._sink.enter(solved.packet)
        self._sink.measured_error = max(self._sink.measured_error, solved.packet.measured_error)
        cell.watch.keep(solved.hardest)
        self.undefined += solved.undefined
        self.written += sum(piece.stop - piece.start for piece in solved.packet.pieces)

    def _wake_head(self, runner: Runner) -> None:
        """The true path may have reached a segment that was resting, or have had its seam moved."""
        head = runner.path.head
        if head is runner.segment or not head.has_work or head in self._busy:
            return
        if not any(other.segment is head for other in self._ready):
            self._ready.appendleft(replace(runner, segment=head))

    def _has_ready_segment(self) -> bool:
        """Whether a segment is in the queue, to which a new path is added if it is empty."""
        while self._ready and not self._ready[0].segment.has_work:
            self._ready.popleft()
        while not self._ready and self._gaps:
            number = next(iter(self._gaps))
            if self._cell is None or self._cell.number != number:
                self._cell = self._prepare(number)
            if self._cell is None:
                self.done += self._periods_in(self._gaps.pop(number))
            else:
                self._open_gap(self._cell)
        return bool(self._ready)

    def _open_gap(self, cell: ReadyCell) -> None:
        gaps, burn_in = self._gaps[cell.number], self._plan.sample.burn_in
        gap = gaps.popleft()
        if not gaps:
            del self._gaps[cell.number]
        start, state = (0, cell.initial) if gap.state is None else (burn_in + gap.start, gap.state)
        path = SplitPath(cell.model, gap.replication, start, burn_in + gap.stop, state)
        self._ready.append(Runner(cell, path, path.head))

    def _next_is_abreast_of(self, runner: Runner) -> bool:
        """Only true paths share a task, so that all that a task solved counts, or nothing."""
        if not self._ready and runner.cell.number in self._gaps:
            self._open_gap(runner.cell)
        if not self._ready:
            return False
        other, segment = self._ready[0], runner.segment
        abreast = (other.segment.position, other.segment.end) == (segment.position, segment.end)
        are_true = all(each.segment is each.path.head for each in (runner, other))
        return abreast and are_true and other.cell is runner.cell and other.segment.has_work

    def _splits(self, workers: int) -> Iterator[Runner]:
        """New segments, each the later part of the one that has the most left to do."""
        queue = [
            ((x.position - x.end) * runner.cell.cost.pace, id(runner), runner)
            for x, runner in self._busy.items()
            if not x.dropped
        ]
        heapq.heapify(queue)
        all_seconds = -sum(entry[0] for entry in queue)
        while queue:
            runner = heapq.heappop(queue)[-1]
            if runner.seconds_left <= LEAST_GAIN_SECONDS:
                return
            sharers = max(2, round(workers * runner.seconds_left / all_seconds))
            if seam := _seam(runner, sharers, workers):
                segment = runner.path.split(runner.segment, seam, runner.cell.cost.overlap)
                yield (later := replace(runner, segment=segment))
                for each in (runner, later):
                    heapq.heappush(queue, (-each.seconds_left, id(each), each))

    def _budget(self, cell: ReadyCell, workers: int) -> int:
        """The periods of one task. The first is short, in case the pace was misjudged."""
        periods = cell.cost.task_periods(workers)
        # A large pool's long tasks shrink towards the end, so that its workers finish together.
        least = max(periods // _LAST_TASK_DIVISOR, cell.cost.task_periods(1))
        periods = min(periods, max(least, (self.total - self.done) // (2 * workers)))
        return periods if cell.number in self._tried else max(1, periods // _FIRST_TASK_DIVISOR)

    def _job(self, runners: list[Runner], count: int) -> Job:
        sample, cell, start = self._plan.sample, runners[0].cell, runners[0].segment.position
        self._tried.add(cell.number)
        for runner in runners:
            runner.segment.busy_until = start + count
            self._busy[runner.segment] = runner
        stretch = Stretch(
            blueprint=cell.blueprint,
            bounds=tuple(bound.name for bound in self._plan.model.bounds),
            memory=self._plan.model.memory,
            replications=[runner.path.replication for runner in runners],
            states=np.array([runner.segment.state for runner in runners]),
            start=start,
            count=count,
            seam=max(start, runners[0].segment.start),
            burn_in=sample.burn_in,
            seed=sample.seed,
            shocks=None if sample.shocks is None else sample.shocks[start : start + count],
            intake=self._sink.intake(cell.number),
            finder=cell.watch.finder(),
        )
        return Job(stretch, runners, count * len(runners) * cell.cost.pace)

    def _periods_in(self, gaps: Iterable[MissingPeriods]) -> int:
        burn_in = self._plan.sample.burn_in
        return sum(gap.stop - gap.start + (burn_in if gap.state is None else 0) for gap in gaps)


def _is_far_ahead(runner: Runner, workers: int) -> bool:
    """Such a segment rests until the true path arrives, for all that it holds could be lost."""
    return runner.segment.position - runner.segment.start >= 2 * runner.cell.cost.segment_periods(
        workers
    )


def _seam(runner: Runner, sharers: int, workers: int) -> int | None:
    """Where to split a segment so that its `sharers` end together, if that is worth it."""
    cost, segment, segments = runner.cell.cost, runner.segment, len(runner.path.segments)
    even = (segment.end - segment.position + (sharers - 1) * cost.overlap) // sharers
    seam = segment.position + max(cost.overlap, min(even, cost.segment_periods(workers)))
    seam = max(seam, segment.start + 1, segment.busy_until or 0)
    if segments >= 2 * workers:
        return None
    gain = segment.end - seam
    return seam if gain > cost.overlap / 4 and gain * cost.pace > LEAST_GAIN_SECONDS else None
