"""How a caller's choices combine with a model file's own."""

from collections.abc import Iterable
from dataclasses import asdict, fields
from typing import Any

from sep.errors import InputError
from sep.model.model import Model
from sep.settings import Method

Bounds = bool | str | Iterable[str]
"""True keeps every bound, False drops them all, and names drop those."""

METHOD_FIELDS = tuple(field.name for field in fields(Method))
_TREE_FIELDS = ("order", "quadrature", "nodes", "alpha", "tree")


def choose_method(model: Model, method: Method | None = None, **chosen: Any) -> Method:
    """The `chosen` fields that are not None, over `method` or else over the file's own options."""
    for name in chosen:
        if name not in METHOD_FIELDS:
            raise InputError(
                f"there is no option {name!r}; the method's options are {', '.join(METHOD_FIELDS)}"
            )
    if method is not None and not isinstance(method, Method):
        raise InputError(f"method must be a sep.Method, not {method!r}")
    base = model.defaults if method is None else asdict(method)
    settings = {name: value for name, value in base.items() if name in METHOD_FIELDS}
    if method is None and chosen.get("hybrid") == "fitted":  # the file's tree is for another method
        settings = {name: value for name, value in settings.items() if name not in _TREE_FIELDS}
    settings |= {name: value for name, value in chosen.items() if value is not None}
    return Method(**settings)


def choose_bounds(model: Model, bounds: Bounds) -> Model:
    """The model without the bounds that `bounds` drops."""
    if isinstance(bounds, Iterable):
        names = [bounds] if isinstance(bounds, str) else list(bounds)
        return model.without_bounds(names) if names else model
    if bounds not in (True, False):
        raise InputError(f"bounds must be True, False or names to drop, not {bounds!r}")
    return model if bounds or not model.bounds else model.without_bounds()
