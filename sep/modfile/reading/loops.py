"""MATLAB `for` loops that only fill helpers, such as the path of a shock. They are unrolled."""

import re
from collections.abc import Iterable, Iterator, Sequence

from sep.modfile import limits
from sep.modfile.contents import ModFile
from sep.modfile.grammar.scanner import Statement
from sep.modfile.reading.matlab import Matlab

_FOR = re.compile(r"\s*for\s+([A-Za-z_]\w*)\s*=(?!=)")
_OPENS = re.compile(r"\s*(for|if)\b")
_CLOSES = re.compile(r"\s*end(if|for)?\s*$")
_BRANCHES = re.compile(r"\s*else(if)?\b")
_ASSIGNS = re.compile(r"\s*([A-Za-z_]\w*)\s*(\([^=]*\)\s*)?=(?!=)")
_STRUCTURES = ("M_", "oo_", "options_")


class Loops:
    def __init__(self, file: ModFile, matlab: Matlab) -> None:
        self._file, self._matlab = file, matlab
        self._spent = 0

    def unrolled(self, statements: Iterable[Statement]) -> Iterator[Statement]:
        """Each statement must be read before the next is asked for, as ranges use its value."""
        waiting = iter(statements)
        for statement in waiting:
            head = None if statement.keyword else _FOR.match(statement.span.text)
            if not (head and self._matlab.runs) or self._file.last_run:
                yield statement
                continue
            body, is_plain = self._body(waiting)
            values = self._matlab.row(statement.span.part(head.end())) if is_plain else None
            if values is None or not self._affordable(len(values), body):
                yield from (statement, *body)
                continue
            for value in values:
                self._file.matrices.pop(head[1], None)
                self._file.workspace[head[1]] = value
                yield from self.unrolled(body[:-1])

    def _body(self, waiting: Iterator[Statement]) -> tuple[list[Statement], bool]:
        """Up to the loop's `end`, or to the first statement that is more than arithmetic."""
        body, depth = [], 1
        for statement in waiting:
            body.append(statement)
            text = statement.span.text
            step = bool(_OPENS.match(text)) - bool(_CLOSES.match(text))
            target = _ASSIGNS.match(text)
            fills = target and not (self._file.kind(target[1]) or target[1] in _STRUCTURES)
            depth += step
            if statement.keyword or not (step or fills or _BRANCHES.match(text)):
                break
            if depth > limits.MACRO_NESTING:
                break
            if depth == 0:
                return body, True
        return body, False

    def _affordable(self, turns: int, body: Sequence[Statement]) -> bool:
        self._spent += max(turns, 1) * sum(1 + len(x.span.text) // 100 for x in body)
        return self._spent <= limits.LOOP_STEPS
