import numpy as np
import pytest

from climrisk.errors import ClimriskError, ClimriskWarning
from climrisk.models import (
    bootstrap_fit,
    fit_least_squares,
    fit_quantiles,
    predict,
    substitute_weather,
)

FIT = {"response": "demand", "dim": "date"}


@pytest.mark.parametrize("target", [2011, 2013], ids=["leap", "common"])
def test_peak_is_the_target_calendar_under_other_weather(days, seasonal_model, target):
    result = substitute_weather(seasonal_model, days, season=target, replicates=100).compute()
    own, other = (days.isel(date=days.season == each) for each in (target, 2012))
    rows = np.minimum(own.dsn, 150)
    swapped = own.assign(
        {name: ("date", other[name].values[rows]) for name in ("te", "wind_speed")}
    )
    expected = predict(seasonal_model, swapped)[~own.holiday].max()
    assert result.peak.sel(weather_season=2012) == pytest.approx(float(expected))
    assert ((result.peak_low < result.peak) & (result.peak < result.peak_high)).all()
    assert (result.outcome_high - result.outcome_low > result.peak_high - result.peak_low).all()


def test_quantiles_keep_their_dimension(days):
    model = fit_quantiles(
        days, "te + C(weekday)", **FIT, where=~days.holiday, quantiles=[0.5, 0.95]
    )
    result = substitute_weather(model, days, season=2013, replicates=10).compute()
    assert set(result.peak_low.dims) == {"quantile", "weather_season"}
    assert (result.peak.diff("quantile") > 0).all()
    assert "outcome_mean" not in result


def test_a_season_outside_the_fit_can_be_the_target(days):
    model = fit_least_squares(days, "te", **FIT, where=~days.holiday & (days.season < 2014))
    peak = substitute_weather(model, days, season=2014).peak.sel(weather_season=2014)
    assert peak == model.fitted[~days.holiday & (days.season == 2014)].max()


def test_weather_with_a_gap_is_named(days, seasonal_model):
    data = days.assign(te=days.te.where(days.date != np.datetime64("2013-01-15")))
    refits = bootstrap_fit(seasonal_model, days, replicates=2)
    with pytest.warns(ClimriskWarning, match="Season 2012 lacks some days"):
        result = substitute_weather(seasonal_model, data, season=2013, bootstrap=refits)
    assert result.peak_high.isnull().values.tolist() == [False, False, True, False, False]
    with pytest.raises(ClimriskError, match="2030 was never fitted"):
        substitute_weather(seasonal_model, days, season=2030)


def test_lazy_over_climates(days, climates, seasonal_model, no_compute):
    with no_compute():
        refits = bootstrap_fit(seasonal_model, days, replicates=5)
        result = substitute_weather(seasonal_model, climates, season=2013, bootstrap=refits)
    slope = refits.coefficient.sel(term="te:season[2013]").mean()
    np.testing.assert_allclose(result.peak_mean.diff("climate"), 2 * float(slope))
