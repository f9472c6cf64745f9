"""A fit as plain JSON. It holds its equations, so it outlives the way in which they were split.

Format 1, which the first release wrote, is a set of tails with a risk term. Format 2 is a `Split`
with its fitted expectations.
"""

from collections.abc import Container, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from sep import cache
from sep.algebra.basis import BENT, HINGE, LINE, Atoms, Basis
from sep.algebra.expression import OPERATIONS, Expr, apply, constant, digest, symbol, walk
from sep.errors import InputError
from sep.kernel.fitted import Fit
from sep.kernel.system import COEFFICIENT, Tails
from sep.model.expectations import EXPECTED, Split
from sep.model.model import Array, Model
from sep.solve.continuation import without_trailing_zeros

TAILS, EXPECTATIONS = 1, 2
_LISTS = ("residuals", "terms", "gaps", "binds")

Record = dict[str, Any]


@dataclass(frozen=True, eq=False)
class CheckedFit:
    """A fit, and how to tell where it holds."""

    fit: Fit
    radius: float
    """In the whitened inputs. It is trusted inside, and measured in each period outside."""
    tolerance: Array
    """For each term, the largest error of its index that such a measurement may find."""
    nodes: Array
    weights: Array

    def is_far(self, inputs: Array) -> np.ndarray:
        return radii(self.fit, inputs) > self.radius


def radii(fit: Fit, inputs: Array) -> Array:
    atoms = fit.basis.atoms
    lines = Atoms(atoms.logs, atoms.kinds[atoms.kinds == LINE], atoms.maps[atoms.kinds == LINE])
    return np.nan_to_num(np.linalg.norm(lines.indices(inputs), axis=0), nan=np.inf)


def future_key(announced: Array) -> str:
    """Names the fit for a period after which agents know of these shocks; "" if of none."""
    known = without_trailing_zeros(announced)
    return cache.key((known + 0.0).tolist()) if len(known) else ""


def to_record(model: Model, split: Split, fits: dict[str, CheckedFit]) -> Record:
    """`fits` are by `future_key`."""
    lists = {name: getattr(split, name) for name in _LISTS}
    number = {node: k for k, node in enumerate(walk(x for each in lists.values() for x in each))}
    return {
        "format": EXPECTATIONS,
        "model": digest(model.residuals),
        "nodes": [_entry(node, number) for node in number],
        **{name: [number[root] for root in roots] for name, roots in lists.items()},
        "copies": list(split.unknowns[len(model.unknowns) :]),
        "inputs": split.inputs,
        "fits": {key: _fit_entry(each) for key, each in fits.items()},
    }


def read_expectations(model: Model, record: Record) -> tuple[Split, dict[str, CheckedFit]]:
    with _reading(model, record):
        unknowns = (*model.unknowns, *map(str, record["copies"]))
        known = {(name, shift) for name in unknowns for shift in (-1, 0)}
        nodes = _nodes(model, record, known | {(EXPECTED, j) for j in range(len(record["terms"]))})
        residuals, terms, gaps, binds = ([nodes[k] for k in record[name]] for name in _LISTS)
        inputs = [range(len(unknowns)).index(i) for i in record["inputs"]]
        if len(residuals) != len(unknowns) or len(binds) != len(model.bounds):
            raise ValueError("residuals")
        split = Split(unknowns, residuals, terms, inputs, gaps, binds)
        entries = {"": record["fits"][""], **record["fits"]}
        return split, {key: _read_fit(model, split, each) for key, each in entries.items()}


def read_tails(model: Model, record: Record) -> Tails:
    with _reading(model, record):
        coefficients = np.array(record["coefficients"], float).reshape(-1)
        terminal = np.array(record["terminal"], float).reshape(len(model.unknowns))
        known = {(name, shift) for name in model.unknowns for shift in (-1, 0, 1)}
        nodes = _nodes(model, record, known | {(COEFFICIENT, k) for k in range(len(coefficients))})
        residuals = [nodes[k] for k, _ in zip(record["residuals"], terminal, strict=True)]
        through = frozenset(nodes[k] for k in record["through"])
        return Tails(residuals, terminal, coefficients, through)


@contextmanager
def _reading(model: Model, record: Record) -> Iterator[None]:
    """Generated code reads its inputs unchecked, so every name and size is checked on the way."""
    try:
        if record["format"] not in (TAILS, EXPECTATIONS):
            raise InputError("the saved fit has a format that needs a newer sep")
        if record["model"] != digest(model.residuals):
            raise InputError(f"the saved fit was made for other equations than {model.name}'s")
        yield
    except (LookupError, TypeError, ValueError) as error:
        raise InputError(f"the saved fit is damaged ({error!r})") from error


def _entry(node: Expr, number: dict[Expr, int]) -> str:
    if node.op == "symbol":
        return f"symbol {node.shift} {node.name}"
    if node.is_constant:
        return f"constant {node.value!r}"
    return " ".join([node.op, *(str(number[arg]) for arg in node.args)])


def _nodes(model: Model, record: Record, known: Container[tuple[str, int]]) -> list[Expr]:
    nodes: list[Expr] = []
    for entry in record["nodes"]:
        op, rest = str(entry).split(" ", 1)
        if op == "symbol":
            shift, name = rest.split(" ", 1)
            if (name, int(shift)) not in known and not (name in model.shocks and shift == "0"):
                raise ValueError(entry)
            nodes.append(symbol(name, int(shift)))
        elif op == "constant":
            nodes.append(constant(float(rest)))
        elif op in OPERATIONS:
            nodes.append(apply(op, *[nodes[int(index)] for index in rest.split()]))
        else:
            raise ValueError(entry)
    return nodes


def _fit_entry(checked: CheckedFit) -> Record:
    fit = checked.fit
    arrays = vars(fit.basis.atoms) | {
        x: getattr(checked, x) for x in ("tolerance", "nodes", "weights")
    }
    arrays |= {x: getattr(fit, x) for x in ("coefficients", "signs", "guess", "centre")}
    plain = {name: array.tolist() for name, array in arrays.items()}
    return plain | {"products": [list(x) for x in fit.basis.products], "radius": checked.radius}


def _read_fit(model: Model, split: Split, entry: Record) -> CheckedFit:
    def array(name: str, *shape: int) -> Array:
        return np.array(entry[name], float).reshape(shape)

    def among(numbers: Sequence[int], allowed: Sequence[int]) -> tuple[int, ...]:
        return tuple(allowed[allowed.index(number)] for number in numbers)

    size, inputs, terms = len(split.unknowns), len(split.inputs), len(split.terms)
    kinds = np.array(among(entry["kinds"], (LINE, BENT, HINGE)), np.int64)
    atoms = Atoms(array("logs", inputs) > 0, kinds, array("maps", len(kinds), inputs + 1))
    products = [among(sorted(each), range(len(kinds))) for each in entry["products"]]
    fit = Fit(
        Basis(atoms, products),
        array("coefficients", len(products), terms),
        array("signs", terms),
        array("guess", size, 1 + len(model.states) + len(model.shocks)),
        array("centre", size),
    )
    weights = array("weights", -1)
    nodes = array("nodes", len(weights), len(model.shocks))
    return CheckedFit(fit, float(entry["radius"]), array("tolerance", terms), nodes, weights)
