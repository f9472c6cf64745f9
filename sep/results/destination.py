"""The files that a command writes: refused before the work, and never over an earlier one."""

import itertools
import os
import tempfile
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

from sep import atomic
from sep.errors import InputError, SepWarning

CSV, STORE = ".csv", ".zarr"
_PICTURES = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".eps")


def check_out(out: Any, suffixes: Sequence[str], inputs: Iterable[Any] = ()) -> Path:
    """`out`, if a result can be written there and it is none of the files among `inputs`."""
    suffix = Path(out).suffix.lower() if isinstance(out, str | os.PathLike) else ""
    if suffix not in suffixes:
        raise InputError(f"--out must end in {' or '.join(suffixes)}, not {str(out)!r}")
    path = Path(out).expanduser()
    read = (Path(x).expanduser().resolve() for x in inputs if isinstance(x, str | os.PathLike))
    if path.resolve() in read:
        raise InputError(
            f"{out} is an input, which this run reads, and --out would replace it; choose another"
        )
    nearest = next(place for place in (path, *path.absolute().parents) if os.path.exists(place))
    folder = nearest if nearest.is_dir() else nearest.parent
    if nearest == path and suffix == STORE and folder != path:
        raise InputError(f"{path} exists and is not a store that sep wrote; choose another --out")
    if nearest != path and folder != nearest:
        raise InputError(f"cannot write to {path}: {nearest} is not a folder")
    if folder == path and suffix != STORE:
        raise InputError(f"cannot write to {path}: it is a folder")
    if not (os.access(nearest, os.W_OK) or os.access(folder, os.W_OK)):
        raise InputError(f"cannot write to {path}: permission denied")
    return path


def check_picture(path: str | os.PathLike[str]) -> Path:
    """`path`, if a picture can be written there; its folder is made if need be."""
    target = Path(path).expanduser()
    if target.suffix.lower() not in _PICTURES:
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


def make_room(path: Path, overwrite: bool) -> None:
    """A file cannot be resumed, so an earlier one is moved aside, unless it is to be replaced."""
    path.parent.mkdir(parents=True, exist_ok=True)
    if not overwrite and path.is_file() and path.stat().st_size:
        names = (path.with_name(f"{path.name}.{number}.bak") for number in itertools.count(1))
        kept = path.rename(next(name for name in names if not name.exists()))
        message = f"the earlier {path} is now {kept}; --overwrite would have replaced it"
        warnings.warn(message, SepWarning, stacklevel=2)


@contextmanager
def whole_file(path: Path, overwrite: bool) -> Iterator[BinaryIO]:
    """A file that appears, and disturbs an earlier one, only once all of it is written."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        target = path.resolve() if overwrite or not path.is_file() else path
        if path.exists() and not (path.is_file() and os.access(target.parent, os.W_OK)):
            make_room(path, overwrite)
            with open(path, "wb") as file:  # A pipe, or a file that cannot be replaced.
                yield file
        else:
            with atomic.replacing(target) as file:
                yield file
                file.flush()
                make_room(path, overwrite)
    except OSError as error:
        raise InputError(f"cannot write to {path}: {error.strerror}") from None


def write_file(path: Path, content: bytes, overwrite: bool) -> None:
    with whole_file(path, overwrite) as file:
        file.write(content)
