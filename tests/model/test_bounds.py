import pytest
from pytest import approx

import sep
from tests.modfile.reading import DATA, evaluate, read, refusal, response, steady


def bounded(equations, names="y", rest=""):
    return f"var x {names}; varexo e; model; x = 0.5*x(-1) + e;\n{equations} end; {rest}"


def target(model, **levels):
    """The value of y that the second equation asks for, if it is y = f(others)."""
    return -evaluate(model, model.residuals[1:2], y=0, **levels)[0]


def binding(model, **levels):
    values = evaluate(model, [bound.binds for bound in model.bounds], **levels)
    return [bound.name for bound, value in zip(model.bounds, values, strict=True) if value]


def test_a_floor_written_twice_is_one_bound():
    model = sep.load(DATA / "inputs" / "corridor.mod")
    assert [(bound.name, bound.variable) for bound in model.bounds] == [("r.1", "r"), ("r.2", "r")]
    assert [binding(model, e=e) for e in (-3, 0.5, 3)] == [["r.1"], [], ["r.2"]]
    for names, expected in [([], [0, 2]), (["r.1"], [-2, 2]), (["r.2"], [0, 4]), (["r"], [-2, 4])]:
        free = model.without_bounds(names)
        assert [-evaluate(free, free.residuals, r=0, e=e)[0] for e in (-3, 3)] == expected
    assert binding(model.without_bounds(["r.1"]), e=3) == ["r.2"]


@pytest.mark.parametrize(
    ("equation", "name", "variable", "binds_at"),
    [
        ("[name='ZLB'] y = max(-1, x);", "ZLB", "y", -2),
        ("min(x, 1) = y;", "y", "y", 2),
        ("exp(y) = 2*max(1 + x, 0.5);", "y", "y", -2),
        ("y = x*abs(1 + x);", "equation 2", None, -2),
        ("y = sign(x - 1);", "y", "y", 2),
        ("y = max(x, 2*x - 1);", "y", "y", 2),
        ("y = max(x - 1, steady_state(x) - 2);", "y", "y", -2),
        ("y = x + (x > 1) + x*(x > 1);", "equation 2", None, 2),
        ("y = max(-1, x) + max(-1, x(+1));", "equation 2", None, -2),
    ],
)
def test_what_a_bound_is_called_and_where_it_binds(equation, name, variable, binds_at):
    model = read(bounded(equation))
    assert [(bound.name, bound.variable) for bound in model.bounds] == [(name, variable)]
    assert (binding(model), binding(model, x=binds_at)) == ([], [name])
    assert model.without_bounds().residuals == model.smooth_residuals()
    assert model.cautions == ()


def test_kinks_that_are_no_bounds():
    text = "parameters a; a = 2;" + bounded("y = max(a, 1)*x + max(-Inf, x) + abs(e) + (e > 1);")
    model = read(text)
    assert model.bounds == ()
    assert target(model.without_bounds(), x=1, e=-3) == 6


def test_a_bound_that_binds_at_the_steady_state_is_named(tmp_path):
    (tmp_path / "m.mod").write_text(bounded("[name='Floor'] y = max(1, x);"))
    with pytest.warns(sep.SepWarning, match="m.mod:2: the bound 'Floor' binds at the steady"):
        model = sep.load(tmp_path / "m.mod")
    assert target(model.without_bounds(), x=5) == 1


def test_a_tie():
    model = read(bounded("[name='Floor'] y = max(0, x);"))
    with pytest.raises(sep.ModelError, match=r"'Floor'.*a tie"):
        model.without_bounds()
    with pytest.warns(sep.SepWarning, match=r"'Floor'.*a tie"):
        model.smooth_residuals()


def test_an_unknown_bound():
    with pytest.raises(sep.InputError, match="did you mean 'ZLB'"):
        sep.load("nk_zlb").without_bounds(["zlb"])


@pytest.mark.parametrize(
    "equation",
    [
        "[mcp='-a < y < 2*a'] y = x;",
        "[mcp = '2*a >= y >= -a'] y = x;",
        "y = x ⟂ -a < y < 2*a;",
        "y - x _|_ -a < y < 2*a;",
    ],
)
def test_complementarity_with_both_limits(equation):
    model = read("parameters a; a = 1;" + bounded(equation))
    for x, y, names in [(-3, -1, ["y.1"]), (0.5, 0.5, []), (3, 2, ["y.2"])]:
        assert evaluate(model, model.residuals[1:], x=x, y=y) == [0]
        assert evaluate(model, model.residuals[1:], x=x, y=y + 0.1) == approx([0.1])
        assert binding(model, x=x, y=y) == names
    assert [b.name for b in model.with_parameters({"a": float("inf")}).bounds] == []


def test_complementarity_applies_after_the_expectation():
    model = read(bounded("[name='Floor', mcp='y > -1'] y = x(+1);"))
    assert model.hidden == ("slack#1",)
    assert [equation.name for equation in model.equations[1:]] == ["Floor", "Floor"]
    assert evaluate(model, model.residuals[1:], y=-1, x_lead=-4, **{"slack#1": 3}) == [0, 0]
    assert response(model, "y", 2) == approx([0.5, 0.25])


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("backward_floor", "x = rho*x(-1) + e;", "rho*x(-1) + e = x;"),
        ("investment_floor", "  mu = 0;\nend", "0 = mu;\nend"),
    ],
)
def test_a_residual_with_the_wrong_sign(name, old, new):
    folder = sep.examples.FOLDER if name in sep.examples.names() else DATA / "inputs"
    text = (folder / f"{name}.mod").read_text()
    assert "has the wrong sign for its limit on" in refusal(text.replace(old, new))


@pytest.mark.parametrize(
    ("tag", "expected"),
    [("y > x", "only parameters"), ("y == 0", "expected VARIABLE >"), ("yy > 0", "2:7: 'yy'")],
)
def test_conditions_that_are_refused(tag, expected):
    assert expected in refusal(bounded(f"[mcp='{tag}'] y = x;"))


def occbin(relaxed, conditions, extra=""):
    forms = f"[name='rule', relax='C'] {relaxed}; [name='rule', bind='C'] y = -1; {extra}"
    return bounded(
        forms, "y m" if extra else "y", f"occbin_constraints; name 'C'; {conditions} end;"
    )


@pytest.mark.parametrize(
    "text",
    [
        occbin("y = x", "bind x < -1;"),
        occbin("y = x", "bind x <= -1 - 1e-8; relax x > -1 + 1e-8; error_bind abs(x + 1);"),
        occbin("m = 0", "bind y < -1; relax m <= 0;", "y = x + m;"),
        occbin("y = x", "bind y <= -1; relax y > -1;"),
        occbin("2*x = 2*y", "bind y <= -1;"),
    ],
    ids=["shadow", "buffer", "multiplier", "own level", "own level reversed"],
)
def test_occbin_has_the_one_solution_of_a_floor(text):
    model = read(text)
    assert [bound.name for bound in model.bounds] == ["C"]
    for x in (-3, -0.5):
        solutions = [
            y for y in (x, -1) if not any(evaluate(model, model.residuals[1:], x=x, y=y, m=y - x))
        ]
        assert solutions == [max(x, -1)]
        assert binding(model, x=x, y=solutions[0], m=solutions[0] - x) == ["C"] * (x < -1)
    assert steady(model)["y"] == 0


def test_occbin_with_two_constraints_on_one_equation():
    forms = """[name='y', relax='L,H'] y = x; [name='y', bind='L'] y = -1;
    [name='y', relax='L', bind='H'] y = 2;"""
    rest = "occbin_constraints; name 'L'; bind x < -1; name 'H'; bind x > 2; end;"
    model = read(bounded(forms, rest=rest))
    assert [target(model, x=x) for x in (-5, 1, 5)] == [-1, 1, 2]
    assert [target(model.without_bounds(["H"]), x=x) for x in (-5, 5)] == [-1, 5]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (occbin("y = x", "bind x < -1; relax x > -0.5;"), "depend on the past regime"),
        (occbin("m = 0", "bind y < -1;", "y = x + m;"), "depend on the past regime"),
        (occbin("y = x", "bind x(+1) < -1;"), "cannot hold a lead"),
        (occbin("y = x", "bind x < -1;").replace("name 'C'", "name 'D'"), "'C' is not in occbin"),
        (occbin("y = x", "bind x < -1;").replace("relax=", "bind="), "needs one equation for"),
    ],
    ids=range(5),
)
def test_occbin_that_a_switch_cannot_stand_for(text, expected):
    assert expected in refusal(text)


def test_three_ways_to_write_a_floor_on_a_rule_with_a_lead_give_one_path():
    text = """var y pi r; varexo e; shocks; var e; stderr 0.3; end;
    model; y = 0.5*y(-1) + 0.4*y(+1) - 0.2*(r - pi(+1)) + e; pi = 0.99*pi(+1) + 0.1*y; end;"""
    rule = "1.5*pi(+1) + 0.5*y"
    forms = [
        f"var shadow; model; shadow = {rule}; r = max(-1, shadow); end;",
        f"model; [mcp='r > -1'] r = {rule}; end;",
        f"""model; [name='a', relax='z'] r = {rule}; [name='a', bind='z'] r = -1; end;
        occbin_constraints; name 'z'; bind r <= -1; relax r > -1; end;""",
    ]
    options = {"shocks": {"e": [-0.8, -1, 0, 0, 0, 0.5]}, "order": 2, "horizon": 60}
    first, *others = [sep.simulate(read(text + form), **options).r.values for form in forms]
    assert first[1] == approx(-1) and first[-1] > -0.9
    for other in others:
        assert other == approx(first, abs=1e-8)


def test_a_penalty_binds_away_from_the_steady_state():
    model = read("var p a; varexo e; model; p = 0.9*p(+1) + 9*max(0, a - 1e-7); a = e; end;")
    binds = [bound.binds for bound in model.bounds]
    assert (evaluate(model, binds), evaluate(model, binds, a=1), model.cautions) == ([0], [1], ())


@pytest.mark.parametrize("shock", ["e + ", ""])
@pytest.mark.parametrize("guess", ["", "initval; x = 0; end;"])
def test_a_guess_that_is_a_steady_state_is_kept(shock, guess):
    text = f"var x; varexo e; model; x = {shock}2*max(0, min(x - 1, 1.5)); end;"
    assert read(text + guess).steady_state.tolist() == [0]
