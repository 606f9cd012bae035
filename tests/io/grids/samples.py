"""Small files in the dialects of ERA5 and MERRA, with values that tell time and place."""

import numpy as np
import pandas as pd
import xarray as xr

LATITUDES = [52.0, 51.75, 51.5]
LONGITUDES = [-0.5, -0.25, 0.0, 0.25]


def hours(start, count):
    return pd.date_range(start, periods=count, freq="h")


def celsius(time, lat, lon):
    """The true temperature, on (time, lat, lon)."""
    elapsed = np.asarray((pd.DatetimeIndex(time) - pd.Timestamp("2020")) / pd.Timedelta("1h"))
    wave = 10 * np.sin(elapsed / 50)[:, None, None]
    return wave + np.asarray(lat)[:, None] / 10 + np.sin(np.radians(lon)) * 20


def era5(time, *, lat=LATITUDES, lon=LONGITUDES, **more):
    """With t2m, and more variables as (a value or one for each step, units)."""
    dims = ("valid_time", "latitude", "longitude")
    kelvin = celsius(time, lat, lon) + 273.15
    variables = {"t2m": (dims, kelvin, {"units": "K", "standard_name": "unknown"})}
    for name, (values, units) in more.items():
        field = np.reshape(values, (-1, 1, 1)) + np.zeros_like(kelvin)
        variables[name] = dims, field, {"units": units}
    return xr.Dataset(variables, dict(zip(dims, (time, lat, lon), strict=True)))


def save(dataset, path, **options):
    dataset.to_netcdf(path, **options)
    return path


def save_new(dataset, path, **storage):
    encoding = {name: {"dtype": "f4", "zlib": True, **storage} for name in dataset.data_vars}
    return save(dataset, path, encoding=encoding)


def save_legacy(dataset, path, **options):
    """Packed to 16 bits over the file's own range."""
    encoding = {"time": {"units": "hours since 1900-01-01 00:00:00.0", "dtype": "i4"}}
    for name, values in dataset.items():
        low, high = float(values.min()), float(values.max())
        packing = {"scale_factor": (high - low) / 65000 or 1.0, "add_offset": (high + low) / 2}
        encoding[name] = {"dtype": "i2", "_FillValue": -32767, **packing}
    renamed = dataset.rename(valid_time="time")
    return save(renamed, path, format="NETCDF3_64BIT", encoding=encoding, **options)


def save_merra2(day, folder, *, steps=24, **more):
    time = hours(day, steps)
    dataset = era5(time, lat=[51.0, 51.5], lon=[-0.625, -5.9e-13, 0.625], **more)
    dataset = dataset.rename(t2m="T2M", valid_time="time", latitude="lat", longitude="lon")
    dataset["time"] = "time", 60 * np.arange(steps), {"units": f"minutes since {day} 00:30:00"}
    dataset.attrs["ShortName"] = "M2T1NXSLV"
    return save_new(dataset, folder / f"MERRA2_400.{day}.nc4", _FillValue=1e15)


def assert_true_temperature(dataset, time):
    np.testing.assert_array_equal(dataset.time, time)
    expected = celsius(time, dataset.lat.values, dataset.lon.values)
    np.testing.assert_allclose(dataset.temperature, expected, rtol=0, atol=3e-4)


def series(values):
    return values.values.reshape(len(values), -1)[:, 0]
