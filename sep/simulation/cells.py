"""A cell made ready to run, and what its periods cost."""

from dataclasses import dataclass

from sep.engine.blueprint import Blueprint, blueprint_of
from sep.engine.cost import VECTOR_LANES, Cost, expected_pace, tails
from sep.engine.engine import Engine
from sep.engine.horizon import HorizonWatch
from sep.engine.seams import overlap
from sep.errors import ModelError
from sep.fitted.obtain import engine_for
from sep.inputs.options import choose_bounds
from sep.inputs.start import initial_state
from sep.model.model import Array, Model
from sep.results.layout import columns
from sep.simulation.plan import Plan


@dataclass(eq=False)
class ReadyCell:
    number: int
    model: Model
    blueprint: Blueprint[Engine]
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
    periods = plan.sample.replications * plan.sample.length
    engine = engine_for(model, cell.method, fit=fit, periods=periods)
    initial = initial_state(model, engine.method, plan.sample.initial, engine=engine)
    width = len(columns(plan.model)) + len(model.hidden)
    abreast = max(1, VECTOR_LANES // tails(model, engine.method))
    return ReadyCell(
        number=number,
        model=model,
        blueprint=blueprint_of(engine),
        fit=engine.fit,
        initial=initial,
        watch=HorizonWatch(model, engine.method, initial, periods=plan.sample.length),
        cost=Cost(expected_pace(model, cell.method), width, max(1, overlap(model)), abreast),
    )
