"""The formulas in a MATLAB steady-state file, read as if they were a steady_state_model block.

The file is never run. Whatever is more than a formula is left unknown, to be inferred from the
model's equations, and the result is used only if it solves them.
"""

import re
from dataclasses import dataclass

from sep.errors import Location
from sep.modfile.grammar.scanner import Scanner
from sep.modfile.grammar.text import Span, Text
from sep.modfile.reading.scalars import assignment

_OPENER = re.compile(r"\s*(if|for|while|switch|try)\b")
_CLOSER = re.compile(r"\s*end(if|for|while|switch|_try_catch)?\s*$")
_TARGETS = re.compile(r"\s*(?:\[([^]=]*)\]|(\w+)\s*(?:[({.][^=]*)?)\s*=(?!=)")
_RETURNS_PARAMETERS = re.compile(r"params\s*\(.*\)\s*'?\s*=(?!=)|set_param_value")


@dataclass(frozen=True)
class Step:
    """An assignment to `names`. Without a `formula`, only MATLAB knows what they become."""

    names: list[str]
    formula: Span | None
    span: Span


@dataclass(frozen=True)
class Script:
    steps: list[Step]
    returns_parameters: bool


def read_script(name: str, content: str) -> Script:
    text = Text()
    for number, line in enumerate(content.split("\n"), 1):
        text.append(line + "\n", Location(name, number, 1))
    spans = list(Scanner(text, ()).matlab())
    steps, depth = [], 0
    for span in spans[1:]:
        if re.match(r"\s*function\b", span.text):
            break
        depth += bool(_OPENER.match(span.text)) - bool(_CLOSER.match(span.text))
        if targets := _TARGETS.match(span.text):
            sides = assignment(span) if depth <= 0 else None
            names = re.findall(r"\w+", targets[1] or targets[2] or "")
            steps.append(Step(names, sides[1] if sides else None, span))
    return Script(steps, any(_RETURNS_PARAMETERS.search(span.text) for span in spans))
