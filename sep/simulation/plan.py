"""What a run is to compute: the caller's options, checked and put in one value."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from sep.inputs.options import Sample
from sep.inputs.tables import is_named, read_state
from sep.model.model import Model
from sep.results import layout
from sep.results.run import RunDescription
from sep.settings import Method


@dataclass(frozen=True)
class Cell:
    """One variant of the model and the method. A plain simulation has one."""

    method: Method
    bounds: bool | tuple[str, ...] = True
    parameters: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Plan:
    command: str
    model: Model
    sample: Sample
    cells: Sequence[Cell]
    dimensions: dict[str, list[Any]] = field(default_factory=dict)

    def description(self) -> RunDescription:
        model, sample, methods = self.model, self.sample, [cell.method for cell in self.cells]
        columns = layout.columns(model, self.dimensions)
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
