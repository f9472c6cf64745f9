"""Load a model from text, and look at it without the solver."""

import tempfile
import warnings
from pathlib import Path

import numpy as np
import pytest

from sep.algebra.expression import Evaluator
from sep.errors import SepError, SepWarning
from sep.modfile.load import load
from sep.solve.rules import first_order

DATA = Path(__file__).parents[1] / "data"

AR = """var x;
varexo e;
parameters rho;
rho = 0.5;
model;
x = rho*x(-1) + e;
end;
"""
"""Seven lines, so that what a test appends starts on line 8."""


def read(text, files=None, **options):
    """The model in `text` (str or bytes), as m.mod. Its warnings are in `model.cautions`."""
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", SepWarning)
        for name, content in {"m.mod": text, **(files or {})}.items():
            path = Path(folder, name)
            path.parent.mkdir(exist_ok=True)
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load(Path(folder, "m.mod"), **options)


def refusal(text, files=None, **options):
    with pytest.raises(SepError) as caught:
        read(text, files, **options)
    return str(caught.value)


def steady(model):
    return dict(zip(model.variables, model.steady_state.tolist(), strict=False))


def evaluate(model, roots, **levels):
    """At the steady state but for `levels`; x_lag and x_lead stand for x(-1) and x(+1)."""
    known = dict(zip(model.unknowns, model.steady_state, strict=True))

    def value_of(node):
        key = node.name + {-1: "_lag", 0: "", 1: "_lead"}[node.shift]
        return levels.get(key, known.get(node.name, 0.0))

    return [float(value) for value in Evaluator(roots)(value_of)]


def response(model, variable, periods=5, shock=0):
    """The first-order impulse response to a unit shock."""
    rule = first_order(model)
    path = [rule.ghu[:, shock]]
    for _ in range(periods - 1):
        path.append(rule.ghx @ path[-1][model.states])
    return np.array(path)[:, model.unknowns.index(variable)].tolist()
