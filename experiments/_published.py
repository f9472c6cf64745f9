"""Our figures beside a paper's, each with a verdict."""

from dataclasses import dataclass, field


@dataclass
class Comparison:
    """A table. A figure agrees if it rounds to the printed one, give or take its `slack`."""

    title: str
    lines: list[str] = field(default_factory=list)
    unexplained: int = 0

    def add(self, label: str, printed: str, ours: float, slack: float = 0, why: str = "") -> None:
        """`why` is the reason for a difference that is known."""
        decimals = len(printed.partition(".")[2])
        units = (abs(float(ours) - float(printed)) - slack) * 10**decimals
        if units <= 0.5:
            verdict = "agrees"
        elif why:
            verdict = f"differs: {why}"
        elif units <= 1:
            verdict = "agrees but for the rounding of the last digit"
        else:
            verdict = "DIFFERS"
            self.unexplained += 1
        self.lines.append(f"{label:<44}{printed:>9}{float(ours):z11.{decimals + 1}f}  {verdict}")

    def __str__(self) -> str:
        return "\n".join([self.title, f"{'':<44}{'paper':>9}{'sep':>11}", *self.lines, ""])


def report(*tables: Comparison) -> None:
    """Print the tables, and fail if a figure differs for no known reason."""
    for table in tables:
        print(table)
    if count := sum(table.unexplained for table in tables):
        raise SystemExit(f"{count} figures differ from the paper's for no known reason")
