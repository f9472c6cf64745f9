import numpy as np
import pytest

import sep
from sep.model.distributions import parse_distribution, parse_flags
from sep.modfile.load import from_recipe
from tests.perturb.models import DATA, normal_power


def test_moments_are_those_of_the_normals_weighted():
    law = parse_distribution("mixture(0.7:0.3:0.5, 0.3:-0.7:2)")
    for k in range(1, 9):
        expected = 0.7 * normal_power(k, 0.3, 0.5) + 0.3 * normal_power(k, -0.7, 2)
        assert law.moment(k) == pytest.approx(expected, abs=1e-12)


def test_a_declaration_sets_the_variance_and_survives_a_recipe():
    law = sep.Distribution(probabilities=np.array([0.25, 0.75]), means=[-0.03, 0.01])
    model = sep.load("asset_price").with_distributions({"e": law})
    for copy in (model, from_recipe(model.recipe()), model.with_parameters({"beta": 0.9})):
        assert copy.distributions == {"e": law}
        assert copy.covariance[0, 0] == pytest.approx(0.0003)


def test_a_mean_is_subtracted_with_a_warning():
    with pytest.warns(sep.SepWarning, match="mean -0.002"):
        model = sep.load("asset_price").with_distributions({"e": "points(0.98:0, 0.02:-0.1)"})
    assert model.distributions["e"].means == pytest.approx([0.002, -0.098])


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["e"], "takes SHOCK="),
        (["e=student(5)"], "cannot read"),
        (["e=points()"], "cannot read"),
        (["e=points(0.5:1, 0.5)"], "cannot read"),
        (["e=mixture(0.5:1, 0.5:-1)"], "cannot read"),
        (["e=points(0.5:1, 0.4:-1)"], "sum to 0.9"),
        (["e=points(1.5:1, -0.5:3)"], "not be negative"),
        (["e=points(0.5:nan, 0.5:1)"], "finite"),
        (["e=mixture(1:0:-1)"], "cannot be negative"),
        (["e=points(1:0)", "e=points(1:0)"], "twice"),
        (["u=points(1:0)"], "'u' is not a shock"),
    ],
)
def test_bad_declarations_are_refused(flags, message):
    with pytest.raises(sep.InputError, match=message):
        sep.load("asset_price").with_distributions(parse_flags(flags))


def test_a_correlated_shock_cannot_have_its_own():
    model = sep.load(DATA / "inputs" / "correlated_shocks.mod")
    with pytest.raises(sep.InputError, match="correlated"):
        model.with_distributions({model.shocks[0]: "points(0.5:-1, 0.5:1)"})
