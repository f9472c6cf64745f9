"""The wedges that the tails' own solutions imply at the sample's states."""

from dataclasses import dataclass

import numpy as np

from sep.model.distributions import loadings
from sep.model.model import Array, Model
from sep.simulate.fitted.form import Form
from sep.simulate.fitted.points import Points
from sep.simulate.fitted.probe import Probe
from sep.solve.aligned import aligned
from sep.solve.quadrature import Quadrature

STEP_BACK = 0.75
"""What is left of a state's distance from rest, after it turns out to have no solution."""
_MOST_STEPS_BACK = 4


@dataclass(frozen=True)
class Measured:
    """A row for each state that has a solution at every node."""

    inputs: Array
    wedges: Array
    sizes: Array
    """Of each term, in the units of its wedge."""
    gaps: Array
    """Without a shock next period."""
    surprises: Array
    """The standard deviation of each gap over next period's shocks."""
    sample: Points
    """The whole sample, after the steps back."""
    stepped_back: Array
    """Whether each of its states was moved."""


def fine_rule(model: Model, nodes: int, most_in_product: int) -> Quadrature:
    points, weights = aligned(model, nodes, most_in_product)
    return Quadrature(points @ loadings(model).T, weights)


def measure(form: Form, probe: Probe, sample: Points, rule: Quadrature) -> Measured | None:
    """None if half of the states have no solution, even after stepping back."""
    lag, present, shock = sample.lag.copy(), sample.present.copy(), sample.shock.copy()
    count, rest = len(present), probe.tails.terminal
    children = np.empty((count, len(rule.weights), len(rest)))
    waiting, moved = np.arange(count), np.zeros(count, bool)
    for attempt in range(1 + _MOST_STEPS_BACK):
        if attempt:
            for values, centre in ((lag, rest), (present, rest), (shock, 0.0)):
                values[waiting] = centre + STEP_BACK * (values[waiting] - centre)
            moved[waiting] = True
        nodes = np.broadcast_to(rule.nodes, (len(waiting), *rule.nodes.shape))
        children[waiting] = probe.solve(present[waiting], nodes)
        waiting = waiting[np.isnan(children[waiting]).any(axis=(1, 2))]
        if 2 * len(waiting) >= count:
            return None
    ahead = Points(form.model, lag[:, None], present[:, None], shock[:, None], children)
    return _implied(form, ahead, rule, Points(form.model, lag, present, shock), moved)


def _implied(
    form: Form, ahead: Points, rule: Quadrature, sample: Points, moved: Array
) -> Measured | None:
    assert ahead.lead is not None
    terms = ahead.evaluate([term.value for term in form.terms])
    scales = ahead.evaluate([term.scale for term in form.terms])[:, 0]
    with np.errstate(all="ignore"):
        wedges = rule.weights @ (terms - terms[:, :1]) / scales
    later = Points(form.model, ahead.present, ahead.lead, rule.nodes)
    gaps = np.empty((*terms.shape[:2], len(form.gaps)))
    for column, gap in enumerate(form.gaps):
        # The lead itself moves a gap that holds one. Any other gap puts its kink in the lead.
        gaps[..., column] = (ahead if gap.has_lead else later).evaluate([gap.expression])[..., 0]
    good = np.isfinite(np.hstack([wedges, ahead.lead[..., 0]])).all(axis=1)
    if 2 * good.sum() <= len(good):
        return None
    gaps = gaps[good]
    return Measured(
        inputs=ahead.evaluate(form.inputs)[good, 0],
        wedges=wedges[good],
        sizes=np.abs(terms[good, 0] / scales[good]).mean(axis=0),
        gaps=gaps[:, 0],
        surprises=np.sqrt(np.abs(rule.weights @ (gaps - gaps[:, :1]) ** 2)),
        sample=sample,
        stepped_back=moved,
    )
