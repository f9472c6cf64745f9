"""The machine code of a period whose expectations are fitted, and the tables that it reads."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from sep import cache
from sep.algebra.basis import Basis, logged
from sep.algebra.expression import (
    ONE,
    Array,
    Evaluator,
    Expr,
    apply,
    digest,
    rewrite,
    substitute,
    switch,
    symbol,
    symbols,
    total,
    walk,
)
from sep.algebra.gradient import gradients
from sep.kernel.build import SOURCE
from sep.kernel.elimination import sparse_order
from sep.kernel.emit import emit
from sep.kernel.guards import floored, guarded
from sep.kernel.layout import FITTED_LANES, FittedSlots
from sep.kernel.lowering import lower
from sep.kernel.machine import LoadedCode, compile_ir, target_cpu, toolchain
from sep.kernel.program import Program, carry, row, shared
from sep.model.expectations import Split, expected
from sep.model.model import Model
from sep.model.scale import variable_scale

PROGRAMS = ("read_inputs", "linearise", "differentiate", "report")
_MOST_REGIMES = 8


@dataclass(frozen=True, eq=False)
class Fit:
    """Every expectation of a `Split` as a function of its inputs, and where Newton starts."""

    basis: Basis
    coefficients: Array
    """(products, terms)"""
    signs: Array
    """A term's expectation is its sum if this is 0, and else this times the exponential of it."""
    guess: Array
    """A linear rule for the unknowns: its intercept, and its slopes by the states and shocks."""
    centre: Array
    orientation: float = 0.0
    """The sign of the period's Jacobian on the right branch; 0 if unknown."""

    def indices(self, inputs: Array) -> Array:
        return self.basis(inputs).T @ self.coefficients

    def expectations(self, inputs: Array) -> Array:
        index = self.indices(inputs)
        with np.errstate(all="ignore"):
            return np.where(self.signs, self.signs * np.exp(index), index)

    def indices_of(self, expectations: Array) -> Array:
        return indices_of(expectations, self.signs)

    @cached_property
    def tables(self) -> dict[str, np.ndarray | int]:
        atoms, tree = self.basis.atoms, self.basis.tree
        used = np.unique(tree.atoms[1:])
        return {
            "atom_count": len(used),
            "kinds": atoms.kinds[used],
            "maps": atoms.maps[used],
            "feature_count": len(tree.parents),
            "depth_count": int(tree.depths.max()) + 1,
            "parents": tree.parents,
            "last_atoms": np.searchsorted(used, tree.atoms),
            "depths": np.append(tree.depths, 0),
            "coefficients": self.basis.by_node(self.coefficients),
            "guess": self.guess,
            "centre": self.centre,
        }


def indices_of(expectations: Array, signs: Array) -> Array:
    return logged(expectations * np.where(signs, signs, 1), signs != 0)


class FittedKernel:
    """`shared` holds a switch that frees the kinks, their held sides, the logs and the signs."""

    def __init__(self, model: Model, split: Split, poles: Sequence[Expr]) -> None:
        """`poles` are positive on the steady state's branch."""
        self.model, self.split, self._poles = model, split, list(poles)
        size, terms = len(split.unknowns), len(split.terms)
        self.slots = FittedSlots.of(size, len(model.shocks), len(split.inputs), terms)
        self.row_length = size + 1 + terms + len(model.states) + len(model.shocks)
        self.rest = split.at_rest(model)
        self.scale = np.append(variable_scale(model), 1 + np.abs(self.rest[len(model.unknowns) :]))
        self._position = {name: i for i, name in enumerate(split.unknowns)}
        self.residuals, guards = guarded(split.residuals, floored(model))
        gaps = {node.args[0]: None for node in walk(self.residuals) if node.op == "switch"}
        self._kinks = [gap for gap in gaps if gap not in guards]
        self.weights, self._rows, self.column_of = self._ordering()
        roots = [*self.residuals, *split.terms, *split.gaps, *split.binds, *poles]
        shape = (split.unknowns, model.shocks, split.inputs, self.weights.tolist())
        orders = (self._rows.tolist(), self.column_of.tolist())
        cpu = target_cpu()
        name = cache.key("fitted", SOURCE, toolchain(), cpu, digest(roots), shape, orders)
        self.code = LoadedCode(cache.remember(name, lambda: compile_ir(self._ir(), cpu)), cpu)

    def evaluate(
        self,
        roots: Sequence[Expr] | Evaluator,
        lag: Array,
        present: Array,
        shock: Array,
        terms: Array,
    ) -> Array:
        """As `Model.evaluate`, given the values of the expectations too."""

        def other(x: Expr) -> Array:
            if x.name in self._position:
                return (lag if x.shift else present)[..., self._position[x.name]]
            return terms[..., x.shift]

        return self.model.evaluate(roots, lag, present, None, shock, other=other)

    def at_rest(self, roots: Sequence[Expr]) -> Array:
        calm = (self.rest, self.rest, np.zeros(len(self.model.shocks)))
        return self.evaluate(roots, *calm, self.evaluate(self.split.terms, *calm, np.zeros(0)))

    @cached_property
    def regimes(self) -> Array:
        """Sides on which to hold the kinks: the steady state's, then with one changed, or two."""
        steady, count = np.where(self.at_rest(self._kinks) >= 0, 1.0, -1.0), len(self._kinks)
        changes = (each for k in range(3) for each in itertools.combinations(range(count), k))
        chosen = itertools.islice(changes, max(_MOST_REGIMES, count + 1))
        return np.array([steady * (1 - 2 * np.isin(range(count), each)) for each in chosen])

    def shared_values(self, fit: Fit) -> Array:
        sides = np.ones(1 + len(self._kinks))
        return np.concatenate([sides, 2.0 * fit.basis.atoms.logs - 1, fit.signs])

    def _ordering(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each equation's weight, its row in the matrix, and each unknown's column."""
        size, inputs = len(self.scale), self.split.inputs
        numbers, filled = np.zeros((2, size, size))
        for i, gradient in enumerate(gradients(self.residuals, set(symbols(self.residuals)))):
            for x, slope in zip(gradient, self.at_rest(list(gradient.values())), strict=True):
                if x is expected(x.shift):
                    filled[i, inputs] = 1
                    level = self.at_rest([x])[0]
                    numbers[i, inputs] += 1e-3 * slope * (level or 1) * np.cos(i + np.array(inputs))
                elif x.shift == 0 and x.name in self._position:
                    j = self._position[x.name]
                    numbers[i, j], filled[i, j] = numbers[i, j] + slope * self.scale[j], 1
        numbers = np.nan_to_num(numbers, posinf=1, neginf=1)
        moves = np.abs(numbers).sum(axis=1)
        weights = 2.0 ** -np.round(np.log2(np.where(moves > 0, moves, 1)))
        smooth = np.array([all(x.op != "switch" for x in walk([f])) for f in self.residuals])
        rows, columns = sparse_order(numbers * weights[:, None], filled > 0, smooth)
        return weights, np.argsort(rows), np.argsort(columns)

    def _ir(self) -> str:
        split, slots, size = self.split, self.slots, len(self.scale)
        terms, first_log = len(split.terms), 1 + len(self._kinks)
        present = [symbol(name) for name in split.unknowns]
        inputs = [
            switch(shared(first_log + k), apply("log", present[i]), present[i])
            for k, i in enumerate(split.inputs)
        ]
        indices = [row(slots.index + j) for j in range(terms)]
        moves = [symbol("@move", k) for k in range(len(inputs))]
        values = {}
        for j, index in enumerate(indices):
            index += total(row(slots.slope + k * terms + j) * move for k, move in enumerate(moves))
            sign = shared(first_log + len(inputs) + j)
            values[expected(j)] = switch(-(sign * sign), index, sign * apply("exp", index))
        sides = {gap: shared(1 + k) for k, gap in enumerate(self._kinks)}

        def held(node: Expr, args: tuple[Expr, ...]) -> Expr | None:
            if node.op == "switch" and node.args[0] in sides:
                return switch(switch(shared(0), args[0], sides[node.args[0]]), *args[1:])
            return values.get(node)

        residuals = rewrite(self.residuals, held)
        lags = [symbol(split.unknowns[i], -1) for i in self.model.states]
        others = [*indices, *lags, *map(symbol, self.model.shocks)]
        columns = dict(zip(present, self.column_of.tolist(), strict=True))
        columns |= {x: size + 1 + k for k, x in enumerate(others)}
        matrix: dict[tuple[int, int], Expr] = {}
        for i, gradient in enumerate(gradients(residuals, {*columns, *moves})):
            for x, slope in gradient.items():
                if x in moves:
                    k, x = x.shift, present[split.inputs[x.shift]]
                    slope *= switch(shared(first_log + k), 1 / x, 1)
                place = (i, columns[x])
                matrix[place] = matrix[place] + slope if place in matrix else slope
            matrix[i, size] = residuals[i]
        stores = {
            (j, carry(self._rows[i] * self.row_length + j)): entry * self.weights[i]
            for (i, j), entry in matrix.items()
        }
        nearest = reduce(lambda a, b: apply("smaller", a, b), self._poles, ONE)
        reported = substitute([nearest, *split.terms, *split.gaps, *split.binds], values)
        programs = (
            {row(slots.input + k): value for k, value in enumerate(inputs)},
            {place: entry for (j, place), entry in stores.items() if j <= size},
            {place: entry for (_, place), entry in stores.items()},
            {row(slots.report + k): value for k, value in enumerate(reported)},
        )
        places = {x: row(slots.present + i) for i, x in enumerate(present)}
        places |= {symbol(x.name, -1): row(slots.lag + i) for i, x in enumerate(present)}
        places |= {symbol(name): row(slots.shock + k) for k, name in enumerate(self.model.shocks)}
        places |= dict.fromkeys(moves, total([]))
        placed = {
            name: Program(each).with_outputs(lower(substitute(list(each.values()), places)))
            for name, each in zip(PROGRAMS, programs, strict=True)
        }
        return emit(placed, FITTED_LANES)
