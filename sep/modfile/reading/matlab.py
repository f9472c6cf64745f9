"""MATLAB statements between the blocks. None is run; arithmetic, `if` and `for` are followed."""

import contextlib
import difflib
import itertools
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from sep.errors import ModelError, suggestion
from sep.modfile import limits
from sep.modfile.contents import ModFile, cause, is_slip
from sep.modfile.data import loaded
from sep.modfile.grammar import keywords
from sep.modfile.grammar.matrices import FUNCTIONS, Matrix
from sep.modfile.grammar.scanner import Statement
from sep.modfile.grammar.syntax import parse
from sep.modfile.grammar.text import Span
from sep.modfile.reading.commands import read_path_call, set_path_option
from sep.modfile.reading.shocks import set_deviation
from sep.modfile.scalars import NumberScope, assignment, with_positions
from sep.modfile.script import computed_by_call

_WORD = re.compile(r"\s*([A-Za-z_]\w*)")
_OPENERS = ("for", "parfor", "while", "switch", "try", "function", "unwind_protect")
_CLOSERS = re.compile(r"end(if|for|while|switch|function|_try_catch|_unwind_protect)?")
_SETTING = re.compile(
    r"""\s*set_(?:param|shock_stderr)_value\s*\(\s*['"](\w+)['"]\s*,(.*)\)\s*$""", re.S
)
_ENTRIES = re.compile(r"\s*((\w+)\s*\([^=]*\))\s*=(?!=)")
_OUTPUTS = re.compile(r"\s*(\w+|\[[\w\s,~]+\])\s*=(?!=)")
_TARGET = re.compile(r"([^=]*[^=<>~!])=(?!=)")
_MODEL_FIELDS = re.compile(r"\bM_\.(params|Sigma_e|Correlation_matrix)\b|^\s*M_\s*$")
_SCENARIO_FIELDS = re.compile(
    r"\boo_\.(exo_simul|exo_det_simul|exo_steady_state)\b|\bM_\.(det_shocks|endo_histval)\b"
)
_PATH_FIELDS = re.compile(r"\boo_\.endo_simul\b")
_FIELD = re.compile(r"\b[A-Za-z]\w*(?:\.[A-Za-z]\w*)+")
_CALL = re.compile(r"\s*\((?!\w+(,\s*\w+)?\)\.).*", re.S)  # but not std(e).prior(...)
_LMMCP = re.compile(r"\s*options_\.(lmmcp\b|(ep\.)?solve_algo\s*=\s*1[01]\b)")
_PERIODS = re.compile(r"\s*options_\.periods\s*=(?!=)")
_OPAQUE = keywords.words(
    "eval evalin assignin feval load run source set_param_value set_shock_stderr_value"
)
_HARMLESS = keywords.words(
    """figure clc clf close clear clearvars hold grid box axis legend tic toc drawnow pause format
    warning diary more beep shg skipline break continue return otherwise who whos colorbar
    send_irfs_to_workspace send_endogenous_variables_to_workspace
    send_exogenous_variables_to_workspace disp display fprintf printf sprintf error assert addpath
    rmpath cd mkdir delete save rng rand randn set_dynare_seed set_dynare_threads plot subplot title
    xlabel ylabel xlim ylim set print saveas fclose dyntable pkg global"""
)
_VECTORS = {"oo_.steady_state": "var", "oo_.exo_steady_state": "varexo", "M_.params": "parameters"}
_COULD_CHANGE = "skipped MATLAB code could change the model or a parameter"
_STRUCTURAL = sorted(keywords.DECLARATIONS | keywords.READ_BLOCKS | {"extended_path"})
_COMMANDS = sorted(keywords.RUNS | keywords.READ_COMMANDS)
_FOR = re.compile(r"\s*for\s+([A-Za-z_]\w*)\s*=(?!=)")
_OPENS = re.compile(r"\s*(for|if)\b")
_CLOSES = re.compile(r"\s*end(if|for)?\s*$")
_BRANCHES = re.compile(r"\s*else(if)?\b")
_ASSIGNS = re.compile(r"\s*([A-Za-z_]\w*)\s*(\([^=]*\)\s*)?=(?!=)")
_STRUCTURES = ("M_", "oo_", "options_")


@dataclass
class _Branch:
    runs: bool | None
    """None where only MATLAB could tell."""
    taken: bool | None = None
    """Whether this branch of an `if`, or an earlier one, runs."""


class Matlab:
    def __init__(
        self,
        file: ModFile,
        assign: Callable[[str, float, Span], None],
        lookup: Callable[[str], object],
    ) -> None:
        """`assign` gives a parameter its value; `lookup` reads that of any declared name."""
        self._file, self._assign, self._lookup = file, assign, lookup
        self._scope = NumberScope(file, file.workspace.get)
        self._branches: list[_Branch] = []
        self._outer: list[bool | None] = []

    @property
    def runs(self) -> bool | None:
        """Whether the statement that comes next would run; None if that is not known."""
        if not self._branches:
            return True
        states = (self._outer[-1], self._branches[-1].runs)
        return False if False in states else None if None in states else True

    def read(self, span: Span) -> None:
        match = _WORD.match(span.text)
        word, rest = (match[1], span.part(match.end())) if match else ("", span)
        if self._follow_control(word, rest) or self.runs is False:
            return
        sides, setting = assignment(span), _SETTING.match(span.text)
        if self._load(sides, span) or self._call(span):
            return
        if self._define(*sides, span) if sides else self._define_entries(span):
            return
        if (setting and self.runs and self._set(word, setting, span)) or self._set_periods(span):
            return
        if sides and self.runs:
            read_path_call(self._file, sides[1])
        if not sides:
            self._refuse_misspelling(word, rest, span)
            self._inspect(word, rest, span)
        self._file.skip("MATLAB code", span.location)

    def row(self, span: Span) -> list[float] | None:
        """The values of a loop's range; None if they take MATLAB."""
        value = self._value(span)
        if isinstance(value, ModelError) or len(np.atleast_2d(value)) > 1:
            return None
        return np.ravel(value).tolist()

    def resolved(self, span: Span) -> Span:
        """The span with what it reads from Dynare's own structures as numbers and matrices."""
        file = self._file
        span = self._with_fields(span)
        # Once a command that we skip has run, only Dynare knows what its structures hold.
        if file.last_run or "_." not in span.text:
            return span
        text = with_positions(file, span.text)
        for field, kind in _VECTORS.items():
            if field in text:
                values = [self._lookup(name) for name in file.names(kind)]
                column = [[value if isinstance(value, float) else np.nan] for value in values]
                file.matrices[field.replace(".", "_")] = np.array(column)
                text = text.replace(field, field.replace(".", "_"))
        return Span(text, span.start, span.source)

    def _with_fields(self, span: Span) -> Span:
        """With each field of a loaded structure under a name of the same length."""
        matrices, names = self._file.matrices, (f"_{k}" for k in itertools.count())

        def renamed(field: re.Match[str]) -> str:
            if field[0] not in matrices:
                whole = field[0].partition(".")[0]
                says_why = isinstance(self._file.workspace.get(whole), ModelError)
                return whole.rjust(len(field[0])) if says_why else field[0]
            matrices[name := next(names)] = matrices[field[0]]
            return name.rjust(len(field[0]))

        return Span(_FIELD.sub(renamed, span.text), span.start, span.source)

    def _load(self, sides: tuple[str, Span] | None, span: Span) -> bool:
        """Carry out `load`; False if this is none, or if that takes MATLAB."""
        file = self._file
        try:  # after a simulation, files are loaded to compare its results with
            found = loaded(file.files, span) if self.runs and not file.last_run else None
        except ModelError as error:
            why = cause(error) if error.location == span.location else error
            file.caution(f"{_COULD_CHANGE}, as {why}", span.location)
            file.unloaded.append(error)
            if sides:
                self.forget(sides[0], span)
                file.workspace[sides[0]] = error
            return True
        if found is not None and sides:
            self.forget(sides[0], span)
        self._keep(found or {}, span)
        return found is not None

    def _call(self, span: Span) -> bool:
        """Carry out `[a, b] = f(...)` for a function beside the model; False if it takes MATLAB."""
        match = _OUTPUTS.match(span.text)
        if not (match and self.runs) or self._file.last_run:
            return False
        names = re.findall(r"\w+|~", match[1])
        if any(map(self._file.kind, names)):
            return False
        found = computed_by_call(self._file, span.part(match.end()), len(names))
        self._keep(dict(zip(names, found, strict=False)), span)
        return bool(found)

    def _keep(self, found: Mapping[str, Matrix], span: Span) -> None:
        file = self._file
        for name, matrix in found.items():
            self.forget(name, span)
            if matrix.size == 1 and "." not in name:
                file.workspace[name] = file.overrides.get(name, matrix.item())
                file.looked_up.add(name)  # one that nothing uses is no slip of the pen
                file.helpers.setdefault(name, span.location)
            else:
                file.matrices[name] = matrix
                file.workspace.pop(name, None)

    def _set(self, function: str, call: re.Match[str], span: Span) -> bool:
        """Carry out a call that sets a parameter or a shock; False if that takes MATLAB."""
        kind = "parameters" if function == "set_param_value" else "varexo"
        name = self._file.require(call[1], (kind,), span, call.start(1))
        value = self._value(span.part(*call.span(2)))
        if not isinstance(value, float):
            return False
        if kind == "varexo":
            set_deviation(self._file, name, value, span.location)
        else:
            self._assign(name, value, span)
            self._file.followed.append(span.location)
        return True

    def _set_periods(self, span: Span) -> bool:
        match = _PERIODS.match(span.text)
        value = self._value(span.part(match.end())) if match and self.runs else None
        if isinstance(value, float) and value.is_integer() and 0 <= value < 1e15:
            self._file.option_periods = int(value)
            return True
        return False

    def _follow_control(self, word: str, rest: Span) -> bool:
        if word in ("if", *_OPENERS):
            self._outer.append(self.runs)
            runs = self._condition(rest) if word == "if" else True if word == "try" else None
            self._branches.append(_Branch(runs, runs))
            if runs is None:
                self._file.skip("MATLAB code", rest.location)
        elif self._branches and word in ("elseif", "else", "catch"):
            branch = self._branches[-1]
            holds = self._condition(rest) if word == "elseif" else True
            if branch.taken or holds is False:
                branch.runs = False
            else:
                branch.runs = holds if branch.taken is False else None
                branch.taken = holds
        elif self._branches and _CLOSERS.fullmatch(word):
            del self._branches[-1], self._outer[-1]
        else:
            return False
        return True

    def _condition(self, span: Span) -> bool | None:
        value = self._value(span)
        return bool(value) if isinstance(value, float) else None

    def _value(self, span: Span) -> float | Matrix | ModelError:
        with contextlib.suppress(ModelError):
            span = self.resolved(span)
            return self._scope.value(parse(span), span)
        try:
            value = self._scope.calculator.evaluate(span)
        except ModelError as error:
            return error
        return value.item() if value.size == 1 else value

    def _define(self, name: str, right: Span, span: Span) -> bool:
        """Carry out `name = right`; False if that takes MATLAB."""
        file = self._file
        if file.kind(name) == "parameters":
            file.caution(
                f"as in Dynare, MATLAB's assignment to '{name}' leaves the parameter as it is; "
                "start a line with the assignment to change it",
                span.location,
            )
        file.helpers.setdefault(name, span.location)
        value = self._value(right) if self.runs else None
        self.forget(name, span)
        if name in file.overrides:
            file.workspace[name] = file.overrides[name]
        elif isinstance(value, np.ndarray):
            file.matrices[name] = value
            del file.workspace[name]
        elif isinstance(value, float) or is_slip(value) or value in file.unloaded:
            file.workspace[name] = value  # type: ignore[assignment]
        return isinstance(value, float | np.ndarray)

    def _define_entries(self, span: Span) -> bool:
        """Carry out `name(indices) = right` on a known matrix; False if that takes MATLAB."""
        match = _ENTRIES.match(span.text)
        if not (match and self.runs and match[2] in self._file.matrices):
            return False
        left, value = span.part(0, match.end(1)), self._value(span.part(match.end()))
        if isinstance(value, ModelError):
            return False
        try:
            matrix = self._scope.calculator.evaluate(span.part(*match.span(2))).copy()
            indices = list(parse(left, language="matlab").args[1:])
            places = self._scope.calculator.places(matrix, indices, left)
            shape = matrix[places].shape
            matrix[places] = np.reshape(value, shape) if 1 in shape and np.ndim(value) else value
        except (ModelError, ValueError, IndexError):
            return False
        self._file.matrices[match[2]] = matrix
        return True

    def forget(self, name: str, span: Span) -> None:
        """From here on only MATLAB knows the value of `name`."""
        for key in [key for key in self._file.matrices if key.partition(".")[0] == name]:
            del self._file.matrices[key]
        if name not in self._file.overrides:
            message = f"'{name}' is computed by MATLAB code, which is not run"
            message += "; write its value instead"
            for error in self._file.unloaded[:1]:
                message += f". It may need a file that was not loaded ({error})"
            self._file.workspace[name] = span.error(message)

    def _refuse_misspelling(self, word: str, rest: Span, span: Span) -> None:
        """A misspelt keyword would otherwise pass for MATLAB, and its block be misread."""
        if word.lower() in ("stderr", "values") and re.match(r"\s+[-\w.(]", rest.text):
            raise span.error(f"'{word}' belongs inside a shocks block")
        if self._file.kind(word) == "parameters" and re.match(r"\s+[\w.]", rest.text):
            raise span.error(f"an '=' is missing after '{word}'")
        if word in self._file.workspace or word in _OPAQUE or self._branches or self._file.last_run:
            return
        if word.lower() in _STRUCTURAL and word != "extended_path" and "(" not in rest.text:
            raise span.error(f"after MATLAB code, '{word}' must start a new line, as in Dynare")
        if re.fullmatch(r"\s*(\([\w\s,=]*\)\s*)?|\s+[A-Za-z_][^=(]*(\(.*)?", rest.text, re.S):
            for near in difflib.get_close_matches(word.lower()[:50], _STRUCTURAL, 1, 0.8):
                if (
                    word != near and abs(len(word) - len(near)) <= 2
                ):  # else a script, such as set_parameters
                    raise span.error(f"unknown statement '{word}'; did you mean '{near}'?")

    def _inspect(self, word: str, rest: Span, span: Span) -> None:
        """Warn of code that could change the model, and forget the helpers that it assigns."""
        match = _TARGET.match(span.text)
        target = match[1].strip() if match else ""
        if target.count("(") != target.count(")"):
            target = ""
        for name in re.findall(r"[A-Za-z_]\w*", target) if target[:1] == "[" else [word]:
            if target and name not in ("M_", "oo_", "options_"):
                self.forget(name, span)
        # After a simulation, calls draw and print its results.
        is_call = not target and not self._file.last_run and _CALL.fullmatch(rest.text)
        is_script = word and (is_call or not rest.text.strip()) and word not in _HARMLESS
        is_value = word in self._file.workspace or word in self._file.matrices or word in FUNCTIONS
        self._file.has_lmmcp |= bool(_LMMCP.match(span.text))
        if match and target.startswith("options_.ep."):
            right = span.part(match.end())
            value = self._value(right) if self.runs else None
            given = value if isinstance(value, float) else right
            set_path_option(self._file, target, given, span.location)
        elif _SCENARIO_FIELDS.search(target):
            self._file.cannot_follow(span.error("skipped MATLAB code changes the shocks' paths"))
        elif _PATH_FIELDS.search(target) and self._file.is_set_up:
            self._file.unseen.append(span.error("skipped MATLAB code changes oo_.endo_simul"))
        elif (
            word in _OPAQUE
            or _MODEL_FIELDS.search(target)
            or (is_script and not is_value and not _CLOSERS.fullmatch(word))
        ):
            hint = "" if target or word in _COMMANDS else suggestion(word, _COMMANDS, cutoff=0.85)
            self._file.caution(_COULD_CHANGE + hint, span.location)
            self._file.opaque.append(span.location)


class Loops:
    """`for` loops that only fill helpers, such as the path of a shock. They are unrolled."""

    def __init__(self, file: ModFile, matlab: Matlab) -> None:
        self._file, self._matlab = file, matlab
        self._spent = 0

    def unrolled(self, statements: Iterable[Statement]) -> Iterator[Statement]:
        """Each statement must be read before the next is asked for, as ranges use its value."""
        waiting = iter(statements)
        for statement in waiting:
            head = None if statement.keyword else _FOR.match(statement.span.text)
            if not (head and self._matlab.runs) or self._file.last_run:
                yield statement
                continue
            body, is_plain = self._body(waiting)
            values = self._matlab.row(statement.span.part(head.end())) if is_plain else None
            if values is None or not self._affordable(len(values), body):
                yield from (statement, *body)
                continue
            for value in values:
                self._file.matrices.pop(head[1], None)
                self._file.workspace[head[1]] = value
                yield from self.unrolled(body[:-1])

    def _body(self, waiting: Iterator[Statement]) -> tuple[list[Statement], bool]:
        """Up to the loop's `end`, or to the first statement that is more than arithmetic."""
        body, depth = [], 1
        for statement in waiting:
            body.append(statement)
            text = statement.span.text
            step = bool(_OPENS.match(text)) - bool(_CLOSES.match(text))
            target = _ASSIGNS.match(text)
            fills = target and not (self._file.kind(target[1]) or target[1] in _STRUCTURES)
            depth += step
            if statement.keyword or not (step or fills or _BRANCHES.match(text)):
                break
            if depth > limits.MACRO_NESTING:
                break
            if depth == 0:
                return body, True
        return body, False

    def _affordable(self, turns: int, body: Sequence[Statement]) -> bool:
        self._spent += max(turns, 1) * sum(1 + len(x.span.text) // 100 for x in body)
        return self._spent <= limits.LOOP_STEPS
