"""`sep simulate`."""

from sep.cli import options
from sep.cli.outcome import Presentation


def command(
    source: options.ModelFlags,
    dropped: options.BoundFlags,
    draws: options.DrawFlags,
    method: options.MethodFlags,
    workers: options.BackendFlags,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
    variables: options.Variables = None,
    plot: options.Plot = None,
    quiet: options.Quiet = False,
) -> None:
    """Simulate one or many paths; print moments, and how often and how long each bound binds."""
    from sep.simulation.simulate import simulate

    given = draws.given() | method.given() | workers.given()
    Presentation(variables, plot, quiet).run(
        simulate, source.load(), bounds=dropped.keyword(), out=out, overwrite=overwrite, **given
    )
