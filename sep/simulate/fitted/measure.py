"""The wedges that the tails' own solutions imply at the sample's states."""

from dataclasses import dataclass

import numpy as np

from sep.model.distributions import loadings
from sep.model.model import Array, Model
from sep.simulate.fitted.form import Form
from sep.simulate.fitted.points import Points
from sep.simulate.fitted.probe import Probe
from sep.simulate.fitted.sample import Sample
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
    sample: Sample
    """The whole sample, after the steps back."""
    stepped_back: Array
    """Whether each of its states was moved."""


def fine_rule(model: Model, nodes: int, most_in_product: int) -> Quadrature:
    points, weights = aligned(model, nodes, most_in_product)
    return Quadrature(points @ loadings(model).T, weights)


def measure(form: Form, probe: Probe, sample: Sample, rule: Quadrature) -> Measured | None:
    """None if half of the states have no solution, even after stepping back."""
    states, shocks = sample.states.copy(), sample.shocks.copy()
    values = np.empty_like(states)
    children = np.empty((len(states), len(rule.weights), states.shape[1]))
    waiting, moved = np.arange(len(states)), np.zeros(len(states), bool)
    for attempt in range(1 + _MOST_STEPS_BACK):
        if attempt:
            rest = probe.tails.terminal
            states[waiting] = rest + STEP_BACK * (states[waiting] - rest)
            shocks[waiting] *= STEP_BACK
            moved[waiting] = True
        values[waiting] = probe.solve(states[waiting], shocks[waiting, None])[:, 0]
        nodes = np.broadcast_to(rule.nodes, (len(waiting), *rule.nodes.shape))
        children[waiting] = probe.solve(values[waiting], nodes)
        waiting = waiting[np.isnan(children[waiting]).any(axis=(1, 2))]
        if 2 * len(waiting) >= len(states):
            return None
    ahead = Points(form.model, states[:, None], values[:, None], shocks[:, None], children)
    return _implied(form, ahead, rule, Sample(states, shocks), moved)


def _implied(
    form: Form, ahead: Points, rule: Quadrature, sample: Sample, moved: Array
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
