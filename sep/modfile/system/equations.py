"""From the model block to equations in which parameters are still symbols."""

import re
from dataclasses import dataclass, replace

from sep.algebra.expression import ZERO, Expr, substitute, symbol, symbols
from sep.algebra.timing import steady_name
from sep.errors import Location, ModelError, counted, listed, suggestion
from sep.model.model import Equation
from sep.modfile import limits
from sep.modfile.contents import EXOGENOUS, VARIABLES, ModFile, Parsed
from sep.modfile.grammar.scanner import Statement
from sep.modfile.grammar.syntax import Node, pairs, parse, quoted
from sep.modfile.system import occbin, ramsey
from sep.modfile.system.complementarity import Constraint, complement
from sep.modfile.system.scope import ModelScope

_ACTIVE_TAGS = ("mcp", "bind", "relax", "static", "dynamic")


@dataclass(frozen=True)
class SymbolicSystem:
    equations: list[Equation]
    """The user's, then one for each hidden variable."""
    static: list[Equation]
    """The steady state's, in the declared variables."""
    hidden: dict[str, Expr]
    """What each hidden variable stands for."""
    constraints: list[Constraint]
    rescaled: list[Equation]
    """Static equations at another level of the trends; they must hold too."""
    scope: ModelScope
    planner: ramsey.Planner | None


def read_model(file: ModFile, statement: Statement) -> None:
    if statement.keyword != "model":
        _remove(file, statement)
    file.model_location = file.model_location or statement.span.location
    file.equations += [Parsed(parse(line, "equation"), line) for line in statement.body]


def _remove(file: ModFile, statement: Statement) -> None:
    span = statement.rest
    if "[" in span.text:
        raise span.error(f"{statement.keyword} by several tags at once is not supported")
    for key, value in re.findall(r"(?:\b(\w+)\s*=\s*)?'([^']*)'", span.text):
        tagged = [eq for eq in file.equations if _tags(eq).get(key.lower() or "name") == value]
        if not tagged:
            raise span.error(f"no equation has the tag {key or 'name'}='{value}'")
        file.equations = [eq for eq in file.equations if eq not in tagged]
        for equation in tagged if statement.keyword == "model_remove" else ():
            _release_variable(file, equation)


def _release_variable(file: ModFile, equation: Parsed) -> None:
    """The variable of a removed equation becomes exogenous."""
    left = equation.node.args[2]
    name = _tags(equation).get("endogenous") or (left.text if left.kind == "name" else "")
    if file.kind(name) != "var":
        raise equation.span.error("a removed equation needs an 'endogenous' tag")
    file.symbols[name].kind = "varexo"


def _tags(equation: Parsed) -> dict[str, str]:
    return {key: quoted(value) or "" for key, value in pairs(equation.node.args[0]).items()}


def _compares(node: Node) -> bool:
    return node.kind == "chain" and node.args[1].type in ("ORDER", "EQUALITY")


def translate(file: ModFile) -> SymbolicSystem:
    if not file.equations:
        raise ModelError("the file has no model block with equations", Location(file.name))
    for kinds, noun in ((("var",), "variables"), (EXOGENOUS, "shocks")):
        if len(file.names(*kinds)) > limits.UNKNOWNS:
            raise ModelError(f"there are over {limits.UNKNOWNS:,} {noun}", file.model_location)
    translator = _Translator(file)
    for parsed in file.equations:
        translator.read(parsed)
    return translator.finish()


class _Translator:
    def __init__(self, file: ModFile) -> None:
        self._file = file
        self._scope = ModelScope(file)
        self._equations: list[Equation] = []
        self._only: dict[str, list[Equation]] = {"static": [], "dynamic": []}
        self._rescaled: list[Equation] = []
        self._constraints: list[Constraint] = []
        self._forms: dict[str, list[occbin.RegimeForm]] = {}

    def read(self, parsed: Parsed) -> None:
        scope, span = self._scope, parsed.span
        _, local, left, right, _, _ = parsed.node.args
        tags = _tags(parsed)
        name = tags.get("name") or f"equation {len(self._equations) + 1}"
        scope.user = Equation(ZERO, name, span.locate(left.at))
        if local:
            if left.kind != "name" or right is None:
                raise span.error("expected #NAME = EXPRESSION")
            scope.define(left, Parsed(right, span))
            return
        for key in tags.keys() - _ACTIVE_TAGS:
            if hint := suggestion(key, _ACTIVE_TAGS):
                self._file.caution(f"the tag '{key}' has no effect{hint}", span.location)
        sides = [side for side in (left, right) if side and side.kind != "number"]
        if len(sides) == 1 and _compares(sides[0]) and (parsed.node.args[5] or "mcp" in tags):
            raise span.error(
                f"'{name}' is a comparison, and a condition needs an equation. Write "
                "'a = b ⟂ x >= 0', which means that a >= b and x >= 0, and that one of them binds",
                left.at,
            )
        if self._file.policy.location and (parsed.node.args[5] or tags.keys() & _ACTIVE_TAGS):
            raise span.error(
                "under optimal policy an equation takes no mcp, bind, relax, static or dynamic "
                "tag, and no ⟂; state a limit on a variable in ramsey_constraints"
            )
        written = scope.build(Parsed(left, span))
        written -= scope.build(Parsed(right, span)) if right else ZERO
        if self._file.growth_factors and not tags.keys() & _ACTIVE_TAGS:
            self._rescaled.append(replace(scope.user, residual=scope.detrended(written, 2.0)))
        equation = replace(scope.user, residual=scope.detrended(written))
        self._add(self._conditioned(equation, parsed), tags)

    def _conditioned(self, equation: Equation, parsed: Parsed) -> Equation:
        span, tags = parsed.span, pairs(parsed.node.args[0])
        condition = Parsed(parsed.node.args[5], span) if parsed.node.args[5] else None
        if "mcp" in tags:
            tag = tags["mcp"]
            if condition or not tag or not quoted(tag):
                raise span.error("expected one condition, such as [mcp='x > 0']")
            inside = span.part(tag.at + 1, tag.at + len(tag.text) - 1)
            condition = Parsed(parse(inside), inside)
        if condition is None:
            return equation
        if self._file.ignoring_mcp:
            command, at = self._file.ignoring_mcp
            self._file.caution(
                f"Dynare would ignore this bound, as {command} (line {at.line}) lacks the option "
                "lmmcp. Here it applies; --drop-bound or --no-bounds gives Dynare's result",
                equation.location,
            )
        name = _tags(parsed).get("name")
        residual, constraints = complement(self._file, self._scope, equation, condition, name)
        self._constraints += constraints
        return replace(equation, residual=residual)

    def _add(self, equation: Equation, tags: dict[str, str]) -> None:
        binding = {
            name.strip(): key == "bind"
            for key in ("bind", "relax")
            if key in tags
            for name in tags[key].split(",")
        }
        if "static" in tags:
            self._only["static"].append(equation)
            return
        if binding:
            if "name" not in tags:
                raise ModelError("a bind or relax equation needs a name tag", equation.location)
            self._forms.setdefault(equation.name, []).append(occbin.RegimeForm(equation, binding))
            if len(self._forms[equation.name]) > 1:
                return
        self._equations.append(equation)
        if "dynamic" in tags:
            self._only["dynamic"].append(equation)

    def _add_planner(self) -> ramsey.Planner | None:
        file, policy = self._file, self._file.policy
        if policy.location:
            added, bounds, planner = ramsey.derive(
                file, self._scope, self._equations, self._at_rest
            )
            self._equations += added
            self._constraints += bounds
            return planner
        if policy.limits:
            raise policy.limits[0].span.error("ramsey_constraints needs ramsey_model")
        if policy.objective:
            message = "planner_objective has no effect without ramsey_model"
            if len(self._equations) < len(file.names("var")):
                raise ModelError(message, policy.objective.span.location)
            file.caution(message, policy.objective.span.location)
        return None

    def finish(self) -> SymbolicSystem:
        planner = self._add_planner()
        regimes = occbin.read_constraints(self._file, self._scope)
        equations = self._equations
        dynamic_only = {equations.index(equation) for equation in self._only["dynamic"]}
        for forms in self._forms.values():
            for name in forms[0].binding.keys() & regimes.keys():
                regimes[name] = occbin.with_shadow_value(regimes[name], forms, self._scope)
        for forms in self._forms.values():
            first = forms[0].equation
            equations[equations.index(first)] = replace(
                first, residual=occbin.combine(forms, regimes)
            )
        static = [eq for k, eq in enumerate(equations) if k not in dynamic_only]
        static = self._static(static + self._only["static"])
        self._check_counts(len(static))
        constraints = self._constraints + [regime.constraint for regime in regimes.values()]
        rescaled = self._static(self._rescaled)
        others = [x for constraint in constraints for x in constraint.expressions]
        equations, new = self._scope.hidden.shorten(equations, others)
        constraints = [c.rewritten(dict(zip(others, new, strict=True))) for c in constraints]
        hidden = self._scope.hidden.meanings
        return SymbolicSystem(
            equations, static, hidden, constraints, rescaled, self._scope, planner
        )

    def _static(self, equations: list[Equation]) -> list[Equation]:
        roots = self._at_rest([equation.residual for equation in equations])
        return [replace(eq, residual=root) for eq, root in zip(equations, roots, strict=True)]

    def _at_rest(self, timed: list[Expr]) -> list[Expr]:
        now = {steady_name(name): symbol(name) for name in self._file.names(*VARIABLES)}

        def settled(roots: list[Expr]) -> list[Expr]:
            return substitute(roots, {x: now.get(x.name, symbol(x.name)) for x in symbols(roots)})

        for name, meaning in self._scope.hidden.meanings.items():
            now[name] = settled([meaning])[0]
        return settled(timed)

    def _check_counts(self, static_count: int) -> None:
        file, count = self._file, len(self._equations)
        variables = file.names("var")
        roots = [eq.residual for eq in self._equations] + [*self._scope.hidden.meanings.values()]
        used = {x.name for x in symbols(roots)}
        unused = [name for name in variables if name not in used]
        absent = f"no equation holds {listed(unused)}" if unused else ""
        if count != len(variables):
            raise ModelError(
                f"the model has {counted(count, 'equation')} for "
                f"{counted(len(variables), 'variable')}; {absent or self._unmatched()}",
                file.model_location,
            )
        if unused:
            raise ModelError(absent, file.symbols[unused[0]].location)
        if static_count != count:
            raise ModelError("each [static] equation needs a [dynamic] one", file.model_location)

    def _unmatched(self) -> str:
        from sep.algebra.structure import surplus

        variables = self._file.names("var")
        place = {name: k for k, name in enumerate(variables)}
        holds = [
            [place[x.name] for x in symbols([equation.residual]) if x.name in place]
            for equation in self._static(self._equations)
        ]
        rows, columns = surplus(holds, len(variables))
        if len(holds) < len(variables):
            return f"an equation is missing for one of {listed(variables[k] for k in columns)}"
        return f"there are too many among {listed((self._equations[k] for k in rows), 5)}"
