"""What a run is to compute: the caller's options, checked and put in one value."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

from sep.inputs.options import Sample
from sep.model.model import Model
from sep.results import layout
from sep.results.shape import Layout
from sep.settings import Method
from sep.version import __version__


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

    def layout(self) -> Layout:
        columns = layout.columns(self.model, self.dimensions)
        if any(cell.parameters for cell in self.cells):
            columns = [_without_steady_state(column) for column in columns]
        sample = self.sample
        return Layout(self.dimensions, sample.replications, sample.periods, columns, self._attrs())

    def method_settings(self) -> dict[str, Any]:
        """Each field of the method, as a list over the cells unless it is the same in all."""
        live_shocks = len(self.model.live_shocks)
        methods = [asdict(cell.method.resolved(live_shocks)) for cell in self.cells]
        found = {name: [method[name] for method in methods] for name in methods[0]}
        return {name: each if len(set(each)) > 1 else each[0] for name, each in found.items()}

    def _attrs(self) -> dict[str, Any]:
        sample, method = self.sample, self.method_settings()
        return {
            "model": self.model.name,
            "command": self.command,
            "featured": " ".join(self.model.featured),
            "periods": sample.periods,
            "replications": sample.replications,
            "burn_in": sample.burn_in,
            **({"seed": sample.seed} if sample.shocks is None else {}),
            **{name: x for name, x in method.items() if not isinstance(x, list | None)},
            **({"dropped": ", ".join(self.model.dropped)} if self.model.dropped else {}),
            "sep_version": __version__,
        }


def _without_steady_state(column: layout.Column) -> layout.Column:
    details = {name: value for name, value in column.details.items() if name != "steady_state"}
    return layout.Column(column.key, column.role, column.name, details)
