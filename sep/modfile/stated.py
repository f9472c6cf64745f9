"""What the user says the steady state is: in `steady_state_model`, MATLAB or Python."""

import contextlib
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from sep.algebra.expression import Expr, constant, symbol
from sep.errors import InputError, ModelError, suggestion
from sep.modfile.contents import EXOGENOUS, ModFile, Numbers
from sep.modfile.grammar import formula
from sep.modfile.grammar.syntax import parse
from sep.modfile.grammar.text import Span
from sep.modfile.scalars import assignment
from sep.modfile.script import PARAMETERS, Context, Frame, column, read_function

_BY_NAME = re.compile(r"\beval\s*\(|=\s*(NaN|nan|zeros)\s*\(")
"""The statements with which Dynare's own examples return each parameter by its name."""
_OUTPUTS = re.compile(r"\[([\w\s,]+)\]\s*=\s*(\w+)")


@dataclass
class Given:
    values: dict[str, Expr] = field(default_factory=dict)
    """By declared name. They are constants, unless they depend on `unknown`."""
    unknown: dict[Expr, tuple[str, Span]] = field(default_factory=dict)
    """What only MATLAB could compute, with its name and its statement."""


def stated_values(
    file: ModFile, parameters: Numbers, levels: Mapping[str, float], *, fixed: bool = False
) -> Given:
    """They are formulas in a planner's instruments, unless those are `fixed` at their levels."""
    instruments = {
        name: constant(levels.get(name, 0.0)) if fixed else symbol(name)
        for name in file.policy.instruments
    }
    if file.steady_function:
        return _run_function(file, parameters, levels)
    if file.steady_script and not (file.script_is_guess and file.steady_block):
        return script_values(file, parameters, levels, instruments)
    frame = Frame(Context(file, parameters, levels))
    frame.values |= {name: column([level]) for name, level in instruments.items()}
    return _run_block(file, frame)


def script_values(
    file: ModFile, parameters: Numbers, levels: Mapping[str, float], instruments: Mapping[str, Expr]
) -> Given:
    """Of the MATLAB file: in the vectors that it returns, or else under their own names."""
    assert file.steady_script
    function = read_function(file.steady_script, file.files.read(file.steady_script))
    frame, variables = Frame(Context(file, parameters, levels), function), file.names("var")
    old, declared = _flat(frame.get(PARAMETERS)), file.names("parameters")
    for given, names in zip(function.inputs, (variables, file.names("varexo")), strict=False):
        frame.values[given] = column(
            [instruments.get(x) or constant(levels.get(x, 0.0)) for x in names]
        )
    frame.values |= {name: column([level]) for name, level in instruments.items()}
    guess = frame.get(function.inputs[0]) if function.inputs else None
    frame.run(function.body)

    # Before Dynare 4.6 the file was not handed M_, and its second output was a flag.
    is_handed = len(function.inputs) > 2 and len(function.outputs) > 2
    vectors = [PARAMETERS, *(x for x in function.outputs[1:2] if is_handed or x == "params")]
    lost = [span for vector in vectors for span in frame.lost.get(vector, [])]
    for span in (span for span in lost if not _BY_NAME.search(span.text)):
        file.caution("skipped MATLAB code could change a parameter", span.location)
    named = variables + declared * bool(lost)
    found = {name: (value, name) for name in named for value in _flat(frame.get(name), 1) if value}
    if file.script_is_guess:  # many a file computes k_ss, and returns it in a way of its own
        guesses = {n: (x, n) for n in variables for x in _flat(frame.get(f"{n}_ss"), 1) if x}
        found = guesses | found
    for vector in function.outputs[:1]:
        if frame.get(vector) is not guess:
            values = zip(variables, _flat(frame.get(vector)), strict=False)
            found |= {name: (value, vector) for name, value in values if value}
    for vector in vectors:
        changes = zip(declared, _flat(frame.get(vector)), old, strict=False)
        found |= {name: (new, vector) for name, new, was in changes if new and new is not was}
    for name in file.overrides.keys() & found.keys():
        value, holder = found.pop(name)
        if value.is_constant and value.value != file.overrides[name]:
            _check_target(file, name, frame.places.get(name) or frame.places[holder])
    return Given({name: value for name, (value, _) in found.items()}, frame.context.unknown)


def _flat(value: object, size: int | None = None) -> list[Expr | None]:
    fits = isinstance(value, np.ndarray) and size in (None, value.size)
    return list(np.ravel(np.asarray(value), "F")) if fits else []


def _run_block(file: ModFile, frame: Frame) -> Given:
    values: dict[str, Expr] = {}
    undefined: dict[str, Span] = {}
    for line in file.steady_block:
        for name, value in _assigned(frame, line).items():
            if name in file.overrides and value in frame.context.unknown:
                continue
            _check_target(file, name, line)
            values[name] = value
            frame.put(name, column([value]), line)
            broken = math.isnan(value.value) or (
                file.kind(name) == "var" and math.isinf(value.value)
            )
            if value.is_constant and broken:
                undefined.setdefault(name, line)
            else:
                undefined.pop(name, None)
    for name in filter(file.kind, undefined):
        first, line = next(iter(undefined.items()))
        cause = f", as is '{first}' (line {line.location.line})" if first != name else ""
        value_text = "NaN" if math.isnan(values[name].value) else "infinite"
        raise undefined[name].error(f"the steady state of '{name}' is {value_text}{cause}")
    return Given({k: v for k, v in values.items() if k in file.symbols}, frame.context.unknown)


def _assigned(frame: Frame, line: Span) -> dict[str, Expr]:
    if outputs := _OUTPUTS.match(line.text):
        names = re.findall(r"\w+", outputs[1])
        with contextlib.suppress(ModelError, ValueError):
            found = frame.results(line.part(outputs.start(2)), len(names))
            return {name: np.asarray(x).item() for name, x in zip(names, found, strict=True)}
        return {name: frame.unknown(outputs[2], line).item() for name in names}
    sides = assignment(line)
    if sides is None:
        raise line.error("expected NAME = VALUE in steady_state_model")
    return {sides[0]: formula.build(parse(sides[1]), sides[1], frame)}


def _check_target(file: ModFile, name: str, line: Span) -> None:
    if file.kind(name) in EXOGENOUS:
        raise line.error(f"'{name}' is exogenous; give its value in initval")
    if name in file.overrides:
        message = (
            f"--set {name}: it is computed here, with the steady state; set what it depends on"
        )
        raise InputError(message, line.location)


def _run_function(file: ModFile, parameters: Numbers, levels: Mapping[str, float]) -> Given:
    assert file.steady_function
    known = {name: value for name, value in parameters.items() if isinstance(value, float)}
    known |= {name: levels.get(name, 0.0) for name in file.names(*EXOGENOUS)}
    returned = file.steady_function(dict(known))
    try:
        given = {str(name): float(value) for name, value in dict(returned).items()}
    except (TypeError, ValueError):
        raise InputError("the steady-state function must return real numbers by name") from None
    given = {name: value for name, value in given.items() if known.get(name) != value}
    for name, value in given.items():
        if file.kind(name) not in ("var", "parameters"):
            hint = suggestion(name, file.names("var", "parameters"))
            problem = f"'{name}', which is no endogenous variable or parameter{hint}"
            raise InputError(f"the steady-state function returns {problem}")
        if name in file.overrides:
            raise InputError(f"--set {name}: the steady-state function computes it")
        if not math.isfinite(value):
            raise ModelError(f"the steady-state function returns {value} for '{name}'")
    return Given({name: constant(value) for name, value in given.items()})


def computed_parameters(file: ModFile) -> dict[str, float]:
    """The parameters that steady_state_model sets, from the values as they stand."""
    if file.steady_function:
        return {}
    values = stated_values(file, file.parameters, file.levels).values
    return {k: v.value for k, v in values.items() if file.kind(k) == "parameters" and v.is_constant}
