"""Reading a file's statements in order, as Dynare would carry them out."""

import contextlib
import math
import re

from sep.errors import InputError, Location, ModelError, lines, listed, suggestion
from sep.modfile.contents import (
    DISCOUNT,
    EARLIER,
    EXOGENOUS,
    VARIABLES,
    LevelsBlock,
    ModFile,
    Numbers,
    is_slip,
    needed,
)
from sep.modfile.grammar import formula, keywords
from sep.modfile.grammar.scanner import Scanner, Statement, options
from sep.modfile.grammar.syntax import parse
from sep.modfile.grammar.text import Span, Text
from sep.modfile.reading.commands import read_command
from sep.modfile.reading.declarations import declare
from sep.modfile.reading.estimation import read_starting_values, use_starting_values
from sep.modfile.reading.matlab import Loops, Matlab
from sep.modfile.reading.policy import read_policy
from sep.modfile.reading.shocks import read_shocks, read_triangle, use_vcov
from sep.modfile.scalars import NumberScope, assignment
from sep.modfile.script import computed_by_call
from sep.modfile.stated import computed_parameters
from sep.modfile.steady_state import steady_state
from sep.modfile.system.equations import read_model, translate

_COMPUTE_STEADY_STATE = keywords.RUNS | {"steady", "check", "resid"}
_TIMELESS = keywords.DECLARATIONS | keywords.words(
    "model model_replace model_remove steady_state_model occbin_constraints external_function "
    "planner_objective ramsey_model ramsey_constraints"
)
"""What Dynare applies to the whole file, wherever it stands."""
_SET_UP = {"shocks", "mshocks", "initval", "endval", "histval"}
"""What perfect_foresight_setup copies, so that its solver does not see later changes."""
_MAY_CHANGE_THE_MODEL = _SET_UP | {"=", "sigma_e", "homotopy_setup"}


def read(file: ModFile, text: Text, experiment: int | None = None) -> None:
    """An `experiment` is the file as it stands at one of its simulation commands, from 1."""
    reader = _Reader(file)
    for statement in reader.loops.unrolled(Scanner(text, file.symbols)):
        if len(file.experiments) != experiment or statement.keyword in _TIMELESS:
            reader.read(statement)
    if experiment and experiment != len(file.experiments):
        known = [
            f"{k} ({name}, line {at.line})" for k, (name, at) in enumerate(file.experiments, 1)
        ]
        raise InputError(f"--experiment {experiment}: {file.name} has {listed(known) or 'none'}")
    _offer_experiments(file, experiment)
    use_vcov(file)
    use_starting_values(file)
    _warn_of_misspelt_parameters(file)
    for name in file.overrides:
        _check_override(file, name)


def _offer_experiments(file: ModFile, chosen: int | None) -> None:
    if chosen:
        file.cautions = {k: at for k, at in file.cautions.items() if not k.endswith(EARLIER)}
        command, at = file.experiments[-1]
        file.notes.append(
            f"Experiment {chosen} is the file as it stands at {command}, line {at.line}."
        )
    elif len(file.experiments) > 1:
        places = lines([at for _, at in file.experiments], file.name)
        file.notes.append(
            f"--experiment N chooses among the {len(file.experiments)} in the file ({places})."
        )


def _warn_of_misspelt_parameters(file: ModFile) -> None:
    parameters = file.names("parameters")
    for name in [x for x in file.helpers if x not in file.looked_up and x not in file.symbols][
        :200
    ]:
        hint = suggestion(name, parameters, cutoff=0.85)
        if hint and isinstance(file.workspace.get(name), float):
            file.caution(f"'{name}' is not declared, and nothing uses it{hint}", file.helpers[name])


def _check_override(file: ModFile, name: str) -> None:
    if file.kind(name) == "parameters" or (name in file.helpers and name in file.looked_up):
        return
    if name in file.symbols:
        raise InputError(f"--set {name}: it is {file.symbols[name].role}, not a parameter")
    hint = suggestion(name, file.names("parameters"))
    raise InputError(f"--set {name}: {file.name} has no such parameter{hint}")


class _Reader:
    def __init__(self, file: ModFile) -> None:
        self._file = file
        self._scope = NumberScope(file, self._lookup)
        self._matlab = Matlab(file, self._set_parameter, self._lookup)
        self.loops = Loops(file, self._matlab)
        self._unsettled: list[tuple[Numbers, dict[str, float]]] = []
        """The parameters and levels at the last `steady`, until its result is needed."""
        self._computed_from: object = None
        self._since_steady: set[str] = set()
        self._moves: list[tuple[str, float | None, float]] = []
        """Of `homotopy_setup`: a name, its start if that is not its present value, and its end."""

    def read(self, statement: Statement) -> None:
        file, keyword, span = self._file, statement.keyword, statement.span
        if keyword in keywords.REFUSED:
            raise span.error(f"{keyword}: {keywords.REFUSED[keyword]}")
        if statement.commented:
            message = "as in Dynare, '%{' and '%}' do not hide the lines between; use /* and */"
            file.caution(message, span.location)
        if not keyword:
            self._matlab.read(span)
        elif keyword in keywords.DECLARATIONS:
            declare(file, statement)
        elif keyword in ("model", "model_replace", "model_remove"):
            read_model(file, statement)
        elif keyword == "steady_state_model":
            file.steady_block += statement.body
        elif keyword == "occbin_constraints":
            file.constraints += statement.body
        elif keyword in keywords.POLICY:
            if discount := read_policy(file, statement):
                value = self._scope.attempt(self._matlab.resolved(discount))
                self._set_parameter(DISCOUNT, value, span)
        elif self._matlab.runs:
            self._carry_out(statement)
        elif self._matlab.runs is None:
            self._pass_over(statement)

    def _carry_out(self, statement: Statement) -> None:
        file, keyword = self._file, statement.keyword
        last = file.endval or file.initval
        settles = keyword == "steady" and last and last.steady_with is None
        if file.is_set_up and (keyword in _SET_UP or (settles and not file.has_steady_formulas)):
            message = f"{keyword} comes too late: it belongs before perfect_foresight_setup"
            file.unseen.append(statement.span.error(message))
        if keyword == "=":
            self._assign(statement.span)
        elif keyword == "sigma_e":
            file.changes("the shocks change", statement.span.location)
            read_triangle(file, statement, self._scope)
        elif keyword == "homotopy_setup":
            self._moves = [self._read_move(line) for line in statement.body]
        elif keyword in ("shocks", "mshocks"):
            file.changes("the shocks change", statement.span.location)
            read_shocks(file, statement, self._scope)
        elif keyword in ("initval", "endval"):
            self._read_levels(statement)
        elif keyword == "histval":
            self._read_history(statement)
        elif keyword in ("estimated_params", "estimated_params_init"):
            read_starting_values(file, statement, self._scope)
        elif keyword == "load_params_and_steady_state":
            self._load_values(statement)
        elif keyword == "steady":
            file.initval = file.initval or LevelsBlock()
            self._follow_homotopy(statement, file.endval or file.initval)
            (file.endval or file.initval).steady_with = dict(file.parameters)
            self._unsettled = [(dict(file.parameters), dict(file.levels))]
            self._since_steady.clear()
        elif keyword not in ("check", "resid"):
            read_command(file, statement)
        if keyword in _COMPUTE_STEADY_STATE:
            self._compute_parameters()

    def _read_move(self, line: Span) -> tuple[str, float | None, float]:
        first, *given = parse(line, "row").args
        if first.kind != "name" or len(given) not in (1, 2) or None in given:
            raise line.error("expected NAME, END or NAME, START, END in homotopy_setup")
        name = self._file.require(first.text, ("parameters", *EXOGENOUS), line, first.at)
        *start, end = [self._scope.value(node, line) for node in given]
        return name, start[0] if start else None, end

    def _follow_homotopy(self, steady: Statement, block: LevelsBlock) -> None:
        """It leaves parameters and exogenous variables at their final values."""
        file, mode = self._file, options(steady.rest).get("homotopy_mode")
        if not self._moves or (mode and mode.text.strip() == "0"):
            return
        if not mode:
            message = "homotopy_setup applies here, as in Dynare 6; Dynare 5 needs homotopy_mode"
            file.caution(message, steady.span.location)
        for name, given, end in self._moves:
            start = self._lookup(name) if given is None else given
            if isinstance(start, float):
                file.homotopy[name] = start
            if file.kind(name) == "parameters":
                self._set_parameter(name, end, steady.span)
            else:
                block.levels[name] = file.levels[name] = end
        self._moves = []

    def _pass_over(self, statement: Statement) -> None:
        """A statement in a MATLAB loop, or under a condition that only MATLAB can decide."""
        file, span = self._file, statement.span
        file.skip("MATLAB code", span.location)
        if statement.keyword not in _MAY_CHANGE_THE_MODEL:
            return
        sides = assignment(span)
        what = f"'{sides[0]}' is assigned" if sides else f"a {statement.keyword} block is"
        message = f"{what} inside a MATLAB loop or condition, which is skipped"
        if sides and file.kind(sides[0]) == "parameters":
            file.parameters.setdefault(sides[0], span.error(message))
        if sides:
            file.caution(message, span.location)
        else:
            file.cannot_follow(span.error(message))

    def _lookup(self, name: str) -> float | ModelError | None:
        file = self._file
        if name not in file.symbols:
            return file.workspace.get(name)
        if file.kind(name) == "parameters":
            if name not in file.parameters:
                self._compute_parameters()
            return file.parameters.get(name)
        if file.kind(name) == "var" and name not in self._since_steady:
            self._settle()
        return file.levels.get(name, 0.0)

    def _compute_parameters(self) -> None:
        """Let steady_state_model set its parameters, if all that it needs is there already."""
        file = self._file
        if self._computed_from != (file.parameters, file.levels, len(file.steady_block)):
            with contextlib.suppress(ModelError):
                file.parameters |= computed_parameters(file)
            self._computed_from = dict(file.parameters), dict(file.levels), len(file.steady_block)

    def _settle(self) -> None:
        """Carry out the last `steady` command, now that its result is needed."""
        file = self._file
        while self._unsettled:
            parameters, levels = self._unsettled.pop()
            found = steady_state(file, translate(file), parameters, levels).levels
            file.levels = found | {name: file.levels[name] for name in self._since_steady}

    def _assign(self, span: Span) -> None:
        sides = assignment(span)
        assert sides
        name, right = sides
        if self._file.kind(name) != "parameters" and self._file.last_run:
            self._matlab.read(span)
            return
        if self._file.kind(name) != "parameters":
            message = f"'{name}' is {self._file.symbols[name].role}; give its value in initval"
            raise span.error(message)
        called = [] if self._file.last_run else computed_by_call(self._file, right, 1)
        if called and called[0].size == 1:
            value: float | ModelError = called[0].item()
        else:
            value = self._scope.attempt(self._matlab.resolved(right))
        if isinstance(value, float) and math.isnan(value):
            value = span.error(f"the parameter '{name}' is NaN: this has no real value")
        if isinstance(value, ModelError) and name not in self._file.overrides:
            self._file.caution(f"'{name}' cannot be computed here", span.location)
            if self._file.last_run and name in self._file.parameters:
                return
        self._set_parameter(name, value, span)
        self._file.workspace[name] = self._file.parameters[name]
        self._file.matrices.pop(name, None)

    def _set_parameter(self, name: str, value: float | ModelError, span: Span) -> None:
        value = self._file.overrides.get(name, value)
        if self._file.parameters.get(name, value) != value:
            self._file.changes("a parameter changes", span.location)
        self._file.parameters[name] = value

    def _read_levels(self, statement: Statement) -> None:
        file, keyword = self._file, statement.keyword
        learnt_in = options(statement.rest).get("learnt_in")
        if learnt_in and learnt_in.text.strip() != "1":
            file.cannot_follow(statement.span.error("endval(learnt_in=...) is not supported"))
            return
        file.changes(f"{keyword} comes", statement.span.location)
        block = self._next_block(statement)
        for line in statement.body:
            sides = assignment(line)
            if sides is None:
                raise line.error(f"expected NAME = VALUE in {keyword}")
            name = file.require(sides[0], VARIABLES, line)
            value = self._scope.attempt(self._matlab.resolved(sides[1]))
            if file.kind(name) == "var" and isinstance(value, ModelError) and not is_slip(value):
                file.cannot_follow(value)  # to a simulation it is only a guess
                continue
            block.levels[name] = file.levels[name] = needed(value)
            self._since_steady.add(name)
        block.steady_with = None

    def _next_block(self, statement: Statement) -> LevelsBlock:
        """A repeated block builds on the values as they stand, which `steady` may have moved."""
        file, last = self._file, self._file.endval or self._file.initval
        if last and (statement.keyword == "initval" or file.endval):
            try:
                self._settle()
            except ModelError as error:
                file.cannot_follow(error)
            file.initval = LevelsBlock(dict(file.levels), last.steady_with)
        if statement.keyword == "initval":
            file.initval, file.endval = file.initval or LevelsBlock(), None
            return file.initval
        if file.endval:
            message = "as in Dynare, a second endval makes the first one's values the start"
            file.caution(message, statement.span.location)
        file.endval = LevelsBlock()
        return file.endval

    def _read_history(self, statement: Statement) -> None:
        history = self._file.histval = {}
        for line in map(self._matlab.resolved, statement.body):
            tags, local, left, right, *_ = parse(line, "equation").args
            if left.kind != "call" or right is None or local or tags.args:
                raise line.error("expected NAME(PERIOD) = VALUE in histval")
            name = self._file.require(left.text, VARIABLES, line, left.at)
            period = formula.shift(formula.arguments(left, line, 1)[0], line, name)
            if period > 0:
                raise line.error("histval takes periods 0, -1 and so on", left.at)
            try:
                history[name, period] = self._scope.value(right, line)
            except ModelError as error:
                self._file.cannot_follow(error)

    def _load_values(self, statement: Statement) -> None:
        file, span = self._file, statement.span
        name = statement.rest.text.strip("()'\" \t\n")
        if not file.files.exists(name):
            raise span.error(f"cannot find the file '{name}'")
        file.initval = file.initval or LevelsBlock()
        for number, line in enumerate(file.files.read(name).split("\n"), 1):
            match = re.fullmatch(
                r"\s*(?:(\w+)\s+([-+]?(?:[\d.]+(?:[eE][-+]?\d+)?|Inf|NaN))\s*)?", line
            )
            if match is None or match[0].count(".") > 1 or (match[2] or "").strip("+-") == ".":
                raise ModelError("expected a name and a number", Location(name, number))
            if file.kind(match[1]) == "parameters":
                self._set_parameter(match[1], float(match[2]), span)
            elif file.kind(match[1]) in VARIABLES:
                file.initval.levels[match[1]] = file.levels[match[1]] = float(match[2])
