"""A program written against a release keeps working."""

import json

import pytest

from tests.promises.record import RELEASES, surface

pytestmark = pytest.mark.parametrize(
    "released",
    [json.loads(file.read_text()) for file in sorted(RELEASES.glob("*/surface.json"))],
    ids=lambda _: "release",
)


@pytest.fixture(scope="module")
def today():
    return surface()


def test_every_released_name_and_attribute_is_there(released, today):
    assert set(released["names"]) <= set(today["names"])
    for owner, names in released["attributes"].items():
        assert set(names) <= set(today["attributes"][owner]), owner


def test_every_released_call_still_binds_with_the_same_defaults(released, today):
    for function, old in released["arguments"].items():
        new = today["arguments"][function]
        assert {name: new.get(name) for name in old} == old, function
        positional = [name for name, (kind, _) in old.items() if "POSITIONAL" in kind]
        assert list(new)[: len(positional)] == positional, function
        added = [new[name] for name in new.keys() - old.keys()]
        assert all(default or kind.startswith("VAR") for kind, default in added), function


def test_every_released_flag_is_taken_as_it_was(released, today):
    for command, old in released["flags"].items():
        new = today["flags"][command]
        assert {flag: new.get(flag) for flag in old} == old, command
        assert not [flag for flag in new.keys() - old.keys() if "required" in new[flag]], command
