"""Small series for the tests of the indices."""

import numpy as np
import pandas as pd
import xarray as xr


def series(values, start="2020-01-01", freq="h", units="degC"):
    times = pd.date_range(start, periods=len(values), freq=freq, unit="ns")
    attrs = {"units": units} if units else {}
    return xr.DataArray(np.asarray(values, dtype=float), {"time": times}, "time", attrs=attrs)


def days(values, start="2020-01-01", **options):
    return series(values, start, "D", **options)
