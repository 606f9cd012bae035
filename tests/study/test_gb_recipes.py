"""The built-in recipes that go from ERA5 to GB's risk, on generated files of the kinds they name.

Only their years and replicates are cut down.
"""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely

import climrisk
from climrisk.study.starters import copy_recipe


@pytest.fixture(scope="module")
def folder(demo_home, tmp_path_factory):
    folder, inputs = tmp_path_factory.mktemp("gb"), demo_home / "climrisk-demo" / "inputs"
    (data := folder / "data").mkdir()
    shutil.copytree(inputs / "era5", data / "era5", ignore=lambda _, names: sorted(names)[4:])
    shutil.copy(inputs / "wind_farms.csv", data / "repd.csv")
    shutil.copy(inputs / "fleet.csv", data)
    (data / "gb.geojson").write_text(json.dumps(shapely.box(-5, 50, 2, 58).__geo_interface__))
    layout = {"width": 4, "height": 4, "count": 1, "dtype": "float32", "crs": "EPSG:4326"}
    corner = rasterio.Affine(1, 0, -4, 0, -1, 55)
    with rasterio.open(data / "population.tif", "w", transform=corner, **layout) as raster:
        raster.write(np.full((1, 4, 4), 1e6, "float32"))
    demand = pd.read_csv(inputs / "demand.csv", index_col=0, parse_dates=True)[:"2013-04"]
    (data / "demand").mkdir()
    neso_table(demand["demand_mw"]).to_csv(data / "demand" / "all.csv", index=False)
    return folder


def neso_table(hourly):
    halves = pd.concat([hourly, hourly.shift(30, "min")]).sort_index()
    local = halves.index.tz_localize("UTC").tz_convert("Europe/London")
    columns = {
        "SETTLEMENT_DATE": local.strftime("%Y-%m-%d"),
        "SETTLEMENT_PERIOD": (local - local.normalize()) // pd.Timedelta("30min") + 1,
        "ND": halves.to_numpy() - 500,
    }
    return pd.DataFrame(columns).assign(EMBEDDED_WIND_GENERATION=500, EMBEDDED_SOLAR_GENERATION=0)


def run(name, folder, changes):
    recipe = copy_recipe(name, folder)
    text = recipe.read_text()
    for old, new in changes.items():
        assert old in text
        text = text.replace(old, new)
    recipe.write_text(text)
    return climrisk.run(recipe, folder / name)


def test_bhattacharya_2026(folder):
    results = run("bhattacharya-2026", folder, {"to: 2019": "to: 2012"})
    days = results.summary.query("metric == 'lole_days'")
    np.testing.assert_allclose(days["hindcast"], [0.1] * 8, rtol=0.005)
    assert results["cube"].sizes["weather_shift"] == 42
    # The demo's demand was made with this slope, from other weights.
    assert results["models"]["coefficient"].sel(term="te") == pytest.approx(-562, rel=0.1)


def test_wilson_2018(folder):
    changes = {
        '"10-01"': '"11-01"',
        "weeks: 21": "weeks: 20",
        "from: 2007, to: 2013": "from: 2010, to: 2012",
        "from: 1991, to: 2013": "from: 2009, to: 2012",
        "replicates: 1000": "replicates: 40",
    }
    results = run("wilson-2018", folder, changes)
    hours = results.summary.set_index("metric").loc["lole_hours"]
    assert 0 < hours["low"] < hours["hindcast"] < hours["high"]
    assert hours["seasons"] == 3
    # In the generated weather, calm spells are cold ones.
    assert (results["wind"]["coefficient"].sel(term="te") > 0.05).all()
