"""The flags of every experiment, and the look of its pictures and verdicts."""

import argparse
import textwrap
from collections.abc import Mapping
from pathlib import Path
from typing import Any

_DASHES = ("-", "--", "-.", ":")


def parser(description: str | None) -> argparse.ArgumentParser:
    flags = argparse.ArgumentParser(description=description)
    flags.add_argument("--quick", action="store_true", help="small samples, to see that it runs")
    flags.add_argument(
        "--out",
        type=_folder,
        default=str(Path(__file__).parent / "output"),
        metavar="DIR",
        help="where tables and pictures go (default: experiments/output)",
    )
    return flags


def arguments(description: str | None) -> argparse.Namespace:
    """`quick`, and `out`: a folder that exists."""
    return parser(description).parse_args()


def claim(words: str, holds: bool, evidence: str) -> None:
    """Print a paper's claim with what we find."""
    print(f"{'REPRODUCED' if holds else 'NOT REPRODUCED'}: {words}")
    print(textwrap.fill(evidence, 100, initial_indent="    ", subsequent_indent="    "))


def new_figure(title: str, rows: int = 1, columns: int = 1) -> tuple[Any, Any]:
    """The figure, and its axes in one row."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(2.5 + 4.5 * columns, 1.5 + 3 * rows), layout="constrained")
    figure.suptitle(title)
    return figure, figure.subplots(rows, columns, squeeze=False).ravel()


def draw_paths(axes: Any, paths: Mapping[str, Any], unit: str, title: str = "") -> None:
    """`paths` are arrays over `period`, by their labels."""
    for number, (label, path) in enumerate(paths.items()):
        axes.plot(path["period"], path, _DASHES[number % len(_DASHES)], label=label)
    axes.set(title=title, xlabel="Quarter", ylabel=unit)
    axes.xaxis.get_major_locator().set_params(integer=True)
    axes.grid(alpha=0.3)
    axes.legend(frameon=False)


def _folder(text: str) -> Path:
    folder = Path(text).expanduser().resolve()
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise argparse.ArgumentTypeError(f"cannot make {folder}: {error.strerror}") from None
    return folder
