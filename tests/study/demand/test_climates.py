"""Warming raises the peak, the energy and the risk of a system that peaks in summer."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.study.demand.runs import run, years
from tests.toys import enumerated_risk, write_study

SLOPE = 20
PEAKS = {"average_cold_spell": {"winters": 200}}


@pytest.fixture(scope="module")
def record():
    """Five years of weather. The last four have demand, which grows by 30 MW a year."""
    random, times = np.random.default_rng(0), pd.date_range("2000", "2004-12-31 23:00", freq="h")
    days = pd.date_range("2000", "2004-12-31")
    daily = 18 - 8 * np.cos(2 * np.pi * (days.day_of_year - 20) / 365)
    temperature = np.repeat(daily + random.normal(0, 2, len(days)), 24)
    peak = 500 + SLOPE * temperature + 30 * (times.year - 2004)
    peak += np.repeat(random.normal(0, 5, len(days)), 24)
    demand = np.where(times.year > 2000, peak * (1 - 0.02 * abs(times.hour - 18)), np.nan)
    columns = {"temperature": temperature.to_numpy(), "wind": 0.5, "demand": demand}
    return pd.DataFrame(columns, times.rename("time"))


def summer_study(folder, record, **changes):
    calendar = {"season": {"start": "07-01", "end": "08-15"}}
    recipe = write_study(folder, record, calendar=calendar, scenarios=None, **changes)
    recipe["demand"]["model"] = {"formula": "temperature + C(season)"}
    return recipe


@pytest.fixture(scope="module")
def study(tmp_path_factory, record):
    folder = tmp_path_factory.mktemp("summer")
    (folder / "people.csv").write_text("year,people\n2001,1e6\n2002,1e6\n2003,1e6\n2004,1e6\n")
    recipe = summer_study(
        folder,
        record,
        climates={"now": {}, "warmer": {"temperature_change": 2}},
        monthly_demand={
            "population": "people.csv",
            "models": {"linear": "temperature"},
            "fit_years": years(2001, 2003),
            "adjustment": "actual",
        },
    )
    recipe["demand"] |= {
        "rescale": {"season": 2002, "level_mw": 50, "rescale_residuals": False},
        "peaks": PEAKS,
        "substitution": {"replicates": 20},
    }
    return run(recipe, folder)


def warming(series):
    return (series.sel(climate="warmer") - series.sel(climate="now")).values


def test_every_estimate_of_the_peak_rises_by_twice_the_slope(study):
    results, _ = study
    slope = results["models"].coefficient.sel(term="temperature").values
    assert slope == pytest.approx(SLOPE, abs=0.5)
    for name in ("median_peak", "one_in_20_peak"):
        np.testing.assert_allclose(warming(results["peaks"][name]), np.full((1, 3), 2 * slope))
    np.testing.assert_allclose(warming(results["substitution"].peak), np.full((1, 5), 2 * slope))


def test_weather_without_demand_serves_the_cold_spell_but_not_the_gaussian(study):
    assert study[0].table("peaks").seasons.tolist() == [4, 5, 5] * 2


def test_the_cube_assesses_the_rescaled_series(study, record):
    results, _ = study
    terms = results["models"].coefficient.to_series()
    hours = record.demand[(record.index.strftime("%m-%d") >= "07-01")].dropna()
    hours = hours[hours.index.strftime("%m-%d") <= "08-15"]
    peak = hours.groupby(hours.index.date).transform("max")
    levels = np.array([terms.get(f"season[{year}]", 0) for year in hours.index.year])
    for climate, change in (("now", 0), ("warmer", 2)):
        new_peak = peak - levels + terms["season[2002]"] + 50 + change * terms["temperature"]
        risk = pd.Series(enumerated_risk(hours * new_peak / peak)[0], hours.index)
        ours = results["cube"].lole_hours.sel(climate=climate).squeeze()
        np.testing.assert_allclose(ours, risk.groupby(hours.index.year).sum(), rtol=1e-6)


def test_monthly_energy_is_summed_from_hours_and_rises(study, record):
    results, warned = study
    monthly = results["monthly"].compute().squeeze()
    np.testing.assert_allclose(monthly.energy, record.demand["2001":].resample("MS").sum() / 1000)
    slope = monthly.coefficient.sel(term="temperature").item()
    np.testing.assert_allclose(
        warming(monthly.yearly_forecast_energy), 12 * 2 * slope * monthly.adjustment
    )
    hours_at_peak = 365 * (1 - 0.02 * abs(np.arange(24) - 18)).sum()
    assert 12 * slope == pytest.approx(SLOPE * hours_at_peak / 1000, rel=0.1)
    assert results.table("monthly_scores").uses_actual_demand.tolist() == [False, True]
    assert "flatters" in warned


def test_a_projections_sequence_has_cold_spell_peaks_and_no_gaussian(tmp_path, record):
    """The model's future is the observed record again, 48 years on and 3 or 1 degrees warmer."""
    daily = record.temperature.resample("D").mean()
    times = daily.index.append(daily.index + pd.DateOffset(years=48))
    members = np.array([np.append(daily, daily + change) for change in (3, 1)])
    cells = members[..., None, None] + np.zeros((2, 2))
    xr.Dataset(
        {"tas": (("realization", "time", "lat", "lon"), cells, {"units": "degC"})},
        {"realization": [1, 2], "time": times.values, "lat": [50.0, 51], "lon": [0.0, 1]},
    ).to_netcdf(tmp_path / "model.nc")
    (tmp_path / "places.csv").write_text("lat,lon,population\n50,0,1000\n")
    projection = {"grid": "model.nc", "population": "places.csv", "method": "sequence"}
    projection |= {"baseline": years(2000, 2004), "future": years(2048, 2052)}
    climates = {"now": {}, "later": {"projection": projection}}
    recipe = summer_study(tmp_path, record, climates=climates, fleet=None)
    daily.to_csv(tmp_path / "weather.csv")
    recipe["demand"] |= {"peaks": PEAKS, "substitution": {"replicates": 20}}
    results, warned = run(recipe, tmp_path)
    table = results.table("peaks").set_index(["climate", "estimate"]).sort_index()
    assert ("later", "gaussian") not in table.index
    assert "no Gaussian forecast" in warned
    later, now = (table.loc[[(each, "direct")]].median_peak.values for each in ("later", "now"))
    np.testing.assert_allclose(later - now, [3 * SLOPE, SLOPE], rtol=0.1)
    swapped = results.table("substitution").groupby("climate").weather_season
    assert swapped.min().to_dict() == {"now": 2000, "later": 2048}
    assert "lacks some days" not in warned
