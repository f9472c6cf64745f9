"""The public names are imported lazily, so editors get them by a second list."""

import ast
from pathlib import Path

import sep


def test_editors_see_each_public_name_where_it_is():
    nodes = ast.parse(Path(sep.__file__).read_text()).body
    imports = next(node for node in nodes if isinstance(node, ast.If)).body
    seen = {alias.name: line.module for line in imports for alias in line.names}
    assert seen == {name: getattr(sep, name).__module__ for name in seen} == sep._HOMES
    assert {*seen, "__version__"} == set(sep.__all__)
