import json

import pytest
from pytest import approx

import sep
from tests.cli.running import sep as run
from tests.modfile.reading import AR, DATA, read

INPUTS = DATA / "inputs"


@pytest.mark.parametrize("path", sorted(DATA.glob("reference/rules/*.json")), ids=lambda p: p.stem)
def test_bundled_models_have_dynares_steady_state(path):
    defines = {"ALL_SHOCKS": True} if path.stem.endswith("_all") else None
    found = sep.check(sep.load(path.stem.removesuffix("_all"), defines=defines))
    reference = json.loads(path.read_text())
    assert list(found.steady_state) == reference["variables"]
    assert list(found.steady_state.values()) == approx(reference["steady_state"], abs=1e-9)
    assert not any(found.binding.values())


def test_eigenvalues():
    found = sep.check(read(AR + "var p; model; p = 0.25*p(+1) + x; end;"))
    assert found.eigenvalues == approx([0.5, 4])


def test_the_command_prints_the_model():
    outcome = run("check", "nk_zlb")
    assert (outcome.code, outcome.err) == (0, "")
    for part in ("1.010050251", "Residuals", "3 unstable", "ZLB", "slack", "can be simulated"):
        assert part.lower() in outcome.out.lower()


def test_indeterminacy_fails_with_the_count_of_unstable_roots():
    outcome = run("check", INPUTS / "indeterminate.mod")
    assert outcome.code != 0 and "0 unstable roots" in outcome.err
    assert "Steady state" in outcome.out and "can be simulated" not in outcome.out
    assert run("check", INPUTS / "indeterminate.mod", "--set", "phi=1.5").code == 0


def test_an_undefined_steady_state_fails():
    outcome = run("check", INPUTS / "undefined_steady_state.mod")
    assert outcome.code != 0 and ":10:" in outcome.err and "'k'" in outcome.err


def test_a_singular_jacobian_names_equations_and_variables():
    model = read(AR + "var a b; model; [name='A'] a + b = x; [name='B'] 2*a + 2*b = 2*x; end;")
    with pytest.raises(sep.ModelError, match=r"singular.*a, b.*'A'.*'B'"):
        sep.check(model)
