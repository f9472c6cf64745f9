"""`sep check`."""

from sep.cli.options import BoundFlags, ModelFlags
from sep.cli.terminal import show


def command(source: ModelFlags, dropped: BoundFlags) -> None:
    """Read a model; print its steady state, residuals, eigenvalues and bounds.

    Exits with 0 if the model can be simulated.
    """
    from sep.report.check import page, verdict
    from sep.simulate.check import examine

    found, problem = examine(dropped.apply(source.load()))
    show(page(found))
    if problem:
        raise problem
    show(f"\n{verdict(found)}")
