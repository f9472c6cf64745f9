import numpy as np
import pytest
from pytest import approx

from tests.modfile.reading import AR, read, refusal

PLOTTING = """stoch_simul(order=1,
   irf=20) x;
y = oo_.irfs.x_e'; z = [y' y']; % it's transposed
figure('Name', 'a; b % c'), plot(y, ...
   'var x;')
for k = 1:3, if y(end) > 0, disp("end;"), end, end
data = {'a', 1
        'b', 2};
verbatim;
  title('done');
end;
"""


def test_skipped_code_is_listed_in_one_note_and_changes_nothing():
    model = read(AR + PLOTTING)
    assert model.notes == ("Not run: stoch_simul (line 8), MATLAB code (lines 10-11, 13-14, 17).",)
    assert (model.parameters, model.cautions) == ({"rho": 0.5}, ())


@pytest.mark.parametrize(
    ("code", "value"),
    [
        ("h = 2*rho; g = h/4\nrho = g;", 0.25),
        ("h = round(2.5) + floor(pi) + mod(7, 4);\nrho = 1/h;", 1 / 9),
        ("rho = gamma(3)/norminv(0.975);", 2 / 1.959963984540054),
        ("v = [1 -2, 3 - 4];\nrho = v(2)/10 + v(3)/100 + length(v)/1000;", -0.207),
        ("Q = [1 0\n 2 3];\nV = Q*Q';\nrho = V(2,1)/V(2,2);", 2 / 13),
        ("m = (eye(2) - [.5 0; 0 .75])\\[1; 1];\nrho = m(1)/m(2);", 0.5),
        ("v = cumprod(0.5*ones(4, 1)); w = v(2:end).^2;\nrho = sum(w);", 21 / 256),
        ("v = zeros(1, 3); v(2:3) = [0.1 0.2];\nrho = v(3) - v(1);", 0.2),
        ("set_param_value('rho', rho/5)", 0.1),
        ("v = zeros(3, 1);\nfor t = 1:3\nv(t) = rho^t;\nend\nrho = sum(v);", 0.875),
        ("s = 0; for i = 1:3, for j = 1:i, if j > 1, s = s + j; end, end, end\nrho = 1/s;", 1 / 7),
        ("k = 2;\nif k == 1\nrho = 0.1;\nelseif k == 2\nrho = 0.2;\nelse\nrho = 0.3;\nend", 0.2),
        ("if 0\nif 1\nrho = 0.1;\nend\nelse h = 0.4;\nend\nrho = h;", 0.4),
    ],
)
def test_helpers_feed_parameters(code, value):
    model = read(AR + code)
    assert model.parameters["rho"] == approx(value)
    assert model.cautions == ()


@pytest.mark.parametrize(
    ("code", "warning"),
    [
        ("M_.params(1) = 0.9;", "line 8: skipped MATLAB code could change"),
        ("\nload values.mat", "line 9: skipped MATLAB code could change"),
        ("calibrate(2);", "line 8: skipped MATLAB code could change"),
        ("eval(text);", "line 8: skipped MATLAB code could change"),
        ("set_parameters;", "line 8: skipped MATLAB code could change"),
        ("set_param_value('rho', f(1));", "line 8: skipped MATLAB code could change"),
        ("for k = 1:2\nrho = 0.9;\nend", "line 9: 'rho' is assigned inside a MATLAB loop"),
        ("if exist('a')\nrho = 0.9;\nend", "line 9: 'rho' is assigned inside a MATLAB loop"),
        ("h = 1; rho = 0.9;", "line 8: as in Dynare, MATLAB's assignment to 'rho' leaves"),
        ("rhoo = 0.9;", "line 8: 'rhoo' is not declared, and nothing uses it; did you mean 'rho'"),
        ("estimation(datafile=d);", "line 8: estimation is skipped"),
        ("stoch_simul;\nrho = oo_.mean(1);", "line 9: 'rho' cannot be computed"),
    ],
)
def test_code_that_could_change_a_parameter_is_named_by_line(code, warning):
    model = read(AR + code)
    assert model.parameters["rho"] == 0.5
    assert [warning in caution for caution in model.cautions] == [True]


@pytest.mark.parametrize(
    ("code", "warning"),
    [
        ("stoch_simul;\nrho = 0.9;", "line 9: a parameter changes after"),
        ("%{\nrho = 0.9;\n%}", "%{"),
    ],
)
def test_assignments_that_dynare_carries_out_but_may_surprise(code, warning):
    model = read(AR + code)
    assert model.parameters["rho"] == 0.9
    assert [warning in caution for caution in model.cautions] == [True]


@pytest.mark.parametrize(
    "code",
    [
        "h = 0.1;\nh = fzero(@f, 1);",
        "h = 0.1;\n[h, flag] = f(1);",
        "h = 0.1;\nfor k = f(3), h = h/2; end",
        "h = 0.1;\nfor k = 1:1e5, h = h/2; end",
        "h = 0.1;\nfor k = 1:3, h = h/2; break; end",
        "h = 0.1;\nh(2) = 3;",
        "\nh = ones(1e6);",
    ],
)
def test_a_helper_that_only_matlab_knows_is_never_guessed(code):
    message = refusal(f"{AR}{code}\nrho = h;")
    assert message.startswith("m.mod:9:") and "'h' is computed by MATLAB" in message
    assert read(f"{AR}{code}\nrho = h;", parameters={"rho": 0.2}).parameters["rho"] == 0.2


def test_dynare_plus_plus_gives_its_covariance_as_a_matrix():
    model = read(AR + "varexo u;\nvcov = [2 1;\n1 3\n];")
    assert np.array_equal(model.covariance, [[2, 1], [1, 3]])
