"""Statements that declare names."""

from sep.modfile import limits
from sep.modfile.contents import ModFile, Parsed, Symbol
from sep.modfile.grammar import formula
from sep.modfile.grammar.scanner import Statement, options
from sep.modfile.grammar.syntax import Node, pairs, parse, quoted
from sep.modfile.grammar.text import Span

_BLOCK_WORDS = ("var", "varexo", "varexo_det", "parameters", "model")


def declare(file: ModFile, statement: Statement) -> None:
    span, keyword = statement.rest, statement.keyword
    head, *entries = parse(span, "declaration").args
    settings = pairs(head)
    for entry in entries:
        name = entry.text
        if name.lower() in _BLOCK_WORDS:
            raise span.error(f"a ';' is missing before '{name}'", entry.at)
        if keyword == "predetermined_variables":
            file.predetermined.add(file.require(name, ("var",), span, entry.at))
        elif keyword == "var_remove":
            del file.symbols[file.require(name, _BLOCK_WORDS[:4], span, entry.at)]
        elif keyword == "change_type":
            _change_type(file, entry, span)
        elif keyword != "model_local_variable":
            _add(file, keyword, entry, span)
            _apply_settings(file, name, settings, span)


def _add(file: ModFile, kind: str, entry: Node, span: Span) -> None:
    name = entry.text
    if name.lower() in formula.CONSTANTS:
        raise span.error(f"'{name}' is a constant, and cannot be declared", entry.at)
    if file.kind(name) not in (None, kind):
        earlier = file.symbols[name]
        message = f"'{name}' is already {earlier.role} (line {earlier.location.line})"
        raise span.error(message, entry.at)
    if len(file.symbols) >= 10 * limits.UNKNOWNS:
        raise span.error(f"over {10 * limits.UNKNOWNS:,} names are declared", entry.at)
    symbol = file.symbols.setdefault(name, Symbol(kind, span.locate(entry.at)))
    symbol.attributes |= {key: quoted(x) or "" for key, x in pairs(entry.args[2]).items()}
    if kind == "parameters" and name in file.overrides:
        file.parameters[name] = file.workspace[name] = file.overrides[name]


def _apply_settings(file: ModFile, name: str, settings: dict[str, Node | None], span: Span) -> None:
    kind = file.symbols[name].kind
    for key, value in settings.items():
        if value and kind == "var" and key in ("deflator", "log_deflator"):
            file.deflators[name] = Parsed(value, span), key == "log_deflator"
        elif value and key == kind.replace("trend_var", "growth_factor"):
            file.growth_factors[name] = Parsed(value, span)
        elif (kind, key) != ("var", "log"):  # var(log) changes no solution of the equations
            raise span.error(f"the option '{key}' of {kind} is not supported")
    if "trend" in kind and name not in file.growth_factors:
        raise span.error(f"{kind} needs its {kind.replace('trend_var', 'growth_factor')}")


def _change_type(file: ModFile, entry: Node, span: Span) -> None:
    kinds = _BLOCK_WORDS[:4]
    wanted = list(options(span))
    if len(wanted) != 1 or wanted[0] not in kinds:
        raise span.error(f"change_type takes one of {', '.join(kinds)}")
    name = file.require(entry.text, kinds, span, entry.at)
    file.symbols[name].kind = wanted[0]
    file.parameters.pop(name, None)
    if wanted[0] == "parameters" and name in file.overrides:
        file.parameters[name] = file.workspace[name] = file.overrides[name]
