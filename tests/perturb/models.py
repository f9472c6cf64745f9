"""Small models from text, and solutions that several test files share."""

import math
import tempfile
import warnings
from functools import cache
from pathlib import Path

import sep

DATA = Path(__file__).parents[1] / "data"
SKEWED = "points(0.1:-0.09, 0.9:0.01)"
SKEWED_MOMENTS = [0.1 * (-0.09) ** k + 0.9 * 0.01**k for k in (2, 3, 4)]


def normal_power(k, mean, stderr):
    """E[x^k], by the binomial theorem and the double factorials."""
    return sum(
        math.comb(k, j) * mean ** (k - j) * stderr**j * math.prod(range(1, j, 2))
        for j in range(0, k + 1, 2)
    )


def written(variables, equations, shocks="var e; stderr 0.1;", exogenous="e", start=""):
    text = (
        f"var {variables};\n{f'varexo {exogenous};' if exogenous else ''}\n"
        f"model;\n{equations}\nend;\ninitval; {start} end;\nshocks; {shocks} end;\n"
    )
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "small.mod").write_text(text)
        return sep.load(Path(folder, "small.mod"))


@cache
def solved(name, order, *switches, **parameters):
    model = sep.load(name, defines=dict.fromkeys(switches, True), parameters=parameters)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "perturbation ignores")
        return sep.perturb(model, order=order)
