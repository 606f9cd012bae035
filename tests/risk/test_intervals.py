"""Intervals of the risk and of the capacity to secure, against the methods written out."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq
from scipy.signal import lfilter

from climrisk import ClimriskError, ClimriskWarning, models, risk
from climrisk.calendar import Calendar, Season
from climrisk.risk.season_draws import resample_seasons
from tests import toys

SKEWED = [0.01, 0.02, 0.02, 0.05, 0.08, 0.1, 0.2, 0.6]
CALENDAR = Calendar(season=Season(start="01-01", weeks=2))


def cube_of(values, replicates=400, **factors):
    """A cube whose seasons are drawn, and whose fits multiply every season by these factors."""
    values = np.array(values, float)
    lole = xr.DataArray(values, {"season": np.arange(len(values))})
    draws = np.random.default_rng(0).integers(len(values), size=(replicates, len(values)))
    drawn = {name: lole * xr.DataArray(x, dims="replicate") for name, x in factors.items()}
    drawn["seasons"] = xr.DataArray(values[draws], dims=("replicate", "season"))
    drawn = xr.concat(
        [x.assign_coords(lole.coords) for x in drawn.values()], pd.Index(drawn, name="source")
    )
    cube = xr.Dataset({"lole_days": lole, "lole_days_bootstrap": drawn})
    labels = {dim: ["x"] for dim in ("scenario", "climate", "member", "residual")}
    return cube.expand_dims(labels | {"weather_shift": [0], "weekday_shift": [0]}), draws


def bootstrap_t(values, draws):
    drawn = np.array(values)[draws]
    t = (drawn.mean(axis=1) - np.mean(values)) / drawn.std(axis=1)
    return (np.mean(values) - np.std(values) * np.quantile(t, [0.95, 0.05])).clip(min=0)


def ends(cube, interval="studentized"):
    return risk.summarise(cube, interval=interval)[["low", "high"]].values.ravel()


def test_seasons_take_the_bootstrap_t_and_an_old_store_its_percentiles():
    cube, draws = cube_of(SKEWED)
    assert ends(cube) == pytest.approx(bootstrap_t(SKEWED, draws))
    percentiles = np.quantile(np.array(SKEWED)[draws].mean(axis=1), [0.05, 0.95])
    assert ends(cube, None) == pytest.approx(percentiles)
    with pytest.raises(ClimriskError, match="Did you mean 'studentized'"):
        ends(cube, "studentised")


def test_an_incomplete_season_is_left_out():
    cube, _ = cube_of(SKEWED)
    assert ends(cube.reindex(season=range(-1, 8))) == pytest.approx(ends(cube))


@pytest.mark.parametrize(
    ("values", "words"),
    [([1, 2], "has no upper end"), ([1e-3, 2e-3, 1e-3, 3e-3, 4e-3, 1], "times the figure")],
)
def test_a_record_too_short_to_bound_the_risk_says_so(values, words):
    with pytest.warns(ClimriskWarning, match=f"{len(values)} seasons are too few.*{words}"):
        low, high = ends(cube_of(values)[0])
    assert low < 0.05 * np.mean(values) and high > 50 * max(values)


@given(st.lists(st.sampled_from([0, 1e-9, 0.1, 0.3, 7]), min_size=2, max_size=9))
def test_an_interval_holds_its_figure_and_is_never_negative(values):
    low, high = ends(cube_of(values, 200)[0])
    assert 0 <= low <= np.mean(values) * (1 + 1e-9) <= high * (1 + 2e-9)


def test_the_jackknife_stands_in_for_the_winds_replicates_and_fits_add_in_logs():
    noise = np.random.default_rng(1).normal(size=4000)
    cube, _ = cube_of([2] * 6, 4000, wind_fit=np.ones(4000), demand_fit=np.exp(0.3 * noise))
    # Five refits at ±0.2, ±0.2 and 0 have the variance 4/5 × 0.16.
    deleted = xr.DataArray(np.exp([-0.2, -0.2, 0, 0.2, 0.2]), dims="deleted")
    cube["lole_days_jackknife"] = cube["lole_days"] * deleted
    z = np.array([-1.645, 1.645])
    assert ends(cube.sel(source=["wind_fit"])) == pytest.approx(
        2 * np.exp(z * 0.128**0.5), rel=2e-3
    )
    assert ends(cube) == pytest.approx(2 * np.exp(z * (0.128 + 0.09) ** 0.5), rel=0.03)


def system_of(peaks, **options):
    seasons = range(2001, 2001 + len(peaks))
    days = CALENDAR.days(seasons)["date"].values
    demand = np.add.outer(peaks, np.linspace(-150, 0, 14))
    series = xr.DataArray(demand.ravel(), {"time": days})
    return risk.build_system(
        toys.fleet(), series, calendar=CALENDAR, seasons=seasons, **options
    ), demand


def test_the_capacity_to_secure_runs_as_far_as_the_standard_lies_in_the_risks_interval():
    system, demand = system_of([900, 930, 950, 980, 1000, 1010, 1040, 1070, 1100, 1150])
    options = {"seasons": True, "replicates": 200}
    found = risk.bootstrap_capacity_to_secure(
        system, {}, lole_days=0.5, interval="studentized", **options
    )
    values = risk.assess(system)["lole_days"].values.ravel()
    drawn = risk.bootstrap_risk(system, {}, **options)["lole_days_bootstrap"].values.reshape(10, -1)
    draws = abs(drawn.T[..., None] - values).argmin(axis=-1)

    def excess(firm, end):
        return bootstrap_t(toys.enumerated_risk(demand - firm)[0].sum(axis=1), draws)[end] - 0.5

    expected = [brentq(excess, -200, 300, (end,)) for end in (0, 1)]
    assert [found["low"].values.item(), found["high"].values.item()] == pytest.approx(
        expected, abs=2
    )


def test_two_seasons_cannot_bound_the_capacity():
    options = {"lole_days": 0.5, "seasons": True, "replicates": 50, "interval": "studentized"}
    found = risk.bootstrap_capacity_to_secure(system_of([950, 1050])[0], {}, **options)
    assert (found["low"].values.item(), found["high"].values.item()) == (-np.inf, np.inf)


def test_the_sieve_keeps_the_correlation_of_areas_with_other_dates():
    shocks = np.random.default_rng(0).normal(size=(3, 730))
    errors = lfilter([1], [1, -0.5], 0.8**0.5 * shocks[0] + 0.2**0.5 * shocks[1:])
    days = Calendar().days([2001, 2002])
    areas = [days.assign(demand=("date", x)) for x in errors]
    areas = [areas[0].isel(date=days.dsn % 50 > 0), areas[1].isel(date=slice(30, None))]
    shared, levels = areas[0].indexes["date"].intersection(areas[1].indexes["date"]), []
    for data in areas:
        model = models.fit_least_squares(data, "1", response="demand", dim="date")
        options = {"resample": "sieve", "shared_dates": shared, "replicates": 200}
        levels.append(risk.refit_demand_model(model, data, **options).coefficient[..., 0].values)
    assert np.corrcoef(levels)[0, 1] == pytest.approx(0.8, abs=0.08)


def test_moving_residuals_go_with_the_weather_and_holidays_stay(toy):
    system = toy.system(
        residuals=["empirical", "moving"], weather_shifts=[3], daily_risk="peak_hour"
    )
    found = risk.assess(system)["lole_days"].sel(season=2001).squeeze().compute()
    assert found.sel(weather_shift=0, residual="moving") == found.sel(weather_shift=0).isel(
        residual=0
    )

    days = toy.daily.isel(date=toy.daily.season.values == 2001)
    dates, later = days.indexes["date"], days.indexes["date"] + pd.Timedelta(days=3)
    residual, is_holiday = toy.model["residual"].to_series()[dates], days["holiday"].to_series()
    moved = residual.mask(is_holiday).reindex(later).fillna(0).to_numpy()
    weather = {"te": ("date", toy.at_peak("te")[later].to_numpy()), "season": 2003}
    central = models.predict(toy.model, days.drop_vars("season").assign(weather)).values
    net = central + moved + residual.where(is_holiday, 0) - 200 * toy.at_peak("wind")[later].values
    assert found.sel(weather_shift=3, residual="moving") == pytest.approx(
        toys.enumerated_risk(net)[0].sum()
    )


def test_seasons_are_drawn_from_metrics_with_unlike_chunks():
    values = xr.DataArray([[1.0, 2], [3, 4]], dims=("area", "season"))
    cube = xr.Dataset({"lole_days": values.chunk(area=1), "eeu_mwh": values.chunk(area=2)})
    drawn = resample_seasons(cube, xr.DataArray([[1, 1]], dims=("replicate", "season")))
    assert drawn.to_dataarray().squeeze("replicate").values.tolist() == [[[2, 2], [4, 4]]] * 2
