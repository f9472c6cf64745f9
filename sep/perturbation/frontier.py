"""Hansen and Jagannathan's bound: the least volatility of a discount factor that prices returns."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from sep.errors import InputError, Location
from sep.inputs.table_cells import Reading, readings
from sep.inputs.table_columns import NUMBER, Names
from sep.inputs.table_file import read_table
from sep.inputs.table_labels import is_label
from sep.model.model import Array
from sep.perturbation.expressions import Market, read, read_discount_factor
from sep.perturbation.moments import ExactMoments

if TYPE_CHECKING:
    from xarray import Dataset

_GRID = 201


def hansen_jagannathan(market: Market, sdf: str, returns: Sequence[str], data: Any) -> "Dataset":
    texts = [returns] if isinstance(returns, str) else list(returns)
    if bool(texts) == (data is not None):
        raise InputError("give gross returns either as expressions of the model, or as data")
    model = market.model
    view = market.realised([read_discount_factor(model, sdf), *(read(model, t) for t in texts)])
    exact = ExactMoments(view)
    if np.isnan(exact.mean).any():
        raise InputError("the discount factor or a return has a unit root, and so no moments")
    means, covariance = (exact.mean[1:], exact.covariance[1:, 1:]) if texts else _sampled(data)
    _require_priceable(means, covariance)
    # Wide enough for the model's own mean, and for the frontier's lowest point.
    weights = np.linalg.solve(covariance, means)
    lowest = weights.sum() / (weights @ means)
    reach = 2 * abs(exact.mean[0] - lowest) + 2 * exact.std[0] / np.sqrt(weights @ means)
    grid = lowest + max(reach, 1e-6) * np.linspace(-1, 1, _GRID)
    arrays = {
        "sdf_mean": exact.mean[0],
        "sdf_std": exact.std[0],
        "bound": _least_std(exact.mean[:1], means, covariance)[0],
        "frontier": ("mean", _least_std(grid, means, covariance)),
    }
    return view.dataset("Hansen-Jagannathan bound", arrays, {"mean": grid})


def _least_std(sdf_means: Array, means: Array, covariance: Array) -> Array:
    errors = 1 - np.outer(means, sdf_means)
    return np.sqrt(np.sum(errors * np.linalg.solve(covariance, errors), axis=0))


def _require_priceable(means: Array, covariance: Array) -> None:
    if np.any(means < 0.5):
        raise InputError(f"returns must be gross, such as 1.01, but one has mean {means.min():.3g}")
    std = np.sqrt(np.diag(covariance))
    if np.any(std <= 1e-14) or np.linalg.cond(covariance / np.outer(std, std)) > 1e12:
        raise InputError("a return is constant, or a combination of the others; leave it out")


def _sampled(data: Any) -> tuple[Array, Array]:
    """The mean and covariance of a table with a row a period and a column an asset."""
    values = (
        _from_file(Path(data).expanduser())
        if isinstance(data, str | os.PathLike)
        else _from_table(data)
    )
    if not 0 < values.shape[1] < len(values):
        raise InputError("the returns need a column an asset, and more rows than columns")
    return values.mean(axis=0), np.atleast_2d(np.cov(values, rowvar=False))


def _from_file(path: Path) -> Array:
    """Every column but the dates is an asset."""
    header = max((_header(reading) for reading in readings(path)), key=len, default=[])
    if not header:
        raise InputError("no row names the assets above their returns", Location(str(path)))
    return np.column_stack(
        list(read_table(path, Names(header, "asset"), gaps=True).series.values())
    )


def _header(reading: Reading) -> list[str]:
    """The names in the row above the first number."""
    above: list[str] = []
    for row in reading.rows:
        if any(NUMBER.fullmatch(cell) for cell in row.cells):
            return [name for name in above if not is_label(name)]
        above = row.cells
    return []


def _from_table(data: Any) -> Array:
    import pandas

    try:
        table = pandas.DataFrame(data)
        values = table[[name for name in table if not is_label(str(name))]].to_numpy(float)
    except (TypeError, ValueError) as error:
        raise InputError(f"cannot read the returns: {error}") from None
    if not np.isfinite(values).all():
        row = np.argwhere(~np.isfinite(values))[0, 0] + 1
        raise InputError(f"row {row} of the returns is missing or not finite")
    return values
