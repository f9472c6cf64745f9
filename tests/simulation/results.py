"""Results with known contents, made without solving a model."""

import numpy as np
import xarray as xr
from scipy.signal import lfilter


def autoregression(rho, shape, seed=0):
    """Stationary AR(1) paths of unit innovations, along the last axis."""
    shocks = np.random.default_rng(seed).standard_normal(shape)
    shocks[..., 0] /= np.sqrt(1 - rho**2)
    return lfilter([1], [1, -rho], shocks)


def make_result(variables, bounds=None, *, cells=None, status=None, labels=None, **attrs):
    """`bounds` maps a name to (the variable that it limits, where it binds)."""
    shape = np.shape(next(iter(variables.values())))
    coords = dict(cells or {})
    if len(shape) == len(coords) + 2:
        coords["replication"] = np.arange(1, shape[-2] + 1)
    coords["period"] = np.arange(1, shape[-1] + 1)
    dims = list(coords)
    status = np.zeros(shape, np.int8) if status is None else np.asarray(status, np.int8)
    arrays = {"solver_status": (dims, status, {"role": "status", "name": "solver_status"})}
    for name, values in variables.items():
        details = {"role": "variable", "name": name, "steady_state": 0.0}
        if name in (labels or {}):
            details["long_name"] = labels[name]
        arrays[name] = (dims, np.where(status >= 0, values, np.nan), details)
    for index, (name, (variable, binds)) in enumerate((bounds or {}).items()):
        details = {"role": "bound", "name": name, "variable": variable}
        arrays[f"binds_{index}"] = (dims, np.asarray(binds, bool) & (status >= 0), details)
    return xr.Dataset(arrays, coords, {"model": "toy", "seed": 0, **attrs})


def floored(periods, level=-3.0, **options):
    """A comparison of an AR(1) that has a floor with the same one that has none."""
    free = autoregression(0.9, periods)
    x = np.stack([np.maximum(free, level), free])
    binds = np.stack([free < level, np.zeros_like(free, bool)])
    variables = {"still": np.full_like(x, 0.1), "twice": 2 * x, "x": x}
    cells = {"bounds": ["with", "without"]}
    return make_result(variables, {"floor": ("x", binds)}, cells=cells, **options)
