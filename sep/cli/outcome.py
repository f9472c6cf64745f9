"""Run a job with progress, then show what came of it, also if it stopped early."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import sep
from sep.cli.options import listed
from sep.cli.terminal import INTERRUPTED, progress, show, tell
from sep.errors import SolveError
from sep.results.destination import check_picture

if TYPE_CHECKING:
    from xarray import Dataset

    from sep.model.model import Model


@dataclass(frozen=True)
class Presentation:
    """What to show of a result."""

    variables: list[str] | None
    plot: str | None
    quiet: bool

    def run(self, job: Callable[..., "Dataset"], model: "Model", **options: Any) -> None:
        """`job` is `sep.simulate` or one of its kind, and gets `options`."""
        from sep.display.selection import named_variables

        named_variables(model.variables, listed(self.variables))
        if self.plot is not None:
            check_picture(self.plot)
        try:
            with progress(model.name, quiet=self.quiet) as report:
                result = job(model, progress=report, **options)
        except SolveError as error:
            if error.result is not None:
                self._present_remains(error)
            raise
        except KeyboardInterrupt as interruption:
            self._present_so_far(interruption)
            raise
        if options.get("out"):
            tell(f"Saved the result in {options['out']}")
        self.present(result)

    def present(self, result: "Dataset") -> bool:
        """Print the tables and save the picture, if one is wanted. False if nothing is solved."""
        from sep.simulation.report import Summary

        summary = sep.summarize(result, variables=listed(self.variables))
        show(summary)
        any_solved = not isinstance(summary, Summary) or bool(summary.counts["solved"].any())
        if self.plot is not None and any_solved:
            sep.plot(result, self.plot, variables=listed(self.variables))
            tell(f"Saved the picture in {self.plot}")
        return any_solved

    def _present_so_far(self, interruption: KeyboardInterrupt) -> None:
        """Only after Ctrl-C: a batch system leaves no time for it."""
        result = getattr(interruption, "result", None)
        if result is not None and getattr(interruption, "exit_code", None) == INTERRUPTED:
            replace(self, plot=None).present(result)

    def _present_remains(self, error: SolveError) -> None:
        try:
            self.present(error.result)
        except BaseException:
            tell(f"error: {error}")  # it must not be lost behind a later one
            raise
