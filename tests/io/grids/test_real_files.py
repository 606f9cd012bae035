"""Real files against plain xarray and cfgrib."""

import zipfile

import numpy as np
import pytest
import xarray as xr

from climrisk.errors import ClimriskError
from climrisk.io.grids import open_grid, scan_grid

pytestmark = [
    pytest.mark.realdata,
    pytest.mark.filterwarnings("ignore::climrisk.errors.ClimriskWarning"),
]

# The file's name for each, and the offset from its units.
PLAIN = {
    "temperature": ("t2m T2M tas temperature", -273.15),
    "temperature_max": ("tasmax", -273.15),
    "pressure": ("sp PS", 0),
    "u10": ("u10 U10M", 0),
    "v50": ("V50M", 0),
    "v100": ("v100", 0),
    "wind_speed_100m": ("wnd100m", 0),
}


def canonical(values):
    if "expver" in values.dims:
        values = values.sel(expver=1).fillna(values.sel(expver=5))
    if "ensemble_member" in values.dims:
        values = values.transpose("time", ...)
    y, x = values.dims[-2:]
    if x in ("lon", "longitude"):
        values = values.assign_coords({x: (values[x] + 180) % 360 - 180})
    return values.sortby([y, x]) if values.ndim > 2 else values


def assert_same(grid, plain):
    compared = 0
    for name, (aliases, offset) in PLAIN.items():
        for alias in set(aliases.split()) & set(plain):
            offset = 0 if plain[alias].units == "degC" else offset
            expected = canonical(plain[alias]).astype(float) + offset
            np.testing.assert_allclose(
                grid[name].squeeze(), expected.squeeze(), rtol=1e-6, atol=5e-5
            )
            compared += 1
    assert compared


@pytest.mark.parametrize(
    "pattern",
    [
        "era5/1978*",
        "era5/51*201311*",
        "era5/ERA5_ex*",
        "era5/atlite*",
        "era5/data_stream*instant*",
        "era5/era5_2t_1*",
        "merra/*0102.SUB.nc",
        "merra/merra2_slv*",
        "projections/LS2*",
        "projections/LS3A*",
        "projections/tas.*",
        "projections/tas_Amon*",
        "projections/tas_EUR*",
        "projections/tasmax*",
    ],
)
def test_netcdf(real_data, pattern):
    (path,) = real_data.glob(pattern)
    assert_same(open_grid(path), xr.load_dataset(path, decode_times=False))


@pytest.mark.parametrize("pattern", ["era5/era5_data.nc", "era5/reanalysis-era5-land*"])
def test_zips(real_data, tmp_path, pattern):
    (path,) = real_data.glob(pattern)
    with zipfile.ZipFile(path) as archive:
        archive.extractall(tmp_path)
    members = [xr.load_dataset(member) for member in tmp_path.iterdir()]
    assert_same(open_grid(path), next(member for member in members if "t2m" in member))


def test_grib(real_data):
    path = real_data / "era5/era5-2mt-2019-03-uk.grib"
    grid, plain = open_grid(path), xr.load_dataset(path, engine="cfgrib", indexpath="")
    np.testing.assert_array_equal(grid.time, plain.time)
    assert_same(grid, plain)


def test_the_mixed_grib(real_data):
    (path,) = real_data.glob("era5/era5_re_resl*")
    variables = scan_grid(path).variables
    assert variables == [
        "temperature",
        "dew_point",
        "u10",
        "v10",
        "precipitation",
        "solar_radiation",
    ]


def test_the_london_months_saved_and_reopened(real_data, tmp_path):
    paths = sorted(real_data.glob("era5/51.5N*"))
    plain = xr.concat(map(xr.load_dataset, paths), "time")
    open_grid(paths[::-1]).to_netcdf(tmp_path / "joined.nc")
    joined = xr.load_dataset(tmp_path / "joined.nc")
    assert_same(joined, plain)
    rain = 1000 * canonical(plain.tp).clip(0).shift(time=-1)
    np.testing.assert_allclose(joined.precipitation, rain, atol=1e-6)


@pytest.mark.parametrize(
    ("pattern", "names"), [("LS2*", ("latitude", "longitude")), ("tas_EUR*", ("lat", "lon"))]
)
def test_cells_lie_where_the_file_says(real_data, pattern, names):
    (path,) = real_data.glob(f"projections/{pattern}")
    grid, plain = open_grid(path), xr.load_dataset(path, decode_times=False)
    for ours, theirs in zip(("lat", "lon"), names, strict=True):
        assert abs((grid[ours].values - plain[theirs].values + 180) % 360 - 180).max() < 0.01


@pytest.mark.parametrize(
    ("pattern", "cause"),
    [
        ("merra/MERRA2_400*", "no latitude and longitude"),
        ("era5/*stepType-avg.nc", "no weather variable"),
        ("projections/LS3_Maps*", "anomalies with no time axis"),
    ],
)
def test_true_refusals(real_data, pattern, cause):
    with pytest.raises(ClimriskError, match=cause):
        scan_grid(real_data / pattern)
