"""Tables that read the same in a terminal and in a notebook."""

import shutil
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape
from itertools import zip_longest
from typing import Literal

from sep.display.text import printable

_NEVER_WRAP = 100_000
_LEAST_REMARK = 14


@dataclass(frozen=True, repr=False)
class Table:
    """Cells are plain text, never markup. A heading may have several lines."""

    title: str
    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    left: Sequence[int] = (0,)
    """The columns of words, which are set to the left; the others are set to the right."""

    def __repr__(self) -> str:
        """Figures are never cut or wrapped. A last column with no heading gives way if need be."""
        used = [i for i, words in enumerate(self.headings) if words or any(r[i] for r in self.rows)]
        lines = self._lines(used)
        terminal = shutil.get_terminal_size((_NEVER_WRAP, 0)).columns
        if len(used) > 1 and not self.headings[used[-1]] and max(map(len, lines)) > terminal:
            figures = self._lines(used[:-1])
            if max(map(len, figures)) + _LEAST_REMARK > terminal:
                lines = figures
            else:
                lines = [_crop(line, terminal) for line in lines]
        return printable("\n".join([self.title, *lines]).strip("\n"))

    def _lines(self, columns: Sequence[int]) -> list[str]:
        from rich.cells import cell_len  # its tables take longer than a short run does

        head, *body = (
            [printable(row[column]).replace("\t", " ").split("\n") for column in columns]
            for row in (self.headings, *self.rows)
        )
        widths = [
            max(cell_len(line) for cell in column for line in cell)
            for column in zip(head, *body, strict=True)
        ]

        def line(parts: Sequence[str]) -> str:
            gaps = (" " * (width - cell_len(x)) for x, width in zip(parts, widths, strict=True))
            cells = zip(parts, gaps, map(self._side, columns), strict=True)
            return "  ".join(x + gap if side == "left" else gap + x for x, gap, side in cells)

        lines = [*map(line, zip_longest(*(cell[::-1] for cell in head), fillvalue=""))][::-1]
        lines.append(" ".join("-" * (width + 1) for width in widths)[:-1])
        lines += [line(parts) for row in body for parts in zip_longest(*row, fillvalue="")]
        return [each.rstrip() for each in lines]

    def _repr_html_(self) -> str:
        head = self._html_row("th", self.headings)
        body = "".join(self._html_row("td", row) for row in self.rows)
        caption = f'<caption style="caption-side:top;text-align:left">{_html(self.title)}</caption>'
        return f"<table>{caption}<thead>{head}</thead><tbody>{body}</tbody></table>"

    def _html_row(self, tag: str, cells: Sequence[str]) -> str:
        marked = (
            f'<{tag} style="text-align:{self._side(column)}">{_html(cell)}</{tag}>'
            for column, cell in enumerate(cells)
        )
        return f"<tr>{''.join(marked)}</tr>"

    def _side(self, column: int) -> Literal["left", "right"]:
        return (
            "left" if column in self.left or column - len(self.headings) in self.left else "right"
        )


@dataclass(frozen=True, repr=False)
class Page:
    """Tables and paragraphs, one below another."""

    parts: Sequence[Table | str]

    def __repr__(self) -> str:
        return "\n\n".join(printable(str(part)) for part in self.parts if part)

    def _repr_html_(self) -> str:
        # The classes keep a notebook from reading dollar signs as mathematics.
        parts = (
            f"<p>{_html(part)}</p>" if isinstance(part, str) else part._repr_html_()
            for part in self.parts
            if part
        )
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _crop(line: str, width: int) -> str:
    if len(line) <= width or line.endswith("--"):
        return line[:width]
    return f"{line[: width - 3]}..."


def _html(text: str) -> str:
    return escape(printable(text)).replace("\n", "<br>")
