import pandas as pd
import pytest

import sep
from sep.errors import Location
from sep.inputs.dates import read_dates

QUARTERS = [
    "2008Q4|2009Q1|2009Q2",
    "2008-q4|2009-q1|2009-q2",
    "Q4 2008|Q1 2009|Q2 2009",
    "Q4-08|Q1-09|Q2-09",
    "4Q08|1Q09|2Q09",
    "08Q4|09Q1|09Q2",
    "2008 T4|2009 T1|2009 T2",
    "4th quarter 2008|1st quarter 2009|2nd quarter 2009",
    "2008:4|2009:1|2009:2",
    "2008:IV|2009:I|2009:II",
    "2008.4|2009.1|2009.2",
    "20084|20091|20092",
    "2008.75|2009|2009.25",
    "2008,75|2009,00|2009,25",
    "2008-10|2009-01|2009-04",
    "200812|200903|200906",
    "Dec-08|Mar-09|Jun-09",
    "Dez 2008|März 2009|Juni 2009",
    "2008-10-01|2009-01-01|2009-04-01",
    "2008-12-31 00:00:00|2009-03-31T00:00:00Z|2009-06-30T00:00:00+02:00",
    "10/1/2008|1/1/2009|4/1/2009",
    "01/10/2008|01/01/2009|01/04/2009",
    "1.10.08|1.1.09|1.4.09",
    "08-10-01|09-01-01|09-04-01",
    "Oct 1, 2008|1 January 2009|01apr2009",
    "20081001|20090101|20090401",
    "2008年10月1日|2009年1月1日|2009年4月1日",
    "39722|39814|39904",
    "733682|733774|733864",
]
OTHERS = [
    ("2008M11|2008m12|2009M01", "2008-11", "M"),
    ("2008.09|2008.10|2008.11", "2008-09", "M"),
    ("2008.92|2009.00|2009.08", "2008-12", "M"),
    ("01/01/2009|01/02/2009|01/03/2009", "2009-01", "M"),
    ("Dec-99|Jan-00|Feb-00", "1999-12", "M"),
    ("2008/09|2009/10|2010/11", "2008", "Y"),
    ("2008-W52|2009-W01|2009-W02", "2008-12-22", "W"),
    ("FY2008|FY2009|FY2010", "2008", "Y"),
    ("2008-12-31|2009-12-31|2010-12-31", "2008", "Y"),
    ("2009-01-30|2009-02-06|2009-02-13", "2009-01-30", "W"),
    ("2009-01-30|2009-01-31|2009-02-01", "2009-01-30", "D"),
]


def read(column, **options):
    return read_dates(column.split("|"), lambda row: Location("f", row + 1), **options)


@pytest.mark.parametrize(
    ("column", "first", "unit"), [(x, "2008Q4", "Q") for x in QUARTERS] + OTHERS
)
def test_every_spelling_gives_its_periods(column, first, unit):
    assert read(column).equals(pd.period_range(first, periods=3, freq=unit))


@pytest.mark.parametrize("column", QUARTERS)
def test_no_spelling_hides_a_row_that_is_out_of_place(column):
    a, b, c = column.split("|")
    for rows, line in [((c, b, a), 2), ((a, b, b, c), 3), ((a, b, "Mean"), 3), ((a, "", b), 2)]:
        with pytest.raises(sep.InputError, match=f"f:{line}: "):
            read("|".join(rows))


@pytest.mark.parametrize(
    "column",
    [
        "2008Q3|2008Q4|2009Q2",
        "Sep-08|Dec-08|Jun-09",
        "7/1/2008|10/1/2008|4/1/2009",
        "2008-11|2008-12|2009-02",
        "2008.5|2008.75|2009.25",
        "2007|2008|2010",
    ],
)
def test_a_gap_is_refused_unless_it_is_allowed(column):
    with pytest.raises(sep.InputError, match=r"f:3: .* leave none out"):
        read(column)
    assert len(read(column, gaps=True)) == 3


@pytest.mark.parametrize("column", ["1.5%|-2%", "0.5|0.25", "1|2", "1/2|3/4", "mean|std"])
def test_other_things_are_no_dates(column):
    assert read(column) is None
