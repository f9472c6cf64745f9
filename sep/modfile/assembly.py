"""Putting a Model together from a file that has been read."""

import contextlib
import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import PurePath

import numpy as np

from sep.algebra.expression import Evaluator, Expr, constant, rewrite, switch, symbol, symbols
from sep.algebra.gradient import is_root
from sep.algebra.timing import steady_name
from sep.errors import Location, ModelError, lines, listed
from sep.model.model import Model
from sep.model.scenario import Scenario, Values
from sep.modfile import bounds
from sep.modfile.contents import EXOGENOUS, LevelsBlock, ModFile, Parsed
from sep.modfile.grammar.syntax import parse
from sep.modfile.grammar.text import span_at
from sep.modfile.optimum import oriented
from sep.modfile.reading.estimation import observations
from sep.modfile.reading.shocks import covariance_matrix
from sep.modfile.regimes import check_constraint
from sep.modfile.residuals import ROUGH, described, fold, misses, parameter_values
from sep.modfile.steady_state import SteadyState, steady_state
from sep.modfile.system.equations import SymbolicSystem


def assemble(file: ModFile, system: SymbolicSystem, found: SteadyState) -> Model:
    variables, shocks = file.names("var"), file.names(*EXOGENOUS)
    roots = [equation.residual for equation in system.equations]
    written = set(symbols(roots))
    roots += [*(x for c in system.constraints for x in c.expressions), *system.hidden.values()]
    signed = oriented(file, system.planner, found.parameters, found.levels, roots)
    become = dict(
        zip(roots, _with_magnitudes(file, found, folded(file, found, signed)), strict=True)
    )
    meanings = {name: become[meaning] for name, meaning in system.hidden.items()}
    scenario = _scenario(file, system, found)
    defaults = {"periods": scenario.periods} if scenario.periods else {}
    model = Model(
        name=PurePath(file.name).stem,
        variables=tuple(variables),
        hidden=tuple(meanings),
        shocks=tuple(shocks),
        equations=tuple(replace(eq, residual=become[eq.residual]) for eq in system.equations),
        steady_state=np.zeros(len(variables) + len(meanings)),
        covariance=covariance_matrix(file),
        parameters={
            name: value
            for name in file.names("parameters")
            if isinstance(value := found.parameters.get(name), float)
        },
        labels={
            n: s.attributes["long_name"]
            for n, s in file.symbols.items()
            if s.attributes.get("long_name")
        },
        exogenous={name: found.levels[name] for name in shocks},
        deterministic=tuple(file.names("varexo_det")),
        lagged=tuple(name for name in variables if symbol(name, -1) in written),
        meanings=meanings,
        scenario=scenario,
        observations=observations(file),
        defaults=defaults | file.defaults,
        first_order=file.first_order,
        featured=_featured(file),
        interpreter=partial(_interpret, file, system, found),
    )
    model = replace(model, steady_state=model.state({}, found.levels))
    _check_dynamic_equations(model)
    _check_balanced_growth(file, system, found)
    stated = [constraint.rewritten(become) for constraint in system.constraints]
    model = replace(model, bounds=bounds.find(model, stated), notes=_notes(file))
    for constraint in stated:
        check_constraint(model, constraint)
    return model


def folded(file: ModFile, found: SteadyState, roots: list[Expr]) -> list[Expr]:
    """With parameters and steady states as numbers, and shocks as deviations."""
    values = parameter_values(file, found.parameters, roots)
    values |= {symbol(steady_name(name)): constant(x) for name, x in found.levels.items()}
    values |= {
        x: x + found.levels[x.name] for x in symbols(roots) if file.kind(x.name) in EXOGENOUS
    }
    return fold(roots, values)


def _with_magnitudes(file: ModFile, found: SteadyState, roots: list[Expr]) -> list[Expr]:
    """With sqrt(x^2) as abs(x) where x rests at zero, since the chain rule gives 0/0 there."""

    def at_rest(x: Expr) -> float:
        name = x.name.partition("(")[0]  # a hidden variable for a long lag is named after it
        return 0.0 if file.kind(name) in EXOGENOUS else found.levels.get(name, math.nan)

    def rule(node: Expr, args: tuple[Expr, ...]) -> Expr | None:
        if not is_root(node) or args[0].op not in ("pow", "mul"):
            return None
        x, other = args[0].args
        power = other.value if args[0].op == "pow" else 2 if other is x else math.nan
        if power % 2 != 0 or power < 0 or Evaluator([x])(at_rest)[0] != 0:
            return None
        return switch(x, x, -x) ** (power * {"sqrt": 1 / 2, "cbrt": 1 / 3}.get(node.op, args[-1]))

    return rewrite(roots, rule)


def _interpret(file: ModFile, system: SymbolicSystem, found: SteadyState, text: str) -> Expr:
    span = span_at(text, Location(repr(text)))
    value = system.scope.detrended(system.scope.build(Parsed(parse(span), span)))
    for x in symbols([value]):
        known = x.name in file.symbols or x.name in system.scope.timeless
        if not known or abs(x.shift) > (file.kind(x.name) == "var"):
            raise span.error(f"{x!r} cannot be used: variables may be a period away, shocks none")
    return folded(file, found, [value])[0]


def _check_dynamic_equations(model: Model) -> None:
    """They can fail where the static ones hold if some are tagged [static] and [dynamic]."""
    levels = dict(zip(model.unknowns, model.steady_state.tolist(), strict=True))
    point = {x: levels.get(x.name, 0.0) for x in symbols(model.residuals)}
    missed = misses(model.equations, model.residuals, point, 1e-7, ROUGH)
    if missed:
        message = f"the steady state leaves a residual of {described(missed)}"
        raise ModelError(message, missed[0][0].location)


def _check_balanced_growth(file: ModFile, system: SymbolicSystem, found: SteadyState) -> None:
    residuals = [equation.residual for equation in system.rescaled]
    residuals = fold(residuals, parameter_values(file, found.parameters, residuals))
    point = {symbol(name): level for name, level in found.levels.items()}
    for equation, _ in misses(system.rescaled, residuals, point, 1e-6, 10 * ROUGH):
        message = f"the trends do not cancel in {equation}; check the deflators of its variables"
        raise ModelError(message, equation.location)


def _scenario(file: ModFile, system: SymbolicSystem, found: SteadyState) -> Scenario:
    def values(block: LevelsBlock | None, earlier: Mapping[str, float]) -> Values | None:
        if block is None:
            return None
        then = block.steady_with
        # Dynare evaluates a given steady state for the last block even with no `steady`.
        if block is (file.endval or file.initval) and (found.given or file.has_steady_formulas):
            return Values(dict(block.levels), True)
        if then is None or not file.foresight_periods or not _differ(then, file, found):
            return Values(dict(block.levels), then is not None)
        # A transition between two calibrations: `steady` saw the parameters of its time.
        try:
            return Values(
                steady_state(file, system, then, {**earlier, **block.levels}).levels, False
            )
        except ModelError as error:
            file.cannot_follow(error)
            return None

    initval = values(file.initval, {})
    endval = values(file.endval, initval.levels if initval else {})
    shocks = sorted(file.known_shocks.values(), key=lambda s: (s.learnt_in, s.period))
    shocks = [shock for shock in shocks if file.kind(shock.name) in EXOGENOUS]
    histval = file.histval
    if system.planner:
        past = system.planner.remembered(found.levels)
        histval = histval if histval is None else past | histval
        lacking = {name: x for (name, at), x in past.items() if not at and file.kind(name) == "var"}
        initval = initval and replace(initval, levels={**lacking, **initval.levels})
    return Scenario(
        initval=initval,
        endval=endval,
        histval=histval,
        shocks=tuple(shocks),
        periods=file.foresight_periods,
        foresight=file.foresight,
        unread=tuple(file.unread),
    )


def _differ(then: Mapping[str, object], file: ModFile, found: SteadyState) -> bool:
    return any(file.parameters.get(k) != v for k, v in then.items() if k not in found.given)


def _featured(file: ModFile) -> tuple[str, ...]:
    ranks = {}
    for name in file.names("var"):
        with contextlib.suppress(KeyError, ValueError):
            ranks[name] = float(file.symbols[name].attributes["plot"])
    lists = [sorted(ranks, key=ranks.__getitem__)]
    lists += [file.shown.get(command, []) for command in ("rplot", "stoch_simul", "varobs")]
    return tuple(dict.fromkeys(next(filter(None, lists), [])))


def _notes(file: ModFile) -> tuple[str, ...]:
    skipped = [f"{what} ({lines(places, file.name, 3)})" for what, places in file.skipped.items()]
    notes = [f"Not run: {listed(skipped, 12)}."] if skipped else []
    if options := [f"{name} {value}" for name, value in file.defaults.items()]:
        notes.append(f"The file's extended_path sets these defaults: {', '.join(options)}.")
    if file.endval or any(file.kind(name) == "varexo" for name, _, _ in file.known_shocks):
        notes.append("The file's endval or deterministic shocks are a scenario for `sep path`.")
    if file.followed:
        notes.append(f"set_param_value changes parameters ({lines(file.followed, file.name)}).")
    return (*notes, *file.notes)
