"""The macro processor: `@#` directives and `@{...}` substitutions, carried out line by line."""

import posixpath
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from sep.errors import InputError, Location, ModelError, suggestion
from sep.modfile import limits
from sep.modfile.grammar.syntax import Node, parse
from sep.modfile.grammar.text import Files, Span, Text, span_at
from sep.modfile.macro.scope import MacroFunction, MacroScope
from sep.modfile.macro.values import Value, shown

_DIRECTIVE = re.compile(r"\s*@#\s*([A-Za-z]*)")
_CONTINUED = re.compile(r"\\\\\s*(//.*)?$")
_SUBSTITUTION = re.compile(r'@\{((?:"[^"]*"|[^"}])*+)(\}?)')
_DEFINITION = re.compile(r"\s*([A-Za-z_]\w*)\s*(?:\(([\w\s,]*)\)\s*)?(=|$|(?=//))", re.ASCII)
_OPENERS = {"if": "endif", "ifdef": "endif", "ifndef": "endif", "for": "endfor"}
_SIMPLE = ("define", "include", "includepath", "error", "echo", "echomacrovars", "line")
_KNOWN = (*_OPENERS, *_SIMPLE, "elseif", "else", "endif", "endfor")


@dataclass
class _Line:
    """A line of text, or a directive with its argument and the lines that it governs."""

    directive: str | None
    text: str
    origin: Location
    body: list["_Line"] = field(default_factory=list)
    alternatives: list["_Line"] = field(default_factory=list)


def expand(files: Files, main: str, defines: Mapping[str, str]) -> tuple[Text, list[str]]:
    """The expanded text and what `@#echo` said. `defines` holds macro expressions."""
    processor = _Processor(files, defines)
    for name, text in _first_line_defines(files.read(main)).items():
        processor.scope.variables.setdefault(name, processor.given_value(name, text))
    try:
        processor.include(main, Location(main))
    except RecursionError:
        raise ModelError("the macros are nested too deeply", Location(main)) from None
    # A branch that was not taken may use the name too.
    written = " ".join(re.findall(r"@#.*|@\{[^}\n]*", "\n".join(files.texts.values())))
    for name in defines.keys() - processor.scope.read - set(re.findall(r"\w+", written)):
        hint = suggestion(name, processor.scope.read)
        raise InputError(f"-D {name}: {main} does not use this macro variable{hint}")
    return processor.output, processor.echoes


def _first_line_defines(text: str) -> dict[str, str]:
    """The macro variables in a first line such as `// --+ options: -DN=2 +--`."""
    line = re.match(r"[ \t]*(?://|%)[ \t]*--\+[ \t]*options:(.*?)\+--", text)
    found = re.findall(r"(?<![^\s,])-D(\w+)(?:=(\S+))?", line[1] if line else "")
    return {name: value.rstrip(",") or "true" for name, value in found}


def _lines(text: str, file: str) -> Iterator[_Line]:
    if text.count("\n") > limits.LINES:
        raise ModelError(f"the file has over {limits.LINES:,} lines", Location(file))
    numbered = enumerate(text.split("\n"), 1)
    for number, line in numbered:
        match = _DIRECTIVE.match(line)
        if match is None:
            yield _Line(None, line, Location(file, number, 1))
            continue
        parts = [line[match.end() :]]
        while continued := _CONTINUED.search(parts[-1]):
            parts[-1:] = [parts[-1][: continued.start()], next(numbered, (0, ""))[1]]
        word = match[1].lower()
        if word not in _KNOWN:
            message = f"unknown macro directive '@#{word}'{suggestion(word, _KNOWN)}"
            raise ModelError(message, Location(file, number, match.start(1) + 1))
        yield _Line(word, " ".join(parts), Location(file, number, match.end() + 1))


def _nest(lines: Iterator[_Line]) -> list[_Line]:
    top: list[_Line] = []
    unclosed: list[_Line] = []
    for line in lines:
        word = line.directive
        if word in ("elseif", "else", "endif", "endfor"):
            closer = "endfor" if word == "endfor" else "endif"
            if not unclosed or _OPENERS[str(unclosed[-1].directive)] != closer:
                raise ModelError(f"@#{word} has no @#{closer[3:]} before it", line.origin)
            if word == closer:
                unclosed.pop()
            elif [other.directive for other in unclosed[-1].alternatives[-1:]] == ["else"]:
                raise ModelError(f"@#{word} comes after @#else", line.origin)
            else:
                unclosed[-1].alternatives.append(line)
            continue
        ((unclosed[-1].alternatives or unclosed)[-1].body if unclosed else top).append(line)
        if word in _OPENERS:
            unclosed.append(line)
    for line in unclosed:
        closer = _OPENERS[str(line.directive)]
        raise ModelError(f"@#{line.directive} has no @#{closer}", line.origin)
    return top


class _Processor:
    def __init__(self, files: Files, defines: Mapping[str, str]) -> None:
        self.scope = MacroScope()
        self.output = Text()
        self.echoes: list[str] = []
        self._files = files
        self._folders: list[str] = []
        self._including: list[str] = []
        self._depth = 0
        self._nested: dict[str, list[_Line]] = {}
        self._parsed: dict[tuple[str, Location], tuple[Node, Span]] = {}
        self._given = {name: self.given_value(name, text) for name, text in defines.items()}
        self.scope.variables.update(self._given)

    def given_value(self, name: str, text: str) -> Value:
        if text.isidentifier() and text.lower() not in ("true", "false", "inf", "nan"):
            return text  # the shell has eaten the quotes
        try:
            return MacroScope().value(*self._parse(text, Location(f"-D {name}")))
        except ModelError as error:
            raise InputError(str(error)) from None

    def include(self, name: str, origin: Location) -> None:
        if name in self._including:
            cycle = " -> ".join([*self._including[self._including.index(name) :], name])
            raise ModelError(f"the includes form a cycle: {cycle}", origin)
        if name not in self._nested:
            self._nested[name] = _nest(_lines(self._files.read(name), name))
        self._including.append(name)
        self._run(self._nested[name], origin)
        self._including.pop()

    def _run(self, lines: list[_Line], origin: Location) -> None:
        self._depth += 1
        if self._depth > limits.MACRO_NESTING:
            raise ModelError(f"the macros are nested over {limits.MACRO_NESTING} deep", origin)
        for line in lines:
            self.scope.spend(1 + len(line.alternatives) + len(line.text) / 1000, line.origin)
            if line.directive is None:
                self._write(line)
            elif line.directive == "for":
                for _ in self.scope.iterate(*self._parse(line.text, line.origin, "loop")):
                    self._run(line.body, line.origin)
            elif line.directive in _OPENERS:
                chosen = next(filter(self._holds, [line, *line.alternatives]), None)
                self._run(chosen.body if chosen else [], line.origin)
            else:
                self._obey(line)
        self._depth -= 1

    def _holds(self, line: _Line) -> bool:
        if line.directive == "else":
            if line.text.strip() and not line.text.lstrip().startswith(("//", "%")):
                raise ModelError("@#else takes no condition; write @#elseif", line.origin)
            return True
        node, span = self._parse(line.text, line.origin)
        if line.directive in ("if", "elseif"):
            return self.scope.holds(node, span)
        if node.kind != "name":
            raise span.error(f"@#{line.directive} takes the name of a macro variable")
        return self.scope.defined(node.text) == (line.directive == "ifdef")

    def _obey(self, line: _Line) -> None:
        if line.directive == "define":
            self._define(line)
        elif line.directive not in ("echomacrovars", "line"):
            text = shown(self.scope.value(*self._parse(line.text, line.origin)))
            self.scope.spend(len(text), line.origin)
            if line.directive == "error":
                raise ModelError(f"@#error: {text}", line.origin)
            if line.directive == "echo":
                self.echoes.append(f"@#echo: {text}")
            elif line.directive == "includepath":
                self._folders.append(text)
            else:
                self.include(self._find(text, line.origin), line.origin)

    def _define(self, line: _Line) -> None:
        match = _DEFINITION.match(line.text)
        if match is None:
            raise ModelError("expected @#define NAME = VALUE", line.origin)
        name, arguments, equals = match.groups()
        text = " " * match.end() + (line.text[match.end() :] if equals else "1")
        node, span = self._parse(text, line.origin)
        if arguments is not None:
            self.scope.functions[name] = MacroFunction(re.findall(r"\w+", arguments), node, span)
            return
        value = self.scope.value(node, span)
        if name in self._given and name not in self.scope.read and value != self._given[name]:
            raise InputError(
                f"this line replaces the value of -D {name} before it is used; "
                f"put it between @#ifndef {name} and @#endif",
                line.origin,
            )
        self.scope.variables[name] = value

    def _find(self, name: str, origin: Location) -> str:
        self.scope.spend(len(self._folders), origin)
        for folder in ("", *self._folders, posixpath.dirname(origin.file)):
            path = posixpath.normpath(posixpath.join(folder, name).replace("\\", "/"))
            if self._files.exists(path):
                return path
        raise ModelError(f"cannot find the included file '{name}'", origin)

    def _write(self, line: _Line) -> None:
        def at(offset: int) -> Location:
            return Location(line.origin.file, line.origin.line, offset + 1)

        done = 0
        for match in _SUBSTITUTION.finditer(line.text):
            try:
                if not match[2]:
                    raise ModelError("'@{' has no '}'", at(match.start()))
                value = self.scope.value(*self._parse(match[1], at(match.start(1))))
            except ModelError:
                if line.text.lstrip().startswith(("//", "%")):
                    break
                raise
            self.output.append(line.text[done : match.start()], at(done))
            self.output.append(shown(value), at(match.start()), copied=False)
            done = match.end()
        self.output.append(line.text[done:] + "\n", at(done))

    def _parse(self, text: str, origin: Location, start: str = "expression") -> tuple[Node, Span]:
        if (text, origin) not in self._parsed:
            span = span_at(text, origin)
            self._parsed[text, origin] = parse(span, start, "macro"), span
        return self._parsed[text, origin]
