import json

import pandas as pd
import pytest

import climrisk
from climrisk.io.grids.blocks import Block
from climrisk.study.inspection import describe_paths
from climrisk.study.plan import describe_plan
from tests import toys


@pytest.fixture(scope="module")
def gridded(tmp_path_factory):
    """The toy study with its temperature in monthly grid files, November to March."""
    folder = tmp_path_factory.mktemp("gridded")
    recipe = toys.write_study(folder, scenarios={"base": {}, "more": {"firm_mw": 9}})
    temperature = toys.hourly_record()["temperature"]
    for month, series in temperature.groupby(temperature.index.to_period("M")):
        if month.month in (11, 12, 1, 2, 3):
            grid = toys.on_time(series + 273.15).expand_dims(
                latitude=[52.0, 51.0], longitude=[0.0, 1.0]
            )
            grid.assign_attrs(units="K").to_dataset(name="t2m").to_netcdf(folder / f"{month}.nc")
    pd.DataFrame({"lat": [51.2], "lon": [0.1], "population": [9]}).to_csv(
        folder / "places.csv", index=False
    )
    return folder, recipe | {
        "weather": {"grid": folder / "*.nc", "population": folder / "places.csv"}
    }


def test_check_sizes_the_run_without_reading_the_grid(gridded, monkeypatch):
    monkeypatch.setattr(Block, "__call__", lambda *_: pytest.fail("The grid was read."))
    plan = describe_plan(gridded[1] | {"risk": {"weather_shift_days": {"from": -2, "to": 2}}})
    assert plan["Seasons"] == "2001 to 2003"
    assert "fitted on 271 days" in plan["Demand model"]
    assert "2 scenario × 3 season × 5 weather_shift\n90 values" in plan["Cube"]
    assert "cube.zarr" in plan["Writes"]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"risk": {"weather_shift_days": [-40]}}, "outrun the weather"),
        ({"scenarios": {"s": {"renewables_mw": {"onshore": 5}}}}, "wind_farms"),
        ({"scenarios": {"s": {"coefficients": {"to": 1}, "level_mw": 0}}}, "no slope"),
        ({"calendar": {"season": {"start": "06-01", "end": "08-31"}}}, "no day in a season"),
    ],
)
def test_check_finds_what_a_run_would(gridded, change, cause):
    with pytest.raises(climrisk.ClimriskError, match=cause):
        describe_plan(gridded[1] | change)


def test_check_fits_the_formula_when_no_grid_is_needed(tmp_path):
    recipe = toys.write_study(tmp_path)
    recipe["demand"]["model"]["formula"] = "te + I(2 * te)"
    with pytest.raises(climrisk.ClimriskError, match="cannot be identified"):
        describe_plan(recipe)


def test_inspect_goes_by_content_and_takes_grids_together(gridded, tmp_path):
    folder, recipe = gridded
    square = {"type": "Polygon", "coordinates": [[[0, 51], [1, 51], [1, 52], [0, 51]]]}
    (tmp_path / "shape.txt").write_text(
        json.dumps({"type": "Feature", "properties": {"id": "A"}, "geometry": square})
    )
    (tmp_path / "people_count.dat").write_text(
        "ncols 2\nnrows 2\nxllcorner 0\nyllcorner 51\ncellsize 1\n1 2\n3 4\n"
    )
    (tmp_path / "junk.nc").write_bytes(b"\x89HDF\r\n\x1a\n" + bytes(99))
    climrisk.run(recipe, tmp_path / "out")
    paths = [
        folder / "fleet.csv",
        *(tmp_path / n for n in ("shape.txt", "people_count.dat", "out", "out/cube.zarr")),
    ]
    record, *others = describe_paths([folder / "*.nc", *paths]).values()
    assert record["Time"].startswith("2001-11-01 00:00 to 2004-03-31 23:00")
    assert [facts["Kind"] for facts in others] == [
        "fleet",
        "region shapes",
        "population raster",
        "climrisk results",
        "a store of climrisk results",
    ]
    (refusal,) = describe_paths([tmp_path / "junk.nc"]).values()
    assert "junk.nc" in str(refusal)


@pytest.mark.realdata
@pytest.mark.slow
def test_every_validation_file_is_read_or_refused_for_its_reason(real_data):
    reasons = {
        "data_stream-oper_stepType-avg.nc": "no weather variable",
        "MERRA2_400.tavgM_2d_slv_Nx.202001.nc4": "coordinate",
        "LS3_Maps_02_bbox_seasonal_12.nc": "time",
    }
    for path in real_data.glob("*/*"):
        if path.name.startswith("merra1_header"):
            continue
        (found,) = describe_paths([path]).values()
        if path.name in reasons:
            assert reasons[path.name] in str(found)
            assert isinstance(found, climrisk.ClimriskError)
            continue
        assert isinstance(found, dict), found
        if "climatic_year" in found.get("Columns", ""):
            # ERAA repeats one year's times for each climate year, which is no single series.
            assert "for 'climatic_year' at the same time" in found["Problem"]
        else:
            assert "Problem" not in found
