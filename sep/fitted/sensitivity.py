"""How the wedges respond to each input alone.

A regression cannot tell a state that matters from one that only moves with it, and a slope of 1e-4
on the level of welfare is enough to ruin the tails. So slopes are measured by finite differences.
"""

from dataclasses import dataclass

import numpy as np

from sep.fitted.form import Form
from sep.fitted.measure import Measured, implied, solve_children
from sep.fitted.points import Points
from sep.fitted.probe import Probe
from sep.model.model import Array
from sep.solve.quadrature import Quadrature

_STATES = 12
_STEP = 0.3
"""In standard deviations; long enough to step over the ripple that nodes leave at a kink."""


@dataclass(frozen=True)
class Sensitivity:
    """Changes for a standard deviation of each input, at a few states."""

    wedges: Array
    """(states, inputs, terms), as shares of each wedge's size."""
    gaps: Array
    """(states, inputs, gaps), as shares of each gap's standard deviation."""


def sensitivity(form: Form, probe: Probe, measured: Measured, rule: Quadrature) -> Sensitivity:
    model, sample, count = form.model, measured.sample, len(form.inputs)
    rows = np.linspace(0, len(sample.lag) - 1, 2 * _STATES + 1).astype(int)[1::2]
    lag, present, shock = (
        np.repeat(values[rows, None], 1 + count, axis=1)
        for values in (sample.lag, sample.present, sample.shock)
    )
    for column, (x, spread) in enumerate(zip(form.inputs, measured.inputs.std(0), strict=True), 1):
        if x.name in model.shocks:
            shock[:, column, model.shocks.index(x.name)] += _STEP * spread
        else:
            (lag if x.shift else present)[:, column, model.unknowns.index(x.name)] += _STEP * spread
    moved = Points(model, *(np.concatenate(values) for values in (lag, present, shock)))
    found = implied(form, moved, solve_children(probe, moved.present, rule), rule)

    def changes(values: Array, units: Array) -> Array:
        values = values.reshape(_STATES, 1 + count, len(units))
        return np.nan_to_num((values[:, 1:] - values[:, :1]) / (_STEP * units), posinf=0, neginf=0)

    return Sensitivity(
        changes(found.wedges, measured.sizes),
        changes(found.gaps, measured.gaps.std(axis=0) + 1e-300),
    )
