"""Dates in the spellings that people use, and whether they follow one another.

A spelling such as 01/04/2009 or 2008.4 has several meanings, so a column is read as a whole: under
each convention in turn, until one makes its rows consecutive periods.
"""

import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from datetime import date, datetime, timedelta
from functools import lru_cache, partial
from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from dateutil import parser

from sep.errors import InputError, Location

if TYPE_CHECKING:
    from pandas import PeriodIndex

_YEAR, _HALF, _QUARTER, _MONTH, _DAY = 12, 6, 3, 1, 0
"""The months that a date spans."""
_UNITS = {"h": _HALF, "s": _HALF, "m": _MONTH, "qtr": _QUARTER, "quarter": _QUARTER}
_UNITS |= dict.fromkeys("qtk", _QUARTER)  # also trimestre and kvartal
_ROMAN = {"i": 1, "ii": 2, "iii": 3, "iv": 4}
_YEAR_DIGITS, _UNIT = r"(?P<year>\d{4}|\d\d)", rf"(?P<unit>{'|'.join(_UNITS)})"
_PARTS_OF_YEARS = [
    re.compile(rf"(?:[fc]y ?)?{pattern}")
    for pattern in (
        rf"{_YEAR_DIGITS}[\W_]*{_UNIT}\W*(?P<part>\d\d?)",
        rf"{_UNIT} ?(?P<part>\d)[\W_]*{_YEAR_DIGITS}",
        rf"(?P<part>\d)(?:st|nd|rd|th)? ?{_UNIT}[\W_]*{_YEAR_DIGITS}",
        r"(?P<year>\d{4})\W+(?P<part>\d\d?|i{1,3}|iv)",
        r"(?P<part>\d\d?|i{1,3}|iv)[-/ ](?P<year>\d{4})",
        r"(?P<part>\d\d?)\.(?P<year>(?:19|20)\d\d)",
        r"(?P<year>[12]\d{3})(?P<part>\d\d?)",
    )
]
_MONTH_NAMES = (
    "january januari janvier janeiro enero gennaio",
    "february februari fevrier fevereiro febrero febbraio",
    "march marz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may maio mayo maggio mei",
    "june juni juin junio junho giugno",
    "july juli juillet julio julho luglio",
    "august aout agosto augustus",
    "september septembre septiembre setembro settembre",
    "october oktober octobre octubre outubro ottobre",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dezembro dicembre",
)
_MONTHS = {
    name[:length]: number
    for number, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in range(3, len(name) + 1)
}
_FIRST_YEARS = (1945, 2000)
"""Where the century that two digits stand for may begin."""
_SERIALS = ((date(1899, 12, 30), 0, 1), (date(1, 1, 1), 367, 1), (date(1970, 1, 1), 0, 86400))
"""Excel's, MATLAB's and Unix's counts: a day, its number, and the units in a day."""


class _Date(NamedTuple):
    day: date
    span: int

    @property
    def month(self) -> int:
        return 12 * self.day.year + self.day.month - 1


_Convention = Callable[[str], _Date | None]


class _Reading(NamedTuple):
    dates: list[_Date | None]
    frequency: str
    steps: list[float]
    """From each date to the next, in periods."""

    @property
    def faults(self) -> tuple[int, int]:
        return self.dates.count(None), sum(step != 1 for step in self.steps)


def is_date(text: str) -> bool:
    """Whether it is one under some convention, which many plain numbers are."""
    return any(_parsed(text, convention) for convention in _conventions())


def read_dates(
    texts: Sequence[str], place: Callable[[int], Location], *, gaps: bool = False
) -> "PeriodIndex | None":
    """The periods that a column names; None if it has no dates.

    They must be consecutive, or with `gaps` in order. An error names the `place` of a row.
    """
    import pandas

    best = _best_reading(texts)
    if best is None:
        return None
    if None in best.dates:
        row = best.dates.index(None)
        raise not_a_period(texts, row, place)
    for row, step in enumerate(best.steps, 1):
        if step <= 0 or (step != 1 and not gaps):
            raise out_of_order(texts, row, step, place)
    return pandas.PeriodIndex([each.day for each in best.dates if each], freq=best.frequency)


def not_a_period(texts: Sequence[str], row: int, place: Callable[[int], Location]) -> InputError:
    if not texts[row]:
        return InputError("this row has no period; give it one, or delete it", place(row))
    which = "the last row" if row == len(texts) - 1 else "this row"
    message = f"{which}, {texts[row][:60]!r}, is not a period like the others"
    return InputError(f"{message}; delete it, or correct it", place(row))


def out_of_order(
    texts: Sequence[str], row: int, step: float, place: Callable[[int], Location]
) -> InputError:
    """`step` is the number of periods from the row before."""
    advice = "sort them" if step < 0 else "keep one row a period" if step < 1 else "leave none out"
    return InputError(
        f"{texts[row]!r} follows {texts[row - 1]!r}, but the rows must be consecutive periods, "
        f"the earliest first; {advice}",
        place(row),
    )


def _best_reading(texts: Sequence[str]) -> _Reading | None:
    """Of those with the fewest faults, one in months before one in days."""
    best, best_rank = None, (len(texts), 0, False)
    sample = [*texts[:3], texts[len(texts) // 2], *texts[-3:]]
    for convention in _conventions():
        if any(_parsed(text, convention) for text in sample):
            reading = _reading([_parsed(text, convention) for text in texts])
            rank = (*reading.faults, reading.frequency in "DW")
            if rank < best_rank:
                best, best_rank = reading, rank
            # Only twelve days in a row can be read as months too.
            if not any(rank) or (not any(reading.faults) and len(texts) > 12):
                break
    return best


def _reading(dates: list[_Date | None]) -> _Reading:
    """The frequency is that of the spelling, or else of the usual distance between rows."""
    found = [each for each in dates if each]
    span = min(each.span for each in found)
    days = [(b.day - a.day).days for a, b in pairwise(found)]
    usual = _usual(days, 28 * max(span, 1))
    if usual >= 28:
        months = [b.month - a.month for a, b in pairwise(found)]
        sizes = {_MONTH: "M", _QUARTER: "Q", _YEAR: "Y"}
        if span == _HALF or (len(months) > 1 and span != _QUARTER):
            sizes |= {_HALF: "2Q", 60: "5Y", 120: "10Y"}
        size = max(x for x in sizes if x <= max(_usual(months, span), span, 1))
        size = span if span == _QUARTER else size
        return _Reading(dates, sizes[size], [count / size for count in months])
    if usual == 7:
        return _Reading(dates, "W", [count / 7 for count in days])
    if all(each.day.weekday() < 5 for each in found):
        days = [int(np.busday_count(a.day, b.day)) for a, b in pairwise(found)]
    return _Reading(dates, "D", list(days))


def _usual(distances: list[int], default: int) -> int:
    sizes = sorted(abs(distance) for distance in distances if distance)
    return sizes[(len(sizes) - 1) // 2] if sizes else default


def _conventions() -> Iterator[_Convention]:
    for first_year in _FIRST_YEARS:
        for span in (_QUARTER, _MONTH):
            yield partial(_part_of_year, span=span, first_year=first_year)
        for order in ("mdy", "dmy", "ymd"):
            yield partial(_calendar, order=order, first_year=first_year)
    yield _decimal_year
    yield _week_or_fiscal_year
    for serial in _SERIALS:
        yield partial(_serial, *serial)


def _parsed(text: str, convention: _Convention) -> _Date | None:
    if not text.isascii():
        text = re.sub("[年月日년월일]", "-", text).strip("- ")
        text = "".join(x for x in unicodedata.normalize("NFKD", text) if x.isascii() or x.isalnum())
    try:
        return convention(text.casefold().strip("' ")) if len(text) < 60 else None
    except (ValueError, ArithmeticError):
        return None


def _year(digits: str, first_year: int) -> int:
    return int(digits) if len(digits) > 2 else first_year + (int(digits) - first_year) % 100


def _part_of_year(text: str, span: int, first_year: int) -> _Date | None:
    """2008Q4, Q4 08, 2008M10 and the like; in 2008:4 the part has so many months as `span`."""
    match = next(filter(None, (pattern.fullmatch(text) for pattern in _PARTS_OF_YEARS)), None)
    if not match or (span == _QUARTER and re.fullmatch(r"\d{4}[-/]\d\d|\d\d[-/]\d{4}", text)):
        return None
    span = _UNITS.get(match.groupdict().get("unit", ""), span)
    part = _ROMAN.get(match["part"]) or int(match["part"])
    return _Date(date(_year(match["year"], first_year), (part - 1) * span + 1, 1), span)


def _decimal_year(text: str) -> _Date | None:
    """2008 is a year, and 2008.75 is its October."""
    if not re.fullmatch(r"(?:[fc]y ?)?[12]\d{3}([.,]\d*)?", text):
        return None
    months = 12 * float(text.lstrip("fcy ").replace(",", "."))
    year, month = divmod(int(months + 0.1), 12)  # 0.1 allows for two decimals
    return _Date(date(year, month + 1, 1), _MONTH if month else _YEAR)


def _week_or_fiscal_year(text: str) -> _Date | None:
    """2009-W05, or 2008/09."""
    if match := re.fullmatch(r"(\d{4})\W?w(\d\d?)", text):
        return _Date(date.fromisocalendar(int(match[1]), int(match[2]), 1), _DAY)
    match = re.fullmatch(r"(?:fy ?)?(\d{4})[-/](?:\d\d)?(\d\d)", text)
    if match and (int(match[1]) + 1) % 100 == int(match[2]):
        return _Date(date(int(match[1]), 1, 1), _YEAR)
    return None


def _serial(day: date, number: int, units: int, text: str) -> _Date | None:
    found = day + timedelta((float(text) - number) // units)
    is_likely = float(text) > 10_000 * units**0.5 and 1900 <= found.year < 2200
    return _Date(found, _DAY) if is_likely else None


class _Calendar(parser.parserinfo):
    def __init__(self, first_year: int) -> None:
        super().__init__()
        self._first_year = first_year

    def month(self, name: str) -> int | None:
        return month_number(name)

    def convertyear(self, year: int, century_specified: bool = False) -> int:
        return _year(str(year), self._first_year)


@lru_cache
def month_number(name: str) -> int | None:
    """That of a month's name or its abbreviation, in the languages of western Europe."""
    letters = unicodedata.normalize("NFKD", name.casefold())
    return _MONTHS.get("".join(filter(str.isalpha, letters)))


_PARSERS = {year: parser.parser(_Calendar(year)) for year in _FIRST_YEARS}


def _calendar(text: str, order: str, first_year: int) -> _Date | None:
    """A day, with or without a time; or a month by its name, as in Dec-08."""
    numbers, words = re.findall(r"\d+", text), re.findall(r"[a-z]{3,}", text)
    months = [month for word in words if (month := month_number(word))]
    if len(numbers) == len(months) == len(words) == 1 and len(numbers[0]) in (2, 4):
        return _Date(date(_year(numbers[0], first_year), months[0], 1), _MONTH)
    is_compact = re.match(r"[12]\d{7}(t|$)", text)
    if not (is_compact or len(numbers) + len(months) >= 3) or text.startswith(("-", "+")):
        return None
    found = _PARSERS[first_year].parse(
        text.upper(),
        default=datetime(1, 1, 1),
        ignoretz=True,
        dayfirst=order == "dmy" and len(numbers[0]) <= 2,
        yearfirst=order == "ymd",
    )
    return _Date(found.date(), _DAY) if found.year >= 1000 else None


def date_labels(dates: "PeriodIndex", first: int, count: int) -> list[str]:
    """For so many rows from row `first` on, also outside `dates`, in a form that is read back."""
    import pandas

    before, after = max(-first, 0), max(first + count - len(dates), 0)
    if dates.freqstr == "D" and (dates.day_of_week < 5).all():
        days = pandas.bdate_range(
            dates[0].start_time - pandas.offsets.BDay(before), periods=before + len(dates) + after
        )
        return [str(day.date()) for day in days[first + before :][:count]]
    span = pandas.period_range(dates[0] + first, periods=count)
    is_plain = dates.freqstr[0] in "YQMD"
    return [str(each if is_plain else each.start_time.date()) for each in span]


def row_of(text: str, dates: "PeriodIndex | None", rows: int, flag: str) -> int:
    """The row, from 0, that a date or a period from 1 names. It is less than `rows`."""
    text, labels = text.strip(), [] if dates is None else date_labels(dates, 0, rows)
    if text in labels:
        return labels.index(text)
    if re.fullmatch(r"[0-9]{1,9}", text) and 1 <= int(text) <= rows:
        return int(text) - 1
    if dates is None:
        raise InputError(f"the rows have no dates, so {flag} takes a period from 1 to {rows:,}")
    # Alone, 1/10/2008 could be in January or in October.
    is_clear = not re.fullmatch(r"\d\d?\W\d\d?\W\d+", text)
    given = read_dates([text], lambda _: Location(flag)) if is_clear else None
    if given is not None:
        ends = (given[0].start_time, given[0].end_time)
        for row in range(rows):
            period = dates[row] if row < len(dates) else dates[-1] + (row + 1 - len(dates))
            if period.start_time <= ends[0] and ends[1] <= period.end_time:
                return row
    raise InputError(f"{flag} must be a date from {labels[0]} to {labels[-1]}, not {text[:60]!r}")
