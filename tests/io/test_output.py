"""A folder of results is replaced whole, and what climrisk did not write is left alone."""

import itertools
from pathlib import Path

import pytest
import xarray as xr

from climrisk import ClimriskError, open_results
from climrisk.io.output import staged_output
from climrisk.io.stores import add_attributes, write_store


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


def test_two_runs_cannot_share_a_folder(tmp_path):
    with staged_output(tmp_path, expected=[]), pytest.raises(ClimriskError, match="another run"):
        write(tmp_path, 1)


def test_a_newer_format_is_neither_read_nor_replaced(tmp_path):
    write(tmp_path, 1)
    add_attributes(f"{tmp_path}/cube.zarr", {"climrisk_format": 2})
    for action in (values, lambda out: write(out, 2)):
        with pytest.raises(ClimriskError, match="format 2"):
            action(tmp_path)


def test_a_run_that_dies_while_moving_results_is_completed_by_the_next(tmp_path, monkeypatch):
    rename = Path.rename
    for survives in range(7):
        write(tmp_path, 1)
        count = itertools.count()

        def dying(path, target, count=count, survives=survives):
            if next(count) >= survives:
                raise KeyboardInterrupt
            return rename(path, target)

        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(Path, "rename", dying)
            write(tmp_path, 2)
        with pytest.raises(ClimriskError), staged_output(tmp_path, expected=[]):
            raise ClimriskError("bad input")
        assert values(tmp_path) == {"cube": 2, "models": 2}
