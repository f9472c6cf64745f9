"""Simulate nonlinear DSGE models with occasionally binding constraints, under risk.

    model = sep.load("term_premium_zlb")
    result = sep.simulate(model, periods=10_000)
    sep.plot(result)

Only the names in `__all__` are public.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from sep.version import __version__

if TYPE_CHECKING:  # for editors
    from sep.cli.report import plot, summarize
    from sep.errors import InputError, ModelError, SepError, SepWarning, SolveError
    from sep.euler.accuracy import accuracy
    from sep.history.filter import filter
    from sep.inspection.check import check
    from sep.model.distributions import Distribution
    from sep.model.model import Model
    from sep.modfile.load import load
    from sep.perturbation.solution import Perturbation, perturb
    from sep.responses.irf import irf
    from sep.results.export import export
    from sep.results.store.reader import open_run
    from sep.scenario.path import path
    from sep.settings import Method
    from sep.simulation.simulate import compare, simulate
    from sep.simulation.sweep import sweep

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
    "compare": "sep.simulation.simulate",
    "sweep": "sep.simulation.sweep",
    "open_run": "sep.results.store.reader",
    "export": "sep.results.export",
    "path": "sep.scenario.path",
    "irf": "sep.responses.irf",
    "filter": "sep.history.filter",
    "accuracy": "sep.euler.accuracy",
    "perturb": "sep.perturbation.solution",
    "summarize": "sep.cli.report",
    "plot": "sep.cli.report",
}

# Spelt out, as editors do not run the code.
__all__ = [
    "Distribution", "InputError", "Method", "Model", "ModelError", "Perturbation", "SepError",
    "SepWarning", "SolveError", "__version__", "accuracy", "check", "compare", "export",
    "filter", "irf", "load", "open_run", "path", "perturb", "plot", "simulate", "summarize",
    "sweep",
]  # fmt: skip


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'sep' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return sorted(__all__)
