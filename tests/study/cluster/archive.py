"""A small ERA5 archive, a file to a month, and what its series must be."""

import os
import socket
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import xarray as xr

MONTHS = ["2020-01", "2020-02", "2020-03"]
UNITS = {"t2m": "K", "tp": "m"} | dict.fromkeys(["u10", "v10", "u100", "v100"], "m s**-1")


def write_month(folder, month, *, warmer=0.0, expver="0001"):
    """Four cells, with the same values whenever they are written."""
    period = pd.Period(month)
    times = pd.date_range(period.start_time, period.end_time, freq="h")
    noise = np.random.default_rng(period.ordinal).random((len(UNITS), len(times), 2, 2))
    ranges = {"t2m": (275 + warmer, 10), "tp": (0, 0.001)}
    fields = {}
    for (name, units), values in zip(UNITS.items(), noise, strict=True):
        low, width = ranges.get(name, (2, 6))
        values = (low + width * values).astype("float32")
        fields[name] = ("valid_time", "latitude", "longitude"), values, {"units": units}
    coords = {"valid_time": times, "latitude": [50.25, 50], "longitude": [0, 0.25]}
    coords["expver"] = "valid_time", [expver] * len(times)
    path = folder / "era5" / f"{month}.nc"
    path.parent.mkdir(exist_ok=True)
    xr.Dataset(fields, coords, {"GRIB_centre": "ecmf"}).to_netcdf(path)
    return path


def write_archive(folder, months=MONTHS, **farm_options):
    """The files, with people and a farm, and a recipe for their indices."""
    for month in months:
        write_month(folder, month)
    (folder / "places.csv").write_text("lat,lon,population\n50.25,0,3000\n50,0.25,1000\n")
    (folder / "farms.csv").write_text("lat,lon,capacity_mw,technology\n50,0,10,onshore\n")
    weather = {
        "grid": f"{folder}/era5/*.nc",
        "population": f"{folder}/places.csv",
        "wind_farms": {"table": f"{folder}/farms.csv", **farm_options},
    }
    return {"weather": weather}


def weighted(folder, *names):
    """A variable of the files, or the speed from two, weighted three to one as the people are."""
    parts = []
    for path in sorted((folder / "era5").glob("*.nc")):
        fields = xr.load_dataset(path)[list(names)].to_dataarray().values.astype(float)
        values = np.hypot(*fields) if len(fields) == 2 else fields[0]
        parts.append(0.75 * values[:, 0, 0] + 0.25 * values[:, 1, 1])
    return np.concatenate(parts)


def assert_right_temperature(results, folder):
    expected = weighted(folder, "t2m") - 273.15
    np.testing.assert_allclose(results["indices"]["temperature"], expected, atol=1e-4)


def assert_same_results(ours, theirs):
    assert ours.files == theirs.files
    for name in ours:
        xr.testing.assert_equal(ours[name], theirs[name])


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def start(*arguments, **options):
    """A Python process that can import what this one can."""
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    return subprocess.Popen([sys.executable, *map(str, arguments)], env=environment, **options)


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)
