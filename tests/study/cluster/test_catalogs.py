"""Results shared by catalog, and catalog entries as a recipe's inputs."""

import json
import shutil
import subprocess
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import intake
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import climrisk
from climrisk.io import paths
from climrisk.io.catalogs import built_in_catalogs
from climrisk.study.recipe.loading import load_recipe
from tests import toys
from tests.study.cluster import archive
from tests.study.cluster.archive import start, write_archive

TITLE = "{env(HOME)} {{ 1 + 1 }} {import(os:abort)}: NO"


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    """A study's recipe and its results, which have moved. Its grid is gone."""
    folder = tmp_path_factory.mktemp("shared")
    recipe = toys.write_study(
        folder,
        toys.hourly_record("2020-01-01", "2020-04-01"),
        **write_archive(folder),
        name=TITLE,
        calendar={"season": {"start": "01-15", "end": "03-15"}, "peak_hour": 18},
        indices={"te": {"weight": 0.3}, "week": {"kind": "moving_average", "of": "te", "days": 7}},
        scenarios={"NA": {"renewables_mw": {"onshore": 200}}},
    )
    climrisk.run(recipe, folder / "out")
    shutil.rmtree(folder / "era5")
    return recipe, climrisk.open_results((folder / "out").rename(folder / "moved here"))


def entry(results, name):
    return {"catalog": f"{results.path}/catalog.yaml", "entry": name}


def test_plain_intake_opens_every_store_and_table_after_a_move(shared):
    _, results = shared
    script = (
        "import json, sys, intake\n"
        "catalog = intake.open_catalog(sys.argv[1])\n"
        "read = {name: catalog[name].read() for name in catalog}\n"
        "assert 'climrisk' not in sys.modules\n"
        "risk = read['cube']['lole_days'].values.item()\n"
        "print(json.dumps([list(read), catalog.metadata, risk, read['summary'].scenario[0]]))"
    )
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    printed, noise = start("-c", script, f"{results.path}/catalog.yaml", **pipes).communicate()
    assert noise == b""
    names, metadata, risk, scenario = json.loads(printed)
    assert {*results, "summary", "seasons"} <= set(names)
    assert (metadata["title"], scenario) == (TITLE, "NA")
    assert risk == results["cube"]["lole_days"].values.item()


def test_a_later_recipe_takes_indices_and_model_and_gets_the_same_risk(shared, tmp_path):
    recipe, results = shared
    later = {key: each for key, each in recipe.items() if key != "indices"} | {
        "weather": {"indices": entry(results, "indices")},
        "demand": {
            "table": recipe["demand"]["table"],
            "model": {"fitted": entry(results, "models")},
        },
    }
    again = climrisk.run(later, tmp_path)
    xr.testing.assert_equal(again["indices"][["te", "week"]], results["indices"][["te", "week"]])
    xr.testing.assert_allclose(again["cube"], results["cube"], rtol=1e-9)


def test_a_stored_model_keeps_its_slopes_and_takes_residuals_from_the_new_demand(shared, tmp_path):
    recipe, results = shared
    (pd.read_csv(recipe["demand"]["table"], index_col=0) + 50).to_csv(tmp_path / "higher.csv")
    later = {
        "calendar": recipe["calendar"],
        "weather": {"indices": results.path},
        "demand": {"table": tmp_path / "higher.csv", "model": {"fitted": results.path}},
    }
    ours, theirs = climrisk.run(later, tmp_path / "out")["models"], results["models"]
    xr.testing.assert_equal(ours["coefficient"], theirs["coefficient"])
    np.testing.assert_allclose(ours["residual"], theirs["residual"] + 50)
    later["indices"] = {"te": {"weight": 0.9}}
    with pytest.warns(climrisk.ClimriskWarning, match="fitted with another 'indices.te'"):
        climrisk.run(later, tmp_path / "out")


def test_stored_indices_of_several_climates_give_the_weather_as_it_was(tmp_path):
    recipe = write_archive(tmp_path, ["2020-01"])
    recipe["climates"] = {"warmer": {"temperature_change": 2}, "as it was": {}}
    first = climrisk.run(recipe, tmp_path / "first")
    later = climrisk.run({"weather": {"indices": entry(first, "indices")}}, tmp_path / "later")
    archive.assert_right_temperature(later, tmp_path)


def test_a_built_in_catalog_serves_a_recipe_and_intake_alike(tmp_path):
    recipe = write_archive(tmp_path)
    grid = {"catalog": "era5", "entry": "netcdf", "parameters": {"root": "era5"}}
    recipe["weather"]["grid"] = grid
    (tmp_path / "recipe.yaml").write_text(json.dumps(recipe))
    results = climrisk.run(tmp_path / "recipe.yaml", tmp_path / "out")
    archive.assert_right_temperature(results, tmp_path)
    catalog = intake.open_catalog(built_in_catalogs()["era5"])(root=str(tmp_path / "era5"))
    assert catalog["netcdf"].read().sizes["valid_time"] == 91 * 24


@pytest.mark.parametrize("name", ["arco", "era5", "merra", "projections"])
def test_every_built_in_entry_has_the_url_that_intake_gives_it(name, monkeypatch):
    # Nothing is read here, so no host is reached.
    monkeypatch.setenv("CDSAPI_KEY", "dummy")
    parameters = {} if name == "arco" else {"root": "/archive"}
    catalog = intake.open_catalog(built_in_catalogs()[name])(**parameters)
    assert len(catalog)
    for each in catalog:
        data, grid = catalog[each].data, {"catalog": name, "entry": each, "parameters": parameters}
        assert load_recipe({"weather": {"grid": grid}}).weather[0].grid == [data.url]
        assert paths.storage_options(data.url) == (data.storage_options or {})


def test_a_store_behind_a_key_is_read_with_the_catalogs_header(tmp_path, monkeypatch):
    class Guarded(SimpleHTTPRequestHandler):
        def send_head(self):
            if self.headers["Authorization"] == "Bearer dummy":
                return super().send_head()
            return self.send_error(401)

        def log_message(self, *details):
            pass

    recipe = write_archive(tmp_path, ["2020-01"])
    grid = xr.load_dataset(tmp_path / "era5/2020-01.nc")[["t2m"]].drop_vars("expver")
    grid.to_zarr(tmp_path / "sfc.zarr", zarr_format=2)
    monkeypatch.setenv("MY_KEY", "dummy")
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Guarded, directory=tmp_path)) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        data = {
            "url": f"http://127.0.0.1:{server.server_port}/sfc.zarr",
            "storage_options": {"headers": {"Authorization": "Bearer {env(MY_KEY)}"}},
        }
        catalog = {"version": 2, "data": {"sfc": {"kwargs": data}}}
        (tmp_path / "mine.yaml").write_text(json.dumps(catalog))
        recipe["weather"] = {
            "grid": {"catalog": f"{tmp_path}/mine.yaml", "entry": "sfc"},
            "population": recipe["weather"]["population"],
        }
        try:
            results = climrisk.run(recipe, tmp_path / "out")
        finally:
            server.shutdown()
    archive.assert_right_temperature(results, tmp_path)


def test_a_catalog_that_intake_wrote_serves_any_input(tmp_path):
    catalog = intake.entry.Catalog()
    units = intake.datatypes.CSV(str(tmp_path / "fleet.csv"))
    catalog["units"] = intake.readers.PandasCSV(units, skiprows=2)
    catalog["top"] = intake.readers.PandasCSV(data=units).head()
    catalog.to_yaml_file(str(tmp_path / "mine.yaml"))
    given = {"catalog": f"{tmp_path}/mine.yaml", "entry": "units"}
    with pytest.warns(climrisk.ClimriskWarning, match="without the reader's skiprows"):
        recipe = load_recipe({"fleet": given, "demand": {"table": ["/a.csv", given]}})
    assert recipe.fleet.table == [units.url]
    assert recipe.demand.table == ["/a.csv", units.url]
    with pytest.raises(climrisk.ClimriskError, match="runs no code"):
        load_recipe({"demand": given | {"entry": "top"}})


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"catalog": "era6", "entry": "netcdf"}, "Did you mean 'era5'"),
        ({"catalog": "era5", "entry": "netcfd"}, "Did you mean 'netcdf'"),
        ({"catalog": "era5", "entry": "netcdf"}, "needs a value for 'root'"),
        ({"catalog": "era5", "entry": "netcdf", "parameters": {"rot": "a"}}, "Did you mean 'root'"),
        ({"catalog": "era5", "entry": "netcdf", "root": "a"}, "unknown key 'root'"),
        ({"catalog": "era5"}, "'entry' is missing"),
        ({"catalog": "arco", "entry": "ecmwf"}, "environment variable CDSAPI_KEY"),
        ({"catalog": "recipe.yaml", "entry": "a"}, "not an intake 2 catalog"),
        ({"catalog": "absent.yaml", "entry": "a"}, r"absent\.yaml: cannot be read"),
    ],
)
def test_mistakes_in_an_entry_name_their_line(tmp_path, monkeypatch, given, message):
    monkeypatch.delenv("CDSAPI_KEY", raising=False)
    (tmp_path / "recipe.yaml").write_text(f"weather:\n  grid: {json.dumps(given)}\n")
    with pytest.raises(climrisk.ClimriskError, match=f"line 2.*{message}"):
        load_recipe(tmp_path / "recipe.yaml")


def test_the_wrong_store_and_settled_options_are_refused(shared, tmp_path):
    recipe, results = shared
    with pytest.raises(climrisk.ClimriskError, match=r"not the indices\.zarr"):
        climrisk.run({"weather": {"indices": entry(results, "cube")}}, tmp_path)
    with pytest.raises(climrisk.ClimriskError, match="under 'grid', 'table' or 'indices'"):
        load_recipe({"weather": entry(results, "indices")})
    model = {"fitted": entry(results, "models"), "formula": "te"}
    with pytest.raises(climrisk.ClimriskError, match="'formula' was settled"):
        load_recipe({"demand": {"table": recipe["demand"]["table"], "model": model}})
