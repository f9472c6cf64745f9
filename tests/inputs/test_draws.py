from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import sep
from sep.inputs.draws import draw

COVARIANCE = np.array([[4, -1, 2], [-1, 1, -0.5], [2, -0.5, 1]])  # the third is half the first
MODEL = replace(sep.load("rudebusch_swanson"), covariance=COVARIANCE)


@given(st.integers(0, 2**70), st.integers(0, 10**6), st.integers(0, 300), st.integers(0, 40))
def test_a_period_has_the_same_draw_in_any_piece(seed, replication, start, count):
    whole = draw(MODEL, seed, replication, 0, 340)
    assert np.array_equal(draw(MODEL, seed, replication, start, count), whole[start:][:count])


def test_the_stream_is_philox_through_box_and_muller():
    """Stored runs are resumed from their seed, so this must never change."""
    key = np.random.SeedSequence(7, spawn_key=(3, 0))
    uniform = np.random.Generator(np.random.Philox(key)).random((5, 4))
    expected = 2 * np.sqrt(-2 * np.log1p(-uniform[:, 0])) * np.cos(2 * np.pi * uniform[:, 1])
    np.testing.assert_allclose(draw(MODEL, 7, 3, 0, 5)[:, 0], expected, rtol=1e-13)


def test_draws_are_normal_with_the_covariance_and_independent():
    shocks = draw(MODEL, 0, 0, 0, 200_000)
    np.testing.assert_allclose(np.cov(shocks.T), COVARIANCE, rtol=0.02)
    np.testing.assert_allclose(shocks[:, 2], shocks[:, 0] / 2)
    assert stats.kstest(shocks[:, 1], "norm").pvalue > 0.01
    others = [draw(MODEL, *where, 200_000)[:, 0] for where in ((1, 0, 0), (0, 1, 0), (0, 0, 1))]
    assert np.abs(np.corrcoef([shocks[:, 0], *others]) - np.eye(4)).max() < 0.01


def test_switching_one_shock_off_leaves_the_others():
    both, one = (replace(MODEL, covariance=np.diag(v)) for v in ([1.0, 0, 1], [0.0, 0, 1]))
    assert np.array_equal(draw(both, 0, 0, 0, 9) * [0, 0, 1], draw(one, 0, 0, 0, 9))


def test_a_mixture_has_its_distribution():
    model = sep.load("asset_price").with_distributions({"e": "mixture(0.9:0.1:0.2, 0.1:-0.9:1)"})

    def cdf(x):
        return 0.9 * stats.norm.cdf(x, 0.1, 0.2) + 0.1 * stats.norm.cdf(x, -0.9, 1)

    assert stats.kstest(draw(model, 0, 0, 0, 100_000)[:, 0], cdf).pvalue > 0.01


def test_a_covariance_that_cannot_be_is_refused():
    with pytest.raises(sep.ModelError, match="positive semidefinite"):
        draw(replace(MODEL, covariance=2 - np.eye(3)), 0, 0, 0, 1)
