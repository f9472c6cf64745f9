"""The user's files as text, and the way back from expanded text to a file, line and column."""

import codecs
import os
from bisect import bisect_right
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from sep.errors import Location, ModelError
from sep.modfile import limits

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class Files:
    """The files of one model, named relative to the main one. Each is read at most once.

    Without a folder only `texts` exist, which is how a stored model is read again.
    """

    def __init__(self, folder: Path | None, texts: dict[str, str] | None = None) -> None:
        self.folder = folder
        self.texts = dict(texts or {})

    def exists(self, name: str) -> bool:
        return name in self.texts or (
            self.folder is not None and os.path.isfile(self.folder / name)
        )

    def read(self, name: str, as_text: Callable[[bytes, str], str] | None = None) -> str:
        """`as_text` takes the content and the name of a file that is not plain text."""
        if name not in self.texts:
            assert self.folder is not None
            self.texts[name] = (as_text or decoded)(_read(self.folder / name, name), name)
        return self.texts[name]


def _read(path: Path, name: str) -> bytes:
    try:
        with path.open("rb") as file:
            content = file.read(limits.FILE_BYTES + 1)
    except OSError as error:
        raise ModelError(f"cannot read the file: {error.strerror}", Location(name)) from None
    if len(content) > limits.FILE_BYTES:
        raise ModelError(f"the file is over {limits.FILE_BYTES:,} bytes long", Location(name))
    return content


def decoded(content: bytes, name: str) -> str:
    text = _decode(content)
    if "\0" in text:
        raise ModelError("this is not a text file", Location(name))
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "").rstrip("\x1a")


def _decode(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return content.decode(encoding, "replace")
    if content[:200].count(0) > len(content[:200]) / 3:
        return content.decode("utf-16-be" if content[0] == 0 else "utf-16-le", "replace")
    try:
        return content.decode("utf-8")
    except UnicodeDecodeError:
        # Only comments and labels can hold such bytes, so a wrong guess changes no number.
        return content.decode("cp1252", "replace")


class Text:
    """Text put together from pieces, each of which lies within one line of a file."""

    def __init__(self) -> None:
        self._pieces: list[str] = []
        self._starts: list[int] = []
        self._origins: list[tuple[Location, bool]] = []
        self.length = 0

    def append(self, piece: str, origin: Location, *, copied: bool = True) -> None:
        """Add a piece; one that is not `copied` was computed, and all of it lies at `origin`."""
        self._pieces.append(piece)
        self._starts.append(self.length)
        self._origins.append((origin, copied))
        self.length += len(piece)
        if self.length > limits.EXPANDED_CHARACTERS:
            raise ModelError(
                f"the macros expand to over {limits.EXPANDED_CHARACTERS:,} characters", origin
            )

    def __str__(self) -> str:
        return "".join(self._pieces)

    def locate(self, offset: int) -> Location:
        index = bisect_right(self._starts, offset) - 1
        origin, copied = self._origins[index]
        within = offset - self._starts[index] if copied else 0
        return Location(origin.file, origin.line, (origin.column or 1) + within)


@dataclass(frozen=True)
class Span:
    """A stretch of a `Text`, with its comments blanked."""

    text: str
    start: int
    source: Text

    @property
    def location(self) -> Location:
        return self.locate(len(self.text) - len(self.text.lstrip()))

    def locate(self, offset: int) -> Location:
        return self.source.locate(self.start + offset)

    def part(self, start: int, stop: int | None = None) -> "Span":
        return Span(self.text[start:stop], self.start + start, self.source)

    def error(self, message: str, offset: int | None = None) -> ModelError:
        return ModelError(message, self.location if offset is None else self.locate(offset))


def span_at(text: str, origin: Location) -> Span:
    """A span for text that stands alone, such as the argument of a macro directive."""
    source = Text()
    source.append(text, origin)
    return Span(text, 0, source)
