import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from climrisk.errors import ClimriskError
from climrisk.models import fit_least_squares, predict
from climrisk.models.design import fitted_levels

FULL = "te + wind_speed + dsn + I(dsn**2) + C(weekday) + C(season)"


def fit(data, formula=FULL, **options):
    return fit_least_squares(data, formula, response="demand", dim="date", **options)


@pytest.mark.parametrize(
    "formula",
    [
        FULL,
        "te + dsn - 1",
        "0 + C(weekday) + te",
        "te:C(season)",
        "te + te:C(season)",
        "te * C(season) + C(weekday)",
        "C(weekday):C(season)",
        "0 + C(weekday):C(season):C(holiday) - C(weekday):C(season):C(holiday) + C(month):te",
        "(te + wind_speed) * C(weekday) - wind_speed:C(weekday)",
        "1",
    ],
)
def test_agrees_with_statsmodels(days, formula):
    ours, theirs = fit(days, formula), smf.ols(f"demand ~ {formula}", days.to_dataframe()).fit()
    assert ours.sizes["term"] == len(theirs.params)
    np.testing.assert_allclose(ours.fitted, theirs.fittedvalues, rtol=1e-9)
    np.testing.assert_allclose(predict(ours, days), theirs.fittedvalues, rtol=1e-9)
    assert ours.r_squared == pytest.approx(theirs.rsquared, abs=1e-10)
    assert ours.adjusted_r_squared == pytest.approx(theirs.rsquared_adj, abs=1e-10)
    assert ours.residual_standard_error == pytest.approx(np.sqrt(theirs.scale))
    assert ours.aic == pytest.approx(theirs.aic + 2)
    assert ours.bic == pytest.approx(theirs.bic + np.log(theirs.nobs))


def test_coefficients_and_errors_agree_with_statsmodels(days):
    winter = days.isel(date=days.season == 2011)
    ours = fit(winter, "C(weekday) + te + C(season)", lags=6)
    model = smf.ols("demand ~ C(weekday) + te", winter.to_dataframe())
    assert list(ours.term.values) == ["Intercept", *(f"weekday[{d}]" for d in range(1, 7)), "te"]
    np.testing.assert_allclose(ours.coefficient, model.fit().params)
    np.testing.assert_allclose(ours.standard_error, model.fit().bse)
    robust = model.fit(cov_type="HAC", cov_kwds={"maxlags": 6})
    np.testing.assert_allclose(ours.robust_standard_error, robust.bse)


def test_robust_errors_take_lags_by_date(days):
    ours = fit(days, "te", where=~days.holiday & (days.weekday != 2), lags=5)
    # Rows of zeros on the dates left out put every lag in its true place.
    rows = days[["te", "demand"]].assign(one=1 + 0 * days.te).where(ours.used).to_dataframe()
    rows = rows.asfreq("D").fillna(0)
    theirs = sm.OLS(rows.demand, rows[["one", "te"]]).fit(cov_type="HAC", cov_kwds={"maxlags": 5})
    np.testing.assert_allclose(ours.robust_standard_error, theirs.bse)


def test_reference_levels(days):
    terms = set(fit(days, "C(season) + C(weekday)").term.values)
    assert {"season[2010]", "weekday[6]"} <= terms
    assert not {"season[2014]", "weekday[0]"} & terms
    for formula in ("C(weekday, 4)", "C(weekday, reference=4)", "C(weekday, Treatment(4))"):
        intercept = fit(days, formula).coefficient.sel(term="Intercept")
        assert intercept == pytest.approx(float(days.demand[days.weekday == 4].mean()))


def test_text_and_flags_as_categories(days):
    data = days.assign(kind=xr.where(days.weekday >= 5, "weekend", "working"))
    model = fit(data, "C(kind, 'working') + C(holiday)")
    assert list(model.term.values) == ["Intercept", "kind[weekend]", "holiday[1]"]
    np.testing.assert_allclose(predict(model, data), model.fitted)


def test_rows_left_out_keep_their_residual_unless_their_level_is_unknown(days):
    data = days.assign(te=days.te.where(days.dsn != 3))
    model = fit(data, where=~days.holiday & (days.season > 2010))
    assert fitted_levels(model, "season") == [2011, 2012, 2013, 2014]
    assert fitted_levels(model, "te") == []
    np.testing.assert_array_equal(model.fitted.isnull(), (days.season == 2010) | (days.dsn == 3))
    assert model.residual[days.holiday].mean() == pytest.approx(-5000, abs=200)
    assert model.n_observations == model.used.sum() == 4 * (151 - 13 - 1) + 1


def test_badly_scaled_columns_are_solved(days):
    data = days.assign(demand=3 + 2e-9 * days.dsn**4 + 1e9 * (days.te * 1e-9))
    model = fit(data, "I(dsn**4) + I(te * 1e-9)")
    np.testing.assert_allclose(model.coefficient, [3, 2e-9, 1e9], rtol=1e-9)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("te + dsn + I(2 * te + 1)", r"Intercept, te, I\(2\*te\+1\) cannot be told apart"),
        ("C(season) + te + season", r"season\[2010\].*, season cannot"),
        ("te + maximum(te - 50, 0)", r"maximum\(te-50,0\) is zero"),
        ("log(dsn)", r"log\(dsn\) is infinite or undefined"),
        ("dsn + sqrt(te - 5)", r": sqrt\(te-5\) is infinite or undefined"),
        ("wind_sped", "Did you mean 'wind_speed'"),
        ("C(season, 1999)", "reference level 1999"),
        ("C(te)", "more rows than coefficients"),
        ("C(te):C(dsn)", "few levels"),
        ("date", "does not hold numbers"),
        ("te + demand", "explain itself"),
    ],
)
def test_what_cannot_be_fitted_is_named(days, formula, message):
    with pytest.raises(ClimriskError, match=message):
        fit(days, formula)


def test_no_rows(days):
    with pytest.raises(ClimriskError, match="te is missing throughout"):
        fit(days.assign(te=days.te * np.nan))


@settings(max_examples=4)
@given(st.integers(100, 800), st.integers(1, 2))
def test_batches_equal_single_fits_whatever_the_chunks(days, dates, members):
    te = days.te * xr.DataArray([1, 2], coords={"member": ["a", "b"]})
    model = fit(days.assign(te=te.chunk(date=dates, member=members))).compute()
    alone = fit(days.assign(te=2 * days.te))
    xr.testing.assert_allclose(model.sel(member="b", drop=True), alone)


def test_lazy(days, no_compute):
    with no_compute():
        data = days.assign(te=days.te.chunk(date=200), demand=days.demand.chunk(date=300))
        model = fit(data)
        assert predict(model, data).chunks
    assert all({"units", "long_name"} <= set(each.attrs) for each in model.values())
