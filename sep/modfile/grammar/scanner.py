"""Splitting expanded text into statements, as Dynare does.

A statement that starts with a keyword or a declared name runs to its semicolon. Anything else is
MATLAB, and runs to the end of its line.
"""

import re
from collections.abc import Container, Iterator
from dataclasses import dataclass

from sep.modfile import limits
from sep.modfile.grammar import keywords
from sep.modfile.grammar.text import Span, Text

_COMMENT = r"//.*|%.*|/\*(?s:.*?)(?:\*/|\Z)"
_BLANK = re.compile(rf"{_COMMENT}|[\s;]+", re.MULTILINE)
_IN_STATEMENT = re.compile(rf"""(?P<comment>{_COMMENT})|'[^']*'|"[^"\n]*"|\$[^$]*\$|;""", re.M)
_IN_MATLAB = re.compile(
    rf"""(?P<comment>{_COMMENT}|\.\.\..*\n)|(?<![\w)\]}}.'])'(?:[^'\n]|'')*+'|"[^"\n]*"|"""
    r"[][(){};,\n]",
    re.MULTILINE,
)
_WORD = re.compile(r"[A-Za-z_][A-Za-z0-9_]*")
_ASSIGNS = re.compile(r"\s*=(?!=)|\.[A-Za-z]|\{")
_MATRIX = re.compile(r"\s*=\s*\[")
_FIRST_WORD = re.compile(r"\s*(\w*)")
_THEN = re.compile(r"(else|try|otherwise)\b")
_END = re.compile(r"end\s*;", re.IGNORECASE)


@dataclass(frozen=True)
class Statement:
    keyword: str
    """In lower case; "=" for an assignment to a declared name, and "" for MATLAB."""
    span: Span
    body: tuple[Span, ...] = ()
    """The statements inside a block."""
    commented: bool = False
    """Whether it stands between the lines '%{' and '%}', which are no comment to Dynare."""

    @property
    def rest(self) -> Span:
        """What follows the keyword."""
        return self.span.part(len(self.keyword))


class Scanner:
    def __init__(self, source: Text, declared: Container[str]) -> None:
        """`declared` may grow while the statements are read."""
        self._source = source
        self._text = str(source)
        self._declared = declared
        self._at = 0
        self._commented = False
        self._count = 0

    def __iter__(self) -> Iterator[Statement]:
        while self._skip_blanks():
            match = _WORD.match(self._text, self._at)
            word = match[0] if match else ""
            keyword = word.lower()
            assigns = _ASSIGNS.match(self._text, self._at + len(word))
            if word in self._declared and assigns and assigns[0].endswith("="):
                yield Statement("=", self._to_semicolon(), commented=self._commented)
            elif keyword == "verbatim":
                yield from self._verbatim()
            elif word == "Sigma_e" and _MATRIX.match(self._text, self._at + len(word)):
                yield self._triangle()
            elif keyword in keywords.ALL and not assigns:
                commented, head = self._commented, self._to_semicolon()
                self._require_end(keyword, head.part(len(keyword)))
                yield Statement(keyword, head, self._body(head, keyword), commented)
            else:
                yield from self._matlab_line()

    def matlab(self) -> Iterator[Span]:
        """The statements of a text that is all MATLAB."""
        while self._skip_blanks():
            yield from (line.span for line in self._matlab_line() if not self._commented)

    def _here(self) -> Span:
        return Span("", self._at, self._source)

    def _span(self, text: str, start: int) -> Span:
        self._count += 1
        if self._count > limits.STATEMENTS:
            raise self._here().error(f"there are over {limits.STATEMENTS:,} statements")
        return Span(text, start, self._source)

    def _skip_blanks(self) -> bool:
        while match := _BLANK.match(self._text, self._at):
            if match[0].startswith("/*") and not match[0].endswith("*/"):
                raise self._here().error("this comment has no '*/'")
            self._commented = {"%{": True, "%}": False}.get(match[0].rstrip(), self._commented)
            self._at = match.end()
        return self._at < len(self._text)

    def _to_semicolon(self) -> Span:
        start, pieces = self._here(), []
        for match in _IN_STATEMENT.finditer(self._text, self._at):
            pieces.append(self._text[self._at : match.start()])
            self._at = match.end()
            if match[0] == ";":
                return self._span("".join(pieces), start.start)
            pieces.append(_blanked(match))
        raise start.error("this statement has no ';' at its end")

    def _require_end(self, keyword: str, rest: Span) -> None:
        """Without its ';' a command would swallow the next statement."""
        if keyword in keywords.DECLARATIONS:
            return
        start = _options_end(rest)
        takes_nothing = keyword in keywords.BLOCKS or keyword in ("steady", "check")
        for match in re.compile(r"([A-Za-z_]\w*)(\s*=)?|[#[]").finditer(rest.text, start):
            word = match[1] or ""
            is_keyword = word.lower() in keywords.ALL and word not in self._declared
            if takes_nothing or is_keyword or match[2]:
                raise rest.error(f"a ';' is missing after {keyword}", start)

    def _triangle(self) -> Statement:
        """`Sigma_e = [...];`, with its rows as the body."""
        head = self._to_semicolon()
        rows = [head.part(head.text.index("[") + 1)]
        while not rows[-1].text.rstrip().endswith("]"):
            if not self._skip_blanks():
                raise head.error("Sigma_e has no '];'")
            rows.append(self._to_semicolon())
        rows[-1] = rows[-1].part(0, rows[-1].text.rindex("]"))
        return Statement("sigma_e", head, tuple(rows), self._commented)

    def _body(self, head: Span, keyword: str) -> tuple[Span, ...]:
        if keyword not in keywords.BLOCKS:
            return ()
        body: list[Span] = []
        while self._skip_blanks():
            span = self._to_semicolon()
            words = span.text.lower().split()
            if words == ["end"]:
                return tuple(body)
            if words[0] == "end":
                raise span.error("a ';' is missing after this 'end'")
            if words[-1] == "end":
                raise span.error("a ';' is missing before 'end'", len(span.text.rstrip()) - 3)
            if words[0] in keywords.READ_BLOCKS and len(words) == 1:
                break
            body.append(span)
        raise head.error(f"the {keyword} block has no 'end;'")

    def _verbatim(self) -> Iterator[Statement]:
        head = self._to_semicolon()
        while self._skip_blanks():
            if end := _END.match(self._text, self._at):
                self._at = end.end()
                return
            yield from self._matlab_line()
        raise head.error("the verbatim block has no 'end;'")

    def _matlab_line(self) -> Iterator[Statement]:
        """The statements of a line, which ',' and ';' separate outside brackets."""
        if then := _THEN.match(self._text, self._at):  # a statement may follow with no comma
            yield Statement("", Span(then[0], self._at, self._source))
            self._at = then.end()
        start = self._at
        pieces: list[str] = []
        brackets: list[str] = []
        for match in _IN_MATLAB.finditer(self._text, self._at):
            token = match[0]
            pieces.append(self._text[self._at : match.start()])
            self._at = match.end()
            if token in ("(", "[", "{"):
                brackets.append(token)
            elif token in (")", "]", "}"):
                del brackets[-1:]
            line_ends = token == "\n" and not self._matrix_goes_on(brackets)
            if line_ends or (not brackets and token in (",", ";")):
                if (text := "".join(pieces)).strip():
                    yield Statement("", self._span(text, start))
                if line_ends:
                    return
                start, pieces = self._at, []
            else:
                pieces.append(_blanked(match))
        self._at = len(self._text)

    def _matrix_goes_on(self, brackets: list[str]) -> bool:
        """At the end of a line. An unclosed bracket must not swallow Dynare's statements."""
        if brackets[-1:] not in (["["], ["{"]):
            return False
        match = _FIRST_WORD.match(self._text, self._at, self._at + 1000)
        assert match
        return not (match[1].lower() in keywords.ALL or _ASSIGNS.match(self._text, match.end()))


def _blanked(match: re.Match[str]) -> str:
    return " " * len(match[0]) if match["comment"] else match[0]


def _options_end(span: Span) -> int:
    """The offset after the parentheses at the start of a span, or 0 if there are none."""
    depth = 0
    if span.text.lstrip().startswith("("):
        for match in re.finditer(r"'[^']*'|[()]", span.text):
            depth += (match[0] == "(") - (match[0] == ")")
            if depth == 0:
                return match.end()
        raise span.error("a ')' is missing")
    return 0


def options(span: Span) -> dict[str, Span]:
    """The options in parentheses at the start of a span, each with the text of its value."""
    found: dict[str, Span] = {}
    if not span.text.lstrip().startswith("("):
        return found
    depth = start = 0
    for match in re.finditer(r"'[^']*'|[][(),]", span.text):
        depth += (match[0] in "([") - (match[0] in ")]")
        if depth == 0 or (depth == 1 and match[0] == ","):
            name, equals, _ = span.text[start : match.start()].partition("=")
            found[name.strip().lower()] = span.part(start + len(name + equals), match.start())
        if depth == 0:
            found.pop("", None)
            return found
        if depth == 1 and match[0] in "(,":
            start = match.end()
    raise span.error("a ')' is missing")


def split(span: Span, separator: str) -> list[Span]:
    """The parts between separators outside brackets; none if a bracket closes too early."""
    parts, start, depth = [], 0, 0
    for match in re.finditer(r"[][(){},;]", span.text):
        depth += (match[0] in "([{") - (match[0] in ")]}")
        if depth < 0:
            return []
        if match[0] == separator and depth == 0:
            parts.append(span.part(start, match.start()))
            start = match.end()
    return [*parts, span.part(start)]
