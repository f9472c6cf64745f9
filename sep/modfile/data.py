"""The numbers that MATLAB's `load` would read from a text or a .mat file beside the model."""

import contextlib
import io
import json
import re
import warnings
from collections.abc import Iterator
from pathlib import PurePath
from typing import Any

import numpy as np

from sep.errors import Location, ModelError
from sep.modfile import limits
from sep.modfile.grammar.matrices import Matrix
from sep.modfile.grammar.text import Files, Span, decoded

_LOAD = re.compile(r"\s*(?:([A-Za-z]\w*)\s*=\s*)?load(?:\s*\((.*)\)|\s+([^=(].*?))\s*", re.S)
_QUOTED = re.compile(r"""\s*(?:'([^']*)'|"([^"]*)")\s*""")
_OCTAVE = re.compile(
    r"^# name: (\w+)\n# type: (?:global )?(?:scalar|matrix|bool)\n(?:# (?:rows|col).*\n)*([^#]*)",
    re.MULTILINE,
)


def loaded(files: Files, statement: Span) -> dict[str, Matrix] | None:
    """What a `load` statement assigns, with a structure's fields as "name.field".

    None if it is no such statement, or if it takes MATLAB to find the file's name.
    """
    match = _LOAD.fullmatch(statement.text)
    if not match:
        return None
    target, words = match[1], (match[3] or "").replace("'", "").split()
    for argument in match[2].split(",") if match[2] else ():
        if not (quoted := _QUOTED.fullmatch(argument)):
            return None
        words.append(quoted[1] or quoted[2] or "")
    words = [word for word in words if not word.startswith("-")]
    if not words:
        return None
    given, *wanted = words
    name = next((x for x in (f"{given}.mat", given) if files.exists(x)), None)
    if name is None:
        raise statement.error(f"the file '{given}' is not beside the model")
    try:
        stored = json.loads(files.read(name, _as_json))
        found = {key: np.atleast_2d(np.array(rows, float)) for key, rows in stored.items()}
    except ModelError:
        raise
    except (ValueError, TypeError, AttributeError):  # it is one of the model's texts
        raise statement.error(f"'{name}' is not a table of numbers") from None
    if "" in found:
        return {target or re.sub(r"\W", "_", PurePath(name).stem): found[""]}
    prefix = f"{target}." if target else ""
    return {prefix + k: x for k, x in found.items() if not wanted or k.partition(".")[0] in wanted}


def matrices_in(content: bytes, name: str) -> dict[str, Matrix]:
    """By name. A plain table has no name."""
    if content.startswith(b"MATLAB 7.3"):
        raise ModelError("version 7.3 of .mat files is not read; save with -v7", Location(name))
    if b"\0" in content[:200] and name.lower().endswith(".mat"):
        return _binary(content, name)
    if "# name: " in (text := decoded(content, name)):
        return {key: _table(rows, name) for key, rows in _OCTAVE.findall(text)}
    return {"": _table(text, name)}


def _as_json(content: bytes, name: str) -> str:
    """The form in which a store keeps them."""
    found = matrices_in(content, name)
    kept, room = {}, limits.MATRIX_ENTRIES
    for key, matrix in sorted(found.items(), key=lambda item: item[1].size):
        if (room := room - matrix.size) >= 0:
            kept[key] = matrix.tolist()
    return json.dumps(kept)


def _table(text: str, name: str) -> Matrix:
    rows: list[list[float]] = []
    for number, line in enumerate(text.split("\n"), 1):
        cells = re.sub(r"[,;]", " ", re.split(r"[%#]", line)[0]).split()
        try:
            rows += [[float(cell) for cell in cells]] * bool(cells)
        except ValueError:
            raise ModelError("expected only numbers", Location(name, number)) from None
        if cells and len(cells) != len(rows[0]):
            raise ModelError("this row is not as long as the first", Location(name, number))
    return np.array(rows, float)


def _binary(content: bytes, name: str) -> dict[str, Matrix]:
    from scipy.io import loadmat, whosmat

    # SciPy reports a damaged file by errors of many kinds.
    with contextlib.suppress(Exception), warnings.catch_warnings(action="ignore"):
        listing = whosmat(io.BytesIO(content))
        small = [key for key, shape, _ in listing if np.prod(shape) <= limits.MATRIX_ENTRIES]
        values = loadmat(io.BytesIO(content), variable_names=small)
        return dict(pair for key in small for pair in _real_parts(key, values.get(key)))
    raise ModelError("this .mat file is damaged", Location(name))


def _real_parts(name: str, value: Any) -> Iterator[tuple[str, Matrix]]:
    if not isinstance(value, np.ndarray) or value.ndim != 2:
        return
    if value.dtype.kind in "biuf":
        yield name, value.astype(float)
    elif value.size == 1:
        for field in value.dtype.names or ():
            yield from _real_parts(f"{name}.{field}", value[0, 0][field])
