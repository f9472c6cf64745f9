"""From measured wedges to a basis that suits them, and to its weights."""

from dataclasses import replace

import numpy as np

from sep.model.model import Array
from sep.simulate.fitted.basis import INDEX_WIDTH, Basis
from sep.simulate.fitted.form import Form
from sep.simulate.fitted.measure import Measured

RIDGE = 1e-9
_REACH = 1.3
"""Times the sample's farthest point."""
_SMALLEST_WEDGE = 1e-5
"""As a share of 1 + its term. The solver's own error must not count against a smaller one."""


def regress(matrix: Array, targets: Array, ridge: float = RIDGE) -> Array:
    """Least squares with a penalty on all columns but the first, which is the constant."""
    penalty = np.sqrt(ridge * len(matrix)) * np.eye(matrix.shape[1])[1:]
    padding = np.zeros((len(penalty), *targets.shape[1:]))
    return np.linalg.lstsq(np.vstack([matrix, penalty]), np.concatenate([targets, padding]))[0]


def wedge_sizes(measured: Measured) -> Array:
    return np.sqrt((measured.wedges**2).mean(axis=0)) + _SMALLEST_WEDGE * (1 + measured.sizes)


def choose_basis(form: Form, measured: Measured) -> Basis:
    centre = measured.inputs.mean(axis=0)
    centred = measured.inputs - centre
    reach = _REACH * np.abs(centred).max(axis=0)
    inverse = np.divide(1, reach, out=np.zeros_like(reach), where=reach > 1e-8 * (1 + abs(centre)))
    indices = np.zeros_like(form.blank.indices)
    for row, gap in enumerate(form.gaps):
        slack = gap.steady_sign * measured.gaps[:, row]
        index = _index(centred * inverse, slack, measured.surprises[:, row])
        indices[row] = index * np.append(1, inverse)
    basis = replace(form.blank, centre=centre, inverse_reach=inverse, indices=indices)
    return replace(basis, directions=_directions(basis, measured)) if len(centre) else basis


def _index(inputs: Array, slack: Array, surprises: Array) -> Array:
    """A constant and slopes that are zero where the bound starts to bind.

    A gap has a kink there too, and often other units beyond it: a quantity on one side, and a
    multiplier on the other. So its binding part gets a slope of its own.
    """
    free = slack > 0
    if not free.any():
        free, slack = ~free, -slack
    # Nodes that cross the bound distort a surprise, so it is taken where few do.
    unit = np.median(surprises[slack >= np.median(slack[free])])
    unit = max(unit, 0.1 * slack[free].std(), 1e-300)
    binding = np.minimum(slack, 0) / max(-slack.min(), 1e-300)
    matrix = np.column_stack([np.ones(len(slack)), inputs, binding])
    target, closeness = np.maximum(slack, 0) / unit, np.ones(len(slack))
    for _ in range(3):
        line = regress(matrix * closeness[:, None], target * closeness)[:-1]
        distance = np.abs(matrix[:, :-1] @ line)
        closeness = 1 / (1 + (2 * (distance - distance.min()) / INDEX_WIDTH) ** 2)
    return line


def _directions(basis: Basis, measured: Measured) -> Array:
    """Those along which the wedges vary most: the main axes of their gradients."""
    levelled = np.column_stack(basis.levelled(list(measured.inputs.T)))
    count, size = levelled.shape
    targets = measured.wedges / wedge_sizes(measured)
    # A thin direction is stretched only so far, or noise would make it look important.
    variances, axes = np.linalg.eigh(levelled.T @ levelled / count)
    whiten = axes / np.sqrt(variances.clip(0) + 0.01 * variances.max() + 1e-300)
    points = levelled @ whiten
    left, right = np.triu_indices(size)
    matrix = np.column_stack([np.ones(count), points, points[:, left] * points[:, right]])
    weights = regress(matrix, targets, ridge=1e-2)
    slopes, curvature = weights[1 : 1 + size], np.zeros((size, size, targets.shape[1]))
    curvature[left, right] = weights[1 + size :]
    curvature = (curvature + curvature.transpose(1, 0, 2)).reshape(size, -1)
    # The linear part has functions of its own, so it counts for little.
    main = np.linalg.svd(np.hstack([0.3 * slopes, curvature]), full_matrices=False)[0]
    directions = (whiten @ main[:, : len(basis.directions)]).T
    farthest = np.abs(levelled @ directions.T).max(axis=0)
    return directions * np.where(farthest > 1e-6, 1 / np.maximum(farthest, 1e-6), 0)[:, None]
