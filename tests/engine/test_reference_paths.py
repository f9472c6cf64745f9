"""The reference paths come from a slow whole-tree solver that agrees with Dynare 5.3."""

import csv
import shlex

import numpy as np
import pytest

from tests.cli.running import sep
from tests.engines import DATA, SOLVERS, distance

REFERENCE = DATA / "reference"
ROWS = {
    row["file"]: row for row in csv.DictReader((REFERENCE / "paths.csv").read_text().splitlines())
}


def distance_from_reference(name, folder, *flags):
    row, out = ROWS[name], folder / "path.csv"
    shocks = REFERENCE / "shocks" / row["shocks"]
    options = [*shlex.split(row["options"]), "--shocks", str(shocks), "--out", str(out), *flags]
    done = sep("simulate", row["model"].removesuffix(".mod"), *options)
    assert done.code == 0, done.err
    found, expected = (
        np.genfromtxt(path, delimiter=",", names=True) for path in (out, REFERENCE / "paths" / name)
    )
    return max(distance(found[column], expected[column]) for column in expected.dtype.names)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("name", ROWS)
def test_path_is_reproduced(name, solver, tmp_path):
    assert distance_from_reference(name, tmp_path, "--solver", solver) < 1e-6
