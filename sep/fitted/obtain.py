"""The engine of any method, with the fit that it needs: from the cache, or made now."""

import functools
import json
import logging
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from sep import cache
from sep.algebra.expression import digest
from sep.engine.block import OUTSIDE
from sep.engine.engine import Engine, needs_fit
from sep.engine.fit_record import CheckedFit, Record, future_key, to_record
from sep.engine.fitted import FittedEngine, make_engine
from sep.errors import SepWarning, SolveError, counted
from sep.model.expectations import split
from sep.model.model import Array, Model
from sep.settings import Method
from sep.solve.continuation import without_trailing_zeros
from sep.solve.fitted import FittedSolver
from sep.version import __version__
from sep.workers.dispatch import local_threads

if TYPE_CHECKING:  # these import SciPy, which a cached fit does not need
    from sep.fitted.stage import Stages

_LONGEST_VISIT, _MOST_VISITS, _MOST_WIDENINGS = 40, 32, 2
_LEAST_ERROR = 1e-12
log = logging.getLogger("sep.fit")


def engine_for(
    model: Model, method: Method, fit: Record | None = None, *, periods: float = 0
) -> Engine:
    """With a fit made for it, if it needs one and none is given."""
    return make_engine(model, method, fit or fit_for(model, method), periods=periods)


def fit_for(model: Model, method: Method) -> Record | None:
    """Plain JSON, with a "report" and the "errors" for the user; None if no fit is needed."""
    if not needs_fit(model, method):
        return None
    fit: Record = json.loads(cache.remember(fit_key(model), lambda: own_fit(solver_for(model))))
    if "refusal" in fit:
        raise SolveError(f"--hybrid fitted found no equilibrium of {model.name}. {fit['refusal']}")
    _warn_of(fit["shortfall"], f"the fit of {model.name}")
    return fit


def solver_for(model: Model) -> FittedSolver:
    return FittedSolver(model, split(model))


def fit_key(model: Model) -> str:
    laws = {name: str(law) for name, law in model.distributions.items()}
    equations = (digest([*model.residuals, *(b.binds for b in model.bounds)]), model.unknowns)
    return _key(equations, model.shocks, laws, model.steady_state, model.covariance)


def own_fit(solver: FittedSolver, threads: int | None = None) -> bytes:
    """As the cache holds it. To find no equilibrium takes as long, so that is kept too."""
    from sep.fitted.cloud import NoFit
    from sep.fitted.stationary import Stationary

    log.info("fitting the expectations of %s", solver.model.name)
    try:
        with _stages(solver, threads) as stages:
            found = Stationary(stages).from_nothing()
    except NoFit as error:
        return json.dumps({"refusal": str(error)}).encode()
    return json.dumps(_record(solver, {"": found.checked}, found.errors, found.shortfall)).encode()


def _warn_of(shortfall: str, which: str) -> None:
    if shortfall:
        message = f"{which} {shortfall}; see each variable's method_error"
        warnings.warn(message, SepWarning, stacklevel=3)


def covering(
    engine: Engine, state: Array, paths: Sequence[Array], known: Mapping[int, Array] | None = None
) -> Engine:
    """An engine whose fit holds under each path of surprises. Any other kind is returned as it is.

    `known` has, by the period from 0 in which they learn it, all that agents then know of shocks.
    """
    if not isinstance(engine, FittedEngine):
        return engine
    known = {0: np.zeros((0, paths[0].shape[1])), **(known or {})}
    visits: list[tuple[Array, Array]] = []
    told = (engine.fit or {})["shortfall"]
    for widenings in range(_MOST_WIDENINGS + 1):
        found = []
        for surprises in paths:
            engine, more = _along(engine, state, surprises, known)
            found += more
        if not found or widenings == _MOST_WIDENINGS:
            break
        visits += found[:: -(-len(found) // _MOST_VISITS)]
        if (wider := _widened(engine, visits)) is engine:
            break
        engine = wider
    if (shortfall := (engine.fit or {})["shortfall"]) != told:
        _warn_of(shortfall, f"the fit of {engine.model.name}, widened to the states of this run,")
    return engine


def _along(
    engine: FittedEngine, state: Array, surprises: Array, known: Mapping[int, Array]
) -> tuple[FittedEngine, list[tuple[Array, Array]]]:
    """With fits for what is announced; and where the path leaves the model's own fit."""
    visits, starts = [], sorted(known)
    last = starts[-1] + len(known[starts[-1]]) + 1
    surprises = np.pad(surprises, [(0, max(last - len(surprises), 0)), (0, 0)])
    for start, stop in zip(starts, [*starts[1:], len(surprises)], strict=True):
        announced = without_trailing_zeros(known[start])
        if future_key(announced[1:]) not in engine.fits:
            engine = _with_announced(engine, state, surprises[start:], announced)
        block = engine.run(state, surprises[start:stop], announced=announced)
        path, shocks = np.vstack([state, block.values]), surprises[start:stop].copy()
        shocks[: len(announced)] += announced[: len(shocks)]
        trouble = np.append(block.status == OUTSIDE, block.failure is not None)
        period = max(len(announced) - 1, 0)
        while (later := np.flatnonzero(trouble[period:])).size:
            period += int(later[0])
            stretch = np.pad(shocks[period:][:_LONGEST_VISIT], [(0, _LONGEST_VISIT), (0, 0)])
            visits.append((engine.padded(np.nan_to_num(path[period])), stretch[:_LONGEST_VISIT]))
            period += _LONGEST_VISIT
        if block.failure:
            break
        state = path[-1]
    return engine, visits


def _widened(engine: FittedEngine, visits: list[tuple[Array, Array]]) -> FittedEngine:
    solver, (states, shocks) = engine.periods_solver, map(np.array, zip(*visits, strict=True))
    shocks = shocks[:, : np.flatnonzero(shocks.any(axis=(0, 2))).max(initial=0) + 1]

    def make() -> Record:
        from sep.fitted.stationary import Stationary, Visits

        log.info("widening the fit of %s to the states of this run", engine.model.name)
        with _stages(solver) as stages:
            found = Stationary(stages, Visits(states, shocks)).widened(engine.fits[""].fit)
        return _record(solver, {"": found.checked}, found.errors, found.shortfall) if found else {}

    fit = _remembered(make, engine.fit, states, shocks)
    return FittedEngine(engine.model, engine.method, fit=fit) if fit else engine


def _with_announced(
    engine: FittedEngine, state: Array, surprises: Array, announced: Array
) -> FittedEngine:
    solver, earlier, surprises = (
        engine.periods_solver,
        engine.fit or {},
        surprises[: len(announced)],
    )

    def make() -> Record:
        from sep.fitted.announced import Induction

        log.info("fitting %s in %s", engine.model.name, counted(len(announced), "announced period"))
        with _stages(solver) as stages:
            start = engine.padded(np.nan_to_num(state))
            checked, errors = Induction(
                stages, engine.fits[""].fit, start, surprises, announced
            ).solve()
        fits = {future_key(announced[t + 1 :]): each for t, each in enumerate(checked)}
        errors = np.maximum(errors[: len(earlier["errors"])], list(earlier["errors"].values()))
        return _record(solver, engine.fits | fits, errors, earlier["shortfall"])

    fit = _remembered(make, earlier, state, surprises, announced)
    return FittedEngine(engine.model, engine.method, fit=fit)


def _record(
    solver: FittedSolver, fits: dict[str, CheckedFit], errors: Array, shortfall: str
) -> Record:
    model, split, basis = solver.model, solver.split, fits[""].fit.basis
    report = (
        f"The fit gives {counted(len(split.terms), 'expectation')} as a sum of "
        f"{counted(len(basis.products), 'function')} of {counted(len(split.inputs), 'state')}"
    )
    least = _LEAST_ERROR * (1 + np.abs(model.steady_state))
    by_name = dict(
        zip(
            model.variables,
            np.fmax(errors[: len(model.variables)], least[: len(model.variables)]).tolist(),
            strict=True,
        )
    )
    return to_record(model, split, fits) | {
        "report": f"{report}.",
        "errors": by_name,
        "shortfall": shortfall,
    }


@contextmanager
def _stages(solver: FittedSolver, count: int | None = None) -> Iterator["Stages"]:
    from threadpoolctl import threadpool_limits

    from sep.fitted.stage import Stages

    threads = ThreadPoolExecutor(count or local_threads())
    try:
        # BLAS on one thread sums in one order, so the fit does not depend on the number of cores.
        with threadpool_limits(1):
            yield Stages(solver, threads)
    finally:
        threads.shutdown(cancel_futures=True)


def _remembered(make: Callable[[], Record], *inputs: object) -> Record:
    return dict(json.loads(cache.remember(_key(*inputs), lambda: json.dumps(make()).encode())))


def _key(*inputs: object) -> str:
    exact = [x.tolist() if isinstance(x, np.ndarray) else x for x in inputs]
    return cache.key("fit", _source(), exact)


@functools.cache
def _source() -> str:
    here = Path(__file__).parent
    others = (
        "model/expectations.py",
        "algebra/basis.py",
        "engine/fit_record.py",
        "solve/fitted.py",
    )
    files = [*here.glob("*.py"), *(here.parent / name for name in others)]
    return __version__ + cache.source_digest(*files)
