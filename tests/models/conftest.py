"""A small daily table with a known law."""

import numpy as np
import pytest
import xarray as xr

from climrisk.calendar import Calendar, HolidayPeriod, Season
from climrisk.models import fit_least_squares


@pytest.fixture(scope="session")
def days():
    """Five winters in which demand falls 500 MW a degree and grows 300 MW a season."""
    calendar = Calendar(
        season=Season(start="11-01", end="03-31"),
        holidays=(HolidayPeriod(start="12-22", end="01-03"),),
    )
    table = calendar.days(range(2010, 2015))
    random, size = np.random.default_rng(0), table.sizes["date"]
    table["te"] = 8 - 4 * np.sin(np.pi * table.dsn / 150) + random.normal(0, 2.5, size)
    table["wind_speed"] = ("date", random.gamma(4, 1.5, size))
    table["demand"] = (
        50_000
        - 500 * table.te
        + 100 * table.wind_speed
        + 40 * table.dsn
        - 0.35 * table.dsn**2
        - 4000 * (table.weekday >= 5)
        + 300 * (table.season - 2010)
        - 5000 * table.holiday
        + random.normal(0, 400, size)
    ).assign_attrs(units="MW")
    return table


@pytest.fixture(scope="session")
def seasonal_model(days):
    """A level and a slope for each season, fitted without the holidays."""
    formula = "C(season) + te:C(season) + wind_speed + dsn + I(dsn**2) + C(weekday)"
    return fit_least_squares(days, formula, response="demand", dim="date", where=~days.holiday)


@pytest.fixture(scope="session")
def climates(days):
    """The table with a lazy `climate` dimension: as it was, and 2 degrees warmer."""
    change = xr.DataArray([0.0, 2.0], {"climate": ["observed", "warmer"]})
    return days.assign(te=(days.te + change).chunk(climate=1, date=400))
