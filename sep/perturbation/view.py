"""Named series that follow a rule, and the labels that their results carry."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from perturb import Rule
from sep.display.selection import Choice
from sep.errors import InputError
from sep.inputs.table_columns import Names
from sep.model.distributions import innovations
from sep.model.model import Array, Model
from sep.results.layout import attributes

if TYPE_CHECKING:
    from xarray import Dataset

VARIABLE, SHOCK = "variable", "shock"


@dataclass(frozen=True)
class View:
    """The first rows of `rule` are the series `names`, less their deterministic steady state."""

    model: Model
    rule: Rule
    names: tuple[str, ...]
    levels: Array

    def choose(self, variables: Choice) -> "View":
        if variables is None:
            return self
        asked = [variables] if isinstance(variables, str) else [str(name) for name in variables]
        if not asked:
            raise InputError("name at least one variable")
        names = Names(self.names, VARIABLE).resolve(list(dict.fromkeys(asked)))
        rows = np.array([self.names.index(name) for name in names])
        return View(self.model, self.rule.select(rows), tuple(names), self.levels[rows])

    def beside(self, other: "View") -> "View":
        """These series and those of `other`, which has the same states."""
        new = np.flatnonzero([name not in self.names for name in other.names])
        rows = {
            d: np.concatenate([self.rule.dense(*d)[: len(self.names)], other.rule.dense(*d)[new]])
            for d in {*self.rule.terms, *other.rule.terms}
        }
        names = (*self.names, *(other.names[i] for i in new))
        levels = np.append(self.levels, other.levels[new])
        return replace(self, rule=self.rule.observing(rows), names=names, levels=levels)

    @property
    def shocks(self) -> list[str]:
        """A name for each independent innovation."""
        return [self.model.shocks[each.shock] for each in innovations(self.model)]

    @property
    def coordinates(self) -> dict[str, Any]:
        labels = [self.model.labels.get(name, "") for name in self.names]
        return {VARIABLE: list(self.names), "long_name": (VARIABLE, labels)}

    def dataset(
        self, kind: str, arrays: Mapping[str, Any], coordinates: Mapping[str, Any], **attrs: Any
    ) -> "Dataset":
        """A result that `sep.summarize` and `sep.plot` know by its `kind`."""
        from xarray import Dataset

        attrs = {"kind": kind, "order": self.rule.order} | attrs
        return Dataset(arrays, coordinates, attributes("perturbation", self.model, (), **attrs))
