"""Every command's result says in the same words how it was made."""

import pytest

import sep

OPTIONS = {"periods": 3, "bounds": False, "hybrid": "fitted", "horizon": 60}
NEWS = {"announced": {"e": {2: 0.01}}}


@pytest.mark.filterwarnings("ignore::sep.SepWarning")
@pytest.mark.parametrize(
    ("command", "own"),
    [
        ("irf", {"replications": 1}),
        ("irf", {"replications": 1, "scenario": NEWS}),
        ("accuracy", {}),
        ("path", NEWS),
    ],
)
def test_a_result_has_the_attributes_of_a_simulation(command, own):
    expected = sep.simulate("nk_zlb", **OPTIONS).attrs | {"command": command}
    assert {"dropped", "fit", "measured_error", "featured"} <= expected.keys()
    found = getattr(sep, command)("nk_zlb", **OPTIONS, **own).attrs
    if command == "path":  # it draws nothing
        expected = {
            k: x for k, x in expected.items() if k not in ("seed", "replications", "burn_in")
        }
    assert 0 <= found.pop("measured_error") < 1e-6 and expected.pop("measured_error") < 1e-6
    assert {name: found.get(name) for name in expected} == expected
