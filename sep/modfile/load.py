"""Loading a model: from a path, a bundled name, or a stored recipe."""

import os
import warnings
from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any

from sep import examples
from sep.errors import InputError, ModelError, SepWarning, listed, suggestion
from sep.model.model import Model
from sep.model.recipe import FORMAT, Source, SteadyFunction, checked_numbers
from sep.modfile.build import make
from sep.settings import whole_number


def load(
    source: str | os.PathLike[str] | Model,
    *,
    parameters: Mapping[str, float] | None = None,
    defines: Mapping[str, Any] | None = None,
    steady_state: SteadyFunction | None = None,
    experiment: int | None = None,
    scale_shocks: float = 1.0,
) -> Model:
    """Read a .mod file, or a bundled model by its name.

    `parameters` replaces every assignment to those parameters, and whatever depends on them is
    computed again. `defines` sets macro variables, each to a number, a boolean, a list, or text
    that is read as a macro expression. `steady_state` takes a dict of the parameters and the
    exogenous levels, and returns a dict of steady-state values and of any parameters that it sets;
    variables that it leaves out are found numerically. `experiment` takes the file as it stands at
    one of its simulation commands, counted from 1. `scale_shocks` multiplies every standard
    deviation.
    """
    if steady_state is not None and not callable(steady_state):
        raise InputError("steady_state must be a function that returns values by name")
    overrides = checked_numbers(parameters or {}, "--set")
    macros = {name: _macro_text(value) for name, value in (defines or {}).items()}
    experiment = None if experiment is None else whole_number("experiment", experiment, 1)
    if not isinstance(source, Model):
        path = _find(source)
        given = Source(
            path.name, {}, macros, overrides, steady_function=steady_state, experiment=experiment
        )
        model = make(replace(given, folder=str(path.parent.absolute())), path.parent)
        for caution in model.cautions:
            warnings.warn(caution, SepWarning, stacklevel=2)
        return model.with_scaled_shocks(scale_shocks)
    if not (overrides or macros or steady_state or experiment):
        return source.with_scaled_shocks(scale_shocks)
    old = source.source or Source("")
    return source.remade(
        overrides={**old.overrides, **overrides},
        defines={**old.defines, **macros},
        steady_function=steady_state or old.steady_function,
        experiment=experiment or old.experiment,
    ).with_scaled_shocks(scale_shocks)


def from_recipe(recipe: Mapping[str, Any]) -> Model:
    """The model whose `recipe()` this is. Its warnings were given when it was first loaded."""
    if recipe.get("format") != FORMAT:
        raise InputError(f"the stored model has format {recipe.get('format')}; upgrade sep")
    model = make(Source.from_json(recipe))
    model = model.without_bounds(recipe["dropped_bounds"]) if recipe["dropped_bounds"] else model
    return model.with_distributions(recipe["distributions"]) if recipe["distributions"] else model


def _find(source: str | os.PathLike[str]) -> Path:
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"a model is a path or a bundled name, not {type(source).__name__}")
    text = os.path.expanduser(source)
    for path in (text, f"{text}.mod"):
        if os.path.isfile(path):
            return Path(path)
    name = text.removesuffix(".mod")
    if name in examples.names():
        return examples.FOLDER / f"{name}.mod"
    if os.path.exists(text):
        raise ModelError(f"'{text}' is not a file")
    nearby = [str(x) for x in Path(text).parent.glob("*.mod")] if len(text) < 250 else []
    hint = suggestion(text, [*nearby, *examples.names()])
    hint = hint or f"; the bundled ones are {listed(examples.names(), 20)}"
    raise ModelError(f"there is no file or bundled model '{text[:250]}'{hint}")


def _macro_text(value: Any, nested: bool = False) -> str:
    if isinstance(value, str):
        return f'"{value}"' if nested else value
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, Real):
        return repr(float(value))
    if not isinstance(value, list | tuple | range):
        raise InputError(f"a macro variable cannot be {value!r}")
    items = [_macro_text(item, nested=True) for item in value]
    return (
        f"({''.join(f'{x},' for x in items)})"
        if isinstance(value, tuple)
        else f"[{','.join(items)}]"
    )
