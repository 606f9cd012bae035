import numpy as np
import pandas as pd
import pytest

from climrisk.errors import ClimriskError, ClimriskWarning
from climrisk.io.grids import open_grid, scan_grid
from tests.io.grids.samples import (
    assert_true_temperature,
    era5,
    hours,
    save_legacy,
    save_merra2,
    save_new,
)

pytestmark = pytest.mark.filterwarnings("error::climrisk.errors.ClimriskWarning")

TIME = hours("2020-01-31", 48)


def test_unordered_overlapping_files_of_two_dialects(tmp_path):
    save_legacy(
        era5(TIME[20:], lat=[51.5, 51.75, 52], lon=[0, 0.25, 359.5, 359.75]), tmp_path / "a"
    )
    save_new(era5(TIME[:30][::-1]), tmp_path / "b")
    save_new(era5(TIME[[3, 3, 4]]), tmp_path / "c")
    assert_true_temperature(open_grid(tmp_path), TIME)


def test_an_overlap_that_disagrees_names_both_files(tmp_path):
    other = era5(TIME[20:])
    other.t2m.values[2, 0, 0] += 0.5
    save_new(era5(TIME), tmp_path / "a.nc")
    save_new(other, tmp_path / "b.nc")
    with pytest.raises(ClimriskError, match=r"a\.nc and .*b\.nc.*2020-01-31 22:00.*by 0\.5 degC"):
        open_grid(tmp_path).compute()


def test_a_variable_that_lacks_a_month_is_nan_and_reported(tmp_path):
    save_new(era5(TIME), tmp_path / "a.nc")
    save_new(era5(TIME[:24], u10=(3, "m s-1"))[["u10"]], tmp_path / "b.nc")
    with pytest.warns(ClimriskWarning, match="u10 for 2020-02"):
        wind = open_grid(tmp_path).u10[:, 0, 0]
    np.testing.assert_array_equal(wind, [3] * 24 + [np.nan] * 24)


def test_files_split_by_hour_of_the_day(tmp_path):
    for hour in (6, 18):
        save_new(era5(TIME[hour::24]), tmp_path / f"{hour}.nc")
    grid = open_grid(tmp_path)
    assert_true_temperature(grid, TIME[6::12])
    assert grid.resolution == "PT12H"


def test_whole_months_may_be_absent(tmp_path):
    spring, autumn = hours("2020-03-27", 24), hours("2020-11-02", 24)
    save_new(era5(spring), tmp_path / "a.nc")
    save_new(era5(autumn), tmp_path / "b.nc")
    archive = scan_grid(tmp_path)
    assert_true_temperature(archive.open(), spring.append(autumn))
    assert_true_temperature(archive.open(months=["2020-11"]), autumn)
    assert archive.months() == {"2020-03": [f"{tmp_path}/a.nc"], "2020-11": [f"{tmp_path}/b.nc"]}
    assert archive.describe()["Months absent"].startswith("2020-04, 2020-05")


@pytest.mark.parametrize(
    ("steps", "message"),
    [
        (0, r"2020-01-31 00:00 to 2020-01-31 23:00, between .*01-30\.nc4 and .*02-01\.nc4"),
        (12, r"2020-01-31 12:00 to 2020-01-31 23:00, between .*01-31\.nc4 and"),
    ],
)
def test_a_missing_or_short_daily_file_is_named(tmp_path, steps, message):
    save_merra2("2020-01-30", tmp_path)
    save_merra2("2020-02-01", tmp_path)
    if steps:
        save_merra2("2020-01-31", tmp_path, steps=steps)
    with pytest.raises(ClimriskError, match=message):
        open_grid(tmp_path)
    with pytest.warns(ClimriskWarning, match=message):
        temperature = scan_grid(tmp_path).open(allow_gaps=True).temperature[:, 0, 0]
    assert (temperature.size, temperature.isnull().sum()) == (72, 24 - steps)


def test_a_hole_inside_a_file_is_nan_and_reported(tmp_path):
    path = save_new(era5(TIME.delete([5, 6])), tmp_path / "a.nc")
    with pytest.warns(ClimriskWarning, match=r"05:00 to 2020-01-31 06:00, inside .*a\.nc"):
        temperature = open_grid(path).temperature[:, 0, 0]
    assert np.flatnonzero(temperature.isnull()).tolist() == [5, 6]


@pytest.mark.parametrize(
    ("other", "cause"),
    [
        (era5(TIME, lat=[50.0, 50.25]), "different grids"),
        (era5(pd.date_range("2019-01", periods=3, freq="MS")), "one resolution"),
        (era5(TIME).rename(t2m="T2M").assign_attrs(ShortName="M2T1NXSLV"), "different products"),
    ],
)
def test_unlike_files_are_refused(tmp_path, other, cause):
    save_new(era5(TIME), tmp_path / "a.nc")
    save_new(other, tmp_path / "b.nc")
    with pytest.raises(ClimriskError, match=cause):
        open_grid(tmp_path)


def test_a_variable_on_another_grid_matters_only_if_asked_for(tmp_path):
    save_new(era5(TIME), tmp_path / "a.nc")
    save_new(era5(TIME, lat=[50.0], u10=(3, "m s-1"))[["u10"]], tmp_path / "b.nc")
    archive = scan_grid(tmp_path)
    assert_true_temperature(archive.open(variables=["temperature"]), TIME)
    assert archive.describe()["Grid (2)"].startswith("1 × 4 cells")
    with pytest.raises(ClimriskError, match="different grids"):
        archive.open()


def test_generated_weather_stays_labelled(tmp_path):
    path = save_new(era5(TIME).assign_attrs(synthetic="true"), tmp_path / "a.nc")
    assert open_grid(path).attrs["synthetic"] == 1
