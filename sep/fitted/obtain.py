"""A model's fit: from the cache, or made and checked."""

import functools
import json
import logging
import warnings
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from sep import cache
from sep.algebra.expression import digest
from sep.engine.engine import Engine, needs_fit
from sep.engine.fit_record import from_record, to_record
from sep.errors import SepWarning
from sep.fitted.check import check
from sep.fitted.iteration import FixedPoint
from sep.kernel.system import System
from sep.model.model import Model
from sep.settings import Method
from sep.solve.kernel_newton import bytes_a_node
from sep.solve.memory import require_memory
from sep.solve.quadrature import quadrature_size
from sep.solve.tree import TreeSize
from sep.version import __version__

log = logging.getLogger("sep.fit")


def engine_for(
    model: Model, method: Method, fit: dict[str, Any] | None = None, *, periods: float = 0
) -> Engine:
    """The engine of any method, with a fit made for it if it needs one and none is given."""
    return Engine(model, method, fit=fit or fit_for(model, method), periods=periods)


def fit_for(model: Model, method: Method) -> dict[str, Any] | None:
    """Plain JSON for `from_record`, with a "report" for the user; None if none is needed."""
    method = method.resolved(len(model.live_shocks))
    if not needs_fit(model, method):
        return None
    size = TreeSize.of(method, quadrature_size(model, method))
    require_memory(method, size, bytes_a_node(System(model)))  # now, not after the fit
    # One fit serves every tree and both solvers; only its check depends on the tree.
    method = replace(method, solver="kernel", on_failure="stop", tolerance=Method().tolerance)
    laws = {name: str(law) for name, law in model.distributions.items()}
    name = cache.key(
        "fit",
        _source(),
        (digest(model.residuals), model.unknowns, model.shocks, model.steady_state.tolist()),
        (model.covariance.tolist(), laws, method.horizon),
    )
    fit = json.loads(cache.remember(name, lambda: _fit(model, method.horizon)))
    checked = cache.remember(cache.key(name, method), lambda: _check(model, method, fit))
    fit |= json.loads(checked)
    if fit["shortfall"]:
        message = f"on {model.name}, --hybrid fitted {fit['shortfall']}. {fit['report']}"
        warnings.warn(message, SepWarning, stacklevel=2)
    return fit


def _fit(model: Model, horizon: int) -> bytes:
    log.info("fitting the risk term of %s", model.name)
    found = FixedPoint(model, horizon).solve()
    counts = {"rounds": found.rounds, "states": found.states, "stepped_back": found.stepped_back}
    return json.dumps(to_record(model, found.tails) | counts).encode()


def _check(model: Model, method: Method, fit: dict[str, Any]) -> bytes:
    log.info("checking the fitted risk term on new states")
    checked = check(model, method, from_record(model, fit))
    report = f"The fitted risk term converged in round {fit['rounds']} on {fit['states']:,} states"
    if fit["stepped_back"]:
        report += f", {fit['stepped_back']:,} of them moved inwards for lack of a solution"
    verdict = {"check": asdict(checked), "shortfall": checked.shortfall}
    return json.dumps(verdict | {"report": f"{report}. {checked}"}).encode()


@functools.cache
def _source() -> str:
    here = Path(__file__).parent
    rules = [*(here.parent / "solve").glob("quadrature*.py"), here.parent / "solve" / "gaps.py"]
    return __version__ + cache.source_digest(*here.glob("*.py"), *rules)
