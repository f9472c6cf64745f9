"""Simulate nonlinear DSGE models with occasionally binding constraints, under risk.

    model = sep.load("term_premium_zlb")
    result = sep.simulate(model, periods=10_000)
    sep.plot(result)

Only the names in `__all__` are public.
"""

from importlib import import_module
from typing import Any

from sep.version import __version__

# Imported on first use, so that `sep --help` does not wait for the numerical libraries.
_HOMES = {
    "Method": "sep.settings",
    "Model": "sep.model.model",
    "Distribution": "sep.model.distributions",
    "Perturbation": "sep.simulate.perturbation",
    "SepError": "sep.errors",
    "ModelError": "sep.errors",
    "InputError": "sep.errors",
    "SolveError": "sep.errors",
    "SepWarning": "sep.errors",
    "load": "sep.model.load",
    "check": "sep.simulate.check",
    "simulate": "sep.run.simulation",
    "compare": "sep.run.comparison",
    "sweep": "sep.run.sweep",
    "open_run": "sep.run.store",
    "export": "sep.run.export",
    "path": "sep.run.path",
    "irf": "sep.run.irf",
    "accuracy": "sep.run.accuracy",
    "perturb": "sep.simulate.perturbation",
    "summarize": "sep.report.summary",
    "plot": "sep.report.plot",
}

__all__ = ["__version__", *_HOMES]

# `sep.simulate` is the function. Importing the subpackage of that name binds it here, but only
# the first time, so do that now and take the name back.
import_module("sep.simulate")
globals().pop("simulate", None)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'sep' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return sorted(__all__)
