"""A rule under Dynare's names, and its JSON file."""

import itertools
import json
import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from perturb import Rule
from perturb.series import degrees
from sep.errors import InputError, SepWarning
from sep.model.model import Model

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
    target = Path(out).expanduser()
    if target.suffix.lower() != ".json" or os.path.isdir(target):
        raise InputError(f"cannot save rules as {target}: name a file that ends in .json")
    entries = (f'"{key}": {json.dumps(x, default=np.ndarray.tolist)}' for key, x in rules.items())
    content = ("{\n" + ",\n".join(entries) + "\n}\n").encode()
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        if not overwrite and target.is_file() and target.read_bytes() not in (content, b""):
            _move_aside(target)
        target.write_bytes(content)
    except OSError as error:
        raise InputError(f"cannot write {target}: {error.strerror}") from None


def _move_aside(target: Path) -> None:
    names = (target.with_name(f"{target.name}.{number}.bak") for number in itertools.count(1))
    backup = target.rename(next(name for name in names if not name.exists()))
    warnings.warn(f"{target} existed, and is now {backup}", SepWarning, stacklevel=4)
