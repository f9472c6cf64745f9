"""Where the wedges are measured: at states that the model visits, and more often near bounds."""

from collections.abc import Sequence

import numpy as np

from sep.engine.seams import slowest_root
from sep.errors import SolveError
from sep.fitted.points import Points
from sep.fitted.probe import Probe
from sep.inputs.draws import draw
from sep.solve.gaps import Gap

FITTING_SEED, CHECKING_SEED = 718_281, 828_459
"""Far from the seeds that people type, so that a run does not replay the sample."""
FITTING_SCALES = (0.3, 0.7, 1.0, 1.0, 1.0, 1.25, 1.5, 1.5)
"""Of each path's shocks. Tails spend most of their time near rest, but start far from it."""
_SHORTEST_PATH, _LONGEST_PATH = 400, 1500
_LEAST_SOLVED = 0.85
_SHARE_NEAR_BOUNDS = 0.4
_NEAREST = 0.06
"""The share of the periods that count as near a bound, besides those in which it binds."""
_JITTER = 0.25
"""In standard deviations. States move together along a path, and a wedge that leaned on this would
be wrong as soon as risk, or the user, moved one of them alone."""


def fitting_paths(probe: Probe) -> Points:
    return _visit(probe, FITTING_SEED, FITTING_SCALES)


def fitting_sample(visited: Points, gaps: Sequence[Gap], count: int) -> Points:
    random = np.random.Generator(np.random.Philox(FITTING_SEED))
    sample, states = _choose(visited, gaps, count, random), visited.model.states
    moved = np.arange(0, len(sample.present), 2)[:, None]
    noise = random.uniform(-1, 1, (len(moved), len(states))) * 3**0.5
    sample.present[moved, states] += _JITTER * visited.present[:, states].std(axis=0) * noise
    return sample


def checking_sample(probe: Probe, gaps: Sequence[Gap], count: int) -> Points:
    random = np.random.Generator(np.random.Philox(CHECKING_SEED))
    return _choose(_visit(probe, CHECKING_SEED, (1.0,) * 8), gaps, count, random)


def _visit(probe: Probe, seed: int, scales: tuple[float, ...]) -> Points:
    """The solved periods of paths from the steady state. After a failure, a path starts again."""
    model = probe.model
    memory = 1 / max(1 - slowest_root(model), 1e-9)
    periods = int(np.clip(20 * memory, _SHORTEST_PATH, _LONGEST_PATH))
    if memory > 1e6:  # a unit root: do not let it wander off
        periods = _SHORTEST_PATH
    paths = [scale * draw(model, seed, path, 0, periods) for path, scale in enumerate(scales)]
    shocks = np.stack(paths, axis=1)
    values = np.empty((periods + 1, len(scales), len(model.unknowns)))
    lags = np.empty_like(values)
    lags[0] = model.steady_state
    for period in range(periods):
        values[period] = probe.solve(lags[period], shocks[period, :, None])[:, 0]
        lags[period + 1] = np.where(np.isnan(values[period]), probe.tails.terminal, values[period])
    finite = np.isfinite(values[:periods, :, 0])
    if finite.mean() < _LEAST_SOLVED:
        raise SolveError(
            f"--hybrid fitted cannot sample the states of {model.name}: "
            f"{1 - finite.mean():.0%} of the simulated periods have no solution. "
            "Run it with --order 0 to see why, or try smaller shocks."
        )
    solved = np.nonzero(finite[:-1] & finite[1:])
    return Points(model, lags[solved], values[solved], shocks[solved], values[1:][solved])


def _choose(
    visited: Points, gaps: Sequence[Gap], count: int, random: np.random.Generator
) -> Points:
    """Without repeats, and with like states side by side, as they share a vector."""
    total = len(visited.lag)
    chance = np.full(total, (1 - _SHARE_NEAR_BOUNDS) / total)
    slack = visited.evaluate([gap.steady_sign * gap.expression for gap in gaps])
    for column in slack.T:
        near = column <= np.quantile(column, min((column < 0).mean() + _NEAREST, 1))
        chance += _SHARE_NEAR_BOUNDS / len(gaps) * near / max(near.sum(), 1)
    rows = np.argsort(-np.log(1 - random.random(total)) / chance)[:count]
    if gaps:
        rows = rows[np.argsort(slack[rows, 0], kind="stable")]
    return Points(visited.model, visited.lag[rows], visited.present[rows], visited.shock[rows])
