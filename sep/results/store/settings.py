"""All that decides a store's numbers, and how another run's settings differ from that."""

import io
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from sep.model.model import Array
from sep.results.layout import method_settings
from sep.results.run import RunDescription
from sep.results.store import files
from sep.results.store.manifest import RECORD, Manifest
from sep.settings import flag

_LATER = {"experiment": None, "scale_shocks": 1.0}
"""What the first release did not record."""
_FLAGS = {"parameters": "--set", "defines": "-D", "distributions": "--distribution"}
# These follow from the others, or are only a matter of names.
_NOT_COMPARED = ("format", "main", "steady_state_script_is_guess")


def settings_of(run: RunDescription) -> dict[str, Any]:
    attrs = run.layout.attrs
    settings = {
        "command": attrs["command"],
        "model": run.model.recipe() if run.model.source else {},
        "method": method_settings(run.model, run.methods),
        "seed": attrs.get("seed"),
        "burn_in": attrs.get("burn_in", 0),
        "initial": run.initial,
    }
    return json.loads(json.dumps(settings))


def save_shocks(root: Path, shocks: Array) -> None:
    content = io.BytesIO()
    np.save(content, shocks, allow_pickle=False)
    files.ensure_file(_shocks_path(root), content.getvalue(), root / RECORD, durable=True)


def differences(root: Path, stored: Manifest, run: RunDescription) -> Iterator[str]:
    """Why `run` is not the stored run, or a longer one."""
    old, new, layout = stored.settings, settings_of(run), stored.layout
    if old["command"] != new["command"]:
        yield f"it was made by sep {old['command']}"
        return
    yield from _model_differences(old["model"], new["model"])
    yield from _changes(layout.dimensions, run.layout.dimensions, "the sweep over {}".format)
    if (
        list(layout.dimensions) != list(run.layout.dimensions)
        and layout.dimensions == run.layout.dimensions
    ):
        yield f"the parameters came in the order {', '.join(layout.dimensions)}"
    if layout.dimensions == run.layout.dimensions:
        # A setting that a later version adds cannot have mattered.
        yield from _changes(old["method"], {key: new["method"].get(key) for key in old["method"]})
    yield from _changes({"burn_in": old["burn_in"]}, {"burn_in": new["burn_in"]})
    if not _alike(old["initial"], new["initial"]):
        yield "the initial state differs"
    if (old["seed"] is None) != (new["seed"] is None):
        yield "its shocks were given" if old["seed"] is None else "its shocks were drawn"
    elif run.shocks is None:
        yield from _changes({"seed": old["seed"]}, {"seed": new["seed"]})
    else:
        yield from _shock_differences(root, run.shocks, old["burn_in"] + layout.periods)
    for name in ("periods", "replications"):
        was, now = getattr(layout, name), getattr(run.layout, name)
        if now < was:
            yield f"{flag(name)} was {was} and is now {now}, but can only grow"


def _model_differences(old: dict[str, Any], new: dict[str, Any]) -> Iterator[str]:
    old = old and _LATER | old
    for key in (key for key in old if key not in _NOT_COMPARED and old[key] != new.get(key)):
        if key == "files":
            yield from _file_differences(old, new)
        elif key in _FLAGS:
            yield from _changes(old[key], new[key], f"{_FLAGS[key]} {{}}".format)
        elif key in _LATER:
            yield from _changes({key: old[key]}, {key: new.get(key)})
        elif key in ("steady_state", "steady_state_given"):
            # A later release may read as formulas what an earlier one searched for.
            pairs = [(x, new.get(key, {}).get(name, x)) for name, x in old[key].items()]
            then, today = np.array(pairs, float).reshape(-1, 2).T
            if _reads_alike(old, new) and not np.allclose(then, today, rtol=1e-9, atol=1e-11):
                yield f"the model's {key.replace('_', ' ')} differs"
        elif key == "dropped_bounds":
            was, now = (", ".join(sorted(side[key])) or "none" for side in (old, new))
            if was != now:
                yield f"the bounds dropped were {was} and are now {now}"
        elif not _alike(old[key], new.get(key)):
            yield f"the model's {key.replace('_', ' ')} differs"


def _reads_alike(old: dict[str, Any], new: dict[str, Any]) -> bool:
    """Otherwise that is the difference to name, and not the steady state that follows from it."""
    same = all(old[key] == new.get(key) for key in ("parameters", "defines", "experiment"))
    return same and bool(new) and not any(_file_differences(old, new))


def _alike(old: Any, new: Any) -> bool:
    """For what holds a steady state, whose last digits depend on the processor."""
    if isinstance(old, dict) and isinstance(new, dict) and old.keys() == new.keys():
        old, new = list(old.values()), [new[name] for name in old]
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        return np.allclose(old, new, rtol=1e-11, atol=1e-13)
    return old == new


def _file_differences(old: dict[str, Any], new: dict[str, Any]) -> Iterator[str]:
    if old["main"] != new["main"] and old["files"][old["main"]] != new["files"][new["main"]]:
        yield f"the model was {old['main']} and is now {new['main']}"
        return
    for name, text in old["files"].items():
        if text != new["files"].get(new["main"] if name == old["main"] else name):
            yield f"the text of {name} has changed"


def _changes(old: dict[str, Any], new: dict[str, Any], title: Any = flag) -> Iterator[str]:
    for name in old | new:
        was, now = ("not given" if side.get(name) is None else side[name] for side in (old, new))
        if was != now:
            yield f"{title(name)} was {was} and is now {now}"


def _shock_differences(root: Path, shocks: Array, periods: int) -> Iterator[str]:
    try:
        stored = np.load(_shocks_path(root), allow_pickle=False)
    except (OSError, ValueError, EOFError):
        yield "its copy of the shocks is damaged"
        return
    old, new = (
        np.pad(x[:periods], ((0, max(0, periods - len(x))), (0, 0))) for x in (stored, shocks)
    )
    if old.shape == new.shape and (rows := np.flatnonzero((old != new).any(axis=1))).size:
        yield f"the shocks differ in row {rows[0] + 1}"


def _shocks_path(root: Path) -> Path:
    return root / RECORD / "shocks.npy"
