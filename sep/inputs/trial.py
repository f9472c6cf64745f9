"""A short trial of a model, and the size of shocks with which it passes."""

import warnings
from dataclasses import replace

import numpy as np

from sep.engine.engine import Engine
from sep.errors import Failure, SepWarning
from sep.inputs.draws import draw
from sep.inputs.start import initial_state
from sep.kernel.system import System
from sep.model.bounds import steady_branches
from sep.model.model import Model
from sep.settings import Method
from sep.solve.rules import first_order

EARLY = 20
"""A failure within so many periods suggests that the shocks are too large throughout."""
_PERIODS = 50
_MARGIN = 3
"""A factor is tried with shocks that are so many times larger, as a long run draws such."""
_PER_CENT = 0.1
"""A standard deviation from this size on was probably meant in per cent."""
_FAR_FROM_LINEAR = 0.05
"""What the linear response to a shock leaves of an equation, as a share of its terms' moves."""


def first_failure(model: Model, method: Method, periods: int) -> Failure | None:
    """In the first periods of `sep simulate`."""
    engine = Engine(model, method)
    state, shocks = initial_state(model, method, None), draw(model, 0, 0, 0, periods)
    return engine.run(state, shocks, announced=model.announced).failure


def advice_on_size(model: Model, method: Method, failure: Failure | None) -> str:
    """A further line for a failure under drawn shocks, if their size is the likely cause."""
    is_suspect = failure is not None and (model.first_order or failure.period <= EARLY)
    if not (is_suspect and len(model.live_shocks)) or method.hybrid == "fitted":
        return ""
    sizes = np.sqrt(np.diag(model.covariance))
    factors = (0.1, 0.01, 0.001, 0.0001)[int(sizes.max() >= _PER_CENT) :]
    factor = next((x for x in factors if _passes(model, method, x)), None)
    if not (factor or model.first_order):
        return ""
    return f"\n{_advice(model, int(sizes.argmax()), factor)}"


def warn_of_size(model: Model) -> None:
    """After a run under drawn shocks that solved, although they were meant for a linear rule."""
    sizes = np.sqrt(np.diag(model.covariance))
    large = np.flatnonzero(sizes >= _PER_CENT)
    if not (model.first_order and len(large)):
        return
    rule, rest = first_order(model), model.steady_state
    shocks = np.diag(sizes)[large]
    present = shocks @ rule.ghu.T
    lead = present[:, model.states] @ rule.ghx.T
    smooth = steady_branches(model, model.residuals)[0]
    left = model.evaluate(smooth, None, rest + present, rest + lead, shocks)
    slopes = np.abs(System(model).steady_jacobian)
    terms = np.abs(present) @ slopes[1].T + np.abs(lead) @ slopes[2].T
    bends = ~(np.abs(left) <= _FAR_FROM_LINEAR * terms + 1e-8)
    if bends.any():
        message = _advice(model, int(large[bends.sum(axis=1).argmax()]), 0.01)
        warnings.warn(message, SepWarning, stacklevel=3)


def _advice(model: Model, shock: int, factor: float | None) -> str:
    cause = "The shocks may be too large for the nonlinear model"
    if model.first_order:
        cause = "The file is written for first order, where the size of the shocks does not matter"
    size = np.sqrt(model.covariance[shock, shock])
    ways = "`sep perturb --order 1` gives the linear solution"
    if factor:
        factor *= model.source.scale_shocks if model.source else 1
        ways += f", and --scale-shocks {factor:.6g} the nonlinear one for smaller shocks"
    return f"{cause}: {model.shocks[shock]} has a standard deviation of {size:.3g}. {ways}."


def _passes(model: Model, method: Method, factor: float) -> bool:
    with warnings.catch_warnings(action="ignore", category=SepWarning):
        smaller = model.with_scaled_shocks(_MARGIN * factor)
        return first_failure(smaller, replace(method, on_failure="stop"), _PERIODS) is None
