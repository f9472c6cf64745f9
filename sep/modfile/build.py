"""The steps from a `Source` to a Model."""

import contextlib
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path, PurePath

from sep.algebra.expression import ZERO, substitute, symbol, symbols
from sep.algebra.roots import find_root
from sep.errors import Location, ModelError, SepError, lines, listed
from sep.model.bounds import at_steady_state
from sep.model.model import Model
from sep.model.recipe import Solution, Source
from sep.modfile.assembly import assemble
from sep.modfile.bounds import released
from sep.modfile.contents import EXOGENOUS, LevelsBlock, ModFile, cause
from sep.modfile.grammar.text import Files
from sep.modfile.macro import processor
from sep.modfile.reading import reader
from sep.modfile.scalars import Unassigned
from sep.modfile.stated import script_values
from sep.modfile.steady_state import NotFound, SteadyState, follow, steady_state
from sep.modfile.system.equations import SymbolicSystem, translate

_ADVICE = "a Python function can take its place (--steady-state)"


def make(source: Source, folder: Path | None = None) -> Model:
    """`folder` holds the files that the source does not."""
    name = f"{PurePath(source.main).stem}_steadystate.m"
    files = Files(folder, dict(source.texts))
    if source.steady_function or not files.exists(name):
        return _make(source, files)
    if source.script_is_guess:
        return _make(source, files, name)
    try:
        model = _make(source, files, name)
    except ModelError as first:
        if folder is None:  # its formulas served before the change that is being made
            raise
        try:
            return _make(replace(source, script_is_guess=True), files, name)
        except (NotFound, Unassigned) as error:
            why = f" ({first})" if first.location and first.location.file == name else ""
            message = f"{cause(error)}. {name} is MATLAB code, which is not run{why}; {_ADVICE}"
            raise ModelError(message, error.location) from None
    note = f"{name} is not run, but its formulas give a steady state that solves the model."
    return replace(model, notes=(*model.notes, note))


def _what_is_not_set(file: ModFile) -> str:
    """By a MATLAB file whose formulas do not give the whole steady state."""
    given = script_values(file, file.parameters, file.levels, {})
    kept = [
        f"{name} (line {given.unknown[held[0]][1].location.line})"
        for name, value in given.values.items()
        if file.kind(name) == "parameters" and (held := symbols([value]))
    ]
    effect = f", so it does not set {listed(kept)}" if kept else ""
    return (
        f"{file.steady_script} is MATLAB code, which is not run{effect}. Its plain formulas are "
        f"kept, and the steady state was searched for from them; {_ADVICE}"
    )


def _make(source: Source, files: Files, script: str | None = None) -> Model:
    file = _read(source, files, script)
    source = replace(source, texts=files.texts)
    system = translate(file)
    found = _steady_state(file, system, source)
    model = assemble(file, system, found)
    if not (source.solution or found.given) and _binding(model):
        found, model = _off_the_bounds(file, system, source, model) or (found, model)
    model = replace(model, covariance=model.covariance * source.scale_shocks**2)
    solution = Solution(found.levels, found.given, file.steady_function is not None)
    cautions = [
        f"{file.name}, {lines(at, file.name)}: {text}" for text, at in file.cautions.items()
    ]
    cautions += _binding(model) + ([_what_is_not_set(file)] if file.script_is_guess else [])
    source = replace(source, solution=solution)
    return replace(model, source=source, make=make, cautions=tuple(cautions))


def _read(source: Source, files: Files, script: str | None) -> ModFile:
    text, echoes = processor.expand(files, source.main, source.defines)
    function, solution = source.steady_function, source.solution
    if function is None and solution and solution.by_function:
        function = lambda _: solution.given  # noqa: E731
    file = ModFile(source.main, files, source.overrides, function, script, notes=echoes)
    file.script_is_guess = source.script_is_guess and script is not None
    reader.read(file, text, source.experiment)
    return file


def _levels(file: ModFile) -> dict[str, float]:
    """`initval`, with `endval` as the guess for endogenous variables that it leaves out."""
    final = file.endval.levels if file.endval and not file.has_steady_formulas else {}
    guesses = {name: level for name, level in final.items() if file.kind(name) == "var"}
    return guesses | (file.initval.levels if file.initval else {})


def _steady_state(file: ModFile, system: SymbolicSystem, source: Source) -> SteadyState:
    if solution := source.solution:
        computed = {k: v for k, v in solution.given.items() if file.kind(k) == "parameters"}
        return SteadyState(dict(solution.levels), file.parameters | computed, dict(solution.given))
    levels = {**_levels(file), **source.guess, **source.exogenous}
    try:
        return steady_state(file, system, file.parameters, levels)
    except NotFound as error:
        with contextlib.suppress(SepError):
            if file.homotopy and (found := _from_own_values(_unmoved(file), file, system, levels)):
                return found
        if source.overrides or source.exogenous:
            with contextlib.suppress(SepError):
                own = _read(replace(source, overrides={}), file.files, file.steady_script)
                if found := _from_own_values(own, file, system, levels):
                    return found
        if file.foresight:
            advice = "Unlike Dynare, sep needs one for perfect foresight too: detrend what grows"
            raise NotFound(f"{cause(error)}. {advice}", error.location) from None
        raise


def _unmoved(file: ModFile) -> ModFile:
    """The file where its homotopy starts."""
    levels = {k: v for k, v in file.homotopy.items() if file.kind(k) in EXOGENOUS}
    parameters = file.parameters | {k: v for k, v in file.homotopy.items() if k not in levels}
    return replace(file, parameters=parameters, initval=LevelsBlock(_levels(file) | levels))


def _from_own_values(
    own: ModFile, file: ModFile, system: SymbolicSystem, levels: Mapping[str, float]
) -> SteadyState | None:
    """Move in steps from the file's own parameters and exogenous levels to those asked for."""
    own_levels = _levels(own)

    def solve_at(share: float, guess: Mapping[str, float]) -> SteadyState:
        parameters = dict(file.parameters)
        for name, last in file.parameters.items():
            first = own.parameters.get(name)
            if isinstance(first, float) and isinstance(last, float) and first != last:
                parameters[name] = share * last + (1 - share) * first
        exogenous = {
            name: share * levels.get(name, 0.0) + (1 - share) * own_levels.get(name, 0.0)
            for name in file.names(*EXOGENOUS)
        }
        return steady_state(file, system, parameters, {**guess, **exogenous}, effort=0.005)

    return follow(solve_at, steady_state(own, system, own.parameters, own_levels))


def _off_the_bounds(
    file: ModFile, system: SymbolicSystem, source: Source, model: Model
) -> tuple[SteadyState, Model] | None:
    """Another steady state, where no bound binds, unless the guess asks for one that does.

    A lower bound on the interest rate gives a second steady state, which is seldom the one meant.
    """
    levels = {**_levels(file), **source.guess, **source.exogenous}
    if not model.steady_state[: len(model.variables)].any():  # zero, as guessed by default
        return None
    residuals = released(model)
    static = {x: symbol(x.name) if x.name in model.unknowns else ZERO for x in symbols(residuals)}
    residuals = substitute(residuals, static)
    for filler in (0.0, 1.0):
        guess = model.state({}, {name: levels.get(name, filler) for name in model.variables})
        if levels.keys() & set(model.variables) and _binding(replace(model, steady_state=guess)):
            return None
        start = dict(zip(map(symbol, model.unknowns), guess.tolist(), strict=True))
        point = find_root(residuals, start, effort=0.05)[0]
        nearer = levels | {name: point[symbol(name)] for name in model.variables}
        with contextlib.suppress(ModelError):
            found = steady_state(file, system, file.parameters, nearer, effort=0.01)
            if not _binding(other := assemble(file, system, found)):
                return found, other
    return None


def _binding(model: Model) -> list[str]:
    binds = at_steady_state(model, [bound.binds for bound in model.bounds])
    return [
        f"{Location(bound.location.file, bound.location.line)}: the bound '{bound.name}' binds at "
        "the steady state, and dropping it keeps the binding branch. If that is not meant, check "
        "its limit and the guesses in initval"
        for bound, value in zip(model.bounds, binds, strict=True)
        if value == 1
    ]
