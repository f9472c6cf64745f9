"""Whether a model can be simulated, and what it looks like at its steady state."""

import os
import warnings
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from sep.engine.cost import tails
from sep.engine.engine import WORK_A_CALL
from sep.errors import ModelError, SepError, SepWarning
from sep.inputs.options import choose_method
from sep.inputs.trial import advice_on_size, first_failure, warn_of_size
from sep.model.bounds import at_steady_state
from sep.model.model import Model
from sep.modfile.contents import cause
from sep.modfile.load import load
from sep.solve.rules import first_order

TRIED_PERIODS = 5


@dataclass(frozen=True, eq=False)
class Check:
    """What `sep.check` found."""

    model: Model
    steady_state: dict[str, float]
    residuals: NDArray[np.float64]
    """Of `model.equations`, at the steady state."""
    eigenvalues: NDArray[np.complex128]
    """Of the model without its bounds, by rising modulus; none if it has no stable rule."""
    binding: dict[str, bool]
    """Whether each bound binds at the steady state."""
    failure: str = ""
    """Why the first periods of `sep.simulate` have no solution, if they have none."""


def check(model: Model | str | os.PathLike[str], *, scale_shocks: float = 1.0) -> Check:
    """The steady state, residuals, eigenvalues and bounds of a model that can be simulated.

    Raises ModelError, with the cause, for one that cannot. It also solves the first periods of a
    simulation, and warns with the cause if they have no solution.
    """
    found, problem = examine(load(model, scale_shocks=scale_shocks))
    if problem:
        raise problem
    return found


def examine(model: Model) -> tuple[Check, ModelError | None]:
    """As much as can be said of the model, and why it cannot be simulated, if it cannot."""
    problem = None
    try:
        roots = np.asarray(first_order(model).eigenvalues, complex)
    except ModelError as error:
        roots, problem = np.zeros(0, complex), error
        if model.scenario.foresight:
            advice = "`sep path` may still solve the file's perfect-foresight scenario."
            problem = ModelError(f"{cause(error).rstrip('.')}. {advice}", error.location)
    binds = at_steady_state(model, [bound.binds for bound in model.bounds])
    found = Check(
        model=model,
        steady_state=dict(zip(model.variables, model.steady_state.tolist(), strict=False)),
        residuals=np.array(at_steady_state(model, model.residuals)),
        eigenvalues=roots[np.argsort(abs(roots), kind="stable")],
        binding={bound.name: value == 1 for bound, value in zip(model.bounds, binds, strict=True)},
        failure="" if problem else _first_periods(model),
    )
    if found.failure:
        warnings.warn(found.failure, SepWarning, stacklevel=3)
    return found, problem


def _first_periods(model: Model) -> str:
    try:
        method = choose_method(model, None, {})
        values = len(model.unknowns) * (1 + len(model.states))
        if tails(model, method) * method.horizon * values > WORK_A_CALL and method.order:
            message = "the model is large, so its first periods are tried only at --order 0"
            warnings.warn(message, SepWarning, stacklevel=4)
            method = replace(method, order=0)
        failure = first_failure(model, method, TRIED_PERIODS)
    except SepError as error:  # such as a tree that is too large for memory
        return f"`sep simulate` cannot start: {error}"
    if failure is None:
        warn_of_size(model)
        return ""
    return f"`sep simulate` fails in {failure.message}{advice_on_size(model, method, failure)}"
