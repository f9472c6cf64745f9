"""The bundled models."""

from pathlib import Path

FOLDER = Path(__file__).parent


def names() -> list[str]:
    """The names that stand for a model wherever a path is expected."""
    return sorted(path.stem for path in FOLDER.glob("*.mod"))
