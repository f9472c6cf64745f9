"""From measured wedges to a basis that suits them, and to its weights."""

from dataclasses import dataclass, replace

import numpy as np

from sep.fitted.basis import Basis
from sep.fitted.form import Form
from sep.fitted.measure import Measured
from sep.fitted.sensitivity import Sensitivity
from sep.model.model import Array

RIDGE = 1e-9
_REACH = 1.3
"""Times the sample's farthest point."""
_NOISE_BANDWIDTH = 0.15
_LEAST_NOISE = 0.1
"""As a share of the average, so that no region gets all the weight."""
_KINK_BANDWIDTH = 0.5
"""In standard deviations of the surprise. A gap is curved, so only states near its zero count."""
_STATES_A_SLOPE = 5
_NO_EFFECT = 1e-4
"""Of a standard deviation of an input, beside that of the input with the largest effect."""


@dataclass(frozen=True)
class Noise:
    """What the basis leaves unexplained, by distance from the bounds.

    It is far larger at a kink and beyond it, and with equal weights it would spread to the states
    in which the economy spends most of its time.
    """

    indices: Array
    """(states, gaps), levelled."""
    squares: Array
    """As shares of their mean."""

    def at(self, indices: Array) -> Array:
        distances = sum(
            (a[:, None] - b) ** 2 for a, b in zip(indices.T, self.indices.T, strict=True)
        )
        nearness = np.exp(-distances / (2 * _NOISE_BANDWIDTH**2)) + 1e-12
        return np.sqrt(nearness @ self.squares / nearness.sum(axis=1) + _LEAST_NOISE**2)


@dataclass(frozen=True)
class Regression:
    basis: Basis
    penalties: Array
    """On the weight of each function."""
    noise: Noise | None = None

    def weights(self, measured: Measured, wedges: Array) -> Array:
        """Those that come nearest to `wedges` at the measured states."""
        trust = self._trust(measured)
        return _ridge(trust * self.basis.matrix(measured.inputs), trust * wedges, self.penalties)

    def misfit(self, measured: Measured) -> float:
        """The largest share of a wedge that is left unexplained."""
        return float((self._trust(measured) * self._left(measured)).std(axis=0).max())

    def with_noise(self, measured: Measured) -> "Regression":
        squares = ((measured.trust[:, None] * self._left(measured)) ** 2).sum(axis=1) + 1e-300
        return replace(self, noise=Noise(self._indices(measured), squares / squares.mean()))

    def _left(self, measured: Measured) -> Array:
        fitted = self.basis.matrix(measured.inputs) @ self.weights(measured, measured.wedges)
        return (fitted - measured.wedges) / measured.sizes

    def _trust(self, measured: Measured) -> Array:
        noise = self.noise.at(self._indices(measured)) if self.noise else 1.0
        return (measured.trust / noise)[:, None]

    def _indices(self, measured: Measured) -> Array:
        return np.column_stack(self.basis.coordinates(list(measured.inputs.T))[2])


def choose_regression(
    form: Form, measured: Measured, slopes: Sensitivity, *, with_cusps: bool
) -> Regression:
    centre, spread = measured.inputs.mean(axis=0), measured.inputs.std(axis=0)
    centred = measured.inputs - centre
    reach = _REACH * np.abs(centred).max(axis=0)
    inverse = np.divide(1, reach, out=np.zeros_like(reach), where=reach > 1e-8 * (1 + abs(centre)))
    indices = np.zeros_like(form.blank.indices)
    for row, gap in enumerate(form.gaps if with_cusps else []):
        slack = gap.steady_sign * measured.gaps[:, row]
        used = inverse * _matters(slopes.gaps[..., row, None])
        indices[row] = _index(centred * used, slack, measured.surprises[:, row]) * np.append(
            1, used
        )
    basis = Basis(centre, inverse * _matters(slopes.wedges), form.blank.directions, indices)
    penalties = np.append(0, np.full(form.size - 1, np.sqrt(RIDGE * len(centred))))
    if not form.inputs:
        return Regression(basis, penalties)
    per_level = np.divide(reach, spread, out=np.zeros_like(reach), where=basis.inverse_reach > 0)
    basis = replace(basis, directions=_directions(basis, measured, slopes.wedges, per_level))
    regression = Regression(basis, penalties)
    if indices.any():
        regression = regression.with_noise(measured).with_noise(measured)
    # A slope that is small beside what the basis leaves unexplained would mostly be noise.
    doubt = np.zeros_like(penalties)
    effects = _effects(slopes.wedges) * per_level
    doubt[1 : 1 + len(reach)] = regression.misfit(measured) / (effects + 1e-9)
    return replace(regression, penalties=penalties + doubt)


def _ridge(matrix: Array, targets: Array, penalties: Array) -> Array:
    padding = np.zeros((len(penalties), *targets.shape[1:]))
    stacked = np.vstack([matrix, np.diag(penalties)])
    norms = np.linalg.norm(stacked, axis=0)
    return (np.linalg.lstsq(stacked / norms, np.concatenate([targets, padding]))[0].T / norms).T


def _effects(slopes: Array) -> Array:
    """Each input's largest."""
    return np.sqrt((slopes**2).mean(axis=0)).max(axis=1)


def _matters(slopes: Array) -> Array:
    effects = _effects(slopes)
    return (effects > _NO_EFFECT * effects.max(initial=0)).astype(float)


def _index(inputs: Array, slack: Array, surprises: Array) -> Array:
    """A constant and slopes that are zero where the bound starts to bind.

    A gap has a kink there too, and often other units beyond it: a quantity on one side, and a
    multiplier on the other. So its binding part gets a slope of its own.
    """
    free = slack > 0
    if not free.any():
        free, slack = ~free, -slack
    # Nodes that cross the bound distort a surprise, so it is taken where few do.
    unit = float(np.median(surprises[slack >= np.median(slack[free])]))
    unit = max(unit, 0.1 * slack[free].std(), 1e-300)
    binding = np.minimum(slack, 0) / max(-slack.min(), 1e-300)
    matrix = np.column_stack([np.ones(len(slack)), inputs, binding])
    target, closeness = np.maximum(slack, 0) / unit, np.ones(len(slack))
    penalties = np.full(matrix.shape[1], np.sqrt(RIDGE))
    for _ in range(4):
        line = _ridge(matrix * closeness[:, None], target * closeness, penalties)[:-1]
        distance = np.abs(matrix[:, :-1] @ line)
        enough = np.sort(distance)[: _STATES_A_SLOPE * matrix.shape[1]][-1]
        closeness = (1 + (distance / max(_KINK_BANDWIDTH, enough)) ** 2) ** -1.5
    return line


def _directions(basis: Basis, measured: Measured, slopes: Array, per_level: Array) -> Array:
    """Those along which the wedges bend most: the main axes of the changes in their slopes."""
    # The linear part has functions of its own, so the mean slope counts for little.
    bends = (slopes - 0.7 * slopes.mean(axis=0)).transpose(1, 0, 2).reshape(len(per_level), -1)
    bends *= (per_level > 0)[:, None]
    # Inputs that move together add up, so the axes are taken where the sample is round.
    standard = np.column_stack(basis.levelled(list(measured.inputs.T))) * per_level
    _, values, mixes = np.linalg.svd(standard @ bends, full_matrices=False)
    count = min(len(basis.directions), int((values > _NO_EFFECT * values[0]).sum()))
    directions = np.zeros_like(basis.directions)
    directions[:count] = mixes[:count] @ bends.T
    directions[:count] /= np.abs(standard @ directions[:count].T).max(axis=0)[:, None]
    return directions * per_level
