"""One path on many workers.

A stable model forgets where it started. So a later segment of a path can begin early from a guess
while the earlier ones are still being solved. Its periods, and its failure if it meets one, are
held back until the true path arrives at the seam and is found to be in the same state.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

from sep.engine.seams import meets
from sep.errors import Failure
from sep.model.model import Array, Model
from sep.simulation.stretch import Leg, SolvedStretch

Verdict = tuple[SolvedStretch, bool]
"""What a task solved, and whether that is on the true path."""


@dataclass(eq=False)
class Segment:
    """Answers for the periods from `start` up to `end`, and has come as far as `position`."""

    start: int
    end: int
    position: int
    state: Array
    lead_in: int = 0
    """How long before `start` it began."""
    busy_until: int | None = None
    """Where the task that it has in flight will stop."""
    held: list[SolvedStretch] = field(default_factory=list)
    """From `start` on. A guessed path has its tasks to itself, so each of these has one leg."""
    failure: Failure | None = None
    dropped: bool = False

    @property
    def has_work(self) -> bool:
        return self.position < self.end and self.failure is None and not self.dropped


class SplitPath:
    """A run of missing periods in one path. Only its first segment is on the true path."""

    def __init__(self, model: Model, replication: int, start: int, stop: int, state: Array) -> None:
        self.model = model
        self.replication = replication
        self.stop = stop
        self.segments = [Segment(start, stop, start, state)]
        self.longest_miss = 0
        """The longest lead-in that proved too short."""

    @property
    def head(self) -> Segment:
        return self.segments[0]

    @property
    def finished(self) -> bool:
        return self.head.failure is not None or self.head.position == self.stop

    def split(self, segment: Segment, seam: int, lead_in: int) -> Segment:
        """Hand the periods of `segment` from `seam` on to a new segment."""
        later = Segment(seam, segment.end, seam - lead_in, self.model.steady_state, lead_in)
        segment.end = seam
        self.segments.insert(self.segments.index(segment) + 1, later)
        return later

    def advance(self, segment: Segment, leg: Leg) -> None:
        segment.busy_until = None
        segment.position, segment.state, segment.failure = leg.stop, leg.state, leg.failure

    def verdicts(self) -> Iterator[Verdict]:
        """On all that is held and can now be judged, in the order of the path."""
        while len(self.segments) > 1:
            head, later = self.segments[:2]
            if head.failure is not None:
                yield from self._take_over(later.end)
            elif head.position < head.end or (later.position < later.start and not later.failure):
                return
            elif later.failure and not later.held:
                yield from self._take_over(later.end)
            elif meets(self.model, head.state, _at_seam(later)):
                del self.segments[0]
                yield from ((solved, True) for solved in later.held)
                later.held = []
            else:
                # It may only need longer to forget its start, so try again where its task ended.
                self.longest_miss = max(self.longest_miss, later.lead_in)
                yield from self._take_over(later.held[0].legs[0].stop if later.held else later.end)

    def _take_over(self, seam: int) -> Iterator[Verdict]:
        """Let the true path itself solve the periods of the next segment up to `seam`."""
        head, later = self.segments[:2]
        later.lead_in += seam - later.start
        head.end = later.start = seam
        while later.held and later.held[0].legs[0].stop <= seam:
            yield later.held.pop(0), False
        if seam == later.end:
            self.segments.pop(1).dropped = True


def _at_seam(segment: Segment) -> Array:
    state = segment.held[0].legs[0].at_seam if segment.held else None
    return segment.state if state is None else state
