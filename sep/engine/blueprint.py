"""An engine, or anything else that is built from a model, in a form that can travel to a worker."""

import pickle
import threading
import uuid
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, Generic, TypeVar

from sep.engine.engine import Engine
from sep.engine.fitted import make_engine
from sep.errors import SepWarning
from sep.model.model import Model
from sep.modfile.load import from_recipe

Built = TypeVar("Built")

_KEPT = 2
_building = threading.Lock()
_own = threading.local()  # an engine holds its own work arrays, so threads cannot share one


class Blueprint(Generic[Built]):
    """Each thread that needs it builds it once. `build` must be able to travel by pickle."""

    def __init__(self, built: Built, model: Model, build: Callable[[Model], Built]) -> None:
        self._key = uuid.uuid4().hex
        self._parts: tuple[Model, Callable[[Model], Built]] | None = model, build
        self._packed = b""
        self._keep(built)

    def built(self) -> Built:
        return self._keep(vars(_own).pop(self._key, None) or self._build())

    def _keep(self, built: Built) -> Built:
        kept = vars(_own)
        kept[self._key] = built
        if len(kept) > _KEPT:
            del kept[next(iter(kept))]
        return built

    def _build(self) -> Built:
        with _building, warnings.catch_warnings():
            warnings.simplefilter("ignore", SepWarning)  # the user heard these the first time
            if self._parts is None:
                recipe, build = pickle.loads(self._packed)  # noqa: S301 (part of our own task)
                self._parts = from_recipe(recipe), build
            return self._parts[1](self._parts[0])

    def __getstate__(self) -> dict[str, Any]:
        """Packed once, and unpacked only to build, for every task carries it."""
        if self._parts and not self._packed:
            self._packed = pickle.dumps((self._parts[0].recipe(), self._parts[1]))
        return {**vars(self), "_parts": None}


def discard_built() -> None:
    """Free this thread's work arrays. A blueprint that is used again builds anew."""
    vars(_own).clear()


def blueprint_of(engine: Engine) -> Blueprint[Engine]:
    build = partial(make_engine, method=engine.method, fit=engine.fit, periods=engine.periods)
    return Blueprint(engine, engine.model, build)
