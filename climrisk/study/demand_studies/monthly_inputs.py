"""The monthly model's inputs, each on `month`."""

import pandas as pd
import xarray as xr

from climrisk.calendar import Calendar
from climrisk.errors import ClimriskError, listing
from climrisk.io.tables import read_series
from climrisk.models import interpolate_to_months, monthly_energy
from climrisk.risk.series import is_hourly
from climrisk.study.indices.lookup import NEEDS, explain_absence, joined, series_names
from climrisk.study.recipe.monthly import MonthlyDemandSection
from climrisk.study.recipe.tables import TableSource
from climrisk.study.recipe.weather import label_of
from climrisk.units import is_convertible
from climrisk.weather.periods import monthly_statistic
from climrisk.weather.stamps import resolution_of

_PERIOD_MONTHS = {"P1M": 1, "P3M": 3, "P1Y": 12}


def read_monthly_inputs(
    section: MonthlyDemandSection, demand: xr.Dataset, calendar: Calendar
) -> xr.Dataset:
    """`energy`, `population` and any `gdp`."""
    series = {"energy": _energy(section, demand, calendar)}
    for name, source in (("population", section.population), ("gdp", section.gdp)):
        if source:
            series[name] = _on_months(source, name)
    return joined(series).drop_attrs(deep=False)


def monthly_weather(weather: xr.Dataset, names: set[str]) -> xr.Dataset:
    """For each name, its index `monthly_NAME`, or else itself if it is monthly."""
    known, found = series_names(weather), {}
    for name in sorted(names):
        index = f"monthly_{name}" if f"monthly_{name}" in known else name
        if index not in known:
            absence = explain_absence(
                f"monthly_{name}" if f"monthly_{name}" in NEEDS else name, known
            )
            raise ClimriskError(
                f"{absence}\nTo do without it, list '{name}' under 'without', or take it out of "
                "the formula."
            )
        if resolution_of(weather[index]) != "monthly":
            raise ClimriskError(
                f"'{name}' is not monthly. Say how to make it so, under 'indices': "
                f"monthly_{name}: {{kind: monthly, of: {name}, statistic: mean}}."
            )
        found[name] = monthly_statistic(weather[index]).astype(float)
    return joined(found).compute().drop_attrs(deep=False)


def _energy(section: MonthlyDemandSection, demand: xr.Dataset, calendar: Calendar) -> xr.DataArray:
    if section.energy is None:
        if not is_hourly(demand["demand"]):
            raise ClimriskError(
                "'monthly_demand' sums hourly demand, and this has one peak a day. Give it an "
                "'energy' table."
            )
        return monthly_energy(demand["demand"], calendar=calendar)
    energy, step = _column(section.energy, "energy")
    label = label_of(section.energy.table)
    if step not in ("P1D", "P1M"):
        cure = "Give it as 'demand' instead." if step == "PT1H" else "Give each month's."
        raise ClimriskError(f"{label}: 'energy' is not by the day or the month. {cure}")
    if not is_convertible(units := energy.attrs.get("units", ""), "MWh"):
        raise ClimriskError(
            f"{label}: the energy is in {units or 'no stated unit'}. State a unit of energy, as in "
            f"'units: {{{energy.name}: GWh}}'."
        )
    if len(wrong := energy.indexes["time"][energy.values <= 0]):
        raise ClimriskError(
            f"{label}: the energy of {wrong[0]:%Y-%m-%d} is not above zero. Correct it, or mark "
            "it with 'missing'."
        )
    return monthly_energy(energy)


def _on_months(source: TableSource, name: str) -> xr.DataArray:
    series, step = _column(source, name)
    if step not in _PERIOD_MONTHS:
        raise ClimriskError(
            f"{label_of(source.table)}: '{name}' is finer than monthly. Give it by the year, "
            "quarter or month."
        )
    if step == "P1M":
        return series.rename(time="month")
    first, last = series.indexes["time"][[0, -1]]
    end = last + pd.DateOffset(months=_PERIOD_MONTHS[step] - 1)
    months = pd.date_range(first, end, freq="MS", unit="ns", name="month")
    return interpolate_to_months(series, xr.DataArray(months), period_months=_PERIOD_MONTHS[step])


def _column(source: TableSource, name: str) -> tuple[xr.DataArray, str]:
    """The column of this name, or the table's only one, with the table's step."""
    table = read_series(source.table, **source.reader_options())
    if name not in table and len(table) > 1:
        raise ClimriskError(
            f"{label_of(source.table)}: any of {listing(table)} could be the {name}. Name its "
            f"header, as in 'columns: {{{name}: ...}}'."
        )
    return table[name if name in table else next(iter(table))], table.attrs["resolution"]
