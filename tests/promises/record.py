"""Record what a release promises. Run it with that release installed, outside the checkout:

    python tests/promises/record.py 5d69b1a

It writes `releases/COMMIT/`: the public names, arguments and flags, and for each of `RUNS` a zip
with the store, what the release exported from it, and what it exported after extending it.
"""

import contextlib
import dataclasses
import inspect
import json
import shutil
import sys
import tempfile
from pathlib import Path

import typer.main

import perturb
import sep
from sep.cli import app

RELEASES = Path(__file__).parent / "releases"
PERIODS, EXTENDED = 24, 40
_SHORT = {"horizon": 60, "workers": 1}
_TOO_LARGE = {"e_a": [0.002, -0.017, -0.017, -0.017, -0.017, -0.017, -0.017]}
RUNS = {
    "plain": ("simulate", "term_premium_zlb", {"replications": 2, "burn_in": 3, "workers": 1}),
    "fitted": ("simulate", "nk_zlb", {"hybrid": "fitted", "seed": 4, **_SHORT}),
    "compare": ("compare", "investment_floor", {"order": 1, "seed": 2, **_SHORT}),
    "sweep": ("sweep", "nk_zlb", {"order": [0, 2], "parameters": {"phi_pi": [2, 2.5]}, **_SHORT}),
    "failed": ("simulate", "rudebusch_swanson", {"shocks": _TOO_LARGE, "workers": 1}),
    "path": ("path", "nk_zlb", {"announced": {"e": {3: 0.02}}}),
}
_OF_A_MODEL = ("with_parameters", "with_distributions", "without_bounds")
_ATTRIBUTES_OF_A_MODEL = ("variables", "shocks", "parameters", "bounds", "notes")


def run(name, store, periods):
    """The result of one of `RUNS`, also if it stops at a period without a solution."""
    function, model, options = RUNS[name]
    try:
        return getattr(sep, function)(model, periods=periods, out=store, **options)
    except sep.SolveError as error:
        return error.result


def surface():
    """Each public callable's arguments, each public class's attributes, each command's flags."""
    named = {
        f"{package.__name__}.{name}": getattr(package, name)
        for package in (sep, perturb)
        for name in package.__all__
    }
    solution = sep.perturb("volatility_risk", order=1)
    named["ConditionallyLinear"] = type(solution.conditionally_linear())
    named["Check"] = type(sep.check("asset_price"))
    named["Summary"] = type(sep.summarize(solution.simulate(periods=2)))
    attributes = {name: _attributes(x) for name, x in named.items() if inspect.isclass(x)}
    callables = {name: x for name, x in named.items() if _is_called_by_users(name, x)}
    for owner, members in attributes.items():
        found = {f"{owner}.{name}": getattr(named[owner], name, None) for name in members}
        callables |= {name: x for name, x in found.items() if inspect.isfunction(x)}
    return {
        "names": sorted(named),
        "attributes": attributes,
        "arguments": {name: _arguments(x) for name, x in callables.items()},
        "flags": _flags(),
    }


def _is_called_by_users(name, value):
    made_by_sep = "." not in name or value in (sep.Model, sep.Perturbation)
    is_ours = inspect.isfunction(getattr(value, "__init__", None)) or inspect.isfunction(value)
    return is_ours and not made_by_sep


def _attributes(kind):
    names = {name for base in kind.__mro__[:-1] for name in vars(base) if name[0] != "_"}
    with contextlib.suppress(TypeError):
        names |= {field.name for field in dataclasses.fields(kind)}
    if kind is sep.Model:  # only what the manual names is public
        names &= {*_OF_A_MODEL, *_ATTRIBUTES_OF_A_MODEL}
    return sorted(names)


def _arguments(function):
    return {
        name: [p.kind.name, None if p.default is p.empty else repr(p.default)]
        for name, p in inspect.signature(function).parameters.items()
    }


def _flags():
    def kind(flag):
        if getattr(flag, "is_flag", False):
            return "switch"
        return " ".join(["required"] * flag.required + ["repeated"] * flag.multiple + ["value"])

    commands = typer.main.get_command(app._application([])).commands
    return {
        name: {spelling: kind(flag) for flag in command.params for spelling in flag.opts}
        for name, command in commands.items()
    }


def _record_store(name, target):
    with tempfile.TemporaryDirectory() as scratch:
        kept, longer = Path(scratch) / "kept", Path(scratch) / "longer.zarr"
        run(name, kept / "run.zarr", PERIODS)
        sep.export(kept / "run.zarr", kept / "exported.csv")
        opened = sep.open_run(kept / "run.zarr").to_dict()
        (kept / "opened.json").write_text(json.dumps(opened))
        if RUNS[name][0] != "path":  # a scenario is solved whole
            shutil.copytree(kept / "run.zarr", longer)
            sep.export(run(name, longer, EXTENDED), kept / "extended.csv")
        shutil.make_archive(target / name, "zip", kept)


if __name__ == "__main__":
    folder = RELEASES / sys.argv[1]
    folder.mkdir()
    entries = (
        f' "{part}": {{\n'
        + ",\n".join(f"  {json.dumps(k)}: {json.dumps(v)}" for k, v in found.items())
        + "\n }"
        if isinstance(found, dict)
        else f' "{part}": {json.dumps(found)}'
        for part, found in surface().items()
    )
    (folder / "surface.json").write_text("{\n" + ",\n".join(entries) + "\n}\n")
    for each in RUNS:
        _record_store(each, folder)
