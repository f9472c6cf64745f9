"""What a run is to compute, cell by cell, and making a cell ready to run."""

import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sep.engine.blueprint import Blueprint, blueprint_of
from sep.engine.cost import VECTOR_LANES, Cost, expected_pace, tails
from sep.engine.engine import Engine, needs_fit
from sep.engine.horizon import HorizonWatch
from sep.engine.seams import overlap
from sep.errors import ModelError, SepError, SepWarning
from sep.fitted.obtain import covering, engine_for
from sep.inputs.options import Sample, choose_bounds
from sep.inputs.start import initial_state
from sep.inputs.tables import is_named, read_state
from sep.model.model import Array, Model
from sep.results import layout
from sep.results.layout import columns
from sep.results.run import RunDescription
from sep.settings import Method

_FIRST_PERIODS = 20
"""Of a drawn path, which a fit must cover from its start."""


@dataclass(frozen=True)
class Cell:
    """One variant of the model and the method. A plain simulation has one."""

    method: Method
    bounds: bool | tuple[str, ...] = True
    parameters: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class RunPlan:
    command: str
    model: Model
    sample: Sample
    cells: Sequence[Cell]
    dimensions: dict[str, list[Any]] = field(default_factory=dict)

    def description(self) -> RunDescription:
        model, sample, methods = self.model, self.sample, [cell.method for cell in self.cells]
        columns = layout.columns(model, self.dimensions) + layout.memory_columns(model)
        if any(cell.parameters for cell in self.cells):
            columns = [_without_steady_state(column) for column in columns]
        attrs = layout.attributes(self.command, model, methods, **sample.attrs)
        shape = layout.Layout(self.dimensions, sample.replications, sample.periods, columns, attrs)
        initial = sample.initial
        if initial is not None and not is_named(initial):
            initial = read_state(initial, model).tolist()
        return RunDescription(shape, model, methods, initial, sample.shocks)


def _without_steady_state(column: layout.Column) -> layout.Column:
    details = {name: value for name, value in column.details.items() if name != "steady_state"}
    return layout.Column(column.key, column.role, column.name, details)


@dataclass(eq=False)
class ReadyCell:
    number: int
    model: Model
    blueprint: Blueprint[Engine]
    fit: dict | None
    initial: Array
    watch: HorizonWatch
    cost: Cost


def _model_of(plan: RunPlan, cell: Cell) -> Model:
    model = plan.model.with_parameters(cell.parameters) if cell.parameters else plan.model
    return choose_bounds(model, cell.bounds)


def models_to_fit(plan: RunPlan, numbers: Iterable[int]) -> Iterator[Model]:
    """`prepare` will tell of any errors and warnings."""
    for cell in (plan.cells[number] for number in numbers):
        model = None
        with warnings.catch_warnings(), suppress(SepError):
            warnings.simplefilter("ignore", SepWarning)
            model = _model_of(plan, cell) if cell.method.hybrid == "fitted" else None
        if model and needs_fit(model, cell.method):
            yield model


def prepare(plan: RunPlan, number: int, fit: dict | None = None) -> ReadyCell:
    """Build the cell's engine here, which leaves its kernel in the cache for the workers."""
    cell = plan.cells[number]
    model = _model_of(plan, cell)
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
    if fit is None and plan.sample.past.shocks is None:  # a replay keeps to the filter's fit
        given = np.zeros((_FIRST_PERIODS, len(model.shocks)))
        given = given if plan.sample.shocks is None else plan.sample.shocks[: plan.sample.length]
        engine = covering(engine, initial, [given], {0: model.announced})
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
