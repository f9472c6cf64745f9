"""Dynare's commands. None is run, but some options become the defaults of ours."""

import re

from sep.errors import Location
from sep.modfile.contents import ModFile
from sep.modfile.grammar import keywords
from sep.modfile.grammar.scanner import Statement, options
from sep.modfile.grammar.text import Span
from sep.modfile.reading.estimation import read_data_options

_FORESIGHT_LENGTHS = {
    "simul": "periods",
    "perfect_foresight_setup": "periods",
    "perfect_foresight_with_expectation_errors_setup": "periods",
    "occbin_setup": "simul_periods",
    "occbin_solver": "simul_periods",
}
_PATH_OPTIONS = {"periods": "periods", "order": "order", "solver_periods": "horizon"}
_PATH_FIELDS = {
    "periods": "horizon",
    "stochastic.order": "order",
    "stochastic.hybrid_order": "hybrid",
    "stochastic.nodes": "nodes",
    "stochastic.quadrature.nodes": "nodes",
}
_QUADRATURES = {"Tensor-Gaussian-Quadrature": "gauss-hermite", "Unscented": "unscented"}
_SOLVER_FIELDS = re.compile(r"verbosity|maxit|init|debug|tolerance.*|.*solve_algo|.*homotop.*")
_NONLINEAR = keywords.words(
    "simul perfect_foresight_solver perfect_foresight_with_expectation_errors_solver extended_path"
)
_OTHER_SCENARIO = ("datafile", "linear_approximation")


def read_command(file: ModFile, statement: Statement) -> None:
    keyword, location = statement.keyword, statement.span.location
    given = options(statement.rest)
    if keyword == "extended_path":
        _extended_path(file, given)
    elif keyword == "periods":
        file.foresight_periods = _whole(
            "periods", statement.rest.part(statement.rest.text.find("=") + 1)
        )
    elif keyword in _FORESIGHT_LENGTHS or keyword.startswith("perfect_foresight"):
        _foresight(file, keyword, given)
    elif keyword == "external_function" and "name" in given:
        file.external_functions.add(given["name"].text.strip(" '"))
    elif keyword in keywords.UNREAD_INPUTS:
        file.cannot_follow(statement.span.error(f"{keyword} is not supported, and is skipped"))
    elif keyword not in ("model_options", "varobs"):
        file.skip(keyword, location)
    if keyword in ("estimation", "calib_smoother", "data"):
        read_data_options(file, given)
    if keyword in ("estimation", "method_of_moments", "osr"):
        file.caution(f"{keyword} is skipped, so parameters keep the file's values", location)
    if keyword in ("rplot", "stoch_simul", "varobs"):
        _remember_variables(file, statement)
    if keyword in keywords.RUNS:
        note_run(file, keyword, given, location)


def note_run(file: ModFile, keyword: str, given: dict[str, Span], location: Location) -> None:
    file.last_run = file.last_run or (keyword, location)
    chosen = {name: value.text.strip() for name, value in given.items()}
    if keyword in _NONLINEAR | {"stoch_simul", "occbin_solver", "ramsey_policy"}:
        file.experiments.append((keyword, location))
    if keyword in ("stoch_simul", "estimation", "extended_path"):
        file.first_order = (
            keyword != "extended_path"
            and chosen.get("order", "1" if keyword == "estimation" or file.first_order else "2")
            == "1"
        )
    if keyword == "ramsey_policy":
        file.first_order = chosen.get("order", "1") == "1"
    file.has_lmmcp |= "lmmcp" in given or chosen.get("solve_algo") in ("10", "11")
    if keyword in _NONLINEAR:
        file.ignoring_mcp = None if file.has_lmmcp else (keyword, location)


def _extended_path(file: ModFile, given: dict[str, Span]) -> None:
    # What the command leaves out has Dynare's default, so that the file means what it does there.
    file.defaults = {"order": 0, "hybrid": 0} | file.defaults
    for option, value in given.items():
        if option in _PATH_OPTIONS:
            file.defaults[_PATH_OPTIONS[option]] = _whole(option, value)
        elif option == "hybrid":
            file.defaults["hybrid"] = _whole(option, value) if value.text.strip() else 2
        elif option not in ("lmmcp", "use_first_order_solution"):
            file.caution(f"the option '{option}' of extended_path is skipped", value.location)


def read_path_call(file: ModFile, right: Span) -> None:
    """`... = extended_path(START, PERIODS, ...)`, the command in MATLAB's form."""
    if match := re.match(r"\s*extended_path\s*\([^,()]*,\s*([0-9]+)\s*[,)]", right.text):
        _extended_path(file, {"periods": right.part(*match.span(1))})
        note_run(file, "extended_path", {}, right.location)


def set_path_option(file: ModFile, target: str, value: float | Span, location: Location) -> None:
    """An assignment to a field of `options_.ep`: a number, or else the text of the right side."""
    field = target.removeprefix("options_.ep.")
    if isinstance(value, float):
        if field in _PATH_FIELDS and value.is_integer():
            file.defaults[_PATH_FIELDS[field]] = int(value)
            return
        if field == "stochastic.algo":
            file.defaults["tree"] = "sparse" if value else "full"
            return
    elif field.endswith("IntegrationAlgorithm") and value.text.strip(" '\"") in _QUADRATURES:
        file.defaults["quadrature"] = _QUADRATURES[value.text.strip(" '\"")]
        return
    if not _SOLVER_FIELDS.fullmatch(field):
        file.caution(f"{target[:60]} is skipped; use the flags of sep instead", location)


def _foresight(file: ModFile, keyword: str, given: dict[str, Span]) -> None:
    option = _FORESIGHT_LENGTHS.get(keyword, "")
    if option:
        file.foresight = option == "periods"
    if keyword.startswith("perfect_foresight") or keyword == "simul":
        for error in file.unseen if keyword.endswith("solver") else ():
            file.cannot_follow(error)
        file.is_set_up, file.unseen = keyword.endswith("setup"), []
    if option in given:
        file.foresight_periods = _whole(option, given[option])
    elif option == "periods" and file.option_periods:
        file.foresight_periods = file.option_periods
    elif option == "simul_periods":
        file.foresight_periods = file.foresight_periods or 100
    if option == "periods":
        file.option_periods = 0
    if "endval_steady" in given and file.endval:
        file.endval.steady_with = dict(file.parameters)
    for other in _OTHER_SCENARIO:
        if other in given:
            file.cannot_follow(given[other].error(f"{keyword}({other}) is not supported"))


def _whole(option: str, value: Span) -> int:
    if not re.fullmatch(r"\s*[0-9]{1,15}\s*", value.text):
        raise value.error(f"{option} must be a whole number")
    return int(value.text)


def _remember_variables(file: ModFile, statement: Statement) -> None:
    words = re.findall(r"\w+", statement.rest.text.rpartition(")")[2])
    names = [word for word in words if file.kind(word) == "var"]
    for word in words if statement.keyword == "varobs" else ():
        if word not in names:
            file.unread_of_data.append(f"'{word}' in varobs, which is not a variable")
    if names:
        earlier = file.shown.get("rplot", []) if statement.keyword == "rplot" else []
        file.shown[statement.keyword] = earlier + names
