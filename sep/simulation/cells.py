"""A cell made ready to run, and what its periods cost."""

from dataclasses import dataclass

from sep.engine.blueprint import Blueprint
from sep.engine.horizon import HorizonWatch
from sep.engine.seams import overlap
from sep.errors import ModelError, SepError
from sep.fitted.obtain import engine_for
from sep.inputs.options import choose_bounds
from sep.inputs.start import initial_state
from sep.model.model import Array, Model
from sep.results.layout import columns
from sep.settings import Method
from sep.simulation.plan import Cell, Plan
from sep.simulation.sizes import Cost
from sep.solve.quadrature import quadrature_size

# For one variable at one node of the tree, over all the Newton steps of a period.
_SECONDS_A_VALUE = {"kernel": 4.5e-9, "superlu": 4.5e-6}
_VALUES_A_NODE = 8  # What a node costs beside its variables.
_VECTOR_LANES = 8
_MOST_TAILS = 10**12


@dataclass(eq=False)
class ReadyCell:
    number: int
    model: Model
    blueprint: Blueprint
    fit: dict | None
    initial: Array
    watch: HorizonWatch
    cost: Cost


def prepare(plan: Plan, number: int, fit: dict | None = None) -> ReadyCell:
    """Build the cell's engine here, which leaves its kernel in the cache for the workers."""
    cell = plan.cells[number]
    model = plan.model.with_parameters(cell.parameters) if cell.parameters else plan.model
    model = choose_bounds(model, cell.bounds)
    for name in {bound.name for bound in model.bounds} - {
        bound.name for bound in plan.model.bounds
    }:
        raise ModelError(
            f"the bound '{name}' does not exist at the file's own parameter values, so the result "
            "has no place for it; give the file a value at which it does"
        )
    engine = engine_for(model, cell.method, fit=fit)
    initial = initial_state(model, engine.method, plan.sample.initial, engine=engine)
    width = len(columns(plan.model)) + len(model.hidden)
    abreast = max(1, _VECTOR_LANES // _tails(model, engine.method))
    return ReadyCell(
        number=number,
        model=model,
        blueprint=Blueprint.of(engine),
        fit=engine.fit,
        initial=initial,
        watch=HorizonWatch(model, engine.method, initial, periods=plan.sample.length),
        cost=Cost(expected_pace(model, cell), width, max(1, overlap(model)), abreast),
    )


def expected_pace(model: Model, cell: Cell) -> float:
    """A rough guess at the seconds a period, which is the same on every machine."""
    method = cell.method.resolved(len(model.live_shocks))
    try:
        nodes = _tails(model, method) * method.horizon
    except SepError:
        return 0.0  # It will be refused, with the reason, when its turn comes.
    return nodes * (len(model.unknowns) + _VALUES_A_NODE) * _SECONDS_A_VALUE[method.solver]


def _tails(model: Model, method: Method) -> int:
    if method.order == 0:
        return 1
    children = quadrature_size(model, method)
    tails = children**method.order if method.tree == "full" else 1 + method.order * (children - 1)
    return min(tails, _MOST_TAILS)
