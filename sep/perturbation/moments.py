"""Exact moments of the pruned rule, and their split into amplification and risk."""

from typing import TYPE_CHECKING

import numpy as np

from perturb.moments import Moments, state_space_size
from perturb.series import degrees
from perturb.stationary import stationary_part
from sep.model.model import Array, Model
from sep.perturbation.view import VARIABLE, View
from sep.settings import whole_number
from sep.solve.rules import named_errors, point_of_rest, require_bytes

if TYPE_CHECKING:
    from xarray import Dataset

_ROUNDING = 1e-11
_WORKING_MATRICES = 10
_LARGEST_QUICK_SIZE = 1200  # a few seconds


def moments_are_quick(model: Model, order: int) -> bool:
    size = state_space_size(len(model.states) + len(model.live_shocks), order)
    return size <= _LARGEST_QUICK_SIZE


class ExactMoments:
    """Of the series in a view: NaN for one with a unit root, and for ratios to a zero variance."""

    def __init__(self, view: View) -> None:
        rule, holds = stationary_part(view.rule)
        size = state_space_size(len(rule.states) + rule.innovations.count, rule.order)
        what = f"exact moments of order {rule.order} with {len(rule.states)} states"
        require_bytes(8 * _WORKING_MATRICES * size**2, what, "Simulate, or try a lower --order.")
        with named_errors(view.model):
            self._moments = Moments(rule)
        self._rows = slice(len(view.names))
        self._exists = np.where(holds[self._rows], 1.0, np.nan)
        self.mean = (view.levels + self._moments.mean()[self._rows]) * self._exists
        covariance = self._moments.covariance()[self._rows, self._rows]
        varies = np.diag(covariance) > (_ROUNDING * (1 + np.abs(self.mean))) ** 2
        self.covariance = covariance * np.outer(varies * self._exists, varies * self._exists) + 0.0
        self.std = np.sqrt(np.diag(self.covariance))
        self._variance = np.where(varies, np.diag(self.covariance), np.nan)

    def autocorrelations(self, lags: int) -> Array:
        return self._moments.autocovariances(lags)[:, self._rows] / self._variance

    def share(self, grades: list[tuple[int, int]]) -> Array:
        """The variance of those components, as a share of the whole."""
        return np.diag(self._moments.covariance(grades))[self._rows] / self._variance


def steady_states(view: View, pruned: bool) -> "Dataset":
    with named_errors(view.model):
        risky = view.levels + point_of_rest(view.rule, pruned=pruned)[: len(view.names)]
    constant = view.levels + view.rule.polynomial[: len(view.names), 0]
    arrays = {"deterministic": view.levels.copy(), "constant": constant, "risky": risky}
    return view.dataset("steady states", _by_variable(arrays), view.coordinates)


def moments(view: View, lags: int) -> "Dataset":
    lags = whole_number("lags", lags, 1)
    exact = ExactMoments(view)
    arrays = {
        **_by_variable({"mean": exact.mean, "std": exact.std}),
        "covariance": ((VARIABLE, "other"), exact.covariance),
        "autocorrelation": (("lag", VARIABLE), exact.autocorrelations(lags)),
    }
    more = {"other": list(view.names), "lag": np.arange(1, lags + 1)}
    return view.dataset("moments", arrays, view.coordinates | more)


def variance_shares(view: View) -> "Dataset":
    """Lan and Meyer-Gohde's (38)."""
    exact, grades = ExactMoments(view), degrees(view.rule.order)
    amplification = exact.share([grade for grade in grades if not grade[1]])
    risk = exact.share([grade for grade in grades if grade[1]])
    arrays = {
        "first_order": exact.share([(1, 0)]),
        "amplification": amplification,
        "risk": risk,
        "interaction": 1 - amplification - risk,
    }
    return view.dataset("variance shares", _by_variable(arrays), view.coordinates)


def _by_variable(arrays: dict[str, Array]) -> dict[str, tuple[str, Array]]:
    return {name: (VARIABLE, array) for name, array in arrays.items()}
