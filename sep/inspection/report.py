"""What `sep check` prints."""

import math

import numpy as np

from sep.display.table import Page, Table
from sep.errors import Location, counted
from sep.inspection.check import TRIED_PERIODS, Check

_UNIT = 1e-6
"""A modulus this near to 1 is a unit root, and counts as stable."""
_WORST_RESIDUALS = 5


def page(found: Check) -> Page:
    model = found.model
    hidden = f" (and {len(model.hidden)} hidden)" if model.hidden else ""
    sizes = (
        f"{model.name}: {counted(len(model.variables), 'variable')}{hidden}, "
        f"{counted(len(model.states), 'state')}, {counted(len(model.shocks), 'shock')}, "
        f"{counted(len(model.bounds), 'bound')}"
    )
    parts = (_steady_state, _residuals, _shocks, _eigenvalues, _bounds)
    return Page([sizes, *(part(found) for part in parts)])


def _number(value: float) -> str:
    return f"{value + 0.0:.10g}"


def _place(location: Location) -> str:
    return f"{location.file}:{location.line}"


def _steady_state(found: Check) -> Table:
    labels = found.model.labels
    rows = [(name, _number(x), labels.get(name, "")) for name, x in found.steady_state.items()]
    return Table("Steady state", ("variable", "value", ""), rows, left=(0, 2))


def _residuals(found: Check) -> Table | str:
    worst = [k for k in np.argsort(-abs(found.residuals), kind="stable") if found.residuals[k]]
    if not worst:
        return "Residuals at the steady state: all are 0."
    equations = found.model.equations
    rows = [
        (equations[k].name, f"{found.residuals[k]:.1e}", _place(equations[k].location))
        for k in worst[:_WORST_RESIDUALS]
    ]
    title = "Largest residuals at the steady state"
    return Table(title, ("equation", "residual", "where"), rows, left=(0, 2))


def _shocks(found: Check) -> Table | str:
    model = found.model
    if not model.shocks:
        return ""
    rows = [
        (name, _number(math.sqrt(variance)), _number(model.exogenous.get(name, 0.0)))
        for name, variance in zip(model.shocks, np.diag(model.covariance), strict=True)
    ]
    return Table("Shocks", ("shock", "standard deviation", "steady state"), rows)


def _eigenvalues(found: Check) -> Table | str:
    moduli = abs(found.eigenvalues)
    if not len(moduli):
        return ""
    shown = found.eigenvalues[(moduli > 1e-9) & (moduli < 1e9)]
    rows = [(f"{abs(x):.6g}", f"{x.real:.6g}", f"{x.imag:.6g}" if x.imag else "") for x in shown]
    counts = {
        "unstable": moduli > 1 + _UNIT,
        "on the unit circle": abs(moduli - 1) <= _UNIT,
        "zero or infinite, and not listed": (moduli <= 1e-9) | (moduli >= 1e9),
    }
    words = ", ".join(f"{np.sum(which)} {what}" for what, which in counts.items() if which.any())
    title = f"Eigenvalues ({len(moduli)} in all{': ' if words else ''}{words})"
    return Table(title, ("modulus", "real", "imaginary"), rows, left=()) if rows else title


def _bounds(found: Check) -> Table | str:
    rows = [
        (
            b.name,
            b.variable or "",
            "binds" if found.binding[b.name] else "slack",
            _place(b.location),
        )
        for b in found.model.bounds
    ]
    headings = ("bound", "variable", "at the steady state", "where")
    return Table("Bounds", headings, rows, left=range(4)) if rows else ""


def verdict(found: Check) -> str:
    forward = counted(len(found.model.forward), "forward-looking variable")
    holds = f"The Blanchard-Kahn conditions hold ({forward})"
    if found.failure:
        return f"{holds}, but a simulation with the default settings fails: see the warning."
    return f"{holds}, and the first {TRIED_PERIODS} periods solve. The model can be simulated."
