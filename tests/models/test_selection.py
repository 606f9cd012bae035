import numpy as np
import pytest
import statsmodels.formula.api as smf

from climrisk.errors import ClimriskError, ClimriskWarning
from climrisk.models import compare_models, fit_quantiles, predict, select_terms

FIT = {"response": "demand", "dim": "date"}


def test_held_out_errors_match_refits(days):
    formula, table = "te * C(season) + C(weekday)", days.to_dataframe()
    errors = []
    for season in range(2010, 2015):
        held = table[table.season == season]
        model = smf.ols(f"demand ~ {formula}", table[table.season != season]).fit()
        lender = season - 1 if season > 2010 else 2011
        errors.append(held.demand - model.predict(held.assign(season=lender)))
    residuals = smf.ols(f"demand ~ {formula}", table).fit().resid
    top = residuals[table.demand.nlargest(76).index]
    scores = compare_models(days, {"only": formula}, **FIT).sel(candidate="only")
    assert scores.held_out_rmse == pytest.approx(np.sqrt(np.mean(np.concatenate(errors) ** 2)))
    anomalies = np.concatenate([each - each.mean() for each in errors])
    assert scores.held_out_anomaly_rmse == pytest.approx(anomalies.std())
    assert scores.top_tenth_rmse == pytest.approx(np.sqrt(np.mean(top**2)))


def test_held_out_pinball_loss_matches_refits(days):
    losses = []
    for season in range(2010, 2015):
        model = fit_quantiles(days, "te", **FIT, where=days.season != season, quantiles=0.9)
        error = (days.demand - predict(model, days)).isel(date=days.season == season).values.ravel()
        losses.extend(np.where(error > 0, 0.9 * error, -0.1 * error))
    scores = compare_models(days, ["te"], **FIT, quantiles=0.9)
    assert scores.held_out_pinball_loss.item() == pytest.approx(np.mean(losses))


def test_candidates_share_their_rows(days):
    data = days.assign(tw=days.te.where(days.dsn >= 2))
    table = compare_models(data, ["te", "tw"], **FIT)
    assert table.n_observations.values.tolist() == [746, 746]
    assert table.aic[0] == table.aic[1]


def test_lazy_over_climates(climates, no_compute):
    with no_compute():
        table = compare_models(climates, ["te + C(season)", "te + dsn"], **FIT)
    table = table.compute()
    for name in ("top_tenth_rmse", "held_out_rmse"):
        np.testing.assert_allclose(*table[name].transpose("climate", ...))


def test_one_season_cannot_be_held_out(days):
    with pytest.warns(ClimriskWarning, match="at least two seasons"):
        table = compare_models(days, ["te"], **FIT, where=days.season == 2010)
    assert "held_out_rmse" not in table


def test_a_term_that_only_the_held_out_season_has_is_named(days):
    data = days.assign(heat=days.te.where(days.season == 2012, 0))
    with pytest.raises(ClimriskError, match=r"'dsn \+ heat': heat cannot .* season 2012"):
        compare_models(data, ["dsn + heat"], **FIT)


@pytest.mark.parametrize("direction", ["forward", "backward", "both"])
def test_stepwise_finds_the_true_terms(days, direction):
    data = days.assign(noise=np.cos(2.3 * days.dsn))
    path = select_terms(
        data,
        "noise + te * C(season) + wind_speed",
        **FIT,
        keep="dsn + I(dsn**2) + C(weekday, 4)",
        where=~days.holiday,
        criterion="bic",
        direction=direction,
    )
    assert path.attrs["formula"] == "dsn + I(dsn**2) + C(weekday, 4) + te + C(season) + wind_speed"
    assert (path.bic.diff("step") < 0).all()


def test_stepwise_names_what_it_passes_over(days):
    with pytest.warns(ClimriskWarning, match="passed over cooling"):
        path = select_terms(days.assign(cooling=0 * days.te), "te + cooling", **FIT)
    assert path.change.values.tolist() == ["start", "add te"]
