"""Reading data, and what is said of data that will not do."""

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat
from scipy.stats import norm

import sep

NOISE = """
var x y X; varexo e u;
model; x = e; y = exp(u); X = max(-1, x); end;
initval; y = 1; end;
shocks; var e = 1; var u = 1; end;
varobs x y;
"""
X, Y = [0.5, np.nan, -0.25, 1], [1, 2, 0.5, np.nan]
TABLE = pd.DataFrame({"x": X, "y": Y}, pd.period_range("2008Q3", periods=4, freq="Q"))
QUARTERS = ["2008Q3", "2008Q4", "2009Q1", "2009Q2"]


def assert_read(result, dates=QUARTERS):
    np.testing.assert_array_equal(result["data"].values, [X, Y])
    assert (result["date"].values.tolist() if "date" in result else None) == dates


@pytest.mark.parametrize(
    ("text", "dates"),
    [
        ("gdp,quarter,X,y,x\n5%,2008Q3,9,1,.5\n,2008Q4,9,2,\n7,2009Q1,9,.5,-.25\n8,2009Q2,9,NA,1",
         QUARTERS),
        ("US\n\nDATE;x;Y\n01.07.2008;0,5;1\n01.10.2008;.;2\n01.01.2009;-0,25;0,5\n01.04.2009;1;#N/A",
         QUARTERS),
        ("year,quarter,x,y\n2008,3,.5,1\n2008,4,,2\n2009,1,-.25,.5\n2009,2,1", QUARTERS),
        ("year,x,y\n1999,.5,1\n2000,,2\n2001,-.25,.5\n2002,1,", ["1999", "2000", "2001", "2002"]),
        ("t x y\n7 .5 1\n8 NaN 2\n9 -.25 .5\n10 1 NaN", None),
    ],
)  # fmt: skip
def test_a_file_may_have_dates_gaps_and_other_columns(text, dates, model_of, tmp_path):
    (tmp_path / "d.csv").write_text(text)
    assert_read(sep.filter(model_of(NOISE), tmp_path / "d.csv"), dates)


def test_frames_workbooks_and_mat_files(model_of, tmp_path):
    model = model_of(NOISE)
    assert_read(sep.filter(model, TABLE.assign(other=3.0, note="a")))
    TABLE.to_timestamp().to_excel(tmp_path / "d.xlsx")
    assert_read(sep.filter(model, tmp_path / "d.xlsx"))
    savemat(tmp_path / "d.mat", {"x": X, "y": np.array(Y)[:, None], "other": np.eye(3)})
    assert_read(sep.filter(model, tmp_path / "d.mat"), None)


@pytest.mark.parametrize(
    "days",
    [pd.bdate_range("2024-01-08", periods=4), pd.date_range("2024-01-08", periods=4, freq="7D")],
)
def test_the_dates_of_a_saved_history_are_read_back(days, model_of, tmp_path):
    model = model_of(NOISE)
    sep.filter(model, TABLE.set_index(days), out=tmp_path / "h.csv")
    again = sep.simulate(model, replay=tmp_path / "h.csv")
    assert again["date"].values.tolist() == days.strftime("%Y-%m-%d").tolist()


def test_the_files_own_sample_survives_new_parameters_and_gives_way_to_keywords(model_of, tmp_path):
    TABLE.to_csv(tmp_path / "us.csv")
    text = NOISE.replace("model;", "parameters s; s = 1; model;").replace("x = e", "x = s*e")
    model = model_of(text + "calib_smoother(datafile=us, first_obs=2, nobs=2, presample=1);")
    found = sep.filter(model.with_parameters({"s": 2}))
    assert found["date"].values.tolist() == QUARTERS[1:3]
    expected = norm.logpdf(-0.25, 0, 2) + norm.logpdf(np.log(0.5)) - np.log(0.5)
    assert found.attrs["log_likelihood"] == pytest.approx(expected, abs=2e-3)
    assert sep.filter(model, first_obs="2009-01-01")["date"].values.tolist() == QUARTERS[2:]


def test_an_option_that_changes_the_data_is_not_skipped_in_silence(model_of):
    model = model_of(NOISE + "calib_smoother(prefilter=1); observation_trends; x (1); end;")
    with pytest.warns(sep.SepWarning, match="skips prefilter, observation_trends"):
        sep.filter(model, TABLE)


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        ("x,why\n1,2", {}, "d.csv: the data have no column for y"),
        ("a,b\n1,2", {}, "The observed variables are: x, y."),
        ("X,y\n1,2", {}, "no column for x"),
        ("x,y\n1,2\n,\n1,2", {}, "d.csv:3: this row is empty"),
        ("t x y\n1 1 2\n2 2", {}, "d.csv:3: a cell is missing"),
        ("x,y\n1,2\n1%,2", {}, "d.csv:3: the cell of x holds '1%'"),
        ("q,x,y\n2008Q1,1,2\n2008Q2,1,2\n2008Q4,1,2", {}, "d.csv:4: '2008Q4' follows '2008Q2'"),
        ("x,y\n1,\n2,", {}, "y has no value in the sample"),
        ("x,y\n1,2", {"nobs": 2}, "--nobs is 2, but the data have 1 row"),
        ("x,y\n1,2", {"presample": 1}, "--presample leaves none"),
        ("x,y\n1,2", {"first_obs": "2008Q1"}, "no dates"),
        ("x,y\n1,2", {"observe": "x,z"}, "'z' is not a variable"),
        ("x,y\n1,2", {"measurement_error": {"X": 1}}, "takes one of x, y"),
        ("x,y\n1,2", {"on_failure": "shrink"}, "would lose the data"),
    ],
)
def test_what_is_in_doubt_is_refused(text, options, words, model_of, tmp_path):
    (tmp_path / "d.csv").write_text(text)
    with pytest.raises(sep.InputError, match=words):
        sep.filter(model_of(NOISE), tmp_path / "d.csv", **options)


def test_series_with_different_dates_are_not_paired_by_position(model_of):
    with pytest.raises(sep.InputError, match="different dates"):
        sep.filter(model_of(NOISE), {"x": TABLE["x"][1:], "y": TABLE["y"][:-1]})


@pytest.mark.parametrize(
    ("changes", "observe", "words"),
    [
        ({"y": [1, 2, -1, 1]}, "x,y", "cannot give y = -1 along with"),
        ({"X": [0, -1, -1.2, 0]}, "X,y", "cannot give X = -1.2, as the bound 'X' stops it at -1"),
        (
            {"X": [np.nan, 0, -0.25, 0]},
            "x,y,X",
            r"more series \(3\) than shocks with a variance \(2",
        ),
    ],
)
def test_impossible_data_stop_at_their_date_and_the_advice_works(
    changes, observe, words, model_of, tmp_path
):
    model, data = model_of(NOISE), TABLE.assign(**changes)
    with pytest.raises(sep.SolveError, match=f"2009Q1: .*{words}") as caught:
        sep.filter(model, data, observe=observe, out=tmp_path / "h.csv")
    assert caught.value.failure.period == 3
    assert caught.value.result["u"].values == pytest.approx([0, np.log(2)])
    assert pd.read_csv(tmp_path / "h.csv")["date"].tolist() == ["2008Q2", *QUARTERS[:2]]
    name, size = str(caught.value).partition("--measurement-error ")[2].split(". ")[0].split("=")
    found = sep.filter(model, data, observe=observe, measurement_error={name: float(size)})
    assert found.sizes["period"] == 4


def test_a_code_for_a_missing_value_is_pointed_out(model_of):
    with pytest.warns(sep.SepWarning, match="up to 99 for e in 2008Q4"):
        sep.filter(model_of(NOISE), TABLE.fillna({"x": -99}))


def test_series_in_step_get_no_allowance_for_a_gross_contradiction(model_of):
    data = {"x": [0.5, 0.2], "X": [0.5, 3]}
    with (
        pytest.warns(sep.SepWarning, match="in step"),
        pytest.raises(sep.SolveError, match="period 2: the model cannot give X = 3"),
    ):
        sep.filter(model_of(NOISE), data, observe="x,X")
