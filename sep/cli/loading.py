"""The model that the flags describe."""

import runpy
from collections.abc import Callable
from typing import Any

from sep.cli.options import ModelFlags, assignments, number
from sep.errors import InputError, Location
from sep.model.distributions import parse_flags
from sep.model.model import Model
from sep.modfile.load import load


def load_model(flags: ModelFlags) -> Model:
    settings = assignments("--set", flags.parameters)
    distributions = parse_flags(flags.distributions or [])
    model = load(
        flags.model,
        parameters={name: number(f"--set {name}", text) for name, text in settings.items()},
        defines=assignments("-D", [d if "=" in d else f"{d}=true" for d in flags.defines or ()]),
        steady_state=_steady_state_function(flags.steady_state) if flags.steady_state else None,
    )
    return model.with_distributions(distributions) if distributions else model


def _steady_state_function(path: str) -> Callable[..., Any]:
    try:
        function = runpy.run_path(path).get("steady_state")
    except Exception as error:  # the user's own code may raise anything
        message = f"cannot run it: {type(error).__name__}: {error}"
        raise InputError(message, Location(path)) from None
    if not callable(function):
        raise InputError("it defines no function called steady_state", Location(path))
    return function
