"""The conditionally linear solution of a model, with time-varying risk."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from perturb.conditional import conditionally_linear
from sep.display.selection import Choice
from sep.errors import InputError
from sep.inputs.options import choose_sample
from sep.model.model import Array, Model
from sep.perturbation import responses
from sep.perturbation.paths import RulePath, simulated
from sep.perturbation.processes import Processes
from sep.perturbation.view import VARIABLE, View
from sep.solve.rules import rule

if TYPE_CHECKING:
    from xarray import Dataset

ARGUMENT = "argument"


class ConditionallyLinear:
    """Benigno, Benigno and Nisticò's (2010) solution, from `Perturbation.conditionally_linear`.

    The exogenous processes follow their own equations exactly. The other variables are of second
    order in those processes and in the lagged states, with a risk term linear in volatility.
    """

    def __init__(self, model: Model) -> None:
        self._model, self._processes = model, Processes(model)
        self._solution = conditionally_linear(rule(model, 3), self._processes.rows)
        if not self._solution.driven:
            raise InputError(
                f"{model.name} has no exogenous process that a shock drives: that is a variable "
                "whose equation holds only shocks, its own past and other such processes"
            )
        levels = model.steady_state[: len(model.variables)]
        self._view = View(replace(model, bounds=()), self._solution.rule, model.variables, levels)

    def coefficients(self, *, variables: Choice = None) -> "Dataset":
        """y = first w + w' second w / 2 + volatility w / 2 + risk / 2, in deviations.

        The arguments w are lagged states, current processes, and any shock that enters directly.
        """
        view, solution = self._view.choose(variables), self._solution
        rows = np.array([self._model.variables.index(name) for name in view.names])
        first, second = solution.rule.linear, 2 * solution.rule.dense(2, 0)
        size = np.abs(np.vstack([first, solution.volatility, *second])).max(axis=0)
        used = np.flatnonzero(size > 1e-12 * size.max())
        arrays = {
            "first": ((VARIABLE, ARGUMENT), first[np.ix_(rows, used)]),
            "second": ((VARIABLE, ARGUMENT, "other"), second[np.ix_(rows, used, used)]),
            "volatility": ((VARIABLE, ARGUMENT), 2 * solution.volatility[np.ix_(rows, used)]),
            "risk": ((VARIABLE,), 2 * solution.rule.dense(0, 2)[rows]),
        }
        names = [self._arguments()[k] for k in used]
        coordinates = view.coordinates | {ARGUMENT: names, "other": names}
        return view.dataset("conditionally linear solution", arrays, coordinates)

    def responses(
        self, *, periods: int = 40, size: float = 1.0, variables: Choice = None
    ) -> "Dataset":
        """The `total` response to `size` standard deviations of each shock, volatility's too."""
        view = self._view.choose(variables)
        return responses.responses(
            view, periods, size, lambda shocks: {"total": self._values(view, shocks, 1)}
        )

    def simulate(
        self,
        *,
        periods: int | None = None,
        shocks: Any = None,
        seed: int = 0,
        replications: int = 1,
        burn_in: int = 0,
        variables: Choice = None,
    ) -> "Dataset":
        """Pruned paths from the risky steady state."""
        view = self._view.choose(variables)

        def path(shocks: Array, first_period: int) -> RulePath:
            return RulePath(self._values(view, shocks, first_period), np.zeros((len(shocks), 0)))

        sample = choose_sample(self._model, periods, shocks, seed, replications, burn_in, None)
        return simulated(view, sample, path, "conditionally linear solution")

    def _arguments(self) -> list[str]:
        model, driven = self._model, self._solution.driven
        current = [
            model.unknowns[driven[j]] if j in driven else name
            for j, name in enumerate(model.shocks)
        ]
        return [f"{model.unknowns[i]}(-1)" for i in model.states] + current

    def _values(self, view: View, shocks: Array, first_period: int) -> Array:
        model, rows = self._model, self._processes.rows
        exact = np.zeros((len(shocks) + 1, len(model.unknowns)))
        exact[1:, rows] = self._processes.path(shocks, first_period) - model.steady_state[rows]
        current = shocks.copy()
        for shock, row in self._solution.driven.items():
            current[:, shock] = exact[1:, row]
        values = self._solution.simulate(np.hstack([exact[:-1, model.states], current]))
        values[:, rows] = exact[1:, rows]
        return view.levels + values[:, [model.variables.index(name) for name in view.names]]
