"""A file is there whole or not at all, and an earlier one outlasts a failure."""

import contextlib
from xml.etree import ElementTree

import pytest

import sep
from sep import cache
from sep.results import csv_table
from tests.simulation.results import floored


@contextlib.contextmanager
def room_for(size):
    resource = pytest.importorskip("resource")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def test_a_full_disk_leaves_the_earlier_picture(tmp_path):
    path = tmp_path / "a.svg"
    sep.plot(floored(10), path)  # Imports must be over, or their bytecode would be cut short.
    path.write_text("earlier")
    with pytest.raises(sep.InputError, match="cannot write"), room_for(5000):
        sep.plot(floored(10), path, variables="x")
    assert [(file, file.read_text()) for file in tmp_path.iterdir()] == [(path, "earlier")]


@pytest.mark.parametrize("overwrite", [False, True])
def test_a_stopped_export_leaves_no_short_table(tmp_path, monkeypatch, overwrite):
    path, write = tmp_path / "a.csv", csv_table.CsvWriter.write
    path.write_text("earlier")

    def one_cell(*arguments):
        write(*arguments)
        raise KeyboardInterrupt

    monkeypatch.setattr(csv_table.CsvWriter, "write", one_cell)
    with pytest.raises(KeyboardInterrupt):
        sep.export(floored(10), path, overwrite=overwrite)
    assert [(file, file.read_text()) for file in tmp_path.iterdir()] == [(path, "earlier")]


def test_a_replaced_file_keeps_its_link_and_its_permissions(tmp_path):
    path, link = tmp_path / "a.csv", tmp_path / "link.csv"
    path.touch(0o600)
    link.symlink_to(path)
    sep.export(floored(10), link, overwrite=True)
    assert link.is_symlink() and path.stat().st_mode & 0o777 == 0o600
    assert len(path.read_text().splitlines()) == 21


def test_characters_that_xml_forbids_do_not_break_a_picture(tmp_path):
    result = floored(10, labels={"x": "a\ufffeb"}).assign_coords(bounds=["c\uffff", "d"])
    sep.plot(result, tmp_path / "a.svg", variables="x")
    assert ElementTree.parse(tmp_path / "a.svg").getroot().tag.endswith("svg")


def test_a_full_cache_says_so_and_keeps_no_part_of_an_entry(tmp_path, monkeypatch):
    monkeypatch.setenv("SEP_CACHE_DIR", str(tmp_path))
    with pytest.warns(sep.SepWarning, match="every run will compile again"), room_for(5000):
        cache.write(cache.key("entry"), bytes(50_000))
    assert not list(tmp_path.iterdir())
