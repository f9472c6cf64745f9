"""The fitted period's machine code against NumPy, on a fit that is made up."""

from dataclasses import replace

import numpy as np
import pytest

from sep.algebra.basis import BENT, HINGE, LINE, Atoms, Basis
from sep.kernel.fitted import Fit
from sep.model.expectations import split
from sep.solve.fitted import FittedSolver
from tests.engines import distance, small_model

COUNT = 10  # terms: more than one block


@pytest.fixture(scope="module")
def made_up():
    prices = [f"p{k} = 0.5 + 0.5*p{k}(+1)*a^{k};" for k in range(COUNT)]
    states = "a = 0.5*a(-1) + 0.4 + 0.1*p0 + e; b = max(0.95, 0.6*b(-1) + 0.4*a*p9);"
    names = ["a", "b", *(f"p{k}" for k in range(COUNT))]
    start = "".join(f"{name} = 1;" for name in names)
    model = small_model(" ".join(names), states + "".join(prices), start=start)
    random, kinds = np.random.default_rng(0), np.array([LINE, LINE, BENT, BENT, HINGE, HINGE])
    atoms = Atoms(np.array([True, False]), kinds, random.uniform(-2, 2, (6, 3)))
    basis = Basis(atoms, [(), (0,), (1,), (2, 2), (2, 3, 4), (3, 3, 3, 5), (4,)])
    signs = np.arange(COUNT) % 2.0
    coefficients = random.uniform(-0.02, 0.02, (7, COUNT)) + np.outer(np.eye(7)[0], 1 - signs)
    guess = np.c_[np.ones(12), np.zeros((12, 3))]
    return FittedSolver(model, split(model)), Fit(basis, coefficients, signs, guess, np.ones(12))


def test_it_solves_what_its_twin_solves(made_up):
    solver, fit = made_up
    shocks = np.linspace(-0.2, 0.2, 7).reshape(7, 1, 1)
    solved = solver.solve(fit, np.ones((7, 12)), shocks)
    twin = [solver.solve_by_superlu(fit, np.ones(12), shock[0]) for shock in shocks]
    assert distance(solved.values[:, 0], twin) < 1e-11
    assert 0 < solved.binds.sum() < 7 and solved.steps.max() <= 6


def test_its_slopes_are_those_of_differences(made_up):
    solver, fit = made_up
    moves = 1e-6 * np.eye(COUNT + 3)

    def solved(move):
        state, coefficients = np.ones((1, 12)), fit.coefficients.copy()
        coefficients[0] += move[:COUNT]  # the constant's, which moves each index alike
        state[:, :2] += move[COUNT:-1]
        moved = replace(fit, coefficients=coefficients)
        return solver.solve(moved, state, 0.05 + move[None, None, -1:], slopes=COUNT + 3)

    differences = np.array([solved(x).values - solved(-x).values for x in moves])[:, 0, 0].T / 2e-6
    assert solved(0 * moves[0]).slopes[0, 0] == pytest.approx(differences, abs=1e-7)


def test_a_lane_does_not_depend_on_its_neighbours(made_up):
    solver, fit = made_up
    shocks = np.random.default_rng(1).normal(0, 0.1, (6, 20, 1))
    together = solver.solve(fit, np.ones((6, 12)), shocks, chained=True).values
    alone = solver.solve(fit, np.ones((1, 12)), shocks[4:5], chained=True).values
    assert np.array_equal(together[4], alone[0])


def test_a_hinge_is_smooth_and_ends_as_a_kink_does():
    hinge = Atoms(np.array([False]), np.array([HINGE]), np.array([[1.0, 0.0]]))
    u = np.linspace(-2, 2, 4001)
    values = hinge(u[:, None])[0]
    assert values[abs(u) >= 1] == pytest.approx(np.maximum(u, 0)[abs(u) >= 1], abs=1e-15)
    bell = 315 / 256 * np.maximum(1 - u[1:-1] ** 2, 0) ** 4
    assert np.diff(values, 2) / 1e-6 == pytest.approx(bell, abs=1e-5)
