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
    "Perturbation": "sep.perturbation.solution",
    "SepError": "sep.errors",
    "ModelError": "sep.errors",
    "InputError": "sep.errors",
    "SolveError": "sep.errors",
    "SepWarning": "sep.errors",
    "load": "sep.modfile.load",
    "check": "sep.inspection.check",
    "simulate": "sep.simulation.simulate",
    "compare": "sep.simulation.compare",
    "sweep": "sep.simulation.sweep",
    "open_run": "sep.results.store",
    "export": "sep.results.export",
    "path": "sep.scenario.path",
    "irf": "sep.responses.irf",
    "accuracy": "sep.euler.accuracy",
    "perturb": "sep.perturbation.solution",
    "summarize": "sep.cli.report",
    "plot": "sep.cli.report",
}

__all__ = ["__version__", *_HOMES]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'sep' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return sorted(__all__)
