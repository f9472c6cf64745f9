"""What to tell the user about data that the model cannot give, or can hardly read."""

import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sep.errors import Failure, SepWarning, SolveError, counted, listed
from sep.history.gaussian import Equations, compressed
from sep.history.kalman import Filtered, Unreachable
from sep.history.state_space import ROUNDING, StateSpace
from sep.model.distributions import innovations
from sep.solve.rules import first_order

_SETTLING_PERIODS = 12
_IN_STEP = 0.03
"""The least singular value of the series' surprises, each of length 1, under which it warns."""
_UNBELIEVABLE = 10.0


def unreachable(space: StateSpace, error: Unreachable) -> SolveError:
    data, row, column = space.data, error.row, error.column
    place = f" ({data.places[row]})" if data.places else ""
    if column is None:
        message = (
            "the model has no solution from the state that the earlier data imply. Check their "
            f"units, or allow for errors in them with --measurement-error. {_detail(error.cause)}"
        )
    else:
        message = _why_not(space, error, column)
    message = f"{data.when(row)}{place}: {message}"
    failure = error.cause.failure if error.cause else None
    if failure is None and column is not None:
        miss = abs(data.values[row, column] - error.nearest)
        failure = Failure(row + 1, f"the data on {data.series[column]}", miss, False, None, message)
    return SolveError(message, failure and replace(failure, message=message))


def _why_not(space: StateSpace, error: Unreachable, column: int) -> str:
    data, name = space.data, space.data.series[column]
    datum = f"the model cannot give {name} = {data.values[error.row, column]:.8g}"
    flag = f"--measurement-error {name}={space.spread[space.columns[column]] / 5:.2g}"
    for limit in space.limits:
        if limit.variable == name and limit.level == error.nearest:
            return (
                f"{datum}, as the bound '{limit.bound.name}' stops it at {limit.level:.8g}. Set "
                f"such values to that limit, move the limit, or allow for an error with {flag}."
            )
    series = np.count_nonzero(~np.isnan(data.values[error.row]))
    shocks, errors = space.loadings.shape[1], data.noise.shape[1]
    if series > shocks + errors:
        return (
            f"{datum}. There are more series ({series}) than shocks with a variance ({shocks}) and "
            f"measurement errors ({errors}), so the other data already fix it. Choose fewer with "
            f"--observe, add a shock, or allow for an error with {flag}."
        )
    return (
        f"{datum} along with the other data; the nearest that it came is {error.nearest:.8g}. "
        f"Check the units and the mean of {name}, leave that value blank, or allow for an error "
        f"with {flag}. {_detail(error.cause)}"
    ).strip()


def _detail(cause: SolveError | None) -> str:
    if not (cause and cause.failure):
        return ""
    why = cause.failure
    return (
        f"In period {why.period} a trial had no solution, with a residual of {why.residual:.1e} "
        f"in '{why.equation}'."
    )


def in_step(space: StateSpace) -> dict[str, float]:
    """Warn of series whose surprises nearly repeat each other, by the first-order rule.

    Their tiny difference then decides a mixture of shocks. Returns measurement errors that are just
    large enough to prevent that.
    """
    model, data, rule = space.model, space.data, first_order(space.model)
    states, impact, root = model.states, rule.ghu @ space.loadings, space.start_root
    is_known = ~np.isnan(data.values)
    rows = np.flatnonzero(is_known[is_known.sum(axis=1).argmax()])
    spread, drawn = space.spread[space.columns], innovations(model)
    if not 1 < len(rows) <= len(drawn) + data.noise.shape[1]:
        return {}
    for _ in range(_SETTLING_PERIODS):
        onward = np.hstack([rule.ghx @ root, impact, np.zeros((len(impact), data.noise.shape[1]))])
        slopes = onward[space.columns]
        slopes[:, root.shape[1] + len(drawn) :] = data.noise
        root = compressed(onward[states] @ Equations.of(slopes, rows, spread).root())
    lengths = np.linalg.norm(slopes[rows], axis=1)
    if (lengths < ROUNDING * spread[rows]).any():  # a series with no surprise is another fault
        return {}
    left, sizes, _ = np.linalg.svd(slopes[rows] / lengths[:, None], full_matrices=False)
    if sizes[-1] >= _IN_STEP:
        return {}
    weights = np.abs(left[:, -1])
    errors = {data.series[rows[i]]: _IN_STEP * lengths[i] for i in np.flatnonzero(weights > 0.2)}
    worst = weights.argmax()
    size = sizes[-1] * lengths[worst] / weights[worst]
    error = f"an error of {size:.1g}" if sizes[-1] > ROUNDING else "the smallest error"
    message = (
        f"the series {listed(errors)} move almost in step whichever shock hits, so they hardly "
        f"tell the shocks apart: {error} in {data.series[rows[worst]]}, or in the model's "
        "solution, moves the estimated shocks by a standard deviation. Observe other series, or "
        "give a --measurement-error"
    )
    warnings.warn(message, SepWarning, stacklevel=3)
    return {name: float(f"{error:.2g}") for name, error in errors.items()}


def errors_are_believable(space: StateSpace, filtered: Sequence[Filtered]) -> bool:
    """Whether the measurement errors are anything like as small as they are said to be."""
    errors = space.data.values - np.array([period.values[space.columns] for period in filtered])
    sizes = np.linalg.norm(space.data.noise, axis=1)
    return not (np.abs(errors) > _UNBELIEVABLE * sizes)[:, sizes > 0].any()


def warn_of_huge_shocks(space: StateSpace, filtered: Sequence[Filtered]) -> None:
    sizes = np.abs([period.innovations for period in filtered])
    if (rows := np.flatnonzero((sizes > _UNBELIEVABLE).any(axis=1))).size:
        row, column = np.unravel_index(sizes.argmax(), sizes.shape)
        name = space.model.shocks[innovations(space.model)[column].shock]
        message = (
            f"the data need shocks of over {_UNBELIEVABLE:g} standard deviations in "
            f"{counted(len(rows), 'period')}, up to {sizes.max():,.0f} for {name} in "
            f"{space.data.when(int(row))}. Check their units and means, and any code for a "
            "missing value: they are read as the levels of the model's variables"
        )
        warnings.warn(message, SepWarning, stacklevel=3)
