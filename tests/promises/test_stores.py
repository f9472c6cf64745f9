"""A run stored by a release opens whole, exports the same values, and can be extended."""

import json
import shutil

import pandas as pd
import pytest
import xarray as xr

import sep
from tests.promises.record import EXTENDED, PERIODS, RELEASES, RUNS, run

STORES = sorted(RELEASES.glob("*/*.zip"))


def unpacked(archives):
    @pytest.fixture(params=archives, ids=lambda file: f"{file.parent.name}-{file.stem}")
    def folder(request, tmp_path):
        shutil.unpack_archive(request.param, tmp_path / request.param.stem)
        return tmp_path / request.param.stem

    return folder


kept = unpacked(STORES)
extensible = unpacked([file for file in STORES if RUNS[file.stem][0] != "path"])


def test_the_first_release_left_a_store_of_each_kind():
    assert {file.stem for file in STORES if file.parent.name == "5d69b1a"} >= set(RUNS)


@pytest.mark.filterwarnings("error::sep.SepWarning")
def test_it_opens_as_it_did(kept):
    then = xr.Dataset.from_dict(json.loads((kept / "opened.json").read_text()))
    now = sep.open_run(kept / "run.zarr")
    xr.testing.assert_equal(now[list(then)], then)
    assert then.attrs.items() <= now.attrs.items()
    assert all(then[key].attrs.items() <= now[key].attrs.items() for key in then)
    assert str(sep.summarize(now))


def test_it_exports_the_same_table(kept):
    sep.export(kept / "run.zarr", kept / "now.csv")
    assert (kept / "now.csv").read_bytes() == (kept / "exported.csv").read_bytes()


@pytest.mark.filterwarnings("ignore:a horizon of 60")
def test_it_is_extended_as_the_release_extended_it(extensible):
    run(extensible.name, extensible / "run.zarr", EXTENDED)
    sep.export(extensible / "run.zarr", extensible / "now.csv")
    now = pd.read_csv(extensible / "now.csv")
    pd.testing.assert_frame_equal(
        now, pd.read_csv(extensible / "extended.csv"), rtol=1e-8, atol=1e-8
    )
    old = now[now["period"] <= PERIODS].reset_index(drop=True)
    pd.testing.assert_frame_equal(old, pd.read_csv(extensible / "exported.csv"), check_exact=True)
