"""Periods at which expressions are evaluated."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sep.algebra.expression import Evaluator, Expr
from sep.model.model import Array, Model


@dataclass(frozen=True)
class Points:
    """The last axis of each array is over the unknowns or the shocks; the others broadcast."""

    model: Model
    lag: Array
    present: Array
    shock: Array
    lead: Array | None = None

    def evaluate(self, expressions: Sequence[Expr]) -> Array:
        """An expression to each entry of the last axis."""
        timed = {-1: self.lag, 0: self.present, 1: self.lead}
        shape = np.broadcast_shapes(*[x.shape[:-1] for x in timed.values() if x is not None])
        values = np.empty((*shape, len(expressions)))

        def value_of(x: Expr) -> Array:
            if x.name in self.model.shocks:
                return self.shock[..., self.model.shocks.index(x.name)]
            known = timed[x.shift]
            assert known is not None
            return known[..., self.model.unknowns.index(x.name)]

        for column, value in enumerate(Evaluator(expressions)(value_of)):
            values[..., column] = value
        return values
