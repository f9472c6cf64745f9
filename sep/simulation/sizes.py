"""How many periods go into one task, and into one lane of a path that is split in time."""

from dataclasses import dataclass

TASK_SECONDS = 0.4
"""Short enough for a prompt stop and a lively progress bar, and long beside the cost of a task."""
TASK_VALUES = 2**19
HELD_VALUES = 2**26
"""About the most that is in flight, or waits for its seam."""

_SECONDS_A_WORKER = 0.005  # Tasks grow with the pool, so that one process can hand them all out.
_LONGEST_TASK_SECONDS = 1.5
_LEAD_INS_A_LANE = 32
_LEAD_INS_A_PART = 16
_TASKS_A_LANE = 4


@dataclass
class Cost:
    """What the periods of a cell take, as far as is known."""

    pace: float
    """Seconds a period."""
    width: int
    """Values a period."""
    overlap: int
    """The periods that it takes to forget a guessed start."""
    abreast: int
    """How many trees fill the processor's vectors."""

    def task_periods(self, workers: int) -> int:
        seconds = max(TASK_SECONDS, workers * _SECONDS_A_WORKER)
        if self.abreast > 1:
            # The engine splits such a task in time itself, and each of its parts has a lead-in.
            wanted = _LEAD_INS_A_PART * self.overlap * self.abreast * self.pace
            seconds = max(seconds, min(wanted, _LONGEST_TASK_SECONDS))
        values = min(TASK_VALUES, HELD_VALUES // workers)
        return max(1, min(int(seconds / self.pace), values // self.width))

    def lane_periods(self, workers: int) -> int:
        """With its lead-in, which is the part that goes to waste."""
        efficient = max(_LEAD_INS_A_LANE * self.overlap, _TASKS_A_LANE * self.task_periods(workers))
        affordable = max(2 * self.overlap, HELD_VALUES // (workers * self.width))
        return min(efficient, affordable)
