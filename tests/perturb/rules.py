"""Random rules, and the pruned system written out by hand."""

import itertools
import math

import numpy as np

from perturb import Innovations, Rule
from perturb.series import degrees, symmetrised

# Two points with mean 0 and variance 1, and a strong skew.
POINTS, CHANCES = np.array([-2.0, 0.5]), np.array([0.2, 0.8])


def random_rule(order, seed=0, states=2, shocks=2, transition=None):
    """Its rows are the states and one more."""
    random, width = np.random.default_rng(seed), states + shocks
    terms = {
        (z, risk): symmetrised(0.2 * random.normal(size=(states + 1, *[width] * z)))
        for z, risk in degrees(order)
    }
    if transition is not None:
        terms[1, 0][:states, :states] = transition
    moments = np.tile([CHANCES @ POINTS**k for k in range(9)], (shocks, 1))
    loading = np.tril(random.normal(size=(shocks, shocks)))
    return Rule(order, terms, np.arange(states), Innovations(loading, moments))


def form(tensor, *vectors):
    for vector in vectors:
        tensor = tensor @ vector
    return tensor


def pruned_path(rule, shocks):
    """Each order's part is driven by all products of lower parts whose orders add up to it."""
    count = len(rule.states)
    parts, path = np.zeros((rule.order + 1, rule.size)), []
    for shock in shocks:
        z = np.hstack([parts[:, rule.states], np.zeros((len(parts), len(shock)))])
        z[1, count:] = shock
        parts = np.zeros_like(parts)
        for (degree, risk), term in rule.terms.items():
            for orders in itertools.product(range(1, rule.order + 1), repeat=degree):
                if sum(orders) + risk <= rule.order:
                    parts[sum(orders) + risk] += form(term, *z[list(orders)])
        path.append(parts.sum(axis=0))
    return np.array(path)


def histories(rule, periods):
    """Every history of the innovations as shocks, with its probability."""
    count = rule.innovations.count
    for picks in itertools.product(range(2), repeat=periods * count):
        innovations = POINTS[list(picks)].reshape(periods, count)
        yield innovations @ rule.innovations.loading.T, math.prod(CHANCES[list(picks)])
