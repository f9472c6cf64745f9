import codecs
import datetime
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from openpyxl import Workbook

import sep
from sep.inputs.tables import read_shocks, read_state

MODEL = """
var x y Y; varexo e_a e_g u U;
model;
  x = 0.5*x(-1) + 0.25*x(-2) + 1 + e_a + u + U;
  y = 2 + e_g;
  Y = 3;
end;
"""
PLAIN = "e_a,e_g\n0.0125,-0.5\n1.234,0\n-0.03,1e-5\n"
SHOCKS = [[0.0125, -0.5, 0, 0], [1.234, 0, 0, 0], [-0.03, 1e-5, 0, 0]]
GERMAN = PLAIN.replace(",", ";").replace(".", ",")


def labelled(*labels, text=PLAIN, separator=","):
    rows = zip(labels, text.splitlines(), strict=True)
    return "".join(f"{label}{separator}{row}\n" for label, row in rows)


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "model.mod"
    path.write_text(MODEL)
    return sep.load(path)


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


SAME = {
    "plain": PLAIN,
    "mark": PLAIN.encode("utf-8-sig"),
    "utf-16": PLAIN.replace(",", "\t").encode("utf-16"),
    "utf-16, big-endian": codecs.BOM_UTF16_BE + PLAIN.encode("utf-16-be"),
    "utf-16, no mark": PLAIN.encode("utf-16-le"),
    "cp1252": f"Chocs à l\u2019été\n{GERMAN}".encode("cp1252"),
    "cp1251": f"Шоки\n{GERMAN}".encode("cp1251"),
    "shift-jis": f"ショック表\n{PLAIN}".encode("shift_jis"),
    "line ends": PLAIN.replace("\n", "\r", 1).replace("\n", "\r\n", 1).strip(),
    "decimal commas": GERMAN,
    "decimal commas and tabs": GERMAN.replace(";", "\t"),
    "decimal commas in quotes": '"e_a","e_g"\n"0,0125","-0,5"\n"1,234",0\n"-0,03","1e-5"',
    "spaces": PLAIN.replace(",", "   "),
    "header": PLAIN.replace("e_a,e_g", " E_A\u00a0, E_g "),
    "empty rows": PLAIN.replace("\n", "\n\n , \n"),
    "title": f"Shocks to e_a\ne_a,and others\nExported,2024\n\n{PLAIN}",
    "separator line": f"sep=;\n{GERMAN}",
    "trailing separators": PLAIN.replace("\n", ",\n"),
    "margin": labelled("", "", "", ""),
    "periods": labelled("Period", 1, 2, 3),
    "index": labelled("", 0, 1, 2),
    "R": '"e_a" "e_g"\n0.0125 -0.5\n1.234 0\n-0.03 1e-5\n',
    "dates": labelled("date", "2008-10-01", "2009-01-01", "2009-04-01"),
    "quarters": labelled("Trimestre", "2008Q4", "2009Q1", "2009Q2"),
    "German dates": labelled("Datum", "1.10.08", "1.1.09", "1.4.09", text=GERMAN, separator=";"),
    "decimal years": labelled("time", 2008.75, 2009, 2009.25),
    "year and quarter": labelled("year,quarter", "2008,4", "2009,1", "2009,2"),
    "periods last": "e_g,e_a,period\n-0.5,0.0125,1\n0,1.234,2\n1e-5,-0.03,3",
    "numpy": f"# {PLAIN}",
    "numpy, spaces": "# A title\n# e_a, e_g\n" + PLAIN.partition("\n")[2].replace(",", " "),
    "remarks": "Why,e_a,e_g,Notes\nbank failure,0.0125,-0.5,3\n,1.234,0\nTARP 2,-0.03,1e-5,",
    "FRED": labelled("observation_date", "10/1/2008", "1/1/2009", "4/1/2009"),
    "years written once": labelled("Year,Qtr", "2008,Q4", "2009,Q1", ",Q2"),
    "year and month": labelled("year,month", "2008,Dec", "2009,Jan", "2009,Feb"),
    "year, month and day": labelled("year,month,day", "2008,10,1", "2009,1,1", "2009,4,1"),
    "year and counter": labelled("year,period", "2008,1", "2009,2", "2009,3"),
    "index and dates": labelled(",date", "0,2008Q4", "3,2009Q1", "6,2009Q2"),
    "months": labelled("month", "Nov", "Dec", "Jan"),
    "time in years": labelled("time", 0, 0.25, 0.5),
    "month and year": labelled("Monat", "11.2008", "12.2008", "1.2009"),
    "named counts": labelled("when", "t+1", "t+2", "t+3"),
    "typography": PLAIN.replace("-0", "\u22120").replace("1.234", "\uff11.234"),
}


@pytest.mark.parametrize("form", SAME)
def test_shocks_read_the_same_however_they_were_saved(model, saved, form):
    assert read_shocks(saved(SAME[form]), model).tolist() == SHOCKS


def test_a_single_column_may_have_decimal_commas(model, saved):
    assert read_shocks(saved("e_g\n0,01\n\n-1,5\n"), model)[:, 1].tolist() == [0.01, -1.5]


def test_names_that_differ_in_case_are_told_apart(model, saved):
    assert read_shocks(saved("U,u\n1,2\n"), model).tolist() == [[0, 0, 2, 1]]


REFUSED = [
    ("", "is empty"),
    ("e_a,e_g\n", ":1: there is a header, but no row"),
    ("0.1\n0.2\n", ":1: no header names a shock.*e_a, e_g"),
    ("Shocks\neps_a\n0.1\n", ":2: 'eps_a' is not a shock.*Did you mean 'e_a'"),
    ("e_a,oil\n1,2\n", ":1: 'oil' is not a shock"),
    ("oil,e_a\n0,1\n1,2\n", ":1: 'oil' is not a shock"),
    ("e_gg,e_a\n0,1\n1,2\n2,3\n", "Did you mean 'e_g'"),
    ("e_a,E_A\n1,2\n", "e_a is given twice"),
    ("e_a,e_g\n1,2\n,3\n", ":3: the cell of e_a is empty"),
    ("e_a,e_g\n1,2\n3\n", ":3: the cell of e_g is empty"),
    ("period,e_a\n1,2\n2,\n", ":3: the cell of e_a is empty"),
    ('e_a\n1\n""\n2\n', ":3: the cell of e_a is empty"),
    *((f"e_a\n1\n{bad}\n", ":3: .*not a plain") for bad in ("NaN", "1e999", "1%", "1_0", "#N/A")),
    ("e_a,e_g\n0,1,0,2\n", ":2: this row has 4 cells.*semicolons"),
    ("e_a;e_g\n0,5;1.200\n", "one decimal mark"),
    ('e_a,e_g\n"1,200",3\n', "decimals or thousands"),
    (",e_g\n0.5,3\n", "values but no name"),
    (",e_g\n1.5%,3\n", "values but no name"),
    ("period,e_a\n1,0.1\n5,0.2\n", ":3: '5' follows '1'"),
    ("date,e_a\n2009Q1,0.1\n2008Q4,0.2\n", "the earliest first"),
    ("date,e_a\n01/01/2009,0.1\n01/10/2008,0.2\n", "the earliest first"),
    ("date,e_a\n2009Q1,0.1\nTotal,0.1\n", ":3: the last row, 'Total', is not a period"),
    ("year,e_a\n2009,0.1\n2008,0.2\n", "the earliest first"),
    *(
        (f"{name},e_a\n1,0.1\n3,0.2\n", ":3: '3' follows '1'")
        for name in ("quarter", "Time", "obs", "h", "Period (quarters)", "quarters ahead", "")
    ),
    ("year,quarter,e_a\n2008,4,1\n2009,2,1\n", ":3: '2009-Q2' follows '2008-Q4'"),
    ("year,month,e_a\n2008,4,1\n2009,1,1\n", ":3: '2009-M1' follows '2008-M4'"),
    ("t,e_a\n0,1\n0.5,1\n1e999,1\n", ":4: .*is not a period"),
    ("period,date,e_a\n1,2009Q1,1\n2,2009Q1,1\n", ":3: .*one row a period"),
    ("date,e_a\n2009Q1,1\n,1\n", ":3: this row has no period"),
    ("case,e_a\nfirst,1\nTotal,1\n", ":3: the last row, 'Total'"),
    ("e_a,oil\n1,25bp\n2,\n", "'oil' is not a shock"),
    ("1\n2\ne_a\n3\n", "numbers above the header"),
    ("e_a\n1\n\ne_a,e_g\n2,3\n", "keep one table"),
    (b"\xd0\xcf\x11\xe0\xa1\xb1", "save it as plain .xlsx"),
    (b"PK\x03\x04 cut short", "cannot read it as an .xlsx"),
    (b"\x93NUMPY\x01\x00v\x00", "neither text"),
]


@pytest.mark.parametrize(("content", "message"), REFUSED)
def test_what_is_ambiguous_is_refused_with_its_cause(model, saved, content, message):
    with pytest.raises(sep.InputError, match=rf"table\.csv.*({message})"):
        read_shocks(saved(content), model)


def test_a_name_that_fits_two_is_refused(tmp_path, saved):
    path = tmp_path / "twins.mod"
    path.write_text("var x; varexo eps Eps; model; x = eps + Eps; end;")
    with pytest.raises(sep.InputError, match="could be eps or Eps, which differ only in case"):
        read_shocks(saved("EPS\n1\n"), sep.load(path))


def test_periods_that_start_late_are_pointed_out(model, saved):
    with pytest.warns(sep.SepWarning, match="taken as period 1"):
        assert read_shocks(saved(labelled("period", 3, 4, 5)), model).tolist() == SHOCKS


def test_labels_that_cannot_be_checked_are_pointed_out(model, saved):
    with pytest.warns(sep.SepWarning, match="'autumn' is not read as a date"):
        shocks = read_shocks(saved(labelled("date", "autumn", "winter", "spring")), model)
    assert shocks.tolist() == SHOCKS


FILES = Path(__file__).parents[1] / "data" / "tables"


@pytest.mark.parametrize(
    ("option", "file", "message"),
    [
        ("shocks", "backwards_month_names", "'Mar-09' follows 'Jun-09'"),
        ("shocks", "backwards_year_quarter", "'2009-Q1' follows '2009-Q2'"),
        ("shocks", "missing_quarter", ":6: '2009Q3' follows"),
        ("shocks", "percent_column_dropped", "'AD' is not a shock"),
        ("shocks", "row_that_is_no_period", ":4: this row, 'stderr', is not a period"),
        ("initial", "state_mean_row", ":6: the last row, 'Mean', is not a period"),
        ("initial", "state_newest_first", "'2008Q3' follows '2008Q4'"),
        ("hold", "state_newest_first", "'2008Q3' follows '2008Q4'"),
    ],
)
def test_a_scenario_refuses_rows_that_are_not_its_periods(option, file, message):
    with pytest.raises(sep.InputError, match=message):
        sep.path(FILES / "tables.mod", **{option: FILES / f"{file}.csv"})


@pytest.mark.parametrize("file", ["numpy_header.csv", "remarks_column.csv"])
def test_a_scenario_reads_ordinary_files(file):
    result = sep.path(FILES / "tables.mod", shocks=FILES / file, periods=3)
    assert result.y.values == pytest.approx([1, 2.5, 1.25])


@pytest.mark.parametrize("hold", [FILES / "hold_from_quarter_3.csv", {"quarter": [3], "y": [1]}])
def test_a_hold_that_starts_late_is_pointed_out(hold):
    with pytest.warns(sep.SepWarning, match="taken as period 1, although it is labelled 3"):
        sep.path(FILES / "tables.mod", hold=hold, free="demand", periods=4)


def test_a_missing_file_is_named(model, tmp_path):
    with pytest.raises(sep.InputError, match=r"absent\.csv: cannot read"):
        read_shocks(tmp_path / "absent.csv", model)


def test_a_workbook_is_searched_for_its_one_table(model, tmp_path):
    book, path = Workbook(), tmp_path / "book.xlsx"
    book.active.append(["Notes on", "e_a"])
    sheet = book.create_sheet("Data")
    for row in (["Scenario"], [], [None, "Date", "E_A", "e_g "]):
        sheet.append(row)
    for month, (e_a, e_g, *_) in enumerate(SHOCKS, 1):
        sheet.append([None, datetime.date(2009, month, 1), e_a, str(e_g)])
    book.save(path)
    assert read_shocks(path, model).tolist() == SHOCKS

    sheet["C5"] = "=1+1"  # a formula that no spreadsheet has yet worked out
    book.save(path)
    with pytest.raises(sep.InputError, match=r"\[Data\]:5: the cell of E_A is empty"):
        read_shocks(path, model)

    book.copy_worksheet(sheet)
    book.save(path)
    with pytest.raises(sep.InputError, match="'Data' and 'Data Copy' each hold shocks"):
        read_shocks(path, model)


COLUMNS = {"e_a": [0.0125, 1.234, -0.03], "E_G": [-0.5, 0, 1e-5]}


@pytest.mark.parametrize(
    "source",
    [
        COLUMNS,
        SHOCKS,
        pd.DataFrame({"date": pd.date_range("2009", periods=3), **COLUMNS}),
        xr.Dataset({name: ("period", values) for name, values in COLUMNS.items()}),
    ],
)
def test_shocks_come_from_python_too(model, source):
    assert read_shocks(source, model).tolist() == SHOCKS


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ({"e_a": [1, 2], "e_g": [1]}, "e_a has 2, e_g has 1"),
        ({"e_a": [1, None]}, "row 2 of e_a is missing"),
        ({"e_a": ["big"]}, "cannot read e_a as numbers"),
        ({"e_a": np.array([1j])}, "complex"),
        ({"e_a": []}, "no values"),
        ({}, "names no shock"),
        ({"date": ["2009Q2", "2009Q1"], "e_a": [1, 2]}, "row 2 of the table: '2009Q1' follows"),
        (pd.DataFrame(COLUMNS, pd.date_range("2009", periods=3, freq="QS")[::-1]), "sort them"),
        (pd.Series([1, 2], pd.PeriodIndex(["2009Q1", "2009Q3"], freq="Q"), name="e_a"), "none out"),
        (pd.DataFrame(COLUMNS).describe(), "'count', is not a period"),
        (pd.Series([1.0], name="e_b"), "'e_b' is not a shock"),
        ([1.0, 2.0], "a column for each of e_a, e_g, u, U"),
    ],
)
def test_bad_shocks_from_python_are_refused(model, source, message):
    with pytest.raises(sep.InputError, match=message):
        read_shocks(source, model)


@pytest.mark.parametrize(
    "content",
    [
        "x,Y\n1.5,7\n",
        "Start\n\nperiod;X ;Y\n0;1,5;7\n",
        "period,x,Y,implied_e_a,shock_scale\n1,1.5,7,0.1,1\n",
        "x,1.5\nY,7\n",
        "variable;value\nx;1,5\nY;7\n",
        ",0\nx,1.5\nY,7\n",
    ],
)
def test_a_state_runs_across_or_down_and_the_rest_is_steady(model, saved, content):
    assert read_state(saved(content), model) == pytest.approx([1.5, 2, 7, 4])


def test_earlier_rows_of_a_state_give_the_longer_lags(model, saved):
    assert read_state(saved("period,x\n8,9\n9,8\n10,7\n"), model) == pytest.approx([7, 2, 3, 8])
    assert read_state({"x": [8, 7]}, model) == pytest.approx([7, 2, 3, 8])


@pytest.mark.parametrize("source", [{"x": 1}, pd.Series({"x": 1.0}), [1, 2, 3], [1, 2, 3, 4]])
def test_a_state_comes_from_python_too(model, source):
    assert read_state(source, model) == pytest.approx([1, 2, 3, 4])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("xx,1\ny,2\n", "'xx' is not a variable"),
        ("x,1\nyy,2\n", "'yy' is not a variable"),
        ("x,\ny,2\n", "the cell of x is empty"),
        ("x,1\nx,2\n", "given twice"),
        ("period,replication,x\n1,1,5\n1,2,6\n", "several paths"),
    ],
)
def test_a_doubtful_state_is_refused(model, saved, content, message):
    with pytest.raises(sep.InputError, match=message):
        read_state(saved(content), model)


PIECES = ["year", "quarter", "#", "Dec", "1e999", "39722"]
PIECES += ["e_a", "x", "period", "1", "0.5", "2009Q1", "-", "\u0663", "\u00b2", *',;\t "\n\n\r']


@settings(max_examples=400)
@given(st.lists(st.sampled_from(PIECES), max_size=14))
@pytest.mark.filterwarnings("ignore::sep.SepWarning")
def test_any_text_gives_finite_numbers_or_our_error(model, tmp_path_factory, pieces):
    path = tmp_path_factory.getbasetemp() / "any.csv"
    path.write_bytes("".join(pieces).encode())
    for read in (read_shocks, read_state):
        try:
            values = read(path, model)
        except sep.InputError as error:
            assert "any.csv" in str(error)
        else:
            assert values.size and np.isfinite(values).all()
