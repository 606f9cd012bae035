import numpy as np
import pandas as pd
import pytest
import xarray as xr
from ruamel.yaml import YAML

from climrisk.study.recipe.weather import WeatherSource

pytestmark = [
    pytest.mark.realdata,
    pytest.mark.filterwarnings("ignore::climrisk.errors.ClimriskWarning"),
]

MERRA = "merra/merra2_slv_gb_198001.nc"
GPW = "population/gpw_v4_population_count_rev11_2020_30_min.tif"
ZONES = {"file": "population/zones.geojson", "where": {"Name_1": "Z*"}}


@pytest.fixture
def weather(real_data, reduced):
    context = {"folder": str(real_data)}
    return lambda **keys: reduced(WeatherSource.model_validate(keys, context=context))


def test_london(weather):
    series = weather(grid="era5/51.5N0.125W-2013*.nc", population="population/london_places.csv")
    hour = series.sel(time="2013-11-25 18:00")
    np.testing.assert_allclose([hour.temperature, hour.wind_speed], [5.4608, 4.0139], atol=1e-4)


def test_merra(weather):
    series = weather(grid=MERRA, population="population/gb_places.csv")
    means = [series.temperature.mean(), series.wind_speed.mean()]
    np.testing.assert_allclose(means, [1.4850, 4.8785], atol=5e-5)
    assert series.indexes["time"][0] == pd.Timestamp("1980-01-01")


@pytest.mark.parametrize(("grid", "mean"), [(MERRA, 1.28), ("era5/era5-2mt-2019-03-uk.grib", 7.77)])
def test_gpw_cut_to_great_britain(weather, grid, mean):
    series = weather(grid=grid, population=GPW, region=ZONES)
    assert series.temperature.mean() == pytest.approx(mean, abs=0.01)


def test_the_offshore_fleet_survives_a_land_region(weather):
    series = weather(grid=MERRA, region=ZONES, wind_farms="wind/repd-q2-july-2024.csv")
    assert series.offshore_weight.total == pytest.approx(14_679)
    assert series.onshore_weight.total == pytest.approx(12_927, rel=1e-3)


def test_an_atlite_cutout_against_a_plain_calculation(weather, real_data, tmp_path):
    with xr.open_dataset(real_data / "era5/atlite_cutout.nc") as cutout:
        z0 = cutout.roughness.values
        at_hub = cutout.wnd100m.values * np.log(80 / z0) / np.log(100 / z0)
        lon, lat = np.meshgrid(cutout.x, cutout.y)
    capacity = np.random.default_rng(0).uniform(1, 100, lon.shape)
    farms = {"lat": lat.ravel(), "lon": lon.ravel(), "capacity_mw": capacity.ravel()}
    pd.DataFrame(farms).assign(technology="onshore").to_csv(tmp_path / "farms.csv", index=False)
    turbine = real_data / "wind/Vestas_V112_3MW.yaml"
    points = YAML(typ="safe").load(turbine)
    output = np.interp(at_hub, points["V"], points["POW"]) / max(points["POW"])
    options = {"table": tmp_path / "farms.csv", "curve": turbine, "smoothing": 0, "losses": 0}
    series = weather(grid="era5/atlite_cutout.nc", wind_farms=options)
    expected = (output * capacity).sum(axis=(1, 2)) / capacity.sum()
    np.testing.assert_allclose(series.onshore, expected, atol=1e-7)
