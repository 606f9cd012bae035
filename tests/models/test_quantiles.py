import numpy as np
import pytest
import statsmodels.formula.api as smf
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

from climrisk.errors import ClimriskError
from climrisk.models import fit_quantiles, predict, simplex


def fit(data, formula, **options):
    return fit_quantiles(data, formula, response="demand", dim="date", **options)


def test_by_hand():
    data = xr.Dataset({"demand": ("date", [3.0, 1, 100, 4, 2])})
    model = fit(data, "1", quantiles=[0.5, 0.7])
    np.testing.assert_allclose(model.coefficient.squeeze(), [3, 4])
    median, loss = model.sel(quantile=0.5), (2 + 1 + 1 + 97) / 2 / 5
    assert median.pinball_loss == pytest.approx(loss)
    assert median.gcv == pytest.approx(loss / 0.8**2)
    assert median.aic == pytest.approx(5 * np.log(loss) + 2)
    assert median.bic == pytest.approx(5 * np.log(loss) + np.log(5))
    assert model.exceedances.values.tolist() == [2, 1]


@pytest.mark.filterwarnings("ignore:Maximum number of iterations")
def test_loss_is_no_higher_than_statsmodels(days):
    formula = "te * C(season) + dsn + I(dsn**2) + C(weekday)"
    model = fit(days, formula, quantiles=[0.5, 0.95])
    for quantile in (0.5, 0.95):
        peer = smf.quantreg(f"demand ~ {formula}", days.to_dataframe())
        theirs = peer.fit(quantile).resid
        loss = np.where(theirs > 0, quantile * theirs, (quantile - 1) * theirs).mean()
        ours = float(model.pinball_loss.sel(quantile=quantile))
        assert ours <= loss * (1 + 1e-12)
        # statsmodels may stop short of the optimum, which the dual programme gives exactly.
        balanced = {"A_eq": peer.exog.T, "b_eq": np.zeros(peer.exog.shape[1])}
        dual = linprog(-peer.endog, **balanced, bounds=(quantile - 1, quantile))
        assert ours == pytest.approx(-dual.fun / len(theirs), rel=1e-8)
    shortfall = model.expected_exceedances - model.exceedances
    assert ((shortfall >= 0) & (shortfall <= model.sizes["term"])).all()
    xr.testing.assert_allclose(predict(model, days).variable, model.fitted.variable)


def problem(seed, *, ties):
    random = np.random.default_rng(seed)
    rows, width = random.integers(30, 200), random.integers(1, 8)
    matrix = np.column_stack([np.ones(rows), random.normal(size=(rows, width))])
    response = matrix.sum(axis=1) + random.standard_t(2, rows)
    if ties:
        matrix, response = matrix.round(), response.round()
    return np.linalg.qr(matrix)[0], response, random.poisson(1.5, rows).astype(float)


@given(st.integers(0, 10_000), st.floats(0.02, 0.98), st.booleans())
def test_warm_simplex_equals_the_plain_programme(seed, quantile, ties):
    columns, response, weights = problem(seed, ties=ties)
    cold = simplex.solve_quantile(columns, response, quantile)
    start = simplex.nearest_vertex(columns, response - columns @ cold)
    with pytest.MonkeyPatch.context() as patch:
        if not ties:
            patch.delattr(simplex, "linear_programme")
        warm = simplex.solve_quantile(columns, response, quantile, weights=weights, start=start)
    plain = simplex.linear_programme(columns, response, weights, quantile)
    losses = [weights @ simplex.pinball(response - columns @ b, quantile) for b in (warm, plain)]
    assert losses[0] == pytest.approx(losses[1], rel=1e-8)


def test_a_simplex_that_gives_up_falls_back(monkeypatch):
    columns, response, _ = problem(1, ties=False)
    expected = simplex.solve_quantile(columns, response, 0.83)
    monkeypatch.setattr(simplex, "_PIVOTS_PER_COLUMN", 0)
    np.testing.assert_allclose(simplex.solve_quantile(columns, response, 0.83), expected)


def test_lazy_over_climates(climates, no_compute):
    with no_compute():
        model = fit(climates, "te", quantiles=0.9)
    observed, warmer = model.coefficient.compute().squeeze().transpose("climate", "term").values
    np.testing.assert_allclose(warmer, [observed[0] - 2 * observed[1], observed[1]])


def test_a_percentage_is_refused(days):
    with pytest.raises(ClimriskError, match="between 0 and 1"):
        fit(days, "te", quantiles=95)
