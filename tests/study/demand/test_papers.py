"""Printed figures, and those of a separate script where the paper's own data are not public."""

import numpy as np
import pandas as pd
import pytest

from tests.study.demand.runs import built_in, run, years

pytestmark = [pytest.mark.realdata, pytest.mark.paper]

FILES = {
    "daily_peaks.csv": "gb/daily_peaks_1991_2015.csv",
    "daily_demand.csv": "gb/SCS_demand_modelling.csv",
    "energy.xlsx": "monthly/ET_5.5_AUG_22.xlsx",
    "temperature.txt": "monthly/meantemp_daily_totals.txt",
    "station.txt": "monthly/oxforddata.txt",
    "gdp.csv": "monthly/ons_gdp.csv",
    "population.csv": "monthly/population.csv",
}

# Wheatcroft et al. 2022, Table I: levels for 1991 to 2015, and slopes for 1990 to 2015.
LEVELS = """-664.6 -1113.1 -583.9 92.5 1742.7 2253.1 2630.6 3390.5 4146.6 5648.0 6487.2 7861.1
8487.0 8975.7 8846.0 6947.7 7969.5 6518.3 6475.2 6528.2 4879.7 5079.0 3434.3 3501.1 1636.0"""
SLOPES = """-445.3 -382.8 -330.6 -338.3 -320.3 -437.3 -391.7 -358.3 -382.1 -351.6 -390.8 -395.5
-459.3 -463.1 -500.7 -512.5 -376.3 -446.5 -517.2 -559.1 -558.5 -466.7 -588.4 -470.7 -506.6 -415.0"""
WEEKDAYS = {6: -711.3, 0: 6707.9, 1: 6734.3, 2: 6632.4, 3: 6437.5, 4: 4919.9}

WITH_TW = "C(season) + tw:C(season) + C(weekday)"
WITH_DAYLIGHT = f"{WITH_TW} + daylight_hours + I(daylight_hours**2)"
TABLE_G1 = {
    "G A": WITH_DAYLIGHT,
    "G B": f"{WITH_TW} + daylight_hours",
    "G C": f"{WITH_TW} + I(daylight_hours**2)",
    "G D": f"{WITH_DAYLIGHT} + wind",
    "G E": f"{WITH_DAYLIGHT} + wind:C(season)",
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory, real_data):
    folder = tmp_path_factory.mktemp("papers")
    (folder / "data").mkdir()
    for name, path in FILES.items():
        (folder / "data" / name).symlink_to(real_data / path)
    return folder


@pytest.fixture(scope="module")
def wheatcroft(folder):
    recipe = built_in("wheatcroft-2022")
    del recipe["demand"]["rescale"]
    return run(recipe, folder)[0]


def test_wheatcroft_table_one(wheatcroft):
    printed = {"Intercept": 43255.4, "I(dsn-6)": 57.9, "I((dsn-6)**2)": -0.6}
    printed |= {f"season[{y}]": float(b) for y, b in enumerate(LEVELS.split(), 1991)}
    printed |= {f"te:season[{y}]": float(b) for y, b in enumerate(SLOPES.split(), 1990)}
    printed |= {f"weekday[{day}]": b for day, b in WEEKDAYS.items()}
    ours = wheatcroft.table("coefficients").set_index("term").coefficient
    errors = (ours.rename(lambda term: term.replace(" ", "")) - pd.Series(printed)).abs()
    assert errors.pop("season[1999]") < 3.25
    assert (errors < 0.75).all()
    model = wheatcroft["models"].compute()
    assert model.n_observations == 3305
    assert model.adjusted_r_squared == pytest.approx(0.96959, abs=5e-6)


def test_wheatcroft_table_two(wheatcroft):
    scores = wheatcroft["peak_scores"].sel(approach=["idealised", "persistence"])
    assert scores.season.values.tolist() == list(range(1997, 2016))
    np.testing.assert_allclose(scores.mean_relative_ignorance, [-1.490, -0.386], atol=5e-4)
    np.testing.assert_allclose(scores.mean_relative_ignorance, [-1.50, -0.40], atol=0.015)
    # The printed ends are themselves random draws.
    np.testing.assert_allclose(scores.relative_ignorance_low, [-2.31, -1.58], atol=0.06)
    np.testing.assert_allclose(scores.relative_ignorance_high, [-0.62, 1.66], atol=0.12)


def test_wheatcroft_table_two_with_residuals_rescaled(folder):
    recipe = built_in("wheatcroft-2022")
    del recipe["demand"]["rescale"], recipe["demand"]["peaks"]["rescale_residuals"]
    scores = run(recipe, folder)[0].table("peak_scores")
    np.testing.assert_allclose(scores.mean_relative_ignorance, [-1.565, -0.226, 0], atol=5e-4)


@pytest.fixture(scope="module")
def edinburgh(folder):
    recipe = built_in("edinburgh-report")
    demand = recipe["demand"]
    del demand["quantiles"], demand["substitution"]
    candidates = demand["model_choice"]["candidates"] | TABLE_G1
    demand["model_choice"] = {"candidates": candidates, "held_out": False, "quantiles": 0.95}
    return run(recipe, folder)[0].table("model_choice").set_index("candidate")


def test_report_tables_a1_a2_and_b1(edinburgh):
    printed = {
        "seasons": (0.327, 61842.51, 61988.07, 4012.54),
        "one slope": (0.466, 61107.83, 61259.45, 3573.68),
        "A": (0.470, 61104.58, 61389.61, 3547.22),
        "A with weekdays": (0.867, 56718.24, 57039.67, 1776.42),
        "A with dsn": (0.939, 54232.16, 54559.65, 1201.29),
        "B": (0.968, 52208.58, 52542.14, 873.64),
        "B with wind": (0.969, 52076.35, 52415.97, 855.39),
    }
    table, figures = edinburgh.loc[list(printed)], np.array(list(printed.values()))
    assert (table.n_observations == 3180).all()
    np.testing.assert_allclose(table.adjusted_r_squared, figures[:, 0], rtol=0, atol=5e-4)
    np.testing.assert_allclose(table[["aic", "bic", "rmse"]], figures[:, 1:], rtol=0, atol=5e-3)
    assert table.top_tenth_rmse["B"] == pytest.approx(628.98, abs=5e-3)


def test_report_table_c1(edinburgh):
    """The report does not define its day length, which moves the AIC by about 1."""
    row = edinburgh.loc["G D"]
    assert row.adjusted_r_squared == pytest.approx(0.968, abs=5e-4)
    assert row.aic == pytest.approx(52172.08, abs=1)
    assert row.bic == pytest.approx(52511.70, abs=1)


def test_report_table_g1(edinburgh):
    table = edinburgh.loc[list(TABLE_G1)]
    # The report's TW is from hourly temperatures that are not public. These are with TW from TO.
    np.testing.assert_allclose(table.pinball_loss, [78.47, 78.81, 78.48, 74.90, 73.21], rtol=1e-3)
    # The penalties do not depend on the temperatures.
    printed_gcv = np.array([76.99, 77.57, 76.96, 74.60, 74.29]) / [74.4, 75, 74.42, 72.04, 70.73]
    np.testing.assert_allclose(table.gcv / table.pinball_loss, printed_gcv, rtol=2e-4)
    printed_gap = [327.49, 321.43, 321.42, 333.55, 466.97]
    np.testing.assert_allclose(table.quantile_bic - table.quantile_aic, printed_gap, atol=0.011)


@pytest.fixture(scope="module")
def britain_by_month(real_data):
    """The monthly inputs, by pandas alone."""
    folder = real_data / "monthly"
    sheet = pd.read_excel(folder / "ET_5.5_AUG_22.xlsx", "Month", header=5, engine="calamine")
    months = pd.date_range("1995-01-01", "2019-12-01", freq="MS")
    cet = pd.read_csv(folder / "meantemp_daily_totals.txt", sep=r"\s+", index_col=0).Value
    cet = cet["1995":"2020"].rename(pd.Timestamp)
    oxford = (folder / "oxforddata.txt").read_text().replace("*", "").replace("#", "").splitlines()
    station = [line.split() for line in oxford if "1995" <= line[3:7] <= "2019"]
    people = pd.read_csv(folder / "population.csv", index_col="Year").Value
    gdp = pd.read_csv(folder / "ons_gdp.csv", index_col=0).iloc[:, 0].filter(regex=r"^\d{4} Q")
    middles = months.year + (months.month - 0.5) / 12
    quarters = [int(label[:4]) + (int(label[-1]) - 0.5) / 4 for label in gdp.index]
    columns = {
        "energy": sheet.filter(like="Total electricity consumption").iloc[:300, 0].to_numpy(float),
        "temperature": cet.resample("MS").mean(),
        "heating_degree_days": (15.5 - cet).clip(lower=0).resample("MS").sum(),
        "cooling_degree_days": (cet - 20).clip(lower=0).resample("MS").sum(),
        "precipitation": [float(row[5]) for row in station],
        "sunshine_hours": [float(row[6]) for row in station],
        "population": np.interp(middles, people.index + 0.5, people),
        "gdp": np.interp(middles, quarters, gdp.astype(float)),
    }
    return pd.DataFrame(columns, months)


@pytest.mark.parametrize(("first", "last", "end"), [(2005, 2011, 2019), (1995, 2001, 2009)])
def test_hor_with_the_variables_at_hand(folder, britain_by_month, first, last, end):
    """The paper has 2.2 to 2.6% fitted and 2.0 to 2.7% forecast, on data that are not public."""
    recipe = built_in("hor-2005")
    spans = {"fit_years": years(first, last), "forecast_years": years(last + 1, end)}
    recipe["monthly_demand"] |= spans | {"drift": False}
    scores = run(recipe, folder)[0].table("monthly_scores")
    table = britain_by_month[str(first) : str(end)]
    year, per_person = table.index.year, table.energy / table.population
    totals = per_person.groupby(year).sum()
    trend = np.polyval(np.polyfit(range(last - 4, last + 1), totals.loc[last - 4 : last], 1), year)
    is_fitted = year <= last
    yearly = np.where(is_fitted, totals[year], trend)
    for formula, ours in scores.groupby("formula"):
        columns = table[formula.split(" + ")].assign(one=1)
        shares = np.linalg.lstsq(columns[is_fitted], (per_person / yearly)[is_fitted])[0]
        errors = 100 * (1 - (columns @ shares) * yearly / per_person).abs()
        assert ours.period.tolist() == ["fitted", "forecast"]
        np.testing.assert_allclose(ours.mape, [errors[is_fitted].mean(), errors[~is_fitted].mean()])
    assert scores.formula.nunique() == 2
