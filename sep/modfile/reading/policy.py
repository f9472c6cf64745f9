"""The statements that set a planner's problem: its objective, options and limits."""

import re

from sep.errors import suggestion
from sep.modfile.contents import DISCOUNT, ModFile, Parsed, Symbol
from sep.modfile.grammar.scanner import Statement, options
from sep.modfile.grammar.syntax import parse
from sep.modfile.grammar.text import Span
from sep.modfile.reading.commands import note_run

_OPTIONS = ("instruments", "planner_discount", "planner_discount_latex_name")


def read_policy(file: ModFile, statement: Statement) -> Span | None:
    """Record the statement. Returns the formula of the planner's discount factor, if it has one."""
    policy, rest = file.policy, statement.rest
    if statement.keyword == "ramsey_constraints":
        policy.limits += [Parsed(parse(line), line) for line in statement.body]
        return None
    if statement.keyword == "planner_objective":
        if policy.objective:
            line = policy.objective.span.location.line
            raise statement.span.error(f"there is a planner_objective already (line {line})")
        policy.objective = Parsed(parse(rest), rest)
        return None
    policy.location = statement.span.location
    given = options(rest)
    for name in given.keys() - _OPTIONS:
        # ramsey_policy also takes the options of stoch_simul, which is not run.
        hint = suggestion(name, _OPTIONS, cutoff=0.8)
        if hint or statement.keyword == "ramsey_model":
            raise statement.span.error(f"{statement.keyword} has no option '{name}'{hint}")
    if listed := given.get("instruments"):
        words = re.finditer(r"\w+", listed.text)
        policy.instruments = [file.require(x[0], ("var",), listed, x.start()) for x in words]
    if statement.keyword == "ramsey_policy":
        names = re.findall(r"\w+", rest.text.rpartition(")")[2])
        file.shown["stoch_simul"] = [name for name in names if file.kind(name) == "var"]
        file.skip("the simulation of ramsey_policy", policy.location)
        note_run(file, statement.keyword, given, policy.location)
    if DISCOUNT not in file.symbols:
        file.symbols[DISCOUNT] = Symbol("parameters", policy.location)
        if "planner_discount" not in given:
            file.parameters[DISCOUNT] = file.overrides.get(DISCOUNT, 1.0)
    file.require(DISCOUNT, ("parameters",), statement.span)
    return given.get("planner_discount")
