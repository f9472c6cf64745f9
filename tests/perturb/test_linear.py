import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from perturb import BlanchardKahnError, Linearisation, SingularError, solve_first_order


def system(lag, present, lead):
    lag, present, lead = (np.atleast_2d(np.array(x, float)) for x in (lag, present, lead))
    states, forward = (np.flatnonzero(np.any(x, axis=0)) for x in (lag, lead))
    jacobian = np.hstack([lag[:, states], present, lead[:, forward], np.eye(len(present))])
    return Linearisation(jacobian, states, forward)


@given(st.integers(0, 10**6), st.integers(1, 7), st.sampled_from([0, 3, 8]))
def test_recovers_a_planted_rule_in_any_units(seed, size, decades):
    """(I - F L^-1)(I - P L) y = 0 has the rule P, if F and P are stable."""
    random = np.random.default_rng(seed)
    rule, ahead = (
        random.uniform(-0.9, 0.9, (2, size, size)) / size * (random.random((2, 1, size)) < 0.6)
    )
    mix = np.linalg.qr(random.normal(size=(size, size)))[0]
    rows, units = 10 ** random.uniform(-decades / 2, decades / 2, (2, size))
    matrices = (-rule, np.eye(size) + ahead @ rule, -ahead)
    scaled = system(*(rows[:, None] * (mix @ matrix) * units for matrix in matrices))
    found = solve_first_order(scaled).ghx * units[:, None] / units[scaled.states]
    np.testing.assert_allclose(found, rule[:, scaled.states], atol=1e-9)


def test_roots_of_a_scalar_equation():
    found = solve_first_order(system(1, -2.5, 1))
    np.testing.assert_allclose(found.eigenvalues, [0.5, 2])
    np.testing.assert_allclose([found.ghx[0, 0], found.ghu[0, 0]], [0.5, 0.5])


def test_a_double_unit_root_is_stable():
    found = solve_first_order(system([[-2, 1], [-1, 0]], np.eye(2), np.zeros((2, 2))))
    np.testing.assert_allclose(found.ghx, [[2, -1], [1, 0]], atol=1e-12)


@pytest.mark.parametrize(
    ("matrices", "counts"),
    [
        ((0, 1, -2), (0, 1)),
        ((-2, 1, 0), (1, 0)),
        (([[-2, 0], [0, 0]], np.eye(2), [[0, 0], [0, -2]]), (1, 1)),
    ],
    ids=["indeterminate", "explosive", "rank"],
)
def test_blanchard_kahn_failures_carry_their_counts(matrices, counts):
    with pytest.raises(BlanchardKahnError) as caught:
        solve_first_order(system(*matrices))
    assert (caught.value.unstable, caught.value.forward) == counts


def test_dependent_equations_are_found():
    present = [[1, 0, 0], [0, 1, 1], [0, 2, 2]]
    with pytest.raises(SingularError) as caught:
        solve_first_order(system(np.diag([-0.5, 0, 0]), present, np.zeros((3, 3))))
    assert (caught.value.equations, caught.value.variables) == ([1, 2], [1, 2])
