import math

import pytest

from sep.display.table import Table
from sep.display.text import percent, rounded, with_error


@pytest.mark.parametrize(
    ("shown", "expected"),
    [
        (rounded(1.010051, 0.00412), "1.01005"),
        (rounded(-0.0001, 2.0), "0.00"),
        (rounded(1234.56, 500), "1235"),
        (rounded(3.21e-12, 1e-12), "3.21e-12"),
        (rounded(math.nan, 1), "-"),
        (with_error(0.20712, 0.0081, 4.2), "0.207 (0.008)"),
        (with_error(2.5, math.nan, 1), "2.50"),
        (percent(0.0000123), "0.00123%"),
    ],
)
def test_figures_keep_the_digits_that_matter(shown, expected):
    assert shown == expected


def test_a_narrow_terminal_never_cuts_a_number(monkeypatch):
    monkeypatch.setenv("COLUMNS", "20")
    monkeypatch.setenv("TERM", "dumb")
    monkeypatch.setenv("FORCE_COLOR", "1")
    row = [f"{index}.2345678901" for index in range(12)]
    assert str(Table("Title", ["x"] * 12, [row])).splitlines()[-1].split() == row


@pytest.mark.parametrize(
    ("width", "line"),
    [
        (80, "c     1.5  Consumption, in units of output"),
        (26, "c     1.5  Consumption,..."),
        (15, "c     1.5"),
    ],
)
def test_descriptions_give_way_to_the_terminal_s_width(monkeypatch, width, line):
    monkeypatch.setenv("COLUMNS", str(width))
    table = Table(
        "", ["name", "sd", ""], [["c", "1.5", "Consumption, in units of output"]], [0, -1]
    )
    assert str(table).splitlines()[-1] == line
