"""What a release offered keeps working, and what it stored keeps opening."""

import json
import zipfile
from pathlib import Path

import intake
import numpy as np
import pytest
import xarray as xr

import climrisk
import climrisk.risk
from climrisk.report.answer import answer
from climrisk.report.reading import Reading
from climrisk.report.sections import sections
from tests import toys
from tests.surface import breaks, call, surface

DATA = Path(__file__).parent / "data"


@pytest.mark.parametrize("release", ["0.1", "0.2"])
def test_nothing_released_is_lost_or_has_another_default(release):
    released = (DATA / f"surface-{release}.txt").read_text(encoding="utf-8").splitlines()
    assert list(breaks(released, surface())) == []


@pytest.mark.parametrize(
    ("today", "found"),
    [
        (lambda a, b=1, d=4, *, c=2, e=5: 0, []),
        (lambda a=0, b=1, c=2: 0, []),
        (lambda a, b=1, *, c=3: 0, ["no longer so: f c = 2"]),
        (lambda a, b=1: 0, ["lost: f c"]),
        (lambda a, d=4, b=1, *, c=2: 0, ["lost: f b@1"]),
        (lambda a, b=1, *, c=2, d: 0, ["newly required: f d"]),
    ],
)
def test_a_break_is_told_from_an_addition(today, found):
    assert list(breaks(call("f", lambda a, b=1, *, c=2: 0), call("f", today))) == found


def unpacked(tmp_path_factory, number):
    """Results of `tests.full_study`, as their release wrote them. Never write them again."""
    folder = tmp_path_factory.mktemp(f"format-{number}")
    with zipfile.ZipFile(DATA / f"format-{number}.zip") as archive:
        archive.extractall(folder)
    return folder


@pytest.fixture(scope="module")
def format_1(tmp_path_factory):
    return unpacked(tmp_path_factory, 1)


@pytest.fixture(scope="module")
def format_2(tmp_path_factory):
    return unpacked(tmp_path_factory, 2)


@pytest.mark.filterwarnings("error", "ignore::ResourceWarning")
@pytest.mark.parametrize("number", [1, 2])
def test_a_released_result_opens_whole(request, number):
    folder = request.getfixturevalue(f"format_{number}")
    results = climrisk.open_results(folder / "out")
    contents = json.loads((folder / "contents.json").read_text())
    assert sorted(results) == sorted(contents["stores"])
    for name, sums in contents["stores"].items():
        store = results[name].load()
        assert store.attrs["climrisk_format"] == number
        assert {key: float(store[key].sum()) for key in sums} == pytest.approx(sums, rel=1e-12)
    assert {name: len(results.table(name)) for name in results.tables} == contents["tables"]


@pytest.mark.parametrize("number", [1, 2])
def test_it_opens_without_climrisk(request, number):
    folder = request.getfixturevalue(f"format_{number}")
    cube = xr.open_zarr(folder / "out" / "cube.zarr")
    listed = intake.open_catalog(str(folder / "out" / "catalog.yaml"))["cube"].read()
    xr.testing.assert_equal(cube, listed)


def test_its_report_can_be_drawn_again(format_1):
    reading = Reading(climrisk.open_results(format_1 / "out"))
    assert "hours a season" in answer(reading)[0]
    assert len(sections(reading)) >= 15


def test_a_result_with_areas_can_be_summarised_and_reported_again(format_2):
    results = climrisk.open_results(format_2 / "out")
    summary = climrisk.risk.summarise(results["cube"].load())
    figures = ["hindcast", "standard_error", "low", "high"]
    np.testing.assert_allclose(summary[figures], results.summary[figures], rtol=1e-8)
    reading = Reading(results)
    assert "North" in answer(reading)[0]
    assert len(sections(reading)) >= 10


def test_a_new_study_starts_from_its_indices_and_model(format_1, tmp_path):
    earlier = climrisk.open_results(format_1 / "out")
    recipe = toys.write_study(tmp_path, calendar=json.loads(earlier.attrs["recipe"])["calendar"])
    recipe["weather"] = {"indices": str(format_1 / "out" / "indices.zarr")}
    recipe["demand"] = {
        "table": str(format_1 / "demand.csv"),
        "model": {"fitted": str(format_1 / "out" / "models.zarr")},
    }
    again = climrisk.run(recipe, tmp_path / "out")
    assert "Demand model" in climrisk.report.render_report(again)
    before = earlier["cube"]["lole_hours"].sel(scenario="base", climate="observed")
    np.testing.assert_allclose(
        again["cube"]["lole_hours"].squeeze(),
        before.sel(weather_shift=0, weekday_shift=0).squeeze(),
        rtol=1e-6,
    )
