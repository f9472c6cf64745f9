"""The columns beside a table's series: those that count or date its rows, and remarks."""

import math
import re
import warnings
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple

from sep.errors import InputError, SepWarning
from sep.inputs.dates import is_date, month_number, not_a_period, out_of_order, read_dates
from sep.inputs.table_columns import NUMBER, Names, TextColumn, to_number

if TYPE_CHECKING:
    from pandas import PeriodIndex

_KINDS = {
    "year": "year years yr jahr annee année ano año anno",
    "quarter": "quarter quarters qtr quartal trimestre",
    "month": "month months monat mois mes",
    "day": "day",
    "index": "index idx row unnamed",
    "period": "period periods periode période periodo período t time obs observation step horizon "
    "date dates datetime timestamp datum fecha week yearq yearqtr yq",
}
_KIND_OF = {word: kind for kind, words in _KINDS.items() for word in words.split()}
_FILLERS = {"no", "nr", "number", "id", "ahead", "of", "end", "start", "fiscal", "calendar"}
_LETTERS = {"h", "i", "j", "k", "n", "q", "no", "no.", "nr", "nr.", "id", "#"}
"""These head a counter, or else a series that is not the model's."""
_REMARKS = re.compile(r"(remark|note|comment|description|event|label|source)s?", re.IGNORECASE)
_SUMMARY = re.compile(
    r"(grand |sub)?total|sum|mean|average|avg|median|std\.? ?(dev|err)?\.?|stdev|count",
    re.IGNORECASE,
)
_QUANTITY = re.compile(r"([a-z]{3})?\W*\d[\d\W]*([ed][+-]?\d+)?[^\d\s]*", re.IGNORECASE)
"""A number with a sign, a currency or a unit."""
_COUNT = re.compile(r"([a-z]*) ?([+-]?\d{1,9})(?:[.,]0*)?", re.IGNORECASE)
_A_YEAR = 1000


def is_label(heading: str) -> bool:
    """Whether a column of this name counts or dates the rows."""
    return _kind(heading) is not None


def _kind(heading: str) -> str | None:
    heading = re.sub(r"\(.*\)|^unnamed: \d+", "", heading.casefold()).strip()
    words = [word for word in re.split(r"[\W_]+", heading) if word and word not in _FILLERS]
    if not heading:
        return "index"
    if not words or not all(word in _KIND_OF for word in words) or heading.endswith("_"):
        return None
    return _KIND_OF[words[0]] if len(words) == 1 else "period"


class Sorted(NamedTuple):
    series: list[TextColumn]
    labels: list[TextColumn]
    dates: "PeriodIndex | None"


def series_among(
    columns: Sequence[TextColumn], names: Names, *, from_one: bool, gaps: bool = False
) -> Sorted:
    """The columns that are neither labels nor remarks, once the labels are found to be in order.

    `from_one` says that the first row is taken as period 1. `gaps` allows periods to be left out.
    """
    labels: list[TextColumn] = []
    series: list[TextColumn] = []
    headings, unused = {column.heading for column in columns}, False
    for column in columns:
        if names.matches(column.heading) and not _is_namesake(column, names, headings):
            is_twin = (
                column.heading not in names.known and names.matches(column.heading)[0] in headings
            )
            series += [] if is_twin and names.others is not None else [column]
        elif column.heading.casefold() == "replication":
            if len(set(column.texts)) > 1:
                message = "the table holds several paths; keep one replication"
                raise InputError(message, column.place(0))
        elif _labels_rows(column, names, leads=not (series or unused)):
            labels.append(column)
        elif _holds_remarks(column, names):
            if column is columns[0]:
                _refuse_summaries(column)
        elif column.heading and names.others is not None:
            unused = True
        elif column.heading:
            series.append(column)
        else:
            raise InputError("a column has values but no name", column.place(0))
    labels = [label for label in labels if any(label.texts)]
    found = [_check_order(label, from_one, gaps) for label in _telling(labels)]
    return Sorted(series, labels, next((dates for dates in found if dates is not None), None))


def _is_namesake(column: TextColumn, names: Names, headings: set[str]) -> bool:
    """Whether it is a label, such as t, that is only spelt like one of the names, such as T."""
    heading = column.heading
    if not is_label(heading):
        return False
    if heading in names.known:  # a saved result then calls the variable "period_"
        return f"{heading}_" in headings and f"{heading}_" not in names.known
    return not headings.isdisjoint(names.matches(heading)) or _counts_up(column.texts, 2)


def _labels_rows(column: TextColumn, names: Names, *, leads: bool) -> bool:
    heading, texts = column.heading, [text for text in column.texts if text]
    plain = [text for text in texts if NUMBER.fullmatch(text)]
    if heading and is_label(heading):
        return True
    if not heading and leads and plain:  # an index, unless it is a series that has lost its name
        return all(text.isdecimal() for text in plain) or all(map(_is_decimal_year, plain))
    if _REMARKS.fullmatch(heading):
        return False
    if heading.casefold() in _LETTERS and leads and len(plain) > 1:
        return all(text.isdecimal() for text in plain)
    if plain:
        return leads and _counts_up(column.texts, 3) and not names.closest(heading)
    first = texts[:20]
    dated = [text for text in first if is_date(text) or re.fullmatch(r"[QqTt]\+?\d+", text)]
    numbered = [text for text in first if re.search(r"\d", text) and not _QUANTITY.fullmatch(text)]
    rows = len(column.texts[:20])
    return rows > 0 and (2 * len(dated) >= rows or (leads and len(numbered) == rows))


def _is_decimal_year(text: str) -> bool:
    return 1900 <= to_number(text) < 2100


def _counts_up(texts: Sequence[str], fewest: int) -> bool:
    if len(texts) < fewest or not all(text.isdecimal() for text in texts):
        return False
    return all(float(b) - float(a) == 1 for a, b in pairwise(texts))


def _holds_remarks(column: TextColumn, names: Names) -> bool:
    """Words, and so no series, whether under a wrong name or with a unit."""
    if _REMARKS.fullmatch(column.heading):
        return True
    has_numbers = any(_QUANTITY.fullmatch(text) for text in column.texts)
    return not (has_numbers or names.closest(column.heading))


def _refuse_summaries(column: TextColumn) -> None:
    for row, text in enumerate(column.texts):
        if len(column.texts) > 1 and _SUMMARY.fullmatch(text.rstrip(":")):
            raise not_a_period(column.texts, row, column.place)


def _telling(labels: list[TextColumn]) -> list[TextColumn]:
    """Those to check: with a date that is spread over columns joined, and an index only alone."""
    kinds = {_kind(label.heading): label for label in labels}
    year, quarter, month, day = (kinds.get(kind) for kind in ("year", "quarter", "month", "day"))
    named = [label for label in labels if _kind(label.heading) != "index"]
    others = [label for label in named if label not in (year, quarter, month, day)]
    part = month or quarter or next(iter(others), None)
    if not (year and part):
        return named or labels
    if _counts_up(part.texts, 13 if month else 5) or re.search(r"\d{4}|\d\D+\d\d", part.texts[0]):
        return [part]  # it needs no year
    if part in others and _counts_up(part.texts, 1):
        return others
    is_bare = part in (month, quarter) and part.texts[0][:1].isdecimal() and not (day and month)
    mark = ("M" if month else "Q") * is_bare
    texts, last = [], ""
    for row, text in enumerate(part.texts):
        last = year.texts[row] or last  # a year may be written once for all its rows
        pieces = [last, mark + text, *([day.texts[row]] if day and month else [])]
        texts.append("-".join(piece.removesuffix(".0") for piece in pieces).strip("-"))
    return [replace(part, texts=texts, heading="date"), *(x for x in others if x is not part)]


def _check_order(column: TextColumn, from_one: bool, gaps: bool) -> "PeriodIndex | None":
    """Rows are taken as consecutive periods, so refuse labels that say otherwise. Returns dates."""
    _refuse_summaries(column)
    texts = column.texts
    counts = [_count(text) for text in texts]
    known = [count for count in counts if not math.isnan(count)]
    is_small = 2 * len(known) >= len(texts) and abs(known[0]) < _A_YEAR and known[0] % 1 == 0
    is_counter = is_small or (_counts_up(texts, 2) and not 1700 <= known[0] < 2100)
    if not is_counter and (dates := read_dates(texts, column.place, gaps=gaps)) is not None:
        return dates
    if not known:
        if len(texts) > 1:
            message = f"{texts[0][:60]!r} is not read as a date, so the rows' order is not checked"
            warnings.warn(f"{column.place(0)}: {message}", SepWarning, stacklevel=2)
        return None
    for row in (row for row, count in enumerate(counts) if math.isnan(count)):
        raise not_a_period(texts, row, column.place)
    for row, step in enumerate(_steps(column, counts), 1):
        if step <= 0 or (step != 1 and not gaps):
            raise out_of_order(texts, row, step, column.place)
    if from_one and not 0 <= counts[0] <= 1 and counts[0] < _A_YEAR and not texts[0].isalpha():
        message = f"the first row is taken as period 1, although it is labelled {texts[0]}"
        warnings.warn(f"{column.place(0)}: {message}", SepWarning, stacklevel=2)
    return None


def _count(text: str) -> float:
    """The number in 3, 0.25, Q3, t+3 or March; NaN if there is none."""
    if match := _COUNT.fullmatch(text):
        return math.nan if month_number(match[1]) else float(match[2])
    if text.rstrip(".").isalpha():
        return 0 if text.casefold() == "t" else month_number(text) or math.nan
    return number if math.isfinite(number := to_number(text)) else math.nan


def _steps(column: TextColumn, counts: list[float]) -> list[float]:
    """In periods. Quarters and months may come round again, and time may run in fractions."""
    first, kind = column.texts[0], _kind(column.heading)
    steps = [b - a for a, b in pairwise(counts)]
    if month_number(first):
        steps = [step % 12 for step in steps]
        return [step / 3 for step in steps] if min(steps, default=0) == 3 else steps
    if kind in ("quarter", "month") or first.startswith(("Q", "q")):
        turn = 12 if kind == "month" else 4
        return [1 if pair == (turn, 1) else pair[1] - pair[0] for pair in pairwise(counts)]
    if least := min((step for step in steps if 0 < step < 1), default=0):
        return [round(step / least) for step in steps]
    return steps
