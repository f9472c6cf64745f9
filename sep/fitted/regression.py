"""Least squares of the measured expectations, in the form that suits them."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import solve_triangular

from sep.algebra.basis import logged
from sep.fitted.cloud import Cloud, NoFit, linear_fit, whitening
from sep.fitted.effort import Effort
from sep.fitted.measure import Successors
from sep.fitted.selection import Design, select
from sep.kernel.fitted import Fit, indices_of
from sep.model.model import Array

MOST_LOST = 0.01
"""A point is left out if the chance of a shock without a solution is larger."""
USUALLY_LOST = 5e-5
"""There is no fit if that chance is larger at most points, as under a disaster too deep."""
LEANING = 0.25
"""The power of its real weight by which a point's error is multiplied; 0.5 would be neutral."""
_POSITIVE = 0.05
"""A logarithm is considered for an input that stays above this share of its mean."""


@dataclass(frozen=True, eq=False)
class Regression:
    design: Design
    signs: Array
    cloud: Cloud
    orientation: float
    first: Array
    """At each point, the terms' indices as they were first measured."""
    mass: Array
    """Each point's real weight."""
    weights: Array
    rarity: Array
    """The share of the cloud that is further out than each point, or further from a linear fit."""

    @classmethod
    def of(
        cls, cloud: Cloud, successors: Successors, mass: Array, fit: Fit, effort: Effort
    ) -> "Regression":
        """Of the expectations that follow from `fit`. `successors` keeps only the points used."""
        measured = successors.expectations(fit)
        kept = (successors.lost < MOST_LOST) & np.isfinite(measured).all(axis=1)
        if (~kept) @ mass > 0.1 * mass.sum():
            raise NoFit("from many states a likely shock leaves no solution")
        if np.median(successors.lost) > USUALLY_LOST:
            raise NoFit("even from ordinary states some shocks leave no solution")
        inputs = successors.points[:, cloud.solver.split.inputs]
        at_rest = cloud.solver.kernel.at_rest(cloud.solver.split.terms)
        logs, signs, misfit = _straightest(inputs[kept], measured[kept], cloud.moving, at_rest)
        depths = np.linalg.norm(misfit / (misfit.std(axis=0) + 1e-300), axis=1)
        lines = whitening(inputs[kept])
        radii = np.linalg.norm(inputs[kept] @ lines[:, :-1].T + lines[:, -1], axis=1)
        rarity = np.minimum(*(_share_beyond(each, mass[kept]) for each in (depths, radii)))
        inner = rarity >= effort.trimmed
        kept[kept] = inner
        successors.keep(kept)
        relative = depths[inner] / (np.quantile(depths, 0.7) + 1e-300)
        weights = mass[kept] ** LEANING / (1 + relative**2) ** effort.thrift
        atoms, first = (
            cloud.atoms(inputs[kept], logs, misfit[inner]),
            indices_of(measured[kept], signs),
        )
        design = select(atoms, inputs[kept], weights, first, effort.products, effort.ridge)
        return cls(design, signs, cloud, fit.orientation, first, mass[kept], weights, rarity[inner])

    def on(self, kept: np.ndarray) -> "Regression":
        """With only those points."""
        basis, triangle, orthonormal = self.design
        gone = orthonormal[:, ~kept]
        factor = np.linalg.cholesky((1 + 1e-8) * np.eye(len(gone)) - gone @ gone.T)
        rest = solve_triangular(factor, orthonormal[:, kept], lower=True)
        rows = {name: getattr(self, name)[kept] for name in ("first", "mass", "weights", "rarity")}
        return replace(self, design=Design(basis, triangle @ factor, rest), **rows)

    def project(self, indices: Array) -> tuple[Array, Array]:
        """The coefficients on the orthonormal basis, and the norm of what each term leaves."""
        targets = indices * self.weights[:, None]
        found = self.design.orthonormal @ targets
        return found, np.linalg.norm(targets - self.design.orthonormal.T @ found, axis=0)

    def fit(self, projected: Array) -> Fit:
        coefficients = solve_triangular(self.design.triangle.T, projected, check_finite=False)
        cloud = self.cloud
        return Fit(
            self.design.basis, coefficients, self.signs, cloud.guess, cloud.centre, self.orientation
        )


def _share_beyond(values: Array, mass: Array) -> Array:
    order, shares = np.argsort(-values), np.empty(len(values))
    shares[order] = np.cumsum(mass[order]) / mass.sum()
    return shares


def _straightest(
    inputs: Array, measured: Array, moving: np.ndarray, at_rest: Array
) -> tuple[np.ndarray, Array, Array]:
    """Logarithms or levels, as a linear fit prefers: for the inputs, and for each term.

    Returns the inputs' choice, the terms' signs as in `Fit`, and what that fit leaves.
    """
    means = measured.mean(axis=0)
    # A term that only risk moves off zero has no level about which to take a logarithm.
    sides = np.sign(at_rest) * (np.abs(at_rest) > 1e-6 * np.abs(means))
    signs = sides * ((measured * sides).min(axis=0) > 0)
    floor, options = 1e-13 * (np.abs(means) + 1e-3), []
    positive = moving & (inputs.min(axis=0) > _POSITIVE * np.abs(inputs.mean(axis=0)))
    for logs in (np.zeros(len(moving), bool), positive):
        given, both = logged(inputs, logs), np.c_[measured, indices_of(measured, signs)]
        left = both - np.c_[np.ones(len(given)), given] @ linear_fit(given, both)
        level, log_of = np.hsplit(left, 2)
        shares = np.where(signs, np.abs(means) / np.abs(measured), 1)  # so errors are relative
        errors = np.maximum(
            [(level * shares).std(axis=0), log_of.std(axis=0) * np.abs(means)], floor
        )
        better = (errors[1] < errors[0]) & (signs != 0)
        total = np.log(np.where(better, errors[1], errors[0])).sum()
        options.append((total, logs, signs * better, np.where(better, log_of, level)))
    return min(options, key=lambda option: option[0])[1:]
