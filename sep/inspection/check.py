"""Whether a model can be simulated, and what it looks like at its steady state."""

import os
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sep.errors import ModelError
from sep.model.bounds import at_steady_state
from sep.model.model import Model
from sep.modfile.contents import cause
from sep.modfile.load import load
from sep.solve.rules import first_order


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


def check(model: Model | str | os.PathLike[str]) -> Check:
    """The steady state, residuals, eigenvalues and bounds of a model that can be simulated.

    Raises ModelError, with the cause, for one that cannot.
    """
    found, problem = examine(load(model))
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
    )
    return found, problem
