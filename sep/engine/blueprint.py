"""An engine in a form that can travel to a worker, which builds it once."""

import json
import threading
import uuid
import warnings
from typing import Any

from sep.engine.engine import Engine
from sep.errors import SepWarning
from sep.model.model import Model
from sep.modfile.load import from_recipe
from sep.settings import Method

_ENGINES_KEPT = 2
_building = threading.Lock()


class _Shelf(threading.local):
    """An engine holds its own work arrays, so threads cannot share one."""

    def __init__(self) -> None:
        self.engines: dict[str, Engine] = {}

    def put(self, key: str, engine: Engine) -> None:
        self.engines[key] = engine
        if len(self.engines) > _ENGINES_KEPT:
            del self.engines[next(iter(self.engines))]


_shelf = _Shelf()


class Blueprint:
    """All that is needed to build an engine again, in this process or in another."""

    def __init__(self, model: Model, method: Method, fit: dict[str, Any] | None = None) -> None:
        self._key = uuid.uuid4().hex
        self._model: Model | None = model
        self._method = method
        self._fit = fit
        self._text = ""

    @classmethod
    def of(cls, engine: Engine) -> "Blueprint":
        blueprint = cls(engine.model, engine.method, engine.fit)
        _shelf.put(blueprint._key, engine)
        return blueprint

    def engine(self) -> Engine:
        engine = _shelf.engines.pop(self._key, None) or self._build()
        _shelf.put(self._key, engine)
        return engine

    def _build(self) -> Engine:
        with _building, warnings.catch_warnings():
            # The user heard these when the first engine was built.
            warnings.simplefilter("ignore", SepWarning)
            if self._model is None:
                recipe, self._fit = json.loads(self._text)
                self._model = from_recipe(recipe)
            return Engine(self._model, self._method, fit=self._fit)

    def __getstate__(self) -> dict[str, Any]:
        if not self._text and self._model is not None:
            self._text = json.dumps([self._model.recipe(), self._fit])
        return {**vars(self), "_model": None, "_fit": None}
