import numpy as np
import pytest
import xarray as xr

from climrisk.errors import ClimriskError
from climrisk.models import fit_least_squares, predict


@pytest.fixture(scope="module")
def model(days):
    formula = "te * C(season) + C(weekday) + log(wind_speed)"
    return fit_least_squares(days, formula, response="demand", dim="date")


@pytest.mark.parametrize("lazy", [False, True])
def test_broadcasts_with_the_season_fixed(days, model, lazy):
    te = xr.DataArray(np.arange(6.0).reshape(2, 3), {"season": [1980, 1981]}, ["season", "day"])
    weekday = xr.DataArray([[0, 1, 2], [1, 2, 3]], dims=["shift", "day"])
    scale = xr.DataArray([1, 2], dims="replicate")
    doubled = model.assign(coefficient=model.coefficient * scale)
    season = xr.DataArray(2011, {"season": 2011})
    te = te.chunk(season=1, day=2) if lazy else te
    result = predict(doubled, {"te": te, "weekday": weekday, "season": season, "wind_speed": 1})
    b = model.coefficient.to_series()
    expected = b["Intercept"] + b["season[2011]"] + 5 * (b["te"] + b["te:season[2011]"])
    cell = result.sel(season=1981).isel(day=2, shift=1, replicate=1)
    assert float(cell) == pytest.approx(2 * (expected + b["weekday[3]"]))
    assert bool(result.chunks) == lazy


def test_missing_in_gives_missing_out(model):
    data = {"te": [1, np.nan, 1], "weekday": [0, 0, np.nan], "season": 2014, "wind_speed": 2}
    assert predict(model, data).isnull().values.tolist() == [False, True, True]


@pytest.mark.parametrize(
    ("change", "message"),
    [({"season": 2020}, "never fitted on season 2020"), ({"wind_speed": 0}, r"log\(wind_speed\)")],
)
def test_what_cannot_be_predicted_is_named(model, change, message):
    with pytest.raises(ClimriskError, match=message):
        predict(model, {"te": 1, "weekday": 0, "season": 2014, "wind_speed": 2} | change)


def test_a_stored_model_predicts(days, model, tmp_path):
    model.to_zarr(tmp_path / "model.zarr", consolidated=False)
    stored = xr.open_zarr(tmp_path / "model.zarr", consolidated=False)
    np.testing.assert_allclose(predict(stored, days), model.fitted)
