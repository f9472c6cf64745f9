"""`sep.filter`."""

import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from sep.engine.block import OUTSIDE
from sep.engine.fitted import warn_of_outside
from sep.engine.horizon import HorizonWatch
from sep.errors import InputError, SepWarning, SolveError, listed
from sep.fitted.obtain import engine_for
from sep.history import diagnosis, smoother
from sep.history.data import data_file, read_data
from sep.history.decomposition import contributions
from sep.history.kalman import Filtered, Unreachable, filter_period
from sep.history.result import history
from sep.history.state_space import StateSpace
from sep.inputs.options import Bounds, choose_bounds, choose_method
from sep.inputs.start import initial_state
from sep.model.model import Model
from sep.modfile.load import load
from sep.results.destination import CSV, check_out
from sep.results.history import save_history
from sep.settings import Method, Progress, progress_counter

if TYPE_CHECKING:
    from xarray import Dataset


def filter(
    model: Model | str | os.PathLike[str],
    data: Any = None,
    *,
    observe: str | Sequence[str] | None = None,
    measurement_error: Mapping[str, float] | None = None,
    first_obs: int | str | None = None,
    nobs: int | None = None,
    presample: int | None = None,
    initial: Any = None,
    smooth: bool = True,
    decompose: bool = False,
    bounds: Bounds = True,
    scale_shocks: float = 1.0,
    method: Method | None = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
    **method_fields: Any,
) -> "Dataset":
    """Find the likelihood of data, and the start and the shocks that most likely gave them.

    The result is a path of the model, laid out like that of `sep.simulate`, with the attribute
    `log_likelihood`. It also has the `data`, each period's `log_density`, each bound's
    `notional_NAME`, and `filtered` and `filtered_se` by `variable`, which use no later data.

    Args:
        model: a `Model`, the path of a .mod file, or the name of a bundled model.
        data: a CSV, .xlsx or .mat file, a DataFrame or a mapping, with the levels of the observed
            variables under their names. By default the file's `datafile`.
        observe: the variables that are observed; by default the file's `varobs`.
        measurement_error: standard deviations by series, which go over the file's.
        first_obs: the first row to use, counted from 1, or its date.
        nobs: how many rows to use.
        presample: how many of those the likelihood leaves out. All three default to the file's.
        initial: a start that is known: a table, "steady" or "risky". By default the start is
            estimated, around the steady state with the unconditional covariance.
        smooth: False is faster and gives the same likelihood. Each variable and shock is then its
            filtered value, and the result is no path that could be replayed.
        decompose: add `contribution`, by `variable` and `source`: a shock, initial or remainder.
        out: a .csv file, which `replay=` reads.

    The other arguments are those of `sep.simulate`.

    Raises:
        SolveError: if the model cannot give the data. Its `result` holds the periods before.
    """
    model = choose_bounds(load(model, scale_shocks=scale_shocks), bounds)
    data = data_file(model) if data is None else data
    table = None if out is None else check_out(out, [CSV], [data, initial])
    chosen = choose_method(model, method, method_fields, "filter")
    _check(model, chosen, smooth=smooth, decompose=decompose)
    sample = {"first_obs": first_obs, "nobs": nobs, "presample": presample}
    observed = read_data(model, data, observe, measurement_error, sample)
    periods = len(observed.values)
    advance = progress_counter(progress, periods * (1 + smooth))
    engine = engine_for(model, chosen)
    start = None if initial is None else initial_state(model, engine.method, initial, engine=engine)
    space = StateSpace(engine, observed, start)

    allowance = diagnosis.in_step(space)
    filtered, smoothed, error = _estimate(space, smooth, advance)
    if error and allowance:
        # A model's own small errors can put such data just out of its reach.
        errors = {**(measurement_error or {}), **allowance}
        looser = StateSpace(engine, read_data(model, data, observe, errors, sample), start)
        second = _estimate(looser, smooth, advance)
        if not second[2] and diagnosis.errors_are_believable(looser, second[0]):
            space, (filtered, smoothed, error) = looser, second
            flags = " ".join(f"--measurement-error {name}={x:g}" for name, x in allowance.items())
            message = f"no shocks give those series exactly, so the result is that of {flags}"
            warnings.warn(message, SepWarning, stacklevel=2)
    if not filtered:
        assert error
        raise error
    diagnosis.warn_of_huge_shocks(space, filtered)
    parts = contributions(space, smoothed) if smoothed and decompose else None
    result = history(space, filtered, smoothed, parts)
    if error:
        result.attrs["failure"] = str(error)
    if table:
        save_history(result, table, overwrite)
    if error:
        kept = f" What was filtered, up to {observed.when(len(filtered) - 1)}, is in {table}."
        raise SolveError(f"{error}{kept * bool(table)}", error.failure, result)
    advance(periods)
    return result


def _check(model: Model, method: Method, *, smooth: bool, decompose: bool) -> None:
    if decompose and not smooth:
        raise InputError("a decomposition needs the smoothed path; drop smooth=False")
    if method.on_failure == "shrink":
        raise InputError(
            "--on-failure shrink would lose the data; the filter chooses its own shocks"
        )
    if model.announced.any():
        raise InputError(
            f"the filter knows only surprises, but the file announces {listed(model.deterministic)}"
            "; remove those paths, or write the news as lagged shocks"
        )
    if not len(model.live_shocks):
        raise InputError(f"no shock of {model.name} has a variance; add a shocks block")
    if model.distributions:
        message = (
            f"the filter takes {listed(model.distributions)} as normal, with the same variance"
        )
        warnings.warn(message, SepWarning, stacklevel=3)


def _estimate(
    space: StateSpace, smooth: bool, advance: Callable[[int], None]
) -> tuple[list[Filtered], smoother.Smoothed | None, SolveError | None]:
    """As far as the model can give the data, and why no further."""
    filtered: list[Filtered] = []
    error = None
    try:
        for row in range(len(space.data.values)):
            filtered.append(filter_period(space, row, filtered[-1] if filtered else None))
            advance(1)
    except Unreachable as why:
        error = diagnosis.unreachable(space, why)
    if not (smooth and filtered):
        return filtered, None, error
    smoothed, later = _smooth(space, filtered, lambda: advance(len(filtered) // 64))
    return filtered, smoothed, error or later


def _smooth(
    space: StateSpace, filtered: Sequence[Filtered], tick: Callable[[], None]
) -> tuple[smoother.Smoothed | None, SolveError | None]:
    lost = "the data were filtered, but no one path was found that gives them all"
    try:
        smoothed = smoother.smooth(space, filtered, tick)
    except Unreachable as error:
        cause = diagnosis.unreachable(space, error)
    except SolveError as error:
        cause = error
    else:
        path = smoothed.path
        watch = HorizonWatch(space.model, space.engine.method, smoothed.start, len(path))
        watch.see(path.values, path.binding)
        watch.finish()
        warn_of_outside(int(np.count_nonzero(path.status == OUTSIDE)))
        return smoothed, None
    message = f"{lost}. {cause}"
    return None, SolveError(message, cause.failure and replace(cause.failure, message=message))
