"""A rule under Dynare's names, and its JSON file."""

import json
import os
from typing import Any

import numpy as np

from perturb import Rule
from perturb.series import degrees
from sep.model.model import Model
from sep.results.destination import check_out, write_file

FORMAT_VERSION = 1


def described(model: Model, rule: Rule) -> dict[str, Any]:
    """Rows are `variables`. Columns are Kronecker products of `states`, then of `shocks`."""
    # A lag that is multiplied by a zero parameter keeps its column.
    written = [model.unknowns.index(name) for name in model.lagged]
    states = np.union1d(model.states, np.array(written, np.int64))
    rule = rule.in_coordinates(np.equal.outer(model.states, states).astype(float), states)
    found: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "variables": list(model.unknowns),
        "states": [model.unknowns[i] for i in states],
        "shocks": list(model.shocks),
        "parameters": {name: x for name, x in model.parameters.items() if np.isfinite(x)},
        "covariance": model.covariance.copy(),
        "steady_state": model.steady_state.copy(),
    }
    if model.distributions:
        found["distributions"] = {name: str(law) for name, law in model.distributions.items()}
    for z, risk in degrees(rule.order):
        if risk == 3 and not model.distributions:
            continue
        for shocks in range(z + 1):
            name = "x" * (z - shocks) + "u" * shocks + "s" * risk if z else f"s{risk}"
            derivative = rule.derivative(z - shocks, shocks, risk) + 0.0
            found[f"gh{name}"] = derivative.reshape(rule.size, -1) if z else derivative
    return found


def write(rules: dict[str, Any], out: str | os.PathLike[str], overwrite: bool) -> None:
    target = check_out(out, [".json"])
    entries = (f'"{key}": {json.dumps(x, default=np.ndarray.tolist)}' for key, x in rules.items())
    content = ("{\n" + ",\n".join(entries) + "\n}\n").encode()
    is_same = os.access(target, os.R_OK) and target.is_file() and target.read_bytes() == content
    write_file(target, content, overwrite or is_same)
