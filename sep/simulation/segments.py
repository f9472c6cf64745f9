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
from sep.simulation.stretch import Piece, state_in


@dataclass(frozen=True)
class Rows:
    """Consecutive periods of one path."""

    start: int
    values: Array

    @property
    def stop(self) -> int:
        return self.start + len(self.values)

    def since(self, start: int) -> "Rows":
        return self if start <= self.start else Rows(start, self.values[start - self.start :])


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
    held: list[Rows] = field(default_factory=list)
    failure: Failure | None = None
    dropped: bool = False

    @property
    def has_work(self) -> bool:
        return self.position < self.end and self.failure is None and not self.dropped

    def hold_from_seam(self) -> None:
        """Forget the lead-in, but for its last period, which the true path has to meet."""
        self.held = [rows.since(self.start - 1) for rows in self.held if rows.stop >= self.start]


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

    def absorb(self, segment: Segment, piece: Piece) -> list[Rows]:
        """Take in the result of a task, and return the periods that are now known to be true."""
        segment.busy_until = None
        if segment.dropped:
            return []
        segment.failure = piece.failure
        if len(piece.rows):
            segment.held.append(Rows(segment.position, piece.rows))
            segment.position += len(piece.rows)
            segment.state = state_in(piece.rows[-1], self.model)
            segment.hold_from_seam()
        return list(self._release())

    def _release(self) -> Iterator[Rows]:
        while True:
            head = self.head
            yield from (rows.since(head.start) for rows in head.held if rows.stop > head.start)
            head.held = []
            if head.failure is not None:
                while len(self.segments) > 1:
                    self.segments.pop().dropped = True
            if head.position < head.end or len(self.segments) == 1 or not self._cross_seam():
                return

    def _cross_seam(self) -> bool:
        """Settle the seam at which the true path stands; False if the next segment is not there."""
        head, later = self.segments[:2]
        if later.position < later.start:
            if later.failure is None:
                return False
            self._take_over(later.end)
        elif meets(self.model, head.state, state_in(later.held[0].values[0], self.model)):
            del self.segments[0]
        else:
            # It may only need longer to forget its start, so try again further on.
            self.longest_miss = max(self.longest_miss, later.lead_in)
            self._take_over(min(later.start + later.lead_in, later.end))
        return True

    def _take_over(self, seam: int) -> None:
        """Let the true path itself solve the periods of the next segment up to `seam`."""
        head, later = self.segments[:2]
        later.lead_in += seam - later.start
        head.end = later.start = seam
        later.hold_from_seam()
        if seam == later.end:
            self.segments.pop(1).dropped = True
