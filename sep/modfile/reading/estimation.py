"""What a file has for estimation: its data, and starting values for what has no other value."""

import re

from sep.errors import Location, ModelError, listed
from sep.model.observations import Observations
from sep.modfile.contents import ModFile
from sep.modfile.grammar.scanner import Statement, split
from sep.modfile.grammar.text import Span
from sep.modfile.reading.shocks import from_correlation, pair
from sep.modfile.scalars import NumberScope

_SUBJECT = re.compile(r"\s*(?:(stderr)\s+(\w+)|(corr)\s+(\w+)\s*,\s*(\w+)|(\w+))\s*,", re.I)
_SAMPLE = ("datafile", "first_obs", "last_obs", "nobs", "presample")
_UNREAD_OPTIONS = ("prefilter", "loglinear", "xls_sheet", "xls_range", "diffuse_filter", "lik_init")
_UNREAD_STATEMENTS = (
    "observation_trends", "filter_initial_state", "heteroskedastic_shocks", "dsample",
)  # fmt: skip


def read_data_options(file: ModFile, given: dict[str, Span]) -> None:
    """Those of `estimation`, `calib_smoother` or `data`. As in Dynare, they add up."""
    texts = {name: value.text.strip().strip("'\"") for name, value in given.items()}
    texts |= {"datafile": texts["file"]} if "file" in texts else {}
    file.data_options |= {name: texts[name] for name in _SAMPLE if name in texts}
    usual = {"prefilter": "0", "lik_init": "1"}
    file.unread_of_data += [x for x in _UNREAD_OPTIONS if texts.get(x) not in (None, usual.get(x))]


def observations(file: ModFile) -> Observations:
    errors = {key: x for key, x in file.covariances.items() if file.kind(key[0]) == "var"}
    known = {key: x for key, x in errors.items() if isinstance(x, float)}
    unread = [*file.unread_of_data, *(x for x in _UNREAD_STATEMENTS if x in file.skipped)]
    unread += [
        f"the measurement error of {key[0]} ({errors[key]})" for key in errors.keys() - known
    ]
    series = tuple(dict.fromkeys(file.shown.get("varobs", ())))
    return Observations(series, known, file.data_options, tuple(dict.fromkeys(unread)))


def read_starting_values(file: ModFile, statement: Statement, scope: NumberScope) -> None:
    for line in statement.body:
        match = _SUBJECT.match(line.text)
        cells = split(line.part(match.end()), ",") if match else []
        start = _start(cells, scope) if cells else None
        if match and start is not None:
            first, *names = [word for word in match.groups() if word]
            file.estimated[(first.lower() if names else first, *names)] = start


def _start(cells: list[Span], scope: NumberScope) -> float | ModelError | None:
    """The initial value if one is given, and otherwise the prior mean."""
    words = [cell.text.strip().lower() for cell in cells]
    shape = next((k for k, word in enumerate(words) if re.search(r"_pdf$", word)), None)
    if shape != 0 and words[0] not in ("", "nan"):
        return scope.attempt(cells[0])
    if shape is None:
        return None
    given = {k - shape: scope.attempt(cells[k]) for k in range(shape + 1, len(cells)) if words[k]}
    low, high = given.get(3), given.get(4)
    if 1 not in given and isinstance(low, float) and isinstance(high, float):
        return (low + high) / 2
    return given.get(1)


def use_starting_values(file: ModFile) -> None:
    used = []
    for key, value in sorted(file.estimated.items(), key=lambda item: len(item[0])):
        names = key[1:]
        if not names:
            if file.kind(key[0]) != "parameters" or key[0] in file.parameters:
                continue
            file.parameters[key[0]] = value
        elif {file.kind(name) for name in names} not in ({"varexo"}, {"var"}) or (
            pair(names[0], names[-1]) in file.covariances
        ):
            continue
        elif key[0] == "stderr":
            file.covariances[key[1], key[1]] = value * value if isinstance(value, float) else value
        else:
            covariance = from_correlation(file, key[1], key[2], value, Location(file.name))
            file.covariances[pair(*names)] = covariance
        used.append(" ".join(key))
    if used:
        file.notes.append(f"Starting values of estimated_params stand in for: {listed(used)}.")
