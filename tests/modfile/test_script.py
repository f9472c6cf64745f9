"""Steady-state files, root finders and data files. The expected values are closed forms."""

import io
import json
import math

import numpy as np
import pytest
from pytest import approx
from scipy import io as matlab
from scipy import stats

import sep
from sep.modfile.load import from_recipe
from tests.modfile.reading import AR, DATA, evaluate, read, refusal, response, steady

pytestmark = pytest.mark.filterwarnings("error::sep.SepWarning")
FILES = DATA / "files"

CUBIC = """var x; varexo e; parameters a b; a = 5;
model; x = x(-1) - 0.05*(x(-1) - 1)*(x(-1) - 2)*(x(-1) - a) + b*e; end;
"""
BY_NAME = """function [ys, params, check] = m_steadystate(ys, exo, M_, options_)
a = 0;
for i = 1:M_.param_nbr
    eval([M_.param_names{i} ' = M_.params(' int2str(i) ');']);
end
b = 2*a;
%s
params = NaN(M_.param_nbr, 1);
for i = 1:M_.param_nbr
    eval(['params(' int2str(i) ') = ' M_.param_names{i} ';']);
end
for i = 1:M_.orig_endo_nbr
    eval(['ys(' int2str(i) ') = ' M_.endo_names{i} ';']);
end
end

function r = own(v, a)
r = (v - 1)*(v - 2)*(v - a);
end
"""
BESIDE = {
    "beside.m": "function r = beside(v, a)\nr = (v - 1)*(v - 2)*(v - a);",
    "pair.m": "function F = pair(v)\nglobal top\nF(1) = beside(v(1), top);\nF(2) = v(2) - v(1)^2;",
    "endless.m": "function r = endless(v)\nr = endless(v) + endless(v);",
}


def scripted(code, **options):
    return read(CUBIC, {"m_steadystate.m": BY_NAME % code, **BESIDE}, **options)


def stored(model):
    return from_recipe(json.loads(json.dumps(model.recipe())))


def test_a_file_calibrates_by_a_root_finder_and_by_a_formula():
    model = sep.load(FILES / "calibrating_mfile.mod")
    assert model.parameters == approx({"slope": 0.5, "keep": 0.75, "half": 0.25})
    assert response(stored(model), "x", 1) == approx([0.5 / (1 - 0.9 * 0.75)])
    assert model.with_parameters({"half": 0.5}).parameters["keep"] == 0.5


def test_a_files_guess_picks_the_root():
    model = sep.load(FILES / "mfile_picks_root.mod")
    assert steady(model) == approx({"x": 5})
    assert response(model, "x", 2) == approx([1, 0.4])


@pytest.mark.parametrize(
    "code",
    [
        "x = fsolve(@(v) (v - 1).*(v - 2).*(v - a), 6, optimset('Display', 'off'));",
        "[] = own(1, a); x = fzero(@(v) own(v, a), 4);",
        "x = fzero(@(v) own(v, a), [2.1, 90]);",
        "[x, rc] = csolve('beside', 6, [], 1.e-9, 100, a);\nif rc > 0, x = 1; end",
        "[x, ~, flag] = fsolve(@beside, 6, options_, a);\nif flag < 1, check = 1; return, end",
        "c = a; f = @(v) own(v, c); c = 0; x = fsolve(f, 6);",
        "global top\ntop = a; v = fsolve(@pair, [6 30]'); x = sqrt(v(2));",
        "v = fsolve(@(v) [own(v(1), a); v(2) - 2*v(1)], [6; 1]); x = v(2)/2;",
        "if isoctave\nx = fzero(@(v) own(v, a), 6);\nelse\nx = fsolve(@(v) own(v, a), 6);\nend",
        "if a < 3\nx = 1;\nelseif a < 9\nx = get_param_by_name('a');\nelse\nx = 2;\nend",
        "x = M_.params(strmatch('a', M_.param_names, 'exact'));",
    ],
)
def test_each_way_to_ask_for_the_high_root(code):
    model = scripted(code)
    assert (steady(model), model.parameters["b"], model.cautions) == (approx({"x": 5}), 10, ())
    assert steady(stored(model).with_parameters({"a": 5.5})) == approx({"x": 5.5})


@pytest.mark.parametrize(
    "code", ["x = unknown(a);", "x = endless(1);", "if isoctave\nx = 1;\nelse\nx = 5;\nend"]
)
def test_a_root_that_only_matlab_could_pick_is_not_picked_in_silence(code):
    (caution,) = scripted(code).cautions
    assert "of m_steadystate.m" in caution and "other steady states" in caution


@pytest.mark.parametrize(
    "code",
    [
        "high = M_.params(1);\nys(1) = high;\nM_.params(2) = 10;",
        "ys = [5];\nset_param_value('b', 10);",
    ],
)
def test_results_are_taken_by_position_too(code):
    model = read(CUBIC, {"m_steadystate.m": f"function [ys, check] = f(ys, exo)\n{code}"})
    assert (steady(model), model.parameters["b"], model.cautions) == ({"x": 5}, 10, ())


def test_plain_formulas_are_kept_where_the_rest_cannot_be_followed():
    text = CUBIC + "parameters c; var y; model; y = c*x; end;"
    files = {"m_steadystate.m": BY_NAME % "x = 5;\nc = unknown(a);\ny = c*x;"}
    assert "pass --set c=VALUE" in refusal(text, files)
    advised = read(text, files, parameters={"c": 3})
    assert (steady(advised), advised.parameters["b"]) == ({"x": 5, "y": 15}, 10)
    model = read(text + "\nc = 3;", files)
    assert "does not set c (line 8)" in model.cautions[0]
    for each in (model, stored(model), stored(model).with_parameters({"a": 5})):
        assert (steady(each), each.parameters["b"]) == (approx({"x": 5, "y": 15}), 10)


def test_set_is_refused_only_for_what_the_file_computes_and_then_not_advised():
    with pytest.raises(sep.InputError, match=r"m_steadystate\.m:6:1: --set b: it is computed"):
        scripted("x = a;", parameters={"b": 1})
    message = refusal(CUBIC + "steady_state_model; x = b;\nb = 1; end;")
    assert "uses it before line 4 computes it" in message and "--set" not in message


def test_functions_beside_the_model_serve_it_and_its_steady_state_block():
    files = BESIDE | {
        "high.m": "function x = high(a)\nx = fsolve(@(v) beside(v, a), 6);",
        "values.m": "function [p, q] = values\np = [1 2]; q = 3;",
    }
    text = CUBIC + "[p, q] = values;\nb = p(2)*q;\nsteady_state_model; x = high(a); end;"
    model = read(text, files)
    assert (steady(model), model.parameters["b"], model.cautions) == (approx({"x": 5}), 6, ())
    assert read(CUBIC + "b = fzero(@(v) v^2 - a, 1);").parameters["b"] == approx(math.sqrt(5))


def mat(**values):
    file = io.BytesIO()
    matlab.savemat(file, values, do_compression=True)
    return file.getvalue()


def test_a_table_gives_parameters():
    model = sep.load(FILES / "load_values.mod")
    assert response(stored(model), "x", 1) == approx([1 / (1 - 0.4)])


OCTAVE = "# Created\n# name: v\n# type: matrix\n# rows: 2\n# columns: 2\n 1 2\n 0.9 3\n\n\n"


@pytest.mark.parametrize(
    ("code", "name", "content"),
    [
        ("load p.txt\nrho = p(2, 1);", "p.txt", "% values\n1, 2\n0.9, 3\n"),
        ("load p;\nset_param_value('rho', rho)", "p.mat", mat(rho=0.9, label="text")),
        ("s = load('p.mat');\nrho = s.v(2, 1)*s.w;", "p.mat", mat(v=[[1, 2], [0.45, 3]], w=2)),
        ("load('p', 'cal');\nrho = cal.rho;", "p.mat", mat(cal={"rho": 0.9})),
        ("load p.mat\nrho = v(2);", "p.mat", OCTAVE),
    ],
    ids=["text", "bare", "structure", "nested", "octave"],
)
def test_each_way_to_load(code, name, content):
    model = read(AR + code, {name: content})
    assert (model.parameters["rho"], model.cautions) == (0.9, ())
    assert stored(model).parameters["rho"] == 0.9


def test_a_steady_state_file_may_load():
    files = {"m_steadystate.m": BY_NAME % "s = load('p'); x = s.x;", "p.mat": mat(x=5)}
    assert steady(read(CUBIC, files)) == {"x": 5}


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ({}, "m.mod:8:1: the file 'p.mat' is not beside the model"),
        ({"p.mat": "1 2\n3\n"}, "p.mat:2: this row is not as long"),
        ({"p.mat": "1\nabc\n"}, "p.mat:2: expected only numbers"),
        ({"p.mat": mat(v=[1, 2])[:150]}, "p.mat: this .mat file is damaged"),
        ({"p.mat": b"MATLAB 7.3 MAT-file\0"}, "save with -v7"),
    ],
    ids=["missing", "ragged", "words", "damaged", "hdf5"],
)
@pytest.mark.parametrize(
    "use", ["rho = s(1);", "rho = s.rho;", "v = s.v;\nrho = v(1);", "rho = w;"]
)
def test_a_file_that_cannot_be_loaded_is_the_cause_given(files, expected, use):
    assert expected in refusal(AR + f"s = load('p.mat');\n{use}", files)


def test_the_lognormal_distribution_in_the_model():
    model = sep.load(FILES / "lognormal_cdf.mod")
    assert steady(model) == approx({"cut": 1, "fail": 0.5})
    assert response(model, "fail", 1) == approx([2 / math.sqrt(math.tau)])


@pytest.mark.parametrize("x", [1e-9, 0.003, 0.2, 0.5, 0.77, 0.9999])
def test_the_distributions_are_scipys(x):
    model, law = read(AR), stats.lognorm(0.7, scale=math.exp(0.2))
    calls = ["logncdf", "lognpdf", "logninv", "norminv"]
    found = evaluate(model, [model.expression(f"{f}(x, 0.2, 0.7)") for f in calls], x=x)
    expected = [law.cdf(x), law.pdf(x), law.ppf(x), stats.norm(0.2, 0.7).ppf(x)]
    np.testing.assert_allclose(found, expected, rtol=1e-11)


@pytest.mark.parametrize(
    "code", ["params = unknown(1);", "for k = which\nparams(k) = 2;\nend", "M_.params(which) = 2;"]
)
def test_a_change_to_the_parameters_that_is_not_followed_is_warned_of(code):
    script = f"function [ys, params, check] = f(ys, exo, M_)\nys = ([5]);\n{code}"
    (caution,) = read(CUBIC + "b = 1;", {"m_steadystate.m": script}).cautions
    assert "of m_steadystate.m: skipped MATLAB code could change a parameter" in caution


def test_values_that_are_named_after_the_variables_serve_as_a_guess():
    script = "function [ys, check] = f(ys, exo)\nx_ss = 5;\neval(fill);"
    model = read(CUBIC + "b = 1;", {"m_steadystate.m": script})
    assert steady(model) == {"x": 5} and "searched for from them" in model.cautions[0]


def test_the_flag_of_an_older_file_is_no_vector_of_parameters():
    script = "function [ys, check, penalty] = f(ys, exo)\ncheck = 0;\nys = 1;"
    assert read(CUBIC + "b = 1;", {"m_steadystate.m": script}).parameters == {"a": 5, "b": 1}
