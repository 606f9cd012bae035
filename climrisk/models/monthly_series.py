"""The series that the monthly model needs, and the drift of its temperature slope."""

import numpy as np
import pandas as pd
import xarray as xr

from climrisk.calendar import DAY, Calendar, resolution
from climrisk.errors import ClimriskError
from climrisk.models.least_squares import fit_least_squares
from climrisk.models.monthly import in_gigawatt_hours, p_value
from climrisk.models.sample import described, in_memory, units_of
from climrisk.units import convert, is_convertible

_PARTS_OF_YEAR = {
    "DJF": (12, 1, 2),
    "MAM": (3, 4, 5),
    "JJA": (6, 7, 8),
    "SON": (9, 10, 11),
    "year": tuple(range(1, 13)),
}


def monthly_energy(demand: xr.DataArray, *, calendar: Calendar | None = None) -> xr.DataArray:
    """GWh in each local `month` (Hor et al. 2005, equation 1); NaN if any of it is missing.

    `demand` lies on `time`, and is hourly power, or the energy of each hour, day or month. Power
    with one value a day or month is refused, as it could be a peak or a mean.
    """
    units, step = str(demand.attrs.get("units", "")), resolution(demand.indexes["time"])
    if step == "hourly" and is_convertible(units, "MW"):
        demand, units = convert(demand, units, "MW"), "MWh"
    demand = in_gigawatt_hours(demand, units)
    if step == "hourly":
        demand = (calendar or Calendar()).daily(demand, "sum").rename(date="time")
    stamps = demand.indexes["time"].normalize()
    first, last = (each.to_period("M").start_time for each in (stamps[0], stamps[-1]))
    if step == "monthly":
        energy = demand.assign_coords(time=stamps.to_period("M").start_time)
    else:
        days = pd.date_range(first, last + (last.days_in_month - 1) * DAY, unit="ns")
        daily = demand.assign_coords(time=stamps).reindex(time=days)
        energy = daily.resample(time="MS").sum(skipna=False)
    energy = energy.reindex(time=pd.date_range(first, last, freq="MS", unit="ns"))
    energy = energy.rename(time="month")
    return energy.rename("energy").assign_attrs(units="GWh", long_name="energy in the month")


def interpolate_to_months(
    series: xr.DataArray, months: xr.DataArray, *, period_months: int
) -> xr.DataArray:
    """A yearly (12) or quarterly (3) series on `time`, such as population, on each of `months`.

    Each value is stamped at its period's start and stands at its middle. Between middles the line
    is straight, and it runs on to the ends of the first and last periods. Beyond them is NaN.
    """
    known = series.dropna("time", how="all").sortby("time")
    if known.sizes["time"] < 2:
        raise ClimriskError(f"'{series.name}' needs two values or more to interpolate between.")
    starts, wanted = (12 * each.dt.year + each.dt.month for each in (known["time"], months))
    middles = starts.values + (period_months - 1) / 2
    right = wanted.copy(data=middles.searchsorted(wanted).clip(1, len(middles) - 1))
    share = (wanted - middles[right - 1]) / (middles[right] - middles[right - 1])
    before, after = (known.drop_vars("time").isel(time=each) for each in (right - 1, right))
    covered = (wanted >= starts.values[0]) & (wanted < starts.values[-1] + period_months)
    monthly = (before + share * (after - before)).where(covered)
    return monthly.rename(series.name).assign_attrs(series.attrs)


def temperature_slope_drift(
    energy: xr.DataArray, temperature: xr.DataArray, *, window_years: int = 5
) -> xr.Dataset:
    """The slope of monthly energy on temperature, by `part_of_year` and over the years.

    Hor et al. 2005 (equation 2, figures 2 and 3) fit a line for each quarter of the year and for
    all of it. They give no window: here `slope` uses the `window_years` whole years around each
    `year`. `slope_trend` is the change a decade, from one fit of temperature × time. Give energy
    that is already adjusted for growth, such as a monthly model's `observed`.
    """
    table = xr.Dataset({"energy": energy, "temperature": temperature.reindex_like(energy)})
    month, year = table["month"].dt.month, table["month"].dt.year
    centres = _window_centres(table, window_years)
    parts = xr.DataArray(np.array(list(_PARTS_OF_YEAR), dtype=object), dims="part_of_year")
    in_part = xr.concat([month.isin(each) for each in _PARTS_OF_YEAR.values()], parts)
    in_window = abs(year - centres) <= window_years // 2
    options: dict = {"response": "energy", "dim": "month"}
    windows = fit_least_squares(table, "temperature", where=in_part & in_window, **options)
    table["decades"] = (year - year.mean() + (month - 6.5) / 12) / 10
    whole = fit_least_squares(table, "temperature * decades", where=in_part, **options)
    slope = windows.sel(term="temperature", drop=True)
    trend = whole.sel(term="temperature:decades", drop=True)
    results = {
        "slope": slope.coefficient,
        "slope_standard_error": slope.standard_error,
        "slope_trend": trend.coefficient,
        "slope_trend_p_value": p_value(
            trend.coefficient / trend.standard_error, whole.n_observations - whole.sizes["term"]
        ),
    }
    units = f"{units_of(energy)} K-1"
    return described(
        xr.Dataset(results),
        slope=(units, "slope of energy on temperature"),
        slope_standard_error=(units, "standard error of the slope"),
        slope_trend=(f"{units} (10 year)-1", "change of the slope in a decade"),
        slope_trend_p_value=("1", "two-sided p-value of the slope's change"),
    )


def _window_centres(table: xr.Dataset, window_years: int) -> xr.DataArray:
    if window_years < 1 or window_years % 2 == 0:
        raise ClimriskError(f"The window is an odd number of years, not {window_years}.")
    present = xr.ones_like(table["month"], dtype=bool)
    for each in filter(in_memory, table.values()):
        present = present & each.notnull().all([dim for dim in each.dims if dim != "month"])
    months = present.to_series().groupby(table["month"].dt.year.values).sum()
    whole = months.index[months == 12].to_numpy()
    reach = np.arange(window_years) - window_years // 2
    centres = [year for year in whole if np.isin(year + reach, whole).all()]
    if len(centres) < 2:
        raise ClimriskError(
            f"The drift of the slope needs {window_years + 1} whole years in a row, and there are "
            f"{len(whole)} in all. Give more years, or a shorter window."
        )
    return xr.DataArray(centres, {"year": centres}, "year")
