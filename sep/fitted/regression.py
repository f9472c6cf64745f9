"""Least squares of the measured expectations, in the form that suits them."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import solve_triangular

from sep.algebra.basis import LINE, Atoms, Basis, logged
from sep.fitted.cloud import Cloud, NoFit, linear_fit, whitening
from sep.fitted.effort import Effort
from sep.fitted.measure import MOST_LOST, Spread, Successors
from sep.fitted.selection import Design, select
from sep.fitted.tuning import tuned
from sep.kernel.fitted import Fit, indices_of
from sep.model.model import Array

USUALLY_LOST = 5e-5
"""There is no fit if that chance is larger at most points, as under a disaster too deep."""
LEANING = 0.25
"""The power of its real weight by which a point's error is multiplied; 0.5 would be neutral."""
_LEANING_TO_DEPTH = 0.15
"""The same without a fixed point, where the errors of rare states are the ones that stay."""
RAREST = 3e-4
"""Without a fixed point, errors hardly count in the deepest points, this share of the cloud."""
_ROUNDS = ((0.2, 6), (0.4, 6), (0.8, 5))
"""The share of the products, and the steps of tuning."""
_TAME, _WILDEST = 1e-5, 300.0
"""An error under this share of an index's standard deviation is not wild; and a wild point, such as
a disaster that the earlier fit never saw, keeps at least one part in so many of its weight."""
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
        cls,
        cloud: Cloud,
        successors: Successors,
        mass: Array,
        fit: Fit,
        effort: Effort,
        spread: Spread,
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
        if effort.descents:  # their errors will stay, so the basis is not spent on them
            weights = mass[kept] ** _LEANING_TO_DEPTH / np.hypot(1, RAREST / rarity[inner]) ** 0.5
        else:
            relative = depths[inner] / (np.quantile(depths, 0.7) + 1e-300)
            weights = mass[kept] ** LEANING / (1 + relative**2) ** effort.thrift
        first = indices_of(measured[kept], signs)
        earlier = indices_of(fit.expectations(inputs[kept]), signs)
        if effort.robust:
            weights /= _wildness(first, earlier, weights)
        atoms = cloud.atoms(inputs[kept], logs, misfit[inner])
        start = _carried(fit.basis, atoms) if effort.descents else Basis(atoms, [])
        design = _design(start, inputs[kept], weights, first, effort, spread)
        _require_sane(design, first * weights[:, None], earlier * weights[:, None], weights)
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


def _require_sane(design: Design, targets: Array, earlier: Array, weights: Array) -> None:
    """One enormous target can ruin least squares at all the other points."""
    fitted = design.orthonormal.T @ (design.orthonormal @ targets)
    now, before = (np.nanmedian(np.abs(targets - x), axis=0) for x in (fitted, earlier))
    spread = np.ptp(np.quantile(targets / weights[:, None], [0.1, 0.9], axis=0), axis=0)
    spread *= np.median(weights)
    if (now > 30 * before + 0.01 * spread + 1e-9 * np.median(np.abs(targets), axis=0)).any():
        raise NoFit("a few states with extreme expectations upset its regression")


def _wildness(measured: Array, earlier: Array, weights: Array) -> Array:
    """At least 1. A few points at which the earlier fit is wild would hide all else in a sum."""
    misses = measured - earlier
    misses = np.abs(misses - np.nanmedian(misses, axis=0)) * weights[:, None]
    usual = 3 * np.nanquantile(misses, 0.95, axis=0) + _TAME * weights.mean() * measured.std(axis=0)
    return np.asarray(np.clip(np.nan_to_num(misses / usual).max(axis=1), 1, _WILDEST))


def _carried(earlier: Basis, atoms: Atoms) -> Basis:
    """The earlier basis with these atoms' lines, if it has such atoms, so that tuning adds up."""
    same = np.array_equal
    if not (same(atoms.logs, earlier.atoms.logs) and same(atoms.kinds, earlier.atoms.kinds)):
        return Basis(atoms, [])
    maps = np.where((atoms.kinds == LINE)[:, None], atoms.maps, earlier.atoms.maps)
    return Basis(replace(atoms, maps=maps), earlier.products)


def _design(
    basis: Basis, inputs: Array, weights: Array, targets: Array, effort: Effort, spread: Spread
) -> Design:
    """A tuned basis grows in rounds, each on its share of the points."""
    for share, steps in _ROUNDS if effort.tuned else ():
        if share * effort.products < 0.9 * len(basis.products):  # a carried basis is past it
            continue
        rows = np.diff(np.floor(share * np.arange(len(inputs) + 1))) > 0
        some = inputs[rows], weights[rows], targets[rows]
        basis = select(basis, *some, int(share * effort.products), effort.ridge).basis
        basis = tuned(basis, *some, effort.ridge, steps, spread)
    return select(basis, inputs, weights, targets, effort.products, effort.ridge)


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
