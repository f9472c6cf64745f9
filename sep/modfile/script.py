"""MATLAB functions for a steady state, read as formulas and as equations to solve. None is run.

Assignments, `if`, vectors, calls of other such functions, `load` and the root finders are followed.
Whatever is more than that gives an unknown, which the model's own equations may yet reveal.
"""

import contextlib
import functools
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sep.algebra.expression import ONE, ZERO, Expr, constant, symbol, symbols
from sep.algebra.roots import bracketed_root, find_root
from sep.errors import Location, ModelError, suggestion
from sep.modfile import limits
from sep.modfile.contents import EXOGENOUS, ModFile, Numbers
from sep.modfile.data import loaded
from sep.modfile.grammar import formula, matrices
from sep.modfile.grammar.scanner import Scanner, split
from sep.modfile.grammar.syntax import Node, parse
from sep.modfile.grammar.text import Span, Text
from sep.modfile.scalars import NumberScope, unassigned, with_positions

Entries = NDArray[Any]
"""A matrix of `Expr`. None stands where nothing has been put."""

PARAMETERS = "M__params"
"""`M_.params`. The dot before a field is read as an underscore."""
_DEEPEST_CALL = 8
_SOLVERS = {
    # Where the further arguments of the equations start, and the outputs after the root.
    "fsolve": (3, (ZERO, ONE)),
    "fzero": (3, (ZERO, ONE)),
    "csolve": (5, (ZERO,)),
}
_KEYWORD = re.compile(r"\s*([a-z_]+)\b(?!\s*=[^=])")
_OPENERS = ("if", "for", "parfor", "while", "switch", "try")
_CLOSER = re.compile(r"end(if|for|while|switch|_try_catch)?")
_HEAD = re.compile(r"\s*function\s+(?:([^=]*)=)?\s*(\w+)\s*(?:\((.*)\))?", re.S)
_TARGETS = re.compile(r"\s*(?:\[([^]=]*)\]|(\w+)\s*(\([^=]*\)|[{.][^=]*)?)\s*=(?!=)")
_CALL = re.compile(r"\s*(\w+)\s*(?:\((.*)\)\s*)?", re.S)
_HANDLE = re.compile(r"""\s*(?:@\s*\(([^)]*)\)(.*)|@\s*(\w+)|['"](\w+)['"])\s*""", re.S)
_SETS = re.compile(r"""\s*set_param_value\s*\(\s*['"](\w+)['"]\s*,(.*)\)\s*""", re.S)
_READS_PARAMETERS = re.compile(r"=\s*(M__params|get_param_by_name)")
_WRITES_PARAMETERS = re.compile(r"params\s*\(.*\)\s*'?\s*=(?!=)|set_param_value")


@dataclass(frozen=True)
class _Compound:
    """`if`, `for` and the like: each branch with the statement that starts it."""

    branches: list[tuple[Span, list["Span | _Compound"]]]


@dataclass(frozen=True)
class Function:
    inputs: list[str]
    outputs: list[str]
    body: list[Span | _Compound]
    siblings: Mapping[str, "Function"]
    """The functions of its file."""


@dataclass(frozen=True)
class _Anonymous:
    inputs: list[str]
    formula: Span
    scope: "Frame"


Value = Entries | Function | _Anonymous


@functools.lru_cache(32)
def read_function(name: str, content: str) -> Function:
    """The first function in a file."""
    text = Text()
    for number, line in enumerate(content.split("\n"), 1):
        text.append(line + "\n", Location(name, number, 1))
    found: dict[str, Function] = {}
    bodies: list[list[Span | _Compound]] = [[]]
    opened: list[_Compound] = []
    for span in Scanner(text, ()).matlab():
        word = _keyword(span)
        if head := _HEAD.match(span.text):
            bodies, opened = [[]], []
            inputs, outputs = (re.findall(r"\w+|~", head[k] or "") for k in (3, 1))
            found.setdefault(head[2], Function(inputs, outputs, bodies[0], found))
        elif word in _OPENERS:
            if len(opened) > limits.MACRO_NESTING:
                raise span.error(f"statements are nested over {limits.MACRO_NESTING} deep")
            opened.append(_Compound([(span, [])]))
            bodies[-1].append(opened[-1])
            bodies.append(opened[-1].branches[0][1])
        elif opened and word in ("elseif", "else", "catch"):
            bodies[-1] = []
            opened[-1].branches.append((span, bodies[-1]))
        elif opened and _CLOSER.fullmatch(word):
            del opened[-1], bodies[-1]
        else:
            bodies[-1].append(span)
    return next(iter(found.values()), Function([], [], bodies[0], {}))


@dataclass
class Context:
    """What all calls share."""

    file: ModFile
    parameters: Numbers
    levels: Mapping[str, float]
    unknown: dict[Expr, tuple[str, Span]] = field(default_factory=dict)
    """What only MATLAB could compute, with its name and its statement."""
    globals: dict[str, Value] = field(default_factory=dict)
    steps: int = 0

    def __post_init__(self) -> None:
        known = map(self.parameters.get, self.file.names("parameters"))
        self.globals[PARAMETERS] = column(
            [constant(x) if isinstance(x, float) else None for x in known]
        )


class Frame(NumberScope):
    """The variables of one call, or of steady_state_model."""

    def __init__(self, context: Context, function: Function | None = None, depth: int = 0) -> None:
        super().__init__(context.file, self._outside)
        self.context, self._function, self._depth = context, function, depth
        self.values: dict[str, Value] = {}
        self.places: dict[str, Span] = {}
        """Where each was last assigned."""
        self.lost: dict[str, list[Span]] = {}
        """The assignments that were not followed, by name."""
        self._global = {PARAMETERS}
        self._sees_model = not depth

    def _outside(self, name: str) -> float | ModelError | None:
        kind, context = self._file.kind(name), self.context
        if not self._sees_model:
            return None
        if kind == "parameters":
            known = context.parameters.get(name)
            return unassigned(self._file, name) if known is None else known
        if kind in EXOGENOUS:
            return context.levels.get(name, 0.0)
        return None if kind else self._file.workspace.get(name)

    def _home(self, name: str) -> dict[str, Value]:
        return self.context.globals if name in self._global else self.values

    def get(self, name: str) -> Value | None:
        return self._home(name).get(name)

    def put(self, name: str, value: Value, span: Span) -> None:
        self._home(name)[name], self.places[name] = value, span

    def unknown(self, name: str, span: Span) -> Entries:
        output = symbol(f"output#{len(self.context.unknown)}")
        self.context.unknown[output] = name, span
        return column([output])

    # Expressions

    def knows(self, name: str) -> bool:
        return self.get(name) is not None

    def name(self, node: Node, span: Span) -> Expr:
        value = self.get(node.text)
        return super().name(node, span) if value is None else _scalar(value, span)

    def call(self, node: Node, span: Span) -> Expr:
        name, nodes = node.text, formula.arguments(node, span, len(node.args) - 2)
        target = self._callable(name)
        if isinstance(target, np.ndarray):
            place = _place(target, [self.value(each, span) for each in nodes], span)
            return _scalar(target[place[0] : place[0] + 1, place[1] : place[1] + 1], span)
        if target is not None:
            with contextlib.suppress(ModelError):
                given = [self._argument(each, span) for each in nodes]
                return _scalar(self._outputs(target, given, 1, span)[0], span)
        elif name in (*matrices.FUNCTIONS, *self._file.matrices, *self._file.symbols):
            return super().call(node, span)
        elif hint := suggestion(name, formula.FUNCTIONS, cutoff=0.8):
            raise span.error(f"unknown function '{name}'{hint}", node.at)
        return _scalar(self.unknown(name, span), span)

    def _argument(self, node: Node, span: Span) -> Value:
        value = self.get(node.text) if node.kind == "name" else None
        return column([formula.build(node, span, self)]) if value is None else value

    def _callable(self, name: str) -> Value | None:
        if (value := self.get(name)) is not None:
            return value
        if self._function and name in self._function.siblings:
            return self._function.siblings[name]
        file, files = self._file, self._file.files
        taken = (_SOLVERS, formula.FUNCTIONS, matrices.FUNCTIONS, file.symbols, file.workspace)
        if not any(name in names for names in taken) and files.exists(f"{name}.m"):
            return read_function(f"{name}.m", files.read(f"{name}.m"))
        return None

    def results(self, span: Span, count: int = 1) -> list[Value]:
        """The value of an expression, or so many outputs of a call."""
        call = _CALL.fullmatch(span.text)
        if call and (call[2] or not self.knows(call[1])):
            parts = split(span.part(*call.span(2)), ",") if call[2] else []
            if call[2] and not parts:  # as in f(x) + g(y)
                return [self._value(span)]
            if call[1] in _SOLVERS:
                return self._solved(call[1], parts, span)
            if isinstance(target := self._callable(call[1]), Function | _Anonymous):
                return self._outputs(target, self._arguments(parts), count, span)
        return [self._value(span)]

    def _value(self, span: Span) -> Value:
        text, start = span.text.strip(), len(span.text) - len(span.text.lstrip())
        if handle := _HANDLE.fullmatch(span.text):
            if handle[2]:
                inputs = re.findall(r"\w+", handle[1])
                return _Anonymous(inputs, span.part(handle.start(2)), self._copy())
            if isinstance(named := self._callable(handle[3] or handle[4] or ""), Function):
                return named
        if (known := self.get(text)) is not None:
            return known
        if text.endswith("'") and not text.endswith("''"):
            return _entries(self._value(span.part(0, start + len(text) - 1)), span).T
        if re.fullmatch(r"\(\s*\[[^]]*\]\s*\)", text):
            return self._value(span.part(start + 1, start + len(text) - 1))
        if text[:1] + text[-1:] == "[]" and text.count("[") <= limits.MACRO_NESTING:
            spaced = Span(matrices.separated(span.text), span.start, span.source)
            rows = [
                split(x, ",") for x in split(spaced.part(start + 1, start + len(text) - 1), ";")
            ]
            cells = [[_entries(self.results(x)[0], x) for x in y if x.text.strip()] for y in rows]
            if sum(cell.size for row in cells for cell in row) <= limits.MATRIX_ENTRIES:
                with contextlib.suppress(ValueError):
                    return np.block([row for row in cells if row])
        return column([formula.build(parse(span), span, self)])

    def _arguments(self, parts: Sequence[Span]) -> list[Value | None]:
        """None for one that is not known, such as `options_`, and that may never be used."""
        given: list[Value | None] = [None] * len(parts)
        for position, part in enumerate(parts):
            with contextlib.suppress(ModelError):
                given[position] = self.results(part)[0]
        return given

    def _outputs(
        self, target: Value, given: Sequence[Value | None], count: int, span: Span
    ) -> list[Value]:
        self.context.steps += 1
        too_much = self._depth >= _DEEPEST_CALL or self.context.steps > limits.LOOP_STEPS
        is_short = isinstance(target, Function) and len(target.outputs) < count
        if isinstance(target, np.ndarray) or too_much or is_short:
            raise span.error("this call cannot be followed")
        if isinstance(target, Function):
            frame = Frame(self.context, target, self._depth + 1)
        else:
            frame = target.scope._copy()
            frame._depth = self._depth + 1
        for name, value in zip(target.inputs, given, strict=False):
            frame.values[name] = self.unknown(name, span) if value is None else value
        before = len(self.context.unknown)
        if isinstance(target, Function):
            frame.run(target.body)
            found = [frame.values.get(name) for name in target.outputs[:count]]
        else:
            found = [*frame.results(target.formula)]
        entries = [_entries(each, span) for each in found]
        held = symbols(_scalar(column([x]), span) for each in entries for x in each.flat)
        if not set(held).isdisjoint(list(self.context.unknown)[before:]):
            raise span.error("this call cannot be followed")
        return [*entries]

    def _solved(self, solver: str, parts: Sequence[Span], span: Span) -> list[Value]:
        """The root of the solver's equations, from its own guess."""
        further, flags = _SOLVERS[solver]
        equations, guess, *_ = *self._arguments(parts[:2]), None, None
        start = _entries(guess, span)
        numbers = [_scalar(column([x]), span).value for x in start.flat]
        shape = (1, 1) if solver == "fzero" else start.shape
        unknowns = [symbol(f"root#{self._depth}#{k}") for k in range(math.prod(shape))]
        given = [column(unknowns).reshape(shape), *self._arguments(parts[further:])]
        if equations is None or any(map(math.isnan, numbers)):
            raise span.error("these equations cannot be followed")
        residuals = list(_entries(self._outputs(equations, given, 1, span)[0], span).flat)
        if len(residuals) != len(unknowns) or not set(symbols(residuals)) <= set(unknowns):
            raise span.error("these equations cannot be followed")
        root = bracketed_root(residuals[0], unknowns[0], numbers) if solver == "fzero" else None
        point, unsolved = {unknowns[0]: root or 0.0}, list[int]()
        if root is None:
            guesses = dict(zip(unknowns, numbers, strict=False))
            point, unsolved = find_root(residuals, guesses, effort=0.05)
        if unsolved:
            raise span.error(f"no root was found for {solver}")
        roots = column([constant(point[x]) for x in unknowns]).reshape(shape)
        return [roots, *(column([flag]) for flag in flags)]

    # Statements

    def run(self, body: Sequence[Span | _Compound]) -> bool:
        """False if it has met `return`."""
        for step in body:
            self.context.steps += 1
            if isinstance(step, Span):
                if _keyword(step) == "return":
                    return False
                self._follow(step)
            elif _keyword(step.branches[0][0]) == "try":
                if not self.run(step.branches[0][1]):
                    return False
            elif _keyword(step.branches[0][0]) != "if":
                for span in _statements([step]):
                    self._pass_over(self.resolved(span))
            elif not self._choose(step.branches):
                return False
        return True

    def _choose(self, branches: Sequence[tuple[Span, list[Span | _Compound]]]) -> bool:
        """Where only MATLAB can tell the branch, a value is known if all of them agree on it."""
        possible: list[list[Span | _Compound]] = []
        for head, body in branches:
            word, holds = _keyword(head), math.nan
            with contextlib.suppress(ModelError):
                condition = self.resolved(head).part(head.text.index(word) + len(word))
                holds = 1.0 if word == "else" else self.value(parse(condition), condition)
            possible += [body] * (holds != 0)
            if abs(holds) > 0:
                break
        else:
            possible.append([])
        if len(possible) == 1:
            return self.run(possible[0])
        before, ends = (self.values, self.context.globals), []
        for body in possible:
            self.values, self.context.globals = map(dict, before)
            if self.run(body):
                ends.append(self.values | self.context.globals)
        self.values, self.context.globals = before
        for name in {name: None for end in ends for name in end}:
            first, *others = (end.get(name) for end in ends)
            if first is not None and all(_agree(first, other) for other in others):
                self._home(name)[name] = first
            else:
                self._forget(name, self.places.get(name, branches[0][0]))
        return bool(ends)

    def _follow(self, statement: Span) -> None:
        span = self.resolved(statement)
        if _keyword(span) == "global":
            self._global.update(span.text.split()[1:])
            self._sees_model = True
            return
        try:
            data = loaded(self._file.files, statement)
            for name, matrix in (data or {}).items():
                self.put(name.replace(".", "_"), _constants(matrix), span)
            if data is None:
                self._assign(span)
        except ModelError:
            self._pass_over(span)

    def _assign(self, span: Span) -> None:
        if (sets := _SETS.fullmatch(span.text)) and self._file.kind(sets[1]) == "parameters":
            position = self._file.names("parameters").index(sets[1]) + 1
            self._put_entry(PARAMETERS, [position], span.part(*sets.span(2)))
        elif not (targets := _TARGETS.match(span.text)):
            raise span.error("this is no assignment")
        elif targets[3]:
            inside = span.part(targets.start(3) + 1, targets.end(3) - 1)
            indices = [self.value(parse(part), part) for part in split(inside, ",")]
            self._put_entry(targets[2], indices, span.part(targets.end()))
        else:
            names = re.findall(r"\w+|~", targets[1] or targets[2] or "")
            found = self.results(span.part(targets.end()), max(len(names), 1))
            first = list(found[0].flat) if isinstance(found[0], np.ndarray) else []
            if (
                len(first) == 1
                and first[0] in self.context.unknown
                and any(map(self._is_result, names))
            ):
                raise span.error("this is no single number")
            for name, value in zip(names, found, strict=False):
                self.put(name, value, span)
            for name in names[len(found) :]:
                self._forget(name, span)

    def _put_entry(self, name: str, indices: Sequence[float], right: Span) -> None:
        old, value = self.get(name), _scalar(self.results(right)[0], right)
        old = old if isinstance(old, np.ndarray) else column([])
        place = _place(old, indices, right)
        new = np.full(np.maximum(old.shape, np.add(place, 1)), None)
        new[: len(old), : old.shape[1]], new[place] = old, value
        self.put(name, new, right)

    def _pass_over(self, span: Span) -> None:
        """Dynare's idiom moves parameters and variables in and out by `eval`, under their names."""
        if targets := _TARGETS.match(span.text):
            for name in re.findall(r"\w+", targets[1] or targets[2] or ""):
                self._forget(name, span)
        if _WRITES_PARAMETERS.search(span.text):
            self.lost.setdefault(PARAMETERS, []).append(span)
        if _keyword(span) != "eval":
            return
        if _READS_PARAMETERS.search(span.text):
            self._sees_model = True
            for name in self._file.names("parameters"):
                self._home(name).pop(name, None)
        for name in self._function.outputs if self._function else ():
            if re.search(rf"\b{name}\s*\(", span.text):
                self._forget(name, span)

    def _forget(self, name: str, span: Span) -> None:
        self.lost.setdefault(name, []).append(span)
        if self._file.kind(name) == "parameters" and name in self._file.overrides:
            self.put(name, column([constant(self._file.overrides[name])]), span)
        elif name != PARAMETERS:
            self.put(name, column([]) if self._is_result(name) else self.unknown(name, span), span)

    def _is_result(self, name: str) -> bool:
        """Whether it is a vector that the steady-state file itself returns."""
        return bool(self._function and not self._depth and name in self._function.outputs)

    def resolved(self, span: Span) -> Span:
        text = re.sub(r"(?<=\w)\.(?=[A-Za-z])", _field_mark, with_positions(self._file, span.text))
        return Span(text, span.start, span.source)

    def _copy(self) -> "Frame":
        frame = Frame(self.context, self._function, self._depth)
        frame.values, frame._global = dict(self.values), set(self._global)
        frame._sees_model = self._sees_model
        return frame


def computed_by_call(file: ModFile, call: Span, count: int) -> list[matrices.Matrix]:
    """The outputs of a root finder, or of a function beside the model, in the model file itself."""
    name = re.match(r"\s*(\w*)", call.text)
    if not (name and (name[1] in _SOLVERS or file.files.exists(f"{name[1]}.m"))):
        return []
    frame = Frame(Context(file, file.parameters, file.levels))
    for word in file.matrices.keys() & re.findall(r"\w+", call.text):
        frame.values[word] = _constants(file.matrices[word])
    with contextlib.suppress(ModelError):
        found = [_entries(x, call) for x in frame.results(frame.resolved(call), count)]
        numbers = [np.frompyfunc(lambda x: x.value, 1, 1)(each).astype(float) for each in found]
        return (
            numbers if len(found) >= count and not any(np.isnan(x).any() for x in numbers) else []
        )
    return []


def _constants(matrix: matrices.Matrix) -> Entries:
    return np.asarray(np.frompyfunc(constant, 1, 1)(matrix))


def column(entries: Sequence[Expr | None]) -> Entries:
    return np.array(entries, object).reshape(-1, 1)


def _field_mark(dot: re.Match[str]) -> str:
    """But the dot of 1.e-3 is part of a number."""
    return "." if re.search(r"\b\d+$", dot.string[max(dot.start() - 40, 0) : dot.start()]) else "_"


def _keyword(span: Span) -> str:
    match = _KEYWORD.match(span.text)
    return match[1] if match else ""


def _statements(body: Sequence[Span | _Compound]) -> Iterator[Span]:
    for step in body:
        if isinstance(step, Span):
            yield step
        for _, inner in step.branches if isinstance(step, _Compound) else ():
            yield from _statements(inner)


def _entries(value: Value | None, span: Span) -> Entries:
    if not isinstance(value, np.ndarray):
        raise span.error("expected numbers")
    return value


def _scalar(value: Value, span: Span) -> Expr:
    entries = _entries(value, span)
    if entries.size != 1 or entries.item() is None:
        raise span.error("expected one number")
    return entries.item()


def _place(matrix: Entries, indices: Sequence[float], span: Span) -> tuple[int, int]:
    """The row and the column, from 0, that MATLAB's indices name."""
    whole = all(index >= 1 and float(index).is_integer() for index in indices)
    if not (whole and len(indices) in (1, 2) and math.prod(indices) <= limits.MATRIX_ENTRIES):
        raise span.error("expected one or two whole numbers as indices")
    first, last = int(indices[0]) - 1, int(indices[-1]) - 1
    if len(indices) == 2:
        return first, last
    return (first, 0) if matrix.shape[1] <= 1 else (first % len(matrix), first // len(matrix))


def _agree(first: Value, second: Value | None) -> bool:
    if not (isinstance(first, np.ndarray) and isinstance(second, np.ndarray)):
        return first is second
    return first.shape == second.shape and all(
        a is b or (a and b and math.isclose(a.value, b.value, rel_tol=1e-9, abs_tol=1e-12))
        for a, b in zip(first.flat, second.flat, strict=True)
    )
