"""The `sep` command."""

import os
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from functools import wraps
from importlib import import_module
from typing import TYPE_CHECKING, Any

from sep.cli.terminal import INTERRUPTED, show, stages, tell
from sep.errors import SepError, SepWarning
from sep.version import __version__
from sep.workers.signals import stop_at_once

if TYPE_CHECKING:
    from typer import Typer

COMMANDS = {
    **dict.fromkeys(("simulate", "compare", "sweep"), "simulation"),
    **{name: name for name in ("path", "irf", "filter", "perturb", "accuracy", "check")},
    **dict.fromkeys(("plot", "export"), "stored"),
}
"""The module of this package that has a function of each command's name."""

_RANK_VARIABLES = ("PMI_RANK", "PMIX_RANK", "OMPI_COMM_WORLD_RANK")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    with _one_voice(arguments), warnings.catch_warnings():
        warnings.simplefilter("default", SepWarning)
        warnings.showwarning = _show_warning
        try:
            with _plain_errors():
                _application(arguments)(args=arguments or ["--help"], prog_name="sep")
        except SystemExit as leaving:
            return int(leaving.code or 0)
    return 0


def _application(arguments: Sequence[str]) -> "Typer":
    import typer

    from sep.cli.options import spread

    def version(asked: bool) -> None:
        if asked:
            show(f"sep {__version__}")
            raise typer.Exit

    def root(
        _: bool = typer.Option(
            False, "--version", metavar=" ", callback=version, help="Show the version."
        ),
    ) -> None:
        """Simulate nonlinear DSGE models with occasionally binding constraints, under risk."""

    chosen = [name for name in COMMANDS if name in arguments[:1]]
    application = typer.Typer(
        callback=root,
        epilog=None if chosen else _epilog(),
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode="rich",
        context_settings={"help_option_names": ["--help", "-h"]},
    )
    for name in chosen or COMMANDS:
        command = getattr(import_module(f"sep.cli.{COMMANDS[name]}"), name)
        application.command(name)(_guarded(spread(command)))
    return application


def _epilog() -> str:
    from sep.examples import descriptions

    models = "\n".join(f"{name:<18} {text}" for name, text in descriptions().items())
    return (
        "MODEL is a Dynare .mod file, or a bundled model:\n\n"
        f"\b\n{models}\n\n"  # the backspace keeps the lines as they are
        "Start with: sep compare term_premium_zlb --hybrid fitted"
    )


def _guarded(command: Callable[..., None]) -> Callable[..., None]:
    """`command`, with its errors met before typer can hide them."""

    @wraps(command)
    def call(**values: Any) -> None:
        with _plain_errors(), stages(quiet=values.get("quiet", False)):
            if values.get("backend"):
                from sep.workers.dispatch import enlist

                enlist(values["backend"])  # MPI ranks above 0 serve in here, and never return
            with stop_at_once():
                command(**values)

    return call


@contextmanager
def _plain_errors() -> Iterator[None]:
    """Turn all that is not a bug of ours into a message and an exit status."""
    try:
        yield
    except KeyboardInterrupt as interruption:
        tell(str(interruption) or "Interrupted.")
        sys.exit(getattr(interruption, "exit_code", INTERRUPTED))
    except BrokenPipeError:
        show("")
        sys.exit(1)
    except SepError as error:
        tell(f"error: {error}")
        sys.exit(1)
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        tell(f"error: {place}{error.strerror or error}")
        sys.exit(1)
    except MemoryError:
        tell("error: out of memory. Try a lower --order, fewer --workers, or --out run.zarr.")
        sys.exit(1)
    except Exception as error:
        if not (cause := _interruption_behind(error)):
            raise
        tell(str(cause) or "Interrupted.")
        sys.exit(getattr(cause, "exit_code", INTERRUPTED))


def _interruption_behind(error: BaseException | None) -> BaseException | None:
    """Compiled code and imports turn Ctrl-C into errors of their own."""
    while error and not isinstance(error, KeyboardInterrupt):
        error = error.__cause__ or error.__context__
    return error


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    tell(f"warning: {message}")


@contextmanager
def _one_voice(arguments: Sequence[str]) -> Iterator[None]:
    """Silence MPI ranks above 0, which would repeat its help and its complaints about flags."""
    under_mpi = "mpi" in arguments or "--backend=mpi" in arguments
    if under_mpi and any(os.environ.get(name, "0") != "0" for name in _RANK_VARIABLES):
        with open(os.devnull, "w") as nowhere, redirect_stdout(nowhere), redirect_stderr(nowhere):
            yield
    else:
        yield
