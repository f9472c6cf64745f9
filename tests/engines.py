"""Small models from text, and paths straight from the engine."""

import tempfile
from pathlib import Path

import numpy as np

import sep
from sep.fitted.obtain import engine_for

DATA = Path(__file__).parent / "data"
SOLVERS = ("kernel", "superlu")


def model_of(text):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "small.mod"
        path.write_text(text)
        return sep.load(path)


def small_model(variables, equations, *, start="", stderr=0.1):
    """With one shock, e."""
    return model_of(
        f"var {variables}; varexo e; model; {equations} end; initval; {start} end;"
        f"shocks; var e; stderr {stderr}; end;"
    )


def first_shock(model, values):
    shocks = np.zeros((len(values), len(model.shocks)))
    shocks[:, 0] = values
    return shocks


def run(model, shocks, **method):
    """From the steady state; a flat list is the first shock's."""
    shocks = first_shock(model, shocks) if np.ndim(shocks) == 1 else shocks
    return engine_for(model, sep.Method(**method)).run(model.steady_state, shocks)


def distance(values, expected):
    """The largest difference, as a share of 1 + |value|."""
    assert np.shape(values) == np.shape(expected)
    return np.max(np.abs(values - np.asarray(expected)) / (1 + np.abs(expected)))
