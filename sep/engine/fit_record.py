"""Tails as plain JSON. It holds their equations, so it outlives the choice of terms and basis."""

from typing import Any

import numpy as np

from sep.algebra.expression import OPERATIONS, Expr, apply, constant, digest, symbol, walk
from sep.errors import InputError
from sep.kernel.system import Tails
from sep.model.model import Model

FORMAT = 1


def to_record(model: Model, tails: Tails) -> dict[str, Any]:
    number = {node: index for index, node in enumerate(walk(tails.residuals))}
    return {
        "format": FORMAT,
        "model": digest(model.residuals),
        "nodes": [_entry(node, number) for node in number],
        "residuals": [number[root] for root in tails.residuals],
        "through": sorted(number[node] for node in tails.through if node in number),
        "coefficients": tails.coefficients.tolist(),
        "terminal": tails.terminal.tolist(),
    }


def from_record(model: Model, record: dict[str, Any]) -> Tails:
    try:
        if record["format"] != FORMAT:
            raise InputError("the saved fit has a format that needs a newer sep")
        if record["model"] != digest(model.residuals):
            raise InputError(f"the saved fit was made for other equations than {model.name}'s")
        return _read(model, record)
    except (LookupError, TypeError, ValueError) as error:
        raise InputError(f"the saved fit is damaged ({error!r})") from error


def _entry(node: Expr, number: dict[Expr, int]) -> str:
    if node.op == "symbol":
        return f"symbol {node.shift} {node.name}"
    if node.is_constant:
        return f"constant {node.value!r}"
    return " ".join([node.op, *(str(number[arg]) for arg in node.args)])


def _read(model: Model, record: dict[str, Any]) -> Tails:
    coefficients = np.array(record["coefficients"], float).reshape(-1)
    terminal = np.array(record["terminal"], float).reshape(len(model.unknowns))
    # Generated code reads its inputs unchecked.
    known = {(name, shift) for name in model.unknowns for shift in (-1, 0, 1)}
    known |= {(name, 0) for name in model.shocks}
    known |= {("@coefficient", index) for index in range(len(coefficients))}
    nodes: list[Expr] = []
    for entry in record["nodes"]:
        op, rest = str(entry).split(" ", 1)
        if op == "symbol":
            shift, name = rest.split(" ", 1)
            if (name, int(shift)) not in known:
                raise ValueError(entry)
            nodes.append(symbol(name, int(shift)))
        elif op == "constant":
            nodes.append(constant(float(rest)))
        elif op in OPERATIONS:
            nodes.append(apply(op, *[nodes[int(index)] for index in rest.split()]))
        else:
            raise ValueError(entry)
    residuals = [nodes[index] for index, _ in zip(record["residuals"], terminal, strict=True)]
    return Tails(residuals, terminal, coefficients, frozenset(nodes[i] for i in record["through"]))
