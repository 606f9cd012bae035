"""Printed figures, and those of a separate script where the paper's own data are not public."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from climrisk.calendar import HolidayPeriod
from climrisk.models import (
    compare_models,
    fit_least_squares,
    fit_monthly_demand,
    forecast_monthly_demand,
    interpolate_to_months,
    monthly_energy,
    monthly_formula,
    score_peak_forecasts,
)
from climrisk.weather.daylight import daylight_hours
from climrisk.weather.temperature import lag_weighted_mean

pytestmark = [pytest.mark.realdata, pytest.mark.paper]

FIT = {"response": "demand", "dim": "date"}

# Wheatcroft et al. 2022, Table I: levels for 1991 to 2015, and slopes for 1990 to 2015.
LEVELS = """-664.6 -1113.1 -583.9 92.5 1742.7 2253.1 2630.6 3390.5 4146.6 5648.0 6487.2 7861.1
8487.0 8975.7 8846.0 6947.7 7969.5 6518.3 6475.2 6528.2 4879.7 5079.0 3434.3 3501.1 1636.0"""
SLOPES = """-445.3 -382.8 -330.6 -338.3 -320.3 -437.3 -391.7 -358.3 -382.1 -351.6 -390.8 -395.5
-459.3 -463.1 -500.7 -512.5 -376.3 -446.5 -517.2 -559.1 -558.5 -466.7 -588.4 -470.7 -506.6 -415.0"""
WEEKDAYS = {6: -711.3, 0: 6707.9, 1: 6734.3, 2: 6632.4, 3: 6437.5, 4: 4919.9}

MODEL_A = "C(season) + te:C(season)"
MODEL_B = f"{MODEL_A} + C(weekday) + dsn + I(dsn**2)"
WITH_TW = "C(season) + tw:C(season) + C(weekday)"
WITH_DAYLIGHT = f"{WITH_TW} + daylight + I(daylight**2)"


def daily_table(path, date, **columns):
    table = pd.read_csv(path, index_col=date, parse_dates=True, low_memory=False)
    table = table.rename_axis("date")
    data = xr.Dataset({ours: table[theirs] for ours, theirs in columns.items()})
    return data.assign(weekday=data.date.dt.dayofweek)


@pytest.fixture(scope="module")
def wheatcroft(real_data):
    columns = {"demand": "peak_demand", "season": "start_year", "dsn": "DSN", "holiday": "Xmas"}
    path = real_data / "gb/daily_peaks_1991_2015.csv"
    data = daily_table(path, "demand_date", te="TE", to="TO", **columns)
    return data.assign(dsn=data.dsn + 1, holiday=data.holiday == 1)


@pytest.fixture(scope="module")
def table_one(wheatcroft):
    formula = "C(season, 1990) + te:C(season) + C(weekday, 5) + dsn + I(dsn**2)"
    return fit_least_squares(wheatcroft, formula, **FIT, where=~wheatcroft.holiday)


@pytest.fixture(scope="module")
def edinburgh(real_data, wheatcroft):
    columns = {"demand": "demand_gross", "season": "start_year", "dsn": "DSN", "wind": "wind"}
    path = real_data / "gb/SCS_demand_modelling.csv"
    data = daily_table(path, "Date", te="TE", to="TO", **columns)
    christmas = HolidayPeriod(start="12-22", end="01-03").contains(data.indexes["date"])
    return data.assign(
        holiday=("date", christmas),
        tw=lag_weighted_mean(data.to.combine_first(wheatcroft.to), skip_missing=True),
        # The report does not define its day length. Geometric sunrise comes nearest to its AIC.
        daylight=daylight_hours(data.date, 52.367, sun_altitude=0),
    )


def compared(data, formulas, **options):
    return compare_models(data, formulas, **FIT, where=~data.holiday, held_out=False, **options)


def test_wheatcroft_table_one(table_one):
    printed = {"Intercept": 43255.4, "dsn": 57.9, "I(dsn**2)": -0.6}
    printed |= {f"season[{y}]": float(b) for y, b in enumerate(LEVELS.split(), 1991)}
    printed |= {f"te:season[{y}]": float(b) for y, b in enumerate(SLOPES.split(), 1990)}
    printed |= {f"weekday[{day}]": b for day, b in WEEKDAYS.items()}
    errors = (table_one.coefficient.to_series() - pd.Series(printed)).abs()
    assert errors.pop("season[1999]") < 3.25
    assert (errors < 0.75).all()
    assert table_one.n_observations == 3305
    assert table_one.adjusted_r_squared == pytest.approx(0.96959, abs=5e-6)


@pytest.mark.filterwarnings("ignore:In season .* demand is highest")
def test_wheatcroft_table_two(wheatcroft, table_one):
    plain, scaled = (
        score_peak_forecasts(table_one, wheatcroft, part_seasons=True, rescale_residuals=each).sel(
            approach=["idealised", "persistence"]
        )
        for each in (False, True)
    )
    assert plain.season.values.tolist() == list(range(1997, 2016))
    np.testing.assert_allclose(plain.mean_relative_ignorance, [-1.490, -0.386], atol=5e-4)
    np.testing.assert_allclose(plain.mean_relative_ignorance, [-1.50, -0.40], atol=0.015)
    np.testing.assert_allclose(scaled.mean_relative_ignorance, [-1.565, -0.226], atol=5e-4)
    # The printed ends are themselves random draws.
    np.testing.assert_allclose(plain.relative_ignorance_low, [-2.31, -1.58], atol=0.06)
    np.testing.assert_allclose(plain.relative_ignorance_high, [-0.62, 1.66], atol=0.12)


def test_report_tables_a1_a2_and_b1(edinburgh):
    printed = {
        "C(season)": (0.327, 61842.51, 61988.07, 4012.54),
        "C(season) + te": (0.466, 61107.83, 61259.45, 3573.68),
        MODEL_A: (0.470, 61104.58, 61389.61, 3547.22),
        f"{MODEL_A} + C(weekday)": (0.867, 56718.24, 57039.67, 1776.42),
        f"{MODEL_A} + C(weekday) + dsn": (0.939, 54232.16, 54559.65, 1201.29),
        MODEL_B: (0.968, 52208.58, 52542.14, 873.64),
        f"{MODEL_B} + wind": (0.969, 52076.35, 52415.97, 855.39),
    }
    table, figures = compared(edinburgh, list(printed)), np.array(list(printed.values())).T
    assert (table.n_observations == 3180).all()
    np.testing.assert_allclose(table.adjusted_r_squared, figures[0], rtol=0, atol=5e-4)
    np.testing.assert_allclose([table.aic, table.bic, table.rmse], figures[1:], rtol=0, atol=5e-3)
    assert table.top_tenth_rmse.sel(candidate=MODEL_B) == pytest.approx(628.98, abs=5e-3)


def test_report_table_c1(edinburgh):
    row = compared(edinburgh, [f"{WITH_DAYLIGHT} + wind"]).squeeze()
    assert row.adjusted_r_squared == pytest.approx(0.968, abs=5e-4)
    assert row.aic == pytest.approx(52172.08, abs=1)
    assert row.bic == pytest.approx(52511.70, abs=1)


def test_report_table_g1(edinburgh):
    formulas = [
        WITH_DAYLIGHT,
        f"{WITH_TW} + daylight",
        f"{WITH_TW} + I(daylight**2)",
        f"{WITH_DAYLIGHT} + wind",
        f"{WITH_DAYLIGHT} + wind:C(season)",
    ]
    table = compared(edinburgh, formulas, quantiles=0.95).squeeze()
    # The report's TW is from hourly temperatures that are not public. These are with TW from TO.
    np.testing.assert_allclose(table.pinball_loss, [78.47, 78.81, 78.48, 74.90, 73.21], rtol=1e-3)
    # The penalties do not depend on the temperatures.
    printed_gcv = np.array([76.99, 77.57, 76.96, 74.60, 74.29]) / [74.4, 75, 74.42, 72.04, 70.73]
    np.testing.assert_allclose(table.gcv / table.pinball_loss, printed_gcv, rtol=2e-4)
    printed_gap = [327.49, 321.43, 321.42, 333.55, 466.97]
    np.testing.assert_allclose(table.bic - table.aic, printed_gap, atol=0.011)


@pytest.fixture(scope="module")
def britain_by_month(real_data):
    folder = real_data / "monthly"
    sheet = pd.read_excel(folder / "ET_5.5_AUG_22.xlsx", "Month", header=5, engine="calamine")
    # Until 2004 the sheet's months seem to be of four or five whole weeks, so start after that.
    months = pd.date_range("2005-01-01", "2019-12-01", freq="MS", unit="ns")
    total = sheet.filter(like="Total electricity consumption").iloc[120:300, 0].astype(float)
    energy = monthly_energy(xr.DataArray(total.values, {"time": months}, attrs={"units": "TWh"}))
    cet = pd.read_csv(folder / "meantemp_daily_totals.txt", sep=r"\s+", index_col=0).Value
    cet = cet["2005":"2020"].rename(pd.Timestamp)
    oxford = (folder / "oxforddata.txt").read_text().replace("*", "").replace("#", "").splitlines()
    station = [line.split() for line in oxford if "2005" <= line[3:7] <= "2019"]
    people = pd.read_csv(folder / "population.csv", index_col="Year").Value
    gdp = pd.read_csv(folder / "ons_gdp.csv", index_col=0).iloc[:, 0].filter(regex=r"^\d{4} Q")

    def spread(values, starts, period):
        series = xr.DataArray(values.astype(float).values, {"time": starts.values})
        return interpolate_to_months(series, energy.month, period_months=period)

    weather = {
        "temperature": cet.resample("MS").mean(),
        "heating_degree_days": (15.5 - cet).clip(lower=0).resample("MS").sum(),
        "cooling_degree_days": (cet - 20).clip(lower=0).resample("MS").sum(),
        "precipitation": [float(row[5]) for row in station],
        "sunshine_hours": [float(row[6]) for row in station],
    }
    quarters = pd.PeriodIndex(gdp.index.str.replace(" ", ""), freq="Q")
    return xr.Dataset({name: ("month", np.array(each)) for name, each in weather.items()}).assign(
        energy=energy,
        population=spread(people, pd.to_datetime(people.index.astype(str)), 12),
        gdp=spread(gdp, quarters.start_time, 3),
    )


@pytest.mark.parametrize("number", [1, 2])
def test_hor_on_later_years_with_the_variables_at_hand(britain_by_month, number):
    """The paper has 2.2 to 2.6% fitted and 2.0 to 2.7% forecast, on data that are not public."""
    lacking = ["enthalpy_latent_days", "wind_speed", "relative_humidity"]
    data, formula = britain_by_month, monthly_formula(number, without=lacking)
    model = fit_monthly_demand(data, formula, where=data.month.dt.year <= 2011)
    with pytest.warns(UserWarning, match="actual demand"):
        leaked = forecast_monthly_demand(model, data, adjustment="actual")
    table = data.to_dataframe()
    per_person = table.energy / table.population
    yearly = per_person.groupby(table.index.year).transform("sum")
    columns = table[formula.split(" + ")].assign(one=1)
    shares = np.linalg.lstsq(columns[:"2011"], (per_person / yearly)[:"2011"])[0]
    errors = 100 * (1 - (columns @ shares) * yearly / per_person).abs()
    assert model.energy_mape == pytest.approx(errors[:"2011"].mean())
    assert leaked.mape == pytest.approx(errors["2012":].mean())
    assert max(model.energy_mape, leaked.mape) < 4
