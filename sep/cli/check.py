"""`sep check`."""

from sep.cli.options import BoundFlags, ModelFlags
from sep.cli.terminal import show


def check(source: ModelFlags, dropped: BoundFlags) -> None:
    """Read a model; print its steady state, residuals, eigenvalues and bounds.

    It solves the first periods of a simulation too, and warns with the cause if they fail.
    """
    from sep.inspection.check import examine
    from sep.inspection.report import page, verdict

    found, problem = examine(dropped.apply(source.load()))
    show(page(found))
    if problem:
        raise problem
    show(f"\n{verdict(found)}")
