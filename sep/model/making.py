"""The steps from a `Source` to a Model."""

import contextlib
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path, PurePath

from sep.errors import Location, ModelError, SepError
from sep.model import macros, reader, steady
from sep.model.assembly import assemble
from sep.model.bounds import at_steady_state
from sep.model.equations import System, translate
from sep.model.model import Model
from sep.model.modfile import EXOGENOUS, ModFile, cause
from sep.model.recipe import Solution, Source
from sep.model.spelling import lines
from sep.model.steady import NotFound, SteadyState
from sep.model.text import Files


def make(source: Source, folder: Path | None = None) -> Model:
    """`folder` holds the files that the source does not."""
    file = _read(source, folder)
    source = replace(source, texts=file.files.texts)
    system = translate(file)
    script = f"{PurePath(file.name).stem}_steadystate.m"
    unused = f"{script} is MATLAB code, which is not run"
    has_script = file.files.exists(script) and not file.steady_function
    try:
        found = _steady_state(file, system, source)
    except ModelError as error:
        if not has_script:
            raise
        message = f"{cause(error)}. {unused}; pass a Python function (--steady-state) in its place"
        raise ModelError(message, error.location) from None
    model = assemble(file, system, found)
    cautions = [
        f"{file.name}, {lines(at, file.name)}: {text}" for text, at in file.cautions.items()
    ]
    if has_script:
        cautions.append(f"{unused}, so any parameter that it sets keeps its value in {file.name}")
    solution = Solution(found.levels, found.given, file.steady_function is not None)
    source = replace(source, solution=solution)
    return replace(model, source=source, cautions=(*cautions, *_binding(model)))


def _read(source: Source, folder: Path | None) -> ModFile:
    files = Files(folder, dict(source.texts))
    text, echoes = macros.expand(files, source.main, source.defines)
    function, solution = source.steady_function, source.solution
    if function is None and solution and solution.by_function:
        function = lambda _: solution.given  # noqa: E731
    file = ModFile(source.main, files, source.overrides, function, notes=echoes)
    reader.read(file, text)
    return file


def _levels(file: ModFile) -> dict[str, float]:
    """`initval`, with `endval` as the guess for endogenous variables that it leaves out."""
    final = file.endval.levels if file.endval and not file.steady_block else {}
    guesses = {name: level for name, level in final.items() if file.kind(name) == "var"}
    return guesses | (file.initval.levels if file.initval else {})


def _steady_state(file: ModFile, system: System, source: Source) -> SteadyState:
    if solution := source.solution:
        computed = {k: v for k, v in solution.given.items() if file.kind(k) == "parameters"}
        return SteadyState(dict(solution.levels), file.parameters | computed, dict(solution.given))
    levels = {**_levels(file), **source.guess, **source.exogenous}
    try:
        return steady.solve(file, system, file.parameters, levels)
    except NotFound:
        if source.overrides or source.exogenous:
            with contextlib.suppress(SepError):
                own = _read(replace(source, overrides={}), None)
                if found := _from_own_values(own, file, system, levels):
                    return found
        raise


def _from_own_values(
    own: ModFile, file: ModFile, system: System, levels: Mapping[str, float]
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
        return steady.solve(file, system, parameters, {**guess, **exogenous}, effort=0.005)

    return steady.follow(solve_at, steady.solve(own, system, own.parameters, own_levels))


def _binding(model: Model) -> list[str]:
    binds = at_steady_state(model, [bound.binds for bound in model.bounds])
    return [
        f"{Location(bound.location.file, bound.location.line)}: the bound '{bound.name}' binds at "
        "the steady state, so without bounds it is that branch which is kept"
        for bound, value in zip(model.bounds, binds, strict=True)
        if value == 1
    ]
