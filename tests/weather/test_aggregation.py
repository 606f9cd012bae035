import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from climrisk.errors import ClimriskError
from climrisk.weather import aggregation
from climrisk.weather.aggregation import weighted_mean

COORDS = {"lat": [50.0, 50.25], "lon": [0.0, 0.25]}
WEIGHTS = xr.DataArray([[60.0, 36], [4, 0]], COORDS)


def field(*steps):
    return xr.DataArray(np.reshape(steps, (-1, 2, 2)), COORDS, ("time", "lat", "lon"))


def test_empty_cells_are_renormalised_up_to_the_limit_and_never_zero():
    nan = np.nan
    steps = field([1, 2, 3, nan], [1, 2, nan, 9], [1, nan, 3, 9], [nan] * 4)
    np.testing.assert_allclose(weighted_mean(steps, WEIGHTS), [1.44, 132 / 96, nan, nan])
    np.testing.assert_allclose(
        weighted_mean(steps, WEIGHTS, max_missing_share=0.36)[2:], [72 / 64, nan]
    )


def test_weights_off_by_a_millionth_of_a_degree_still_match():
    moved = WEIGHTS.assign_coords(lat=WEIGHTS.lat + 1e-6, lon=WEIGHTS.lon - 1e-6)[::-1]
    assert weighted_mean(field([1, 2, 3, 4]), moved).item() == pytest.approx(1.44)
    with pytest.raises(ClimriskError, match="not on the field's grid"):
        weighted_mean(field([1, 2, 3, 4]), WEIGHTS.assign_coords(lat=WEIGHTS.lat + 0.125))


def test_float32_is_summed_in_float64():
    steps = field([2**24, 1, 1, 1]).astype("float32")
    assert weighted_mean(steps, xr.ones_like(WEIGHTS)).item() == (2**24 + 3) / 4


def test_a_field_with_no_time():
    assert weighted_mean(field([1, 2, 3, 4])[0].chunk(), WEIGHTS).compute() == pytest.approx(1.44)


@given(st.integers(1, 12), st.integers(1, 3), st.integers(1, 2))
def test_chunks_change_nothing(time, member, lat):
    rng = np.random.default_rng(0)
    values = xr.DataArray(rng.normal(size=(3, 12, 2, 2)), COORDS, ("member", "time", "lat", "lon"))
    weights = xr.concat([WEIGHTS, WEIGHTS[::-1].assign_coords(COORDS)], "region")
    weights = weights.assign_coords(region=["a", "b"])
    plain = weighted_mean(values, weights)
    xr.testing.assert_allclose(plain, values.weighted(weights).mean(["lat", "lon"]))
    chunked = weighted_mean(values.chunk(time=time, member=member, lat=lat), weights)
    xr.testing.assert_identical(chunked.compute(), plain)


def test_passes_over_a_block_change_nothing(monkeypatch):
    steps = field(*np.random.default_rng(0).normal(size=(11, 4)))
    monkeypatch.setattr(aggregation, "_VALUES_PER_PASS", 7)
    expected = (steps * WEIGHTS).sum(["lat", "lon"]) / 100
    np.testing.assert_allclose(weighted_mean(steps, WEIGHTS), expected)


def test_it_is_lazy(no_compute):
    with no_compute():
        assert weighted_mean(field([1, 2, 3, 4]).chunk(), WEIGHTS).chunks
