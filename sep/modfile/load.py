"""Loading a model: from a path, a bundled name, or a stored recipe."""

import math
import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any

from sep import examples
from sep.errors import InputError, ModelError, SepWarning, listed, suggestion
from sep.model.bounds import stem
from sep.model.model import Model
from sep.model.recipe import FORMAT, Source, SteadyFunction
from sep.modfile.build import make


def load(
    source: str | os.PathLike[str] | Model,
    *,
    parameters: Mapping[str, float] | None = None,
    defines: Mapping[str, Any] | None = None,
    steady_state: SteadyFunction | None = None,
) -> Model:
    """Read a .mod file, or a bundled model by its name.

    `parameters` replaces every assignment to those parameters, and whatever depends on them is
    computed again. `defines` sets macro variables, each to a number, a boolean, a list, or text
    that is read as a macro expression. `steady_state` takes a dict of the parameters and the
    exogenous levels, and returns a dict of steady-state values and of any parameters that it sets;
    variables that it leaves out are found numerically.
    """
    if steady_state is not None and not callable(steady_state):
        raise InputError("steady_state must be a function that returns values by name")
    if isinstance(source, Model):
        if not (parameters or defines or steady_state):
            return source
        folder, old = None, source_of(source)
    else:
        path = _find(source)
        folder, old = path.parent, Source(path.name)
    new = replace(
        old,
        overrides={**old.overrides, **checked_numbers(parameters or {}, "--set")},
        defines={**old.defines, **{k: _macro_text(v) for k, v in (defines or {}).items()}},
        steady_function=steady_state or old.steady_function,
        guess={},
    )
    if isinstance(source, Model):
        return remade(source, new)
    model = make(new, folder)
    _warn(model.cautions)
    return model


def from_recipe(recipe: Mapping[str, Any]) -> Model:
    """The model whose `recipe()` this is. Its warnings were given when it was first loaded."""
    if recipe.get("format") != FORMAT:
        raise InputError(f"the stored model has format {recipe.get('format')}; upgrade sep")
    model = make(Source.from_json(recipe))
    model = model.without_bounds(recipe["dropped_bounds"]) if recipe["dropped_bounds"] else model
    return model.with_distributions(recipe["distributions"]) if recipe["distributions"] else model


def source_of(model: Model) -> Source:
    if model.source is None:
        raise InputError(f"{model.name} was not read from a file, so it cannot be read again")
    return model.source


def remade(model: Model, source: Source) -> Model:
    """The model from a changed source, with the same bounds dropped and the same distributions."""
    if source.solution and source.solution.by_function and not source.steady_function:
        raise InputError("a stored model lacks its steady-state function; pass it as steady_state")
    new = make(replace(source, solution=None))
    _warn([caution for caution in new.cautions if caution not in model.cautions])
    stems = {stem(name) for name in model.dropped} - {stem(b.name) for b in model.bounds}
    dropped = [b.name for b in new.bounds if b.name in model.dropped or stem(b.name) in stems]
    new = new.without_bounds(dropped) if dropped else new
    return new.with_distributions(model.distributions) if model.distributions else new


def checked_numbers(values: Mapping[str, Any], flag: str) -> dict[str, float]:
    for name, value in values.items():
        if not isinstance(value, Real) or math.isnan(value):
            raise InputError(f"{flag} {name}: the value must be a number, not {value!r}")
    return {str(name): float(value) for name, value in values.items()}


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


def _warn(messages: Sequence[str]) -> None:
    for message in messages:
        warnings.warn(message, SepWarning, stacklevel=3)
