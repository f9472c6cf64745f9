"""Parsing: from a span of text to a tree of nodes, by the grammars in the .lark files."""

import functools
import marshal
import sys
from pathlib import Path
from typing import Any, NamedTuple

import lark
from lark import Lark, Token, Transformer, UnexpectedCharacters, UnexpectedToken
from lark.grammar import Rule
from lark.lexer import TerminalDef

from sep import cache
from sep.errors import ModelError
from sep.modfile import limits
from sep.modfile.grammar.text import Span

_STARTS = {
    "model": ["declaration", "equation", "expression", "row", "values"],
    "macro": ["expression", "loop"],
    "matlab": ["expression"],
}
_CHAINS = {
    "expression",
    "conjunction",
    "equality",
    "comparison",
    "union",
    "intersection",
    "sum",
    "product",
    "power",
}


class Node(NamedTuple):
    """A use of the grammar's rule `kind`. Absent optional parts are None in `args`.

    A "chain" holds operands with the operators' tokens between them.
    """

    kind: str
    args: tuple[Any, ...]
    at: int
    """Where it starts in its span."""
    depth: int

    @property
    def text(self) -> str:
        """The first token: a name, a number, or the operator of a sign."""
        return str(self.args[0])


class _TooDeep(Exception):
    pass


class _Nodes(Transformer):
    def __default__(self, data: str, children: list[Any], meta: Any) -> Any:
        if data.startswith("_"):  # one of lark's own rules for a repetition
            return super().__default__(data, children, meta)
        first = next((child for child in children if child is not None), None)
        at = first.start_pos if isinstance(first, Token) else first.at if first else 0
        depth = 1 + max([child.depth for child in children if isinstance(child, Node)], default=0)
        if depth > limits.NESTING:
            raise _TooDeep
        return Node("chain" if data in _CHAINS else str(data), tuple(children), at or 0, depth)


@functools.cache
def _parser(language: str) -> Lark:
    """Its table comes from the cache, as building it takes longer than reading a model."""
    grammar = Path(__file__).with_name(f"{language}.lark").read_text(encoding="utf-8")
    starts = _STARTS[language]
    key = cache.key("parser", grammar, starts, lark.__version__, sys.version)
    stored = cache.read(key)
    if stored is None:
        built = Lark(grammar, parser="lalr", lexer="basic", start=starts)
        data, memo = built.memo_serialize([TerminalDef, Rule])
        stored = marshal.dumps(_plain({"data": data, "memo": memo}))
        cache.write(key, stored)
    tables = marshal.loads(stored)
    tables["data"]["options"]["transformer"] = _Nodes()
    return Lark.load(tables)


def _plain(value: Any) -> Any:
    """With lark's tokens as ordinary strings."""
    if isinstance(value, dict):
        return {_plain(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return type(value)(map(_plain, value))
    return str(value) if isinstance(value, str) else value


@functools.lru_cache(maxsize=4096)
def _parsed(text: str, start: str, language: str) -> Node:
    """New parameter values read the same statements again."""
    return _parser(language).parse(text, start)  # type: ignore[return-value]


def parse(span: Span, start: str = "expression", language: str = "model") -> Node:
    try:
        return _parsed(span.text, start, language)
    except UnexpectedCharacters as error:
        raise span.error(f"unexpected character {error.char!r}", error.pos_in_stream) from None
    except UnexpectedToken as error:
        raise _unexpected(span, error.token) from None
    except _TooDeep:
        raise span.error(f"the expression is nested over {limits.NESTING} deep") from None


def _unexpected(span: Span, token: Token) -> ModelError:
    ended = token.type == "$END"
    at = len(span.text.rstrip()) if ended else token.start_pos or 0
    before = span.text[:at]
    if ended:
        unclosed = before.count("(") > before.count(")")
        return span.error("a ')' is missing" if unclosed else "the expression is incomplete", at)
    hint = ""
    if token == ")" and before.count("(") <= before.count(")"):
        hint = "; it closes no '('"
    elif token.type in ("NAME", "NUMBER", "LOCAL", "LSQB", "EQUAL") and before.strip():
        new_line = "\n" in before[len(before.rstrip()) :] or token == "="
        hint = "; is a ';' missing before it?" if new_line else "; is an operator missing?"
    return span.error(f"unexpected '{token[:40]}'{hint}", at)


def number(node: Node) -> float:
    return float(node.text.lower().replace("d", "e"))


def pairs(node: Node | None) -> dict[str, Node | None]:
    """The `key = value` pairs of an "attributes" or "tags" node."""
    groups = node.args if node else ()
    return {pair.text.lower(): pair.args[1] for group in groups for pair in group.args}


def quoted(node: Node | None) -> str | None:
    """The text between the quotes, if the node is a string."""
    return node.text[1:-1] if node and node.kind == "string" else None
