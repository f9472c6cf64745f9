"""What periods cost, and so how many go into a task or into a segment of a split path."""

from dataclasses import dataclass

from sep.engine.engine import needs_fit
from sep.errors import SepError
from sep.model.model import Model
from sep.settings import Method
from sep.solve.quadrature import quadrature_size

TASK_SECONDS = 0.4
"""Short enough for a prompt stop and a lively progress bar, and long beside the cost of a task."""
TASK_VALUES = 2**19
"""What a task solves at most, for each `_WORKERS_A_SHARE` of a pool that writes to the store."""
SENT_VALUES = 2**26
"""About the most that all workers together send back at once."""

_SECONDS_A_WORKER = 0.01  # Tasks grow with the pool, so that one process can hand them all out.
_WORKERS_A_SHARE = 64
_LONGEST_TASK_SECONDS = 1.5
_LEAD_INS_A_SEGMENT = 32
_LEAD_INS_A_PART = 16
_TASKS_A_SEGMENT = 4

# For one variable at one node of the tree, over all the Newton steps of a period.
_SECONDS_A_VALUE = {"kernel": 2e-9, "superlu": 4.5e-6}
_SECONDS_A_FITTED_VALUE = {"kernel": 2.5e-7, "superlu": 3e-4}
_VALUES_A_NODE = 8  # What a node costs beside its variables.
VECTOR_LANES = 8
_MOST_TAILS = 10**12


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
    is_sent: bool | None = None
    """Whether any worker sends its periods back; None until one has reported."""

    def task_periods(self, workers: int) -> int:
        seconds = max(TASK_SECONDS, workers * _SECONDS_A_WORKER)
        if self.abreast > 1:
            # The engine splits such a task in time itself, and each of its parts has a lead-in.
            wanted = _LEAD_INS_A_PART * self.overlap * self.abreast * self.pace
            seconds = max(seconds, min(wanted, _LONGEST_TASK_SECONDS))
        values = min(TASK_VALUES, SENT_VALUES // workers)
        if self.is_sent is False:
            values = TASK_VALUES * min(max(1, workers // _WORKERS_A_SHARE), 16)
        return max(1, min(int(seconds / self.pace), values // self.width))

    def segment_periods(self, workers: int) -> int:
        """With its lead-in, which is the part that goes to waste."""
        tasks = _TASKS_A_SEGMENT * self.task_periods(workers)
        return max(_LEAD_INS_A_SEGMENT * self.overlap, tasks)


def expected_pace(model: Model, method: Method) -> float:
    """A rough guess at the seconds a period, which is the same on every machine."""
    method = method.resolved(len(model.live_shocks))
    if needs_fit(model, method):
        return len(model.unknowns) * _SECONDS_A_FITTED_VALUE[method.solver]
    try:
        nodes = tails(model, method) * method.horizon
    except SepError:
        return 0.0  # It will be refused, with the reason, when its turn comes.
    return nodes * (len(model.unknowns) + _VALUES_A_NODE) * _SECONDS_A_VALUE[method.solver]


def tails(model: Model, method: Method) -> int:
    if method.order == 0 or needs_fit(model, method):
        return 1
    children = quadrature_size(model, method)
    tails = children**method.order if method.tree == "full" else 1 + method.order * (children - 1)
    return min(tails, _MOST_TAILS)
