"""A folder of results is replaced whole, and what climrisk did not write is left alone."""

import errno
import itertools
import os
import shutil
from pathlib import Path

import filelock
import pandas as pd
import pytest
import xarray as xr

from climrisk import ClimriskError, open_results
from climrisk.io import output
from climrisk.io.output import committed, replace_result, staged_output
from climrisk.io.paths import without_secrets
from climrisk.io.stores import add_attributes, write_store, write_table


def write(out, value, stores=("cube", "models")):
    with staged_output(out, expected=[f"{name}.zarr" for name in stores]) as folder:
        for name in stores:
            write_store(xr.Dataset(attrs={"value": value}), f"{folder}/{name}.zarr")
        Path(folder, "summary.csv").write_text(str(value))


def values(out):
    return {name: store.attrs["value"] for name, store in open_results(out).items()}


def test_a_rerun_replaces_its_own_results_and_keeps_the_users_files(tmp_path):
    write(tmp_path, 1)
    (tmp_path / "notes.txt").write_text("mine")
    write(tmp_path, 2, stores=["indices"])
    assert values(tmp_path) == {"indices": 2}
    assert (tmp_path / "notes.txt").read_text() == "mine"


@pytest.mark.parametrize("name", ["summary.csv", "cube.zarr"])
def test_a_users_file_of_the_same_name_is_not_replaced(tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(ClimriskError, match="not from climrisk"):
        write(tmp_path, 1)
    assert {path.name for path in tmp_path.iterdir()} <= {name, ".climrisk"}
    assert (tmp_path / name).read_text() == "mine"


def test_an_edited_summary_is_not_replaced(tmp_path):
    write(tmp_path, 1)
    (tmp_path / "summary.csv").write_text("with my notes")
    with pytest.raises(ClimriskError, match="was changed"):
        write(tmp_path, 2)
    assert values(tmp_path) == {"cube": 1, "models": 1}


def test_a_failed_first_run_leaves_no_folder(tmp_path):
    with pytest.raises(ClimriskError), staged_output(tmp_path / "out", expected=[]):
        raise ClimriskError("bad input")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("has_locks", [True, False])
def test_two_runs_cannot_share_a_folder(tmp_path, monkeypatch, has_locks):
    def refuse(*args, **options):
        raise OSError(errno.ENOLCK, "No locks available")

    if not has_locks:
        monkeypatch.setattr(filelock.FileLock, "acquire", refuse)
    with staged_output(tmp_path, expected=[]), pytest.raises(ClimriskError, match="another run"):
        write(tmp_path, 1)
    write(tmp_path, 2)
    assert values(tmp_path) == {"cube": 2, "models": 2}


def test_a_newer_format_is_neither_read_nor_replaced(tmp_path):
    write(tmp_path, 1)
    add_attributes(f"{tmp_path}/cube.zarr", {"climrisk_format": 2})
    for action in (values, lambda out: write(out, 2)):
        with pytest.raises(ClimriskError, match="format 2"):
            action(tmp_path)


@pytest.mark.parametrize("survives", range(7))
def test_a_run_that_dies_while_moving_results_leaves_one_whole_result(
    tmp_path, monkeypatch, survives
):
    write(tmp_path, 1)
    rename, count = os.rename, itertools.count()

    def dying(path, target):
        if next(count) >= survives:
            raise KeyboardInterrupt
        return rename(path, target)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(os, "rename", dying)
        write(tmp_path, 2, stores=["cube", "wind"])
    assert values(tmp_path) == {"cube": 2, "wind": 2}
    assert open_results(tmp_path).summary.columns.tolist() == ["2"]
    in_place = {xr.open_zarr(path).attrs["value"] for path in tmp_path.glob("*.zarr")}
    assert in_place != {1, 2}

    with pytest.raises(ClimriskError), staged_output(tmp_path, expected=[]):
        raise ClimriskError("bad input")
    assert sorted(os.listdir(tmp_path)) == [".climrisk", "cube.zarr", "summary.csv", "wind.zarr"]
    assert values(tmp_path) == {"cube": 2, "wind": 2}


def test_a_reader_never_takes_one_store_from_each_of_two_runs(tmp_path):
    write(tmp_path, 1)
    results = open_results(tmp_path)
    assert results["cube"].attrs["value"] == 1
    write(tmp_path, 2)
    with pytest.raises(ClimriskError, match="replaced"):
        results["models"]


def test_one_result_is_replaced_alone_and_stays_climrisks(tmp_path):
    write(tmp_path, 1)
    results = open_results(tmp_path)
    for page in (b"first", b"second"):
        replace_result(tmp_path, "report.html", page)
        assert (tmp_path / "report.html").read_bytes() == page
    assert results["cube"].attrs["value"] == 1
    assert "report.html" in open_results(tmp_path).files
    write(tmp_path, 2)
    assert not (tmp_path / "report.html").exists()


def test_one_result_is_not_put_where_it_does_not_belong(tmp_path):
    def refused(message, **options):
        with pytest.raises(ClimriskError, match=message):
            replace_result(out, "report.html", b"new", **options)

    out = tmp_path / "out"
    refused("no results here")
    assert not out.exists()
    write(out, 1)
    run, _ = committed(out)
    write(out, 2)
    refused("has replaced these results", run=run)
    with staged_output(out, expected=[]):
        refused("another run is writing")
    (out / "report.html").write_text("mine")
    refused("not from climrisk")
    assert (out / "report.html").read_text() == "mine"


@pytest.mark.parametrize(("survives", "left"), [(0, b"old"), (1, b"old"), (2, b"new")])
def test_a_death_while_replacing_one_result_bars_nothing(tmp_path, monkeypatch, survives, left):
    write(tmp_path, 1)
    replace_result(tmp_path, "report.html", b"old")
    write_whole, count = output.write_whole, itertools.count()

    def dying(path, content):
        if next(count) >= survives:
            raise KeyboardInterrupt
        write_whole(path, content)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(output, "write_whole", dying)
        replace_result(tmp_path, "report.html", b"new")
    assert (tmp_path / "report.html").read_bytes() == left
    replace_result(tmp_path, "report.html", b"newer")
    assert (tmp_path / "report.html").read_bytes() == b"newer"


def test_every_table_of_a_run_is_read_with_its_text_intact(tmp_path):
    table = pd.DataFrame({"term": ["=1+1", "NA"], "-x": [1.5, -2], "scenario": ["2030", "'a"]})
    with staged_output(tmp_path, expected=[]) as folder:
        write_store(xr.Dataset(), f"{folder}/models.zarr")
        write_table(table, f"{folder}/terms.csv")
    (tmp_path / "mine.csv").write_text("a\n1\n")
    results = open_results(tmp_path)
    assert results.tables == ["terms"]
    assert results.table("terms").to_dict("list") == table.to_dict("list")
    with pytest.raises(ClimriskError, match="Did you mean 'terms'"):
        results.table("term")


def test_a_copy_without_the_hidden_files_still_opens(tmp_path):
    write(tmp_path, 1)
    shutil.rmtree(tmp_path / ".climrisk")
    assert values(f"file://{tmp_path}") == {"cube": 1, "models": 1}


def test_a_list_that_points_outside_the_folder_is_refused(tmp_path):
    write(tmp_path / "out", 1)
    (tmp_path / "out/.climrisk/pending.json").write_text('{"run": "a", "replaces": ["../mine"]}')
    with pytest.raises(ClimriskError, match="outside the folder"):
        write(tmp_path / "out", 2)


@pytest.mark.parametrize(
    ("given", "shown"),
    [
        ("https://me:pw@host/a.nc: no such file", "https://host/a.nc: no such file"),
        ("https://host/a.nc?sig=a%2F&v=1: cannot be read", "https://host/a.nc: cannot be read"),
        ("url='https://host/a?token=x.y', 404", "url='https://host/a', 404"),
        ("s3://bucket/year=2020/era5_??.nc?", "s3://bucket/year=2020/era5_??.nc?"),
    ],
)
def test_secrets_are_cut_from_urls(given, shown):
    assert without_secrets(given) == shown
