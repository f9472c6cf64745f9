"""The `homotopy_setup` block: values that `steady` moves in steps, and leaves at their end."""

from typing import NamedTuple

from sep.modfile.grammar.scanner import Statement
from sep.modfile.grammar.syntax import parse
from sep.modfile.reading.modfile import EXOGENOUS, ModFile
from sep.modfile.reading.scalars import NumberScope


class Move(NamedTuple):
    name: str
    start: float | None
    """None for the value that it has when `steady` runs."""
    end: float


def read_moves(file: ModFile, statement: Statement, scope: NumberScope) -> list[Move]:
    moves = []
    for line in statement.body:
        first, *given = parse(line, "row").args
        if first.kind != "name" or len(given) not in (1, 2) or None in given:
            raise line.error("expected NAME, END or NAME, START, END in homotopy_setup")
        name = file.require(first.text, ("parameters", *EXOGENOUS), line, first.at)
        *start, end = [scope.value(node, line) for node in given]
        moves.append(Move(name, start[0] if start else None, end))
    return moves
