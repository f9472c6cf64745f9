"""Refuse a picture that could not be saved, before the work that it shows is done."""

import os
import tempfile
from pathlib import Path

from sep.errors import InputError

FORMATS = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".eps")


def check_picture(path: str | os.PathLike[str]) -> Path:
    """`path`, if a picture can be written there; its folder is made if need be."""
    target = Path(path).expanduser()
    if target.suffix.lower() not in FORMATS:
        raise InputError(f"cannot save a picture as {target}: end its name in .png, .pdf or .svg")
    try:
        if target.exists():
            target.open("ab").close()
        else:
            target.parent.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=target.parent).close()
    except FileExistsError:
        raise InputError(f"cannot write {target}: {target.parent} is not a folder") from None
    except OSError as error:
        raise InputError(f"cannot write {target}: {error.strerror}") from None
    return target
