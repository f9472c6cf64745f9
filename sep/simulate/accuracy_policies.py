"""Ways to solve a period, behind one call."""

from collections.abc import Callable

import numpy as np

from sep.errors import Failure
from sep.model.model import Array
from sep.simulate.engine import Engine

Policy = Callable[[Array, Array], tuple[Array, dict[int, Failure]]]
"""From last period's values and this period's shocks, a row a sample, to this period's values.

A row without a solution is NaN, and its failure is listed. Columns after the model's unknowns are
the policy's own memory.
"""


class EnginePolicy:
    def __init__(self, engine: Engine) -> None:
        self.engine = engine

    def __call__(self, states: Array, shocks: Array) -> tuple[Array, dict[int, Failure]]:
        values, failures = np.full(states.shape, np.nan), {}
        for row, block in enumerate(self.engine.run_many(states, shocks[:, None])):
            if block.failure:
                failures[row] = block.failure
            else:
                values[row] = block.values[0]
        return values, failures
