"""A planner's steady state, and whether the objective is a loss or a utility."""

import math
from collections.abc import Mapping

import numpy as np

from sep.algebra.expression import Evaluator, Expr, constant, substitute, symbol, symbols
from sep.algebra.gradient import gradients
from sep.algebra.newton import CLOSE, Point
from sep.algebra.roots import find_root, nearest_root, only_root
from sep.errors import ModelError
from sep.modfile.contents import DISCOUNT, EXOGENOUS, ModFile, Numbers
from sep.modfile.residuals import ROUGH, described, fold, misses, parameter_values
from sep.modfile.stated import stated_values
from sep.modfile.system.equations import SymbolicSystem
from sep.modfile.system.ramsey import SENSE, Planner

Values = dict[str, float]

_FREQUENCIES = (0.05, 0.3, 1.0, 2.0, 3.0)
_NOISE = 1e-9


def planned(
    file: ModFile,
    system: SymbolicSystem,
    parameters: Numbers,
    levels: Mapping[str, float],
    effort: float,
) -> tuple[Values, Values] | None:
    """The levels of all variables, and the values that the file's formulas give there.

    It is the steady state without the limits, if that respects them.
    """
    planner = system.planner
    assert planner
    search = _Search(file, planner, parameters, levels, effort)
    found = free = search.solve([eq.residual for eq in planner.private + planner.conditions], {})
    if planner.limits and not (free and min(_room(planner, free)) >= 0):
        limited, found = [equation.residual for equation in system.static], None
        for sign in [_required(planner, _curvature(planner, free))] if free else [1, -1]:
            trial = search.solve(substitute(limited, {SENSE: constant(sign)}), free or {})
            if trial and (free or _curvature(planner, trial) == sign):
                _check_limits(planner, found := trial)
                break
    if found is None:
        return None
    names = [*planner.choices, *planner.multipliers, *file.names(*EXOGENOUS)]
    return {name: found[name] for name in names}, {name: found[name] for name in search.stated}


class _Search:
    """The file's formulas leave open the instruments, what they omit, and MATLAB's outputs."""

    def __init__(
        self,
        file: ModFile,
        planner: Planner,
        parameters: Numbers,
        levels: Mapping[str, float],
        effort: float,
    ) -> None:
        self._file, self._planner = file, planner
        self._parameters, self._effort = parameters, effort
        self._exogenous = {name: levels[name] for name in file.names(*EXOGENOUS)}
        given = stated_values(file, parameters, levels)
        # With the instruments as numbers, more of a MATLAB file can be followed.
        tried = stated_values(file, parameters, levels, fixed=True).values
        levels = {**levels, **{k: x.value for k, x in tried.items() if math.isfinite(x.value)}}
        self.stated = {
            name: value
            for name, value in given.values.items()
            if value is not symbol(name) and name not in planner.multipliers
        }
        if file.script_is_guess and not file.has_steady_formulas:
            kept = [k for k in self.stated if file.kind(k) == "parameters"]
            self.stated = {k: self.stated[k] for k in kept if self.stated[k].is_constant}
        held = symbols(self.stated.values())
        self._outputs = [given.unknown[x] for x in held if x in given.unknown]
        for name, span in self._outputs if symbols(tried.values()) else ():
            message = f"'{name}' is MATLAB code; what it returns is inferred from the model"
            file.caution(message, span.location)
        self._variables = {symbol(name): symbol(name) for name in planner.choices}
        self._formulas = self._variables | {symbol(k): v for k, v in self.stated.items()}
        guess = {x: levels.get(x.name, 0.0) for x in symbols(self._formulas.values())}
        guess |= {x: levels[k] for k, x in self.stated.items() if x in guess and k in levels}
        self._guess = self._feasible(guess)
        discount = self._with_numbers([symbol(DISCOUNT)], self._formulas)[0]
        if discount.is_constant and not 0 < discount.value <= 1:
            message = f"planner_discount must be above 0 and at most 1, not {discount.value:g}"
            raise ModelError(message, planner.location)

    def solve(self, roots: list[Expr], near: Mapping[str, float]) -> Values | None:
        """The value of every name at a root."""
        start = {x: near.get(x.name, level) for x, level in self._guess.items()}
        if found := self._root(roots, self._formulas, start):
            return found
        if self._outputs or not self.stated:
            return None
        # The formulas may hold only at a policy that is not the best one.
        first = self._named(self._formulas, start)
        own = {x: value for x, value in self._formulas.items() if x not in self._variables}
        found = self._root(roots, own, {x: first[x.name] for x in self._variables})
        if found and self._file.has_steady_formulas:
            moved = [found[x] - first[x] for x in self.stated]
            if not np.allclose(moved, 0, atol=10 * ROUGH):
                self._file.caution(
                    "the file's steady state is not the planner's, and served only as a guess",
                    self._planner.location,
                )
        return found

    def _with_numbers(self, roots: list[Expr], formulas: Mapping[Expr, Expr]) -> list[Expr]:
        exogenous = {symbol(name): constant(level) for name, level in self._exogenous.items()}
        roots = fold(roots, {**formulas, **exogenous})
        return fold(roots, parameter_values(self._file, self._parameters, roots))

    def _named(self, formulas: Mapping[Expr, Expr], point: Point) -> Values:
        values = Evaluator(list(formulas.values()))(point.__getitem__)
        point = point | dict(zip(formulas, values, strict=True))
        levels = {x.name: float(value) for x, value in point.items()}
        return _values(self._parameters, self._exogenous | levels)

    def _feasible(self, guess: Point) -> Point:
        """A point near the guess at which the file's own equations hold, or else the guess."""
        equations = self._planner.private
        residuals = self._with_numbers([eq.residual for eq in equations], self._formulas)
        if not misses(equations, residuals, guess, CLOSE, CLOSE):
            return guess
        moving = [residual for residual in residuals if not residual.is_constant]
        point = (moving and nearest_root(moving, guess)) or guess
        missed = misses(equations, residuals, point, 100 * CLOSE, ROUGH)
        is_open = any(x.name not in self._file.policy.instruments for x in guess)
        if missed and self._file.has_steady_formulas and not is_open:
            at = "".join(f" at {x.name} = {level:g}" for x, level in list(guess.items())[:1])
            raise ModelError(
                f"steady_state_model does not solve the model{at}: the residual is "
                f"{described(missed)}. It must hold at the instruments' levels in initval",
                missed[0][0].location,
            )
        return point

    def _root(
        self, roots: list[Expr], formulas: Mapping[Expr, Expr], start: Point
    ) -> Values | None:
        residuals = self._with_numbers(roots, formulas)
        if any(x.is_constant and not abs(x.value) <= CLOSE for x in residuals):
            return None
        start = start | _best_multipliers(self._planner, residuals, start)
        moving = [residual for residual in residuals if not residual.is_constant]
        if self._outputs:  # which the equations must determine
            root = only_root(residuals, start)
            return None if root is None else self._named(formulas, root)
        root = nearest_root(moving, start) if moving else start
        if root is None and len(residuals) == len(start):
            point, unsolved = find_root(residuals, start, effort=self._effort)
            root = None if unsolved else point
        elif root is None and self._effort >= 1:
            root = only_root(residuals, start)
        return None if root is None else self._named(formulas, root)


def _best_multipliers(planner: Planner, residuals: list[Expr], start: Point) -> Point:
    """The conditions are linear in the multipliers, so least squares gives a good first guess."""
    zeros = dict.fromkeys(map(symbol, planner.multipliers), 0.0)
    column = {x: k for k, x in enumerate(zeros)}
    found = gradients(residuals, zeros)
    places = [(row, column[x]) for row, each in enumerate(found) for x in each]
    slopes = [slope for each in found for slope in each.values()]
    values = np.array(Evaluator(residuals + slopes)((start | zeros).__getitem__), float)
    if not places or not np.isfinite(values).all():
        return zeros
    matrix = np.zeros((len(residuals), len(zeros)))
    matrix[tuple(np.transpose(places))] = values[len(residuals) :]
    best = np.linalg.lstsq(matrix, -values[: len(residuals)])[0]
    return dict(zip(zeros, best.tolist(), strict=True))


def oriented(
    file: ModFile, planner: Planner | None, parameters: Numbers, levels: Values, roots: list[Expr]
) -> list[Expr]:
    """The expressions with the objective's sense at that steady state filled in."""
    if not planner or not planner.limits:
        return roots
    parameter_values(file, parameters, roots)  # names a parameter that has no value
    sign = _sense(planner, _values(parameters, levels))
    kind = "a loss, which is minimised" if sign > 0 else "a utility, which is maximised"
    file.notes.append(f"By its curvature, planner_objective is {kind}.")
    return substitute(roots, {SENSE: constant(sign)})


def _sense(planner: Planner, values: Values) -> int:
    pushes = _evaluated([limit.condition for limit in planner.limits], values)
    for limit, room, push in zip(planner.limits, _room(planner, values), pushes, strict=True):
        if room <= _NOISE < abs(push):  # the steady state was found with this sense
            return 1 if (push > 0) == limit.is_floor else -1
    return _required(planner, _curvature(planner, values))


def _required(planner: Planner, sign: int) -> int:
    if not sign:
        raise ModelError(
            "at the steady state planner_objective has neither a minimum nor a maximum, so it is "
            "not known which way ramsey_constraints should push. Check the signs of its terms, "
            "and that the planner has something to choose",
            planner.location,
        )
    return sign


def _curvature(planner: Planner, values: Values) -> int:
    """The second-order condition: 1 at a minimum, -1 at a maximum, and 0 at neither.

    For a cycle y[t] = z^t v with |z|^2 = 1/discount, the Lagrangian's second derivative is a
    Hermitian form in v. It must have one sign over the cycles that the equations allow.
    """
    entries = np.array(_evaluated(list(planner.slopes.values()), values))
    if not (entries.size and np.isfinite(entries).all()):
        return 0
    rows, columns, leads = np.transpose(list(planner.slopes))
    choices, heeded = len(planner.conditions), len(planner.multipliers)
    signs = set()
    for frequency in _FREQUENCIES:
        z = np.exp(1j * frequency) / math.sqrt(values[DISCOUNT])
        matrix = np.zeros((choices + heeded, choices), complex)
        np.add.at(matrix, (rows, columns), entries * z**leads)
        hessian, jacobian = matrix[:choices], matrix[choices:]
        sizes = np.abs(jacobian).max(axis=1, keepdims=True)
        allowed = np.linalg.svd(jacobian / np.where(sizes > 0, sizes, 1))[2][heeded:].conj().T
        bends = np.linalg.eigvalsh(allowed.conj().T @ hessian @ allowed)
        rounding = _NOISE * (abs(allowed.T) @ abs(hessian) @ abs(allowed)).max(initial=0)
        signs |= set(np.sign(bends[abs(bends) > rounding]).astype(int).tolist())
    return signs.pop() if len(signs) == 1 else 0


def _room(planner: Planner, values: Values) -> list[float]:
    """How far inside each limit its variable is."""
    levels = _evaluated([limit.level for limit in planner.limits], values)
    return [
        (values[limit.variable] - level) * (1 if limit.is_floor else -1)
        for limit, level in zip(planner.limits, levels, strict=True)
    ]


def _check_limits(planner: Planner, values: Values) -> None:
    for limit, room in zip(planner.limits, _room(planner, values), strict=True):
        if room < -_NOISE * (1 + abs(values[limit.variable])):
            message = f"the floor on '{limit.variable}' is above its ceiling"
            raise ModelError(message, limit.location)


def _values(parameters: Numbers, levels: Values) -> Values:
    return {name: x for name, x in parameters.items() if isinstance(x, float)} | levels


def _evaluated(roots: list[Expr], values: Values) -> list[float]:
    return [float(x) for x in Evaluator(roots)(lambda x: values.get(x.name, math.nan))]
