"""The wedges that the tails' own solutions imply at the sample's states."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sep.fitted.form import Form
from sep.fitted.points import Points
from sep.fitted.probe import Probe
from sep.model.distributions import loadings
from sep.model.model import Array, Model
from sep.solve.quadrature import Quadrature
from sep.solve.quadrature_aligned import aligned

STEP_BACK = 0.75
"""What is left of a state's distance from rest, after it turns out to have no solution."""
OUTLYING = 2.0
"""Where a wedge starts to lose weight: so many times further from the median than 9 in 10 are."""
_MOST_STEPS_BACK = 4
_SMALLEST_WEDGE = 1e-5
"""As a share of 1 + its term. The solver's own error must not count against a smaller one."""


@dataclass(frozen=True)
class Implied:
    """A row a state; NaN where a child has no solution."""

    wedges: Array
    terms: Array
    """In the units of their wedges."""
    gaps: Array
    """Without a shock next period."""
    surprises: Array
    """The standard deviation of each gap over next period's shocks."""


@dataclass(frozen=True)
class Measured(Implied):
    """At the states that have a solution at every node."""

    sample: Points
    inputs: Array
    stepped_back: NDArray[np.int64]
    """How often each state has been moved towards rest."""
    sample_changed: bool

    @property
    def floors(self) -> Array:
        return _SMALLEST_WEDGE * (1 + np.abs(self.terms).mean(axis=0))

    @property
    def trust(self) -> Array:
        """A weight for each row. Next to a fold a wedge is unbounded, and must not set the fit."""
        distances = np.abs(self.wedges - np.median(self.wedges, axis=0))
        distances /= OUTLYING * np.quantile(distances, 0.9, axis=0) + self.floors
        return 1 / np.sqrt(1 + distances.max(axis=1) ** 2)

    @property
    def sizes(self) -> Array:
        """Of each wedge."""
        return np.sqrt(np.average(self.wedges**2, 0, self.trust**2)) + self.floors


def fine_rule(model: Model, nodes: int, most_in_product: int) -> Quadrature:
    points, weights = aligned(model, nodes, most_in_product)
    return Quadrature(points @ loadings(model).T, weights)


def measure(
    form: Form, probe: Probe, sample: Points, rule: Quadrature, earlier: NDArray[np.int64]
) -> Measured | None:
    """None if half of the states have no solution. `earlier` counts their steps back so far."""
    lag, present, shock = sample.lag.copy(), sample.present.copy(), sample.shock.copy()
    count, rest = len(present), probe.tails.terminal
    children = np.empty((count, len(rule.weights), len(rest)))
    waiting, steps = np.arange(count), np.zeros(count, np.int64)
    for attempt in range(1 + _MOST_STEPS_BACK):
        if attempt:
            for values, centre in ((lag, rest), (present, rest), (shock, 0.0)):
                values[waiting] = centre + STEP_BACK * (values[waiting] - centre)
            steps[waiting] += 1
        children[waiting] = solve_children(probe, present[waiting], rule)
        waiting = waiting[np.isnan(children[waiting]).any(axis=(1, 2))]
        if 2 * len(waiting) >= count:
            return None
    found = implied(form, Points(form.model, lag, present, shock), children, rule)
    good = np.isfinite(np.hstack([found.wedges, found.gaps, children[..., 0]])).all(axis=1)
    if 2 * good.sum() <= count:
        return None
    kept = Points(form.model, lag[good], present[good], shock[good])
    return Measured(
        **{name: values[good] for name, values in vars(found).items()},
        sample=kept,
        inputs=kept.evaluate(form.inputs),
        stepped_back=(earlier + steps)[good],
        sample_changed=bool(steps.any() or not good.all()),
    )


def solve_children(probe: Probe, states: Array, rule: Quadrature) -> Array:
    return probe.solve(states, np.broadcast_to(rule.nodes, (len(states), *rule.nodes.shape)))


def implied(form: Form, sample: Points, children: Array, rule: Quadrature) -> Implied:
    """The rule's first node is zero."""
    lag, present, shock = sample.lag[:, None], sample.present[:, None], sample.shock[:, None]
    ahead = Points(form.model, lag, present, shock, children)
    later = Points(form.model, present, children, rule.nodes)
    gaps = np.empty((*children.shape[:2], len(form.gaps)))
    for column, gap in enumerate(form.gaps):
        # The lead itself moves a gap that holds one. Any other gap puts its kink in the lead.
        gaps[..., column] = (ahead if gap.has_lead else later).evaluate([gap.expression])[..., 0]
    with np.errstate(all="ignore"):
        terms = ahead.evaluate([term.value for term in form.terms])
        terms /= ahead.evaluate([term.scale for term in form.terms])[:, :1]
        wedges = rule.weights @ (terms - terms[:, :1])
        surprises = np.sqrt(np.abs(rule.weights @ (gaps - gaps[:, :1]) ** 2))
    return Implied(wedges, terms[:, 0], gaps[:, 0], surprises)
