"""Impulse responses from the risky steady state, and the moving average that they are part of."""

import math
from collections.abc import Callable, Mapping
from numbers import Real
from typing import TYPE_CHECKING

import numpy as np

from perturb import unpruned
from perturb.errors import ExplosionError
from perturb.pruning import PrunedSystem
from sep.errors import InputError, SolveError
from sep.model.model import Array
from sep.perturbation.paths import choose_start, explosion
from sep.perturbation.view import SHOCK, VARIABLE, View
from sep.results.layout import PERIOD
from sep.settings import whole_number
from sep.solve.rules import require_bytes

if TYPE_CHECKING:
    from xarray import Dataset

_ORDINALS = ("first", "second", "third", "fourth")
Channels = Callable[[Array], Mapping[str, Array]]
"""From shocks (periods, m) to named paths (periods, rows)."""


def responses(view: View, periods: int, size: float, channels: Channels) -> "Dataset":
    """Each channel after one innovation in period 1, less the same without it."""
    periods = whole_number("periods", periods, 1)
    if not (isinstance(size, Real) and math.isfinite(size)):
        raise InputError(f"the size of an impulse must be a finite number, not {size!r}")
    if not view.shocks:
        raise InputError(f"no shock of {view.model.name} has a variance, so there is no impulse")
    calm = np.zeros((periods, len(view.model.shocks)))
    baseline = channels(calm)
    impulses = size * view.rule.innovations.loading.T
    shocked = [channels(np.vstack([impulse, calm[1:]])) for impulse in impulses]
    arrays = {
        name: (
            (SHOCK, VARIABLE, PERIOD),
            [(each[name] - baseline[name]).T[: len(view.names)] for each in shocked],
        )
        for name in baseline
    }
    more = {SHOCK: view.shocks, PERIOD: np.arange(1, periods + 1)}
    return view.dataset("responses", arrays, view.coordinates | more, size=float(size))


def rule_channels(view: View, pruned: bool) -> Channels:
    start = choose_start(view.model, view.rule, "risky", pruned)

    def split(shocks: Array) -> dict[str, Array]:
        paths = PrunedSystem(view.rule).paths(shocks, start.components)
        orders = {
            f"{_ORDINALS[z - 1]}_order": path for (z, risk), path in paths.items() if not risk
        }
        zero = np.zeros_like(paths[1, 0])
        with_risk = sum((path for (z, risk), path in paths.items() if z and risk), zero)
        return {"total": sum(orders.values(), with_risk), **orders, "risk": with_risk}

    def whole(shocks: Array) -> dict[str, Array]:
        try:
            return {"total": unpruned.simulate(view.rule, shocks, start.states)}
        except ExplosionError as error:
            raise SolveError(explosion(view, error, 1)) from None

    return split if pruned else whole


def moving_average(view: View, lags: int) -> "Dataset":
    """Lan and Meyer-Gohde's (20), with the factorials taken into the coefficients."""
    lags, shocks, rule = whole_number("lags", lags, 1), list(view.model.shocks), view.rule
    entries = (rule.size + rule.width) * (lags * len(shocks)) ** rule.order
    require_bytes(
        8 * 6 * entries, f"kernels of order {rule.order} at {lags} lags", "Try fewer lags."
    )
    kernels = PrunedSystem(rule).kernels(lags)
    arrays, coordinates = {}, view.coordinates
    for degree in range(rule.order + 1):
        axes = [f"{axis}_{k + 1}" for k in range(degree) for axis in ("lag", SHOCK)]
        coordinates |= dict(zip(axes, [range(lags), shocks] * degree, strict=True))
        shape = (len(view.names), *[lags, len(shocks)] * degree)
        own = {
            risk: k[: len(view.names)].reshape(shape)
            for (z, risk), k in kernels.items()
            if z == degree
        }
        name = f"{_ORDINALS[degree - 1]}_order" if degree else "constant"
        arrays[name] = ((VARIABLE, *axes), own.pop(0, view.levels.copy()))
        if own:
            arrays[f"risk_{name}"] = ((VARIABLE, *axes), np.sum(list(own.values()), axis=0))
    return view.dataset("moving average", arrays, coordinates)
