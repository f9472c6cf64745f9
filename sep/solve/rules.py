"""A model's perturbation: its derivatives go to `perturb`, and errors come back with names."""

import io
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

import perturb
from perturb import Rule
from perturb.pruning import PrunedSystem
from perturb.stationary import stationary_part
from perturb.system import Derivatives
from perturb.unpruned import fixed_point
from sep import cache
from sep.algebra import derivatives
from sep.algebra.derivatives import Polynomial, taylor
from sep.algebra.expression import ZERO, Expr, substitute, symbol
from sep.errors import InputError, Location, ModelError
from sep.model.bounds import steady_branches
from sep.model.distributions import innovations, loadings
from sep.model.model import Array, Model
from sep.resources import available_bytes
from sep.settings import whole_number

HIGHEST_ORDER = 4
# Arrays as large as the highest block that are alive at once while it is solved.
_WORKING_COPIES = 9

_first_orders: WeakKeyDictionary[Model, perturb.FirstOrder] = WeakKeyDictionary()


class UnstableWithBound(ModelError):
    """The steady state is unstable, but a bound may keep the economy from exploding."""


def first_order(model: Model) -> perturb.FirstOrder:
    """The stable linear rule over `model.states` and `model.shocks`, or a ModelError."""
    if model not in _first_orders:
        system = perturb.Linearisation(_derivatives(model, 1).jacobian, model.states, model.forward)
        with named_errors(model):
            _first_orders[model] = _cached_first_order(system)
    return _first_orders[model]


def expansion(model: Model, order: int) -> perturb.Expansion:
    """What solves for the terms of the rule up to `order`; ask it within `named_errors`."""
    first, found = first_order(model), _derivatives(model, order)
    powers = range(2 * HIGHEST_ORDER + 1)
    moments = [[each.distribution.moment(k) for k in powers] for each in innovations(model)]
    risk = perturb.Innovations(loadings(model), np.reshape(moments, (-1, len(powers))))
    system = perturb.Linearisation(found.jacobian, model.states, model.forward)
    return perturb.Expansion(system, first, found.higher, risk)


def riskless_expansion(model: Model, order: int) -> perturb.Expansion:
    """That of a tail: in the states alone, with each bound on its steady-state branch."""
    first, calm = first_order(model), {symbol(name): ZERO for name in model.shocks}
    point = {x: level for x, level in arguments(model).items() if x not in calm}
    residuals = substitute(steady_branches(model, model.residuals)[0], calm)
    found = sparse_derivatives(taylor(residuals, point, order), len(point))
    if not all(np.isfinite(part.coefficients).all() for part in found.higher):
        raise ModelError(f"it has no derivatives of order {order}", model.equations[0].location)
    system = perturb.Linearisation(found.jacobian, model.states, model.forward)
    no_risk = perturb.Innovations(np.zeros((0, 0)), np.zeros((0, 0)))
    with named_errors(model):
        first = replace(first, ghu=first.ghu[:, :0])
        solved = perturb.Expansion(system, first, found.higher, no_risk)
        solved.rule()
    return solved


def require_memory(model: Model, order: int, advice: str) -> None:
    """Refuse at once a rule whose highest terms cannot be solved in this machine's memory."""
    width = len(model.states) + len(model.shocks)
    needed = 8 * _WORKING_COPIES * len(model.unknowns) * width**order
    require_bytes(needed, f"terms of order {order} in {width} states and shocks", advice)


def require_bytes(needed: int, what: str, advice: str) -> None:
    if needed > 2**28 and needed > (free := available_bytes()):
        sizes = f"need about {needed / 2**30:,.1f} GB, and {free / 2**30:,.1f} GB are free"
        raise InputError(f"{what} {sizes}. {advice}")


def sparse_derivatives(polynomials: Sequence[Polynomial], columns: int) -> Derivatives:
    degrees = []
    for degree in range(1, len(polynomials[0])):
        terms = [
            (row, monomial, value)
            for row, polynomial in enumerate(polynomials)
            for monomial, value in polynomial[degree].items()
            if value
        ]
        rows, factors, values = zip(*terms, strict=True) if terms else ((), (), ())
        table = np.array(factors, np.int64).reshape(-1, degree)
        degrees.append(perturb.Monomials(np.array(rows, np.int64), table, np.array(values)))
    jacobian = np.zeros((len(polynomials), columns))
    jacobian[degrees[0].rows, degrees[0].columns[:, 0]] = degrees[0].coefficients
    return Derivatives(jacobian, tuple(degrees[1:]))


def _derivatives(model: Model, order: int) -> Derivatives:
    point = arguments(model)
    polynomials = taylor(model.smooth_residuals(), point, order)
    for equation, polynomial in zip(model.equations, polynomials, strict=True):
        for degree, part in enumerate(polynomial[1:], 1):
            if broken := [key for key, value in part.items() if not np.isfinite(value)]:
                names = ", ".join(repr(list(point)[i]) for i in dict.fromkeys(broken[0]))
                advice = " A lower --hybrid or perturbation order does not need it."
                raise ModelError(
                    f"'{equation.name}' has no finite derivative of order {degree} in {names} "
                    f"at the steady state.{advice if degree > 1 else ''}",
                    equation.location,
                )
    return sparse_derivatives(polynomials, len(point))


def _cached_first_order(system: perturb.Linearisation) -> perturb.FirstOrder:
    """From disk if it is there, which saves importing SciPy for the Schur decomposition."""

    def solve() -> list[Array]:
        return list(vars(perturb.solve_first_order(system)).values())

    inputs = [system.jacobian, system.states, system.forward]
    return perturb.FirstOrder(*remembered("first order", inputs, solve))


def remembered(name: str, inputs: list[Any], make: Callable[[], list[Array]]) -> list[Array]:
    """The arrays that `make` gives for these inputs, through the cache on disk."""

    def packed() -> bytes:
        file = io.BytesIO()
        np.savez(file, *make())
        return file.getvalue()

    exact = [(x.shape, x.tobytes().hex()) if isinstance(x, np.ndarray) else x for x in inputs]
    with np.load(io.BytesIO(cache.remember(cache.key(name, source(), exact), packed))) as stored:
        return list(stored.values())


def source() -> str:
    """Names the code that computes a rule."""
    ours = [Path(__file__), Path(__file__).with_name("risk.py"), Path(derivatives.__file__)]
    return cache.source_digest(*Path(perturb.__file__).parent.glob("*.py"), *ours)


@contextmanager
def named_errors(model: Model) -> Iterator[None]:
    """Turn perturb's errors into ours."""
    place = Location(model.equations[0].location.file)
    try:
        yield
    except perturb.SingularError as error:
        equations = _listed([str(model.equations[i]) for i in error.equations])
        variables = _listed([model.unknowns[i] for i in error.variables])
        raise ModelError(
            f"the Jacobian is singular at the steady state: nothing determines {variables}. "
            f"To first order, one of these equations is empty or repeats the others: {equations}",
            model.equations[error.equations[0]].location,
        ) from None
    except perturb.BlanchardKahnError as error:
        message = _blanchard_kahn(error.unstable, error.forward)
        if error.unstable > error.forward and model.bounds and len(model.live_shocks):
            message += (
                " If a bound keeps the economy from exploding, --hybrid fitted can solve it, as it "
                "needs no stable steady state."
            )
            raise UnstableWithBound(message, place) from None
        raise ModelError(message, place) from None
    except perturb.PerturbationError as error:
        raise ModelError(str(error), place) from None


def _listed(names: list[str], most: int = 8) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if names[most:] else "")


def _blanchard_kahn(unstable: int, forward: int) -> str:
    if unstable < forward:
        verdict = "the model is indeterminate, with many stable solutions"
    elif unstable > forward:
        verdict = "the model has no stable solution"
    else:
        verdict = "the rank condition fails, as an unstable root belongs to a state"
    return (
        f"the Blanchard-Kahn conditions fail: {unstable} unstable root{'s' * (unstable != 1)} for "
        f"{forward} forward-looking variable{'s' * (forward != 1)}; {verdict}. "
        "Check the parameters, and the timing of the variables."
    )


def arguments(model: Model) -> dict[Expr, float]:
    """The steady state of each column: lagged states, all unknowns, leads, shocks."""
    groups = {-1: model.states, 0: np.arange(len(model.unknowns)), 1: model.forward}
    variables = {
        symbol(model.unknowns[i], shift): float(model.steady_state[i])
        for shift, group in groups.items()
        for i in group
    }
    return variables | {symbol(name): 0.0 for name in model.shocks}


def rule(model: Model, order: int) -> Rule:
    """The rule over `model.unknowns`, with each bound on its steady-state branch."""
    if whole_number("order", order, 1) > HIGHEST_ORDER:
        raise InputError(f"a perturbation's --order is from 1 to {HIGHEST_ORDER}, not {order}")
    require_memory(model, order, "Try a lower --order.")
    with named_errors(model):
        return expansion(model, int(order)).rule()


def risky_steady_state(model: Model, order: int = 2) -> Array:
    """Where the pruned rule settles without shocks; NaN for a variable with a unit root."""
    return model.steady_state + point_of_rest(rule(model, order), pruned=True)


def point_of_rest(solved: Rule, *, pruned: bool) -> Array:
    """In deviations from the deterministic steady state."""
    stable, holds = stationary_part(solved)
    values = np.sum(list(PrunedSystem(stable).rest().values()), axis=0)
    if not pruned:
        no_shocks = np.zeros(stable.width - len(stable.states))
        values = stable.step(fixed_point(stable, values[stable.states]), no_shocks)
    return np.where(holds, values[: solved.size], np.nan)
